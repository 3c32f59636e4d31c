//! The terminating participating function: the controlling function's INVITE for a served user.

use sightline_wire::{
    sip::{Commencement, Request, Status, Warning},
    xml::{AnswerMode, Info},
};

use super::{MAX_CALLS_PER_USER, Participating, focus_of, onward_invite};
use crate::{
    Flow, Transport,
    refusal::Refusal,
    server::{Context, PARTICIPATING},
    sip::LegId,
};

impl Participating {
    /// TS 24.281 10.2.2.3.2.
    pub fn terminate(
        &mut self,
        cx: &mut Context,
        leg: LegId,
        request: &Request,
        flow: Flow,
        congested: bool,
    ) -> Result<(), Refusal> {
        // Our own controlling function has counted this call already.
        if congested && flow.transport != Transport::Memory {
            return Err(Refusal::congested("too many calls"));
        }
        let focus = focus_of(&request.headers).ok_or(Warning::ISFOCUS_NOT_ASSIGNED)?;
        let info = request.body.get::<Info>()?.unwrap_or_default();
        let user = info.request_uri.as_ref().ok_or(Status::NOT_FOUND)?;
        let setting = cx.registrar.answer_mode(user).ok_or(Warning::NO_SERVICE_SETTINGS)?;
        let device = cx
            .registrar
            .device(user)
            .filter(|_| cx.registrar.is_bound(user))
            .ok_or(Status::NOT_FOUND)?;
        if !cx.directory.user(user).is_some_and(|it| it.rights.private_call_participation) {
            return Err(Warning::NOT_TO_BE_CALLED.into());
        }
        if self.calls_of(user) >= MAX_CALLS_PER_USER {
            return Err(Status::BUSY_HERE.into());
        }
        let mut invite =
            onward_invite(request, &device.uri).with("Supported", "tdialog, norefersub");
        invite.headers.copy(&request.headers, &["P-Asserted-Identity"]);
        invite.headers.request_commencement(request.headers.commencement().unwrap_or(
            match setting {
                AnswerMode::Automatic => Commencement::Automatic,
                AnswerMode::Manual => Commencement::Manual,
            },
        ));
        let from = info
            .calling_user
            .as_ref()
            .map_or_else(|| cx.config.identity(PARTICIPATING), ToString::to_string);
        let flow = device.flow;
        let client = cx.sip.invite(invite, &from, user.as_str(), focus, flow);
        self.add(cx, user, client, leg, flow);
        Ok(())
    }
}
