//! Raising and cancelling emergencies, imminent peril and alerts. An INVITE, a re-INVITE and a
//! MESSAGE share one authorisation (TS 24.281 6.3.3.1.13).

use std::sync::Arc;

use sightline_wire::{
    McVideoId,
    sip::{Request, Response, Status, Warning},
    xml::{Info, Location, Regroup},
};

use super::{Audit, Context, ServerEvent, conditions::Subject};
use crate::{Group, Priority, Rights, refusal::Refusal, sip::ReplyId};

/// What came of a request that passed [`Context::check_priority`].
#[derive(Debug, Default)]
pub(super) struct Outcome {
    /// The group is now at the priority that was asked for.
    pub effective: bool,
    /// A part of it was refused, which warning 149 announces and this INFO tells (6.3.3.1.18).
    pub pending: Option<Info>,
}

impl Context {
    /// 6.3.5.2, but for the kind of group.
    pub(super) fn group_of(
        &self,
        id: Option<&McVideoId>,
        user: &McVideoId,
    ) -> Result<Arc<Group>, Warning> {
        match id.and_then(|it| self.directory.group(it)) {
            None => Err(Warning::NO_SUCH_GROUP),
            Some(group) if group.disabled => Err(Warning::GROUP_DISABLED),
            Some(group) if self.standing(&group.id, user).is_none() => Err(Warning::NOT_A_MEMBER),
            Some(group) => Ok(group),
        }
    }

    /// 6.3.3.1.13.2 and 6.3.3.1.13.5; at the participating function, 6.3.2.1.8.1.
    pub(super) fn may_raise(&self, group: &Group, user: &McVideoId, priority: Priority) -> bool {
        match priority {
            Priority::Normal => true,
            Priority::ImminentPeril => {
                group.allow_imminent_peril_call && self.rights(user).imminent_peril_call
            }
            Priority::Emergency => {
                group.allow_emergency_call && self.rights(user).emergency_group_call
            }
        }
    }

    /// 9.2.1.4.2, steps 10 to 12; 9.2.1.4.7, steps 3 to 5 and 7; 9.2.1.4.8, step 2.
    pub(super) fn check_priority(
        &mut self,
        group: &Group,
        user: &McVideoId,
        request: &Request,
        info: &Info,
    ) -> Result<(), Refusal> {
        let (raised, current) = (Priority::raised_by(info), self.conditions.priority(&group.id));
        if !self.may_raise(group, user, raised) {
            let refused = Info {
                alert: (raised == Priority::Emergency).then_some(false),
                ..raised.indication(false)
            };
            return Err(self.refuse_action(user, action(raised, true), &group.id, &refused));
        }
        for priority in [Priority::Emergency, Priority::ImminentPeril] {
            if priority.is_claimed_in(&request.headers) && ![raised, current].contains(&priority) {
                return Err(Refusal::new(
                    Status::FORBIDDEN,
                    "Resource-Priority is above the group's priority",
                ));
            }
        }
        let Some(cancelled) = Priority::cancelled_by(info).filter(|it| *it == current) else {
            return Ok(());
        };
        let rights = self.rights(user);
        if (cancelled == Priority::Emergency && rights.cancel_group_emergency)
            || (cancelled == Priority::ImminentPeril && rights.cancel_imminent_peril)
        {
            return Ok(());
        }
        let alert = info.alert == Some(false)
            && self.conditions.has_alert(&group.id, info.originated_by.as_ref().unwrap_or(user));
        Err(self.refuse_action(
            user,
            action(cancelled, false),
            &group.id,
            &Info { alert: alert.then_some(true), ..cancelled.indication(true) },
        ))
    }

    /// Carries out a request in a call, or one that starts or joins it.
    pub(super) fn apply_priority(
        &mut self,
        group: &Group,
        user: &McVideoId,
        request: &Request,
        info: &Info,
    ) -> Outcome {
        let mut outcome = Outcome::default();
        match (Priority::raised_by(info), Priority::cancelled_by(info)) {
            (Priority::Normal, None) => {}
            (Priority::Normal, Some(cancelled)) => {
                outcome.effective = self.cancel_priority(group, user, cancelled);
                let owner = info.originated_by.as_ref().unwrap_or(user);
                if info.alert == Some(false) && self.conditions.has_alert(&group.id, owner) {
                    outcome.pending = self
                        .cancel_alert(group, user, owner)
                        .err()
                        .map(|_| Info { alert: Some(true), ..Info::default() });
                }
            }
            (raised, _) => {
                self.audit(user, action(raised, true), &group.id, None);
                outcome.effective = self.conditions.raise(self.now, &group.id, user, raised);
                if !outcome.effective {
                    outcome.pending = Some(Info {
                        emergency: Some(true),
                        imminent_peril: Some(false),
                        ..Info::default()
                    });
                } else if info.alert == Some(true)
                    && self.raise_alert(group, user, request).is_err()
                {
                    outcome.pending = Some(Info { alert: Some(false), ..raised.indication(true) });
                }
            }
        }
        outcome
    }

    /// A user's MESSAGE, at the controlling function.
    pub(super) fn serve_message(
        &mut self,
        user: &McVideoId,
        reply: ReplyId,
        request: &Request,
    ) -> Result<(), Refusal> {
        if let Some(regroup) = request.body.get::<Regroup>()? {
            let group = request.body.get::<Info>()?.and_then(|it| it.request_uri);
            return self.ask_regroup(user, group.as_ref(), &regroup, reply);
        }
        let response = self.on_message(user, request)?;
        self.sip.respond(reply, response);
        Ok(())
    }

    /// One that raises or cancels an alert (11.2.3), or cancels the group's priority.
    fn on_message(&mut self, user: &McVideoId, request: &Request) -> Result<Response, Refusal> {
        check_feature_tags(request)?;
        let info = request.body.get::<Info>()?.unwrap_or_default();
        let cancelled = Priority::cancelled_by(&info).filter(|_| info.alert != Some(true));
        if info.alert.is_none() && cancelled.is_none() {
            return Err(Refusal::new(
                Status::BAD_REQUEST,
                "the MESSAGE neither raises an alert nor cancels anything",
            ));
        }
        if info.is_private() {
            return self.on_private_message(user, request, &info);
        }
        // Disabling a group must not make what is outstanding in it permanent.
        let known = info.request_uri.as_ref().and_then(|it| self.directory.group(it));
        let group =
            match known.filter(|it| info.alert != Some(true) && it.members.contains_key(user)) {
                Some(group) => group,
                None => self.group_of(info.request_uri.as_ref(), user)?,
            };
        if let Some(cancelled) = cancelled {
            self.check_priority(&group, user, request, &cancelled.indication(false))?;
        }
        match info.alert {
            Some(true) => self.raise_alert(&group, user, request)?,
            Some(false) => {
                self.cancel_alert(&group, user, info.originated_by.as_ref().unwrap_or(user))?
            }
            None => {}
        }
        // Whoever cancels what is over already has missed its end.
        if cancelled.is_some_and(|it| !self.cancel_priority(&group, user, it)) {
            self.owe(user, &group.id, Subject::Priority(None));
        }
        Ok(Response::new(Status::OK))
    }

    pub(super) fn audit(
        &mut self,
        actor: &McVideoId,
        action: &'static str,
        target: &McVideoId,
        refusal: Option<&Refusal>,
    ) {
        let (actor, target, refusal) =
            (actor.clone(), Some(target.clone()), refusal.map(Refusal::code));
        self.events.push_back(ServerEvent::Audit(Audit { actor, action, target, refusal }));
    }

    /// A partner checks its own users' profiles, as [`Self::check_rights`] does ours.
    pub(super) fn rights(&self, user: &McVideoId) -> Rights {
        let vouched = self.is_partners(user);
        self.directory.user(user).map(|it| it.rights).unwrap_or(Rights {
            emergency_group_call: vouched,
            cancel_group_emergency: vouched,
            imminent_peril_call: vouched,
            cancel_imminent_peril: vouched,
            activate_emergency_alert: vouched,
            cancel_emergency_alert: vouched,
            emergency_private_call: vouched,
            cancel_private_emergency_call: vouched,
            ..Rights::default()
        })
    }

    fn cancel_priority(&mut self, group: &Group, user: &McVideoId, priority: Priority) -> bool {
        let cancelled = self.conditions.cancel(self.now, &group.id, priority, Some(user));
        if cancelled {
            self.audit(user, action(priority, false), &group.id, None);
        }
        cancelled
    }

    /// 6.3.3.1.13.1.
    fn raise_alert(
        &mut self,
        group: &Group,
        user: &McVideoId,
        request: &Request,
    ) -> Result<(), Refusal> {
        if !group.allow_emergency_alert || !self.rights(user).activate_emergency_alert {
            return Err(self.refuse_action(
                user,
                "alert",
                &group.id,
                &Info { alert: Some(false), ..Info::default() },
            ));
        }
        self.affiliate_implicitly(user, &group.id)?;
        self.audit(user, "alert", &group.id, None);
        self.conditions.alert(self.now, &group.id, user, Location::of(&request.body));
        Ok(())
    }

    /// 6.3.3.1.13.3. Another user's alert also takes the right to cancel a group's emergency.
    fn cancel_alert(
        &mut self,
        group: &Group,
        user: &McVideoId,
        owner: &McVideoId,
    ) -> Result<(), Refusal> {
        let rights = self.rights(user);
        if !rights.cancel_emergency_alert || (owner != user && !rights.cancel_group_emergency) {
            return Err(self.refuse_action(
                user,
                "cancel-alert",
                &group.id,
                &Info { alert: Some(true), ..Info::default() },
            ));
        }
        if self.conditions.cancel_alert(&group.id, owner, user) {
            self.audit(user, "cancel-alert", owner, None);
        } else if group.members.contains_key(owner) {
            self.owe(user, &group.id, Subject::Alert(owner.clone()));
        }
        Ok(())
    }

    /// 6.3.3.1.14.
    pub(super) fn refuse_action(
        &mut self,
        user: &McVideoId,
        action: &'static str,
        target: &McVideoId,
        info: &Info,
    ) -> Refusal {
        let refusal = Refusal::new(Status::FORBIDDEN, format_args!("not authorised: {action}"))
            .with_info(info);
        self.audit(user, action, target, Some(&refusal));
        refusal
    }
}

/// 6.3.3.1.17, as far as the request's meaning is in doubt.
pub(super) fn validate(info: &Info) -> Result<(), Warning> {
    match (info.emergency, info.imminent_peril) {
        (Some(false), Some(_)) | (Some(true), Some(true)) => Err(Warning::INVALID_COMBINATION),
        _ => Ok(()),
    }
}

pub(super) fn check_feature_tags(request: &Request) -> Result<(), Refusal> {
    let lacking = || Refusal::new(Status::FORBIDDEN, "Accept-Contact lacks an MCVideo feature tag");
    request.headers.asks_for_mcvideo().then_some(()).ok_or_else(lacking)
}

/// The name in the audit log.
pub(super) fn action(priority: Priority, raising: bool) -> &'static str {
    match (priority, raising) {
        (Priority::Emergency, true) => "emergency",
        (Priority::Emergency, false) => "cancel-emergency",
        (_, true) => "imminent-peril",
        (_, false) => "cancel-imminent-peril",
    }
}
