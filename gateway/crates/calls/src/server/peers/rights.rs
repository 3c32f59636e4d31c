//! A partner does not know our users' profiles, so their requests are checked before they go there.

use sightline_wire::{McVideoId, sip::Method, xml::Info};

use crate::{
    Priority,
    refusal::Refusal,
    server::{
        Context,
        distress::{action, validate},
    },
};

impl Context {
    /// TS 24.281 6.3.2.1.8: our user's rights, for a request about `target` that a partner will carry out.
    /// `method` is UPDATE for a re-INVITE. A call goes on without an alert that is not allowed.
    pub(in crate::server) fn check_rights(
        &mut self,
        user: &McVideoId,
        target: &McVideoId,
        info: &mut Info,
        method: Method,
    ) -> Result<(), Refusal> {
        let (rights, private) = (self.rights(user), info.is_private());
        info.imminent_peril.take_if(|_| private);
        if method != Method::Invite {
            validate(info)?;
        }
        let (raised, cancelled) = (
            Priority::raised_by(info),
            Priority::cancelled_by(info).filter(|_| method != Method::Invite),
        );
        let (priority, raising) = cancelled.map_or((raised, true), |it| (it, false));
        let allowed = match (priority, raising) {
            (Priority::Normal, _) => true,
            (Priority::ImminentPeril, true) => rights.imminent_peril_call,
            (Priority::ImminentPeril, false) => rights.cancel_imminent_peril,
            (Priority::Emergency, true) if private => rights.emergency_private_call,
            (Priority::Emergency, false) if private => rights.cancel_private_emergency_call,
            (Priority::Emergency, true) => rights.emergency_group_call,
            (Priority::Emergency, false) => rights.cancel_group_emergency,
        };
        if !allowed {
            return Err(self.refuse_action(
                user,
                action(priority, raising),
                target,
                &priority.indication(!raising),
            ));
        }
        if private && raised == Priority::Emergency {
            self.private.note_request(self.now, user);
        }
        let own = info.originated_by.as_ref().is_none_or(|it| it == user);
        let may_cancel =
            rights.cancel_emergency_alert && (own || private || rights.cancel_group_emergency);
        let barred = |alert: &mut bool| match *alert {
            true => !rights.activate_emergency_alert,
            false => (raised == Priority::Normal || method == Method::Message) && !may_cancel,
        };
        if let Some(alert) = info.alert.take_if(barred) {
            let kept = Info { alert: Some(!alert), ..Info::default() };
            let refusal = self.refuse_action(
                user,
                if alert { "alert" } else { "cancel-alert" },
                target,
                &kept,
            );
            (method != Method::Message).then_some(()).ok_or(refusal)?;
        }
        Ok(())
    }
}
