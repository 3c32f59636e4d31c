//! The terminating participating function: the controlling function's INVITE for a served user.

use sightline_wire::{
    sip::{Commencement, Request, Response, Status, Warning},
    xml::{AnswerMode, Info},
};

use super::{MAX_CALLS_PER_USER, Pair, Participating, focus_of, onward_invite, pipe::NETWORK};
use crate::{
    Flow, Priority, Transport,
    priority::Revision,
    refusal::Refusal,
    server::{Context, HEARTBEAT, PARTICIPATING, peers::Host},
    sip::LegId,
};

impl Participating {
    /// TS 24.281 10.2.2.3.2 and 9.2.1.3.2.
    pub fn terminate(
        &mut self,
        cx: &mut Context,
        leg: LegId,
        request: &Request,
        flow: Flow,
        congested: bool,
    ) -> Result<(), Refusal> {
        let info = request.body.get::<Info>()?.unwrap_or_default();
        // Our own controlling function has counted this call already.
        if (congested || cx.overloaded)
            && flow.transport != Transport::Memory
            && Priority::raised_by(&info) == Priority::Normal
        {
            return Err(Refusal::congested("too many calls"));
        }
        let focus = focus_of(&request.headers).ok_or(Warning::ISFOCUS_NOT_ASSIGNED)?;
        let user = info.request_uri.as_ref().ok_or(Status::NOT_FOUND)?;
        let setting = cx.registrar.answer_mode(user).ok_or(Warning::NO_SERVICE_SETTINGS)?;
        let device = cx.registrar.target(user).ok_or(Status::NOT_FOUND)?;
        let group = info.calling_group.clone().filter(|_| !info.is_private());
        if group.is_some() {
            self.check_group_calls(cx, user, group.as_ref(), Priority::raised_by(&info))?;
        } else if !cx.rights(user).private_call_participation {
            return Err(Warning::NOT_TO_BE_CALLED.into());
        }
        if self.calls_of(user) >= MAX_CALLS_PER_USER {
            return Err(Status::BUSY_HERE.into());
        }
        let mut invite =
            onward_invite(request, &device.uri).with("Supported", "tdialog, norefersub");
        device.route(&mut invite);
        invite.headers.copy(&request.headers, &["P-Asserted-Identity"]);
        invite.headers.request_commencement(request.headers.commencement().unwrap_or(
            match setting {
                AnswerMode::Automatic => Commencement::Automatic,
                AnswerMode::Manual => Commencement::Manual,
            },
        ));
        if info.emergency == Some(true) {
            self.replaceable(cx, user, device.flow)
                .iter()
                .for_each(|it| invite.headers.push("Replaces", it));
        }
        let from = info
            .calling_user
            .as_ref()
            .map_or_else(|| cx.config.identity(PARTICIPATING), ToString::to_string);
        let (host, reliable, flow) =
            (cx.host_at(flow), flow.transport == Transport::Memory, device.flow);
        let mut pipe = self.open_pipe(cx, host.unwrap_or(Host::Here), (user, flow, None))?;
        if let Some(pipe) = &mut pipe {
            pipe.pass(cx, NETWORK, &mut invite.body);
            pipe.mark(cx, &request.headers);
            if group.is_none() {
                invite.headers.set(Revision::FIELD, cx.conditions.epoch());
            }
        }
        if cx.config.cluster {
            invite.headers.push(HEARTBEAT.0, HEARTBEAT.1);
        }
        let client = cx.sip.invite(invite, &from, user.as_str(), focus, flow);
        cx.note_onward(leg, client, user, Host::Here);
        if group.is_some() && setting == AnswerMode::Automatic {
            cx.sip.answer(leg, unconfirmed(request, reliable));
        }
        self.pipes.extend(pipe.as_ref().map(|it| (it.id, client)));
        self.add(cx, client, Pair { pipe, ..Pair::new(user, leg, flow, group) });
        Ok(())
    }
}

/// 6.3.2.2.5.2: a client that is set to answer automatically is expected to (RFC 4964). We do not
/// repeat a provisional response, so it claims to be reliable only where it cannot be lost.
fn unconfirmed(request: &Request, reliable: bool) -> Response {
    let response = Response::new(Status::SESSION_PROGRESS).with("P-Answer-State", "Unconfirmed");
    match reliable && request.headers.has_token("Supported", "100rel") {
        true => response.with("Require", "100rel").with("RSeq", 1),
        false => response,
    }
}
