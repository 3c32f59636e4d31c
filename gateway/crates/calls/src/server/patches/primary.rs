//! The server of a patch's anchor: it makes the temporary group and its key, and keeps telling the
//! other constituent (TS 33.180 7.3.3.3, steps 6 to 8).

use std::collections::BTreeSet;

use sightline_security::{GroupTerms, KeyError, Purpose, TrafficKey};
use sightline_wire::{
    Body, McVideoId, Mikey,
    sip::{Method, Request, Response, Status, Warning},
    xml::{Info, Regroup},
};

use super::{Patch, REFRESH, Regrouped, TEMPORARY, Timer};
use crate::{
    RelayPlane, Server, ServerEvent,
    refusal::Refusal,
    server::{
        Context, PARTICIPATING,
        config::{CONTROLLING, NON_CONTROLLING},
        peers::{Errand, is_passing},
    },
    sip::{LegId, ReplyId, RequestId},
};

pub(super) struct Primary {
    patch: Patch,
    temporary: McVideoId,
    /// The temporary group's GMK, and its message for the other constituent's server.
    pub key: Option<TrafficKey>,
    sealed: Option<Mikey>,
    /// The requestor's MESSAGE, until the other constituent has answered.
    reply: Option<ReplyId>,
    /// The latest announcement.
    awaited: Option<RequestId>,
    /// Whether the other constituent has answered one in this run.
    pub confirmed: bool,
    /// Whom a partner has named for us to invite.
    pub listed: BTreeSet<McVideoId>,
}

impl Context {
    /// A user's request to patch `group` with another, or to dissolve its patch.
    pub(in crate::server) fn ask_regroup(
        &mut self,
        user: &McVideoId,
        group: Option<&McVideoId>,
        regroup: &Regroup,
        reply: ReplyId,
    ) -> Result<(), Refusal> {
        let group = self.group_of(group, user)?.id.clone();
        let (action, outcome) = match &regroup.groups {
            Some(_) => ("patch", self.create_patch(user, &group, regroup.beside(&group), reply)),
            None => ("dissolve-patch", self.remove_patch(user, &group, reply)),
        };
        if outcome.is_err() || regroup.groups.is_none() {
            self.audit(user, action, &group, outcome.as_ref().err());
        }
        outcome
    }

    fn create_patch(
        &mut self,
        user: &McVideoId,
        anchor: &McVideoId,
        other: Option<&McVideoId>,
        reply: ReplyId,
    ) -> Result<(), Refusal> {
        self.rights(user).regroup.then_some(()).ok_or(Warning::MAY_NOT_REGROUP)?;
        let other = other.ok_or_else(|| {
            Refusal::new(Status::BAD_REQUEST, "a patch joins the group to another")
        })?;
        // A patch shows each group's video to the other.
        if !self.is_partners(other) {
            self.group_of(Some(other), user)?;
        }
        if self.patches.involves(anchor) {
            return Err(Refusal::new(
                Status::FORBIDDEN,
                format_args!("{anchor} is patched already"),
            ));
        }
        self.route_to(Some(other))?;
        self.affiliate_implicitly(user, anchor)?;
        self.start_patch(
            anchor,
            Patch { other: other.clone(), requestor: user.clone() },
            Some(reply),
        )
    }

    fn start_patch(
        &mut self,
        anchor: &McVideoId,
        patch: Patch,
        reply: Option<ReplyId>,
    ) -> Result<(), Refusal> {
        let temporary = McVideoId::new(&format!("{TEMPORARY}{}", anchor.name()), anchor.domain())
            .map_err(|error| Refusal::new(Status::FORBIDDEN, error))?;
        let key = self.patchable(anchor)?.then(|| self.random.key(Purpose::Group));
        let primary = Primary {
            patch,
            temporary,
            key,
            sealed: None,
            reply,
            awaited: None,
            confirmed: false,
            listed: BTreeSet::new(),
        };
        self.patches.primary.insert(anchor.clone(), primary);
        self.patches.timers.set((anchor.clone(), Timer::Refresh), self.now);
        Ok(())
    }

    fn remove_patch(
        &mut self,
        user: &McVideoId,
        group: &McVideoId,
        reply: ReplyId,
    ) -> Result<(), Refusal> {
        self.rights(user).regroup.then_some(()).ok_or(Warning::MAY_NOT_END_REGROUP)?;
        if let Some(patch) = self.patches.regrouped.get(group).filter(|it| !it.is_anchor) {
            let request = announcement((group, &patch.temporary), &Regroup::default());
            let to = (self.route_to(Some(&patch.temporary))?, CONTROLLING);
            return self.forward(to, &self.config.identity(NON_CONTROLLING), request, reply);
        }
        self.dissolve(group);
        self.sip.respond(reply, Response::new(Status::OK));
        Ok(())
    }

    /// Ends the patch of an anchor, if it has one.
    pub(super) fn dissolve(&mut self, anchor: &McVideoId) {
        let Some(Primary { patch, temporary, reply, .. }) = self.patches.primary.remove(anchor)
        else {
            return;
        };
        reply
            .into_iter()
            .for_each(|it| self.sip.respond(it, Response::new(Status::REQUEST_TERMINATED)));
        let (from, request) = (
            self.config.identity(CONTROLLING),
            announcement((&temporary, &patch.other), &Regroup::default()),
        );
        if let Some(host) = self.controller(&patch.other) {
            self.send_to((host, NON_CONTROLLING), &from, request, None);
        }
        if self.patches.regrouped.contains_key(anchor) {
            self.events.push_back(ServerEvent::Patch(anchor.clone(), None));
            self.leave_patch(anchor);
        }
    }

    /// Announces every patch at once, since a server has come or restarted.
    pub(in crate::server) fn renew_patches(&mut self) {
        for anchor in self.patches.primary.keys() {
            self.patches.timers.set((anchor.clone(), Timer::Refresh), self.now);
        }
    }

    pub(super) fn announce_patch(&mut self, anchor: &McVideoId) {
        let Some(primary) = self.patches.primary.get(anchor) else { return };
        self.patches.timers.set((anchor.clone(), Timer::Refresh), self.now + REFRESH);
        let (other, temporary) = (primary.patch.other.clone(), primary.temporary.clone());
        let Some(host) = self.controller(&other) else { return };
        if let (Some(key), None) = (primary.key.clone(), &primary.sealed) {
            let terms = GroupTerms {
                groups: vec![temporary.to_string(), other.to_string()],
                security_gateway: self.is_behind_gateway(&other),
            };
            return self.seal_patch_key(anchor, self.role_at(host, PARTICIPATING), key, terms);
        }
        let regroup = Regroup {
            temporary: Some(temporary.clone()),
            groups: Some([anchor.clone(), other.clone()]),
        };
        let mut request = announcement((&temporary, &other), &regroup);
        primary.sealed.iter().for_each(|it| request.body.set(it));
        let (from, errand) = (self.config.identity(CONTROLLING), Errand::Regroup(anchor.clone()));
        let id = self.send_to((host, NON_CONTROLLING), &from, request, Some(errand));
        self.patches.primary.entry(anchor.clone()).and_modify(|it| it.awaited = id);
    }

    pub(in crate::server) fn on_patch_key_sealed(
        &mut self,
        anchor: &McVideoId,
        key: &TrafficKey,
        sealed: Result<Mikey, KeyError>,
    ) {
        let Some(primary) =
            self.patches.primary.get_mut(anchor).filter(|it| it.key.as_ref() == Some(key))
        else {
            return;
        };
        match sealed {
            Ok(message) => {
                primary.sealed = Some(message);
                self.announce_patch(anchor);
            }
            Err(error) => self.fail_patch(
                anchor,
                Refusal::new(
                    Status::NOT_ACCEPTABLE_HERE,
                    format_args!("the patch's key cannot be sent: {error}"),
                ),
            ),
        }
    }

    pub(in crate::server) fn on_regroup_answered(
        &mut self,
        anchor: &McVideoId,
        id: RequestId,
        response: &Response,
    ) {
        let Some(primary) = self.patches.primary.get_mut(anchor) else { return };
        let (status, standing) = (response.status, primary.reply.is_none());
        if standing && primary.awaited != Some(id) {
            return;
        }
        if status.is_success() {
            if let Some(reply) = primary.reply.take() {
                let patch = primary.patch.clone();
                self.sip.respond(reply, Response::new(Status::OK));
                self.audit(&patch.requestor, "patch", anchor, None);
                self.audit(&patch.requestor, "patch", &patch.other, None);
                self.events.push_back(ServerEvent::Patch(anchor.clone(), Some(patch)));
                self.anchor_patch(anchor);
            }
            self.catch_up_far_side(anchor, response);
        } else if standing && status == Status::CONDITIONAL_REQUEST_FAILED {
            self.replace_group_key(anchor);
        } else if standing && response.headers.warnings().any(|it| it == Warning::KEY_REFUSED) {
            // The message may be from an earlier key period.
            primary.sealed = None;
        } else if !standing || !is_passing(response) {
            let cause = response.headers.warning_texts().next();
            let cause = cause
                .unwrap_or_else(|| format!("the server of {} gave {status}", primary.patch.other));
            self.fail_patch(
                anchor,
                Refusal::new(if status.0 < 403 { Status::FORBIDDEN } else { status }, cause),
            );
        }
    }

    fn fail_patch(&mut self, anchor: &McVideoId, refusal: Refusal) {
        let Some(primary) = self.patches.primary.get_mut(anchor) else { return };
        let (reply, Patch { other, requestor }) = (primary.reply.take(), primary.patch.clone());
        self.audit(&requestor, "patch", &other, Some(&refusal));
        reply
            .into_iter()
            .for_each(|it| self.sip.respond(it, refusal.clone().by(&self.config.domain)));
        self.dissolve(anchor);
    }

    /// The anchor takes its own part in its patch.
    fn anchor_patch(&mut self, anchor: &McVideoId) {
        let Some(Primary { patch, temporary, key, .. }) = self.patches.primary.get(anchor) else {
            return;
        };
        let regrouped = Regrouped {
            temporary: temporary.clone(),
            with: patch.other.clone(),
            is_anchor: true,
            trunked: true,
            security_gateway: key.is_some() && self.is_behind_gateway(&patch.other),
            key: None,
            exposed: false,
            left: None,
        };
        self.enter_patch(anchor, regrouped, key.clone());
    }

    /// Gets a patched group's key replaced. False if the group is not patched.
    pub(in crate::server) fn replace_patch_key(&mut self, group: &McVideoId) -> bool {
        if let Some(primary) = self.patches.primary.get_mut(group).filter(|it| it.key.is_some()) {
            (primary.key, primary.sealed) = (Some(self.random.key(Purpose::Group)), None);
            let key = primary.key.clone().filter(|_| primary.reply.is_none());
            self.patches.timers.set((group.clone(), Timer::Refresh), self.now);
            key.into_iter().for_each(|it| self.set_group_key(group, it));
        }
        self.patches.regrouped.get_mut(group).map(|it| it.exposed = !it.is_anchor).is_some()
    }

    /// Notes whom a partner has named in its refusal of a trunk, and gives those that it may name.
    pub(in crate::server) fn list_members(
        &mut self,
        anchor: &McVideoId,
        users: &[String],
    ) -> Vec<McVideoId> {
        let Some(primary) = self.patches.primary.get_mut(anchor) else { return Vec::new() };
        let users = users.iter().filter_map(|it| it.parse::<McVideoId>().ok());
        primary.listed = users.filter(|it| it.domain() == primary.patch.other.domain()).collect();
        primary.listed.iter().cloned().collect()
    }

    /// A user has called the temporary group itself. Their constituent is asked whether they may
    /// (TS 24.281 9.2.1.5.4), and the call is then sent there.
    pub(in crate::server) fn ask_constituent(
        &mut self,
        leg: LegId,
        anchor: &McVideoId,
        user: Option<McVideoId>,
    ) -> Result<(), Refusal> {
        let patch = self
            .patches
            .regrouped
            .get(anchor)
            .filter(|it| it.is_anchor)
            .ok_or(Warning::NO_SUCH_GROUP)?;
        let at_home =
            user.as_ref().is_some_and(|it| self.directory.membership(anchor, it).is_some());
        let group = if at_home { anchor } else { &patch.with }.clone();
        let info = Info { request_uri: Some(group.clone()), calling_user: user, ..Info::default() };
        let (to, from) =
            ((self.route_to(Some(&group))?, NON_CONTROLLING), self.config.identity(CONTROLLING));
        let request = Request::new(Method::Options, "").with_body(Body::from(&info));
        self.send_to(to, &from, request, Some(Errand::Check(leg, group)));
        Ok(())
    }

    pub(in crate::server) fn on_checked(
        &mut self,
        leg: LegId,
        group: &McVideoId,
        response: &Response,
    ) {
        let refusal = match (self.route_to(Some(group)), response.headers.warnings().next()) {
            (Ok(host), Some(Warning::MAY_INITIATE_TEMPORARY)) => self.redirect(host, group),
            (Err(refusal), _) => refusal,
            (_, Some(warning)) => warning.into(),
            (_, None) => Status::TEMPORARILY_UNAVAILABLE.into(),
        };
        self.refuse(leg, refusal);
    }
}

/// A MESSAGE about a patch, from one of its ends to the other.
fn announcement((from, to): (&McVideoId, &McVideoId), regroup: &Regroup) -> Request {
    let info = Info {
        request_uri: Some(to.clone()),
        calling_group: Some(from.clone()),
        ..Info::default()
    };
    Request::new(Method::Message, "").with_body(Body::from(&info).with(regroup))
}

impl<P: RelayPlane> Server<P> {
    /// Takes back the patch that an earlier run, or another node, had at this anchor. It gets a new key.
    pub fn restore_patch(&mut self, anchor: &McVideoId, patch: Patch) {
        let cx: &mut Context = &mut self.cx;
        match cx.start_patch(anchor, patch, None) {
            Ok(()) => cx.anchor_patch(anchor),
            Err(_) => cx.events.push_back(ServerEvent::Patch(anchor.clone(), None)),
        }
    }
}
