//! The originating participating function: a served user's INVITE.

use sightline_wire::{
    McVideoId,
    sip::{Commencement, Request, Status, Warning},
    xml::{Info, ResourceList, SessionType},
};

use super::{MAX_CALLS_PER_USER, Participating, locate, onward_invite};
use crate::{
    Audit, Flow, Profile, ServerEvent,
    refusal::Refusal,
    server::{Context, config::CONTROLLING},
    sip::{Contact, LegId},
};

impl Participating {
    /// Passes the INVITE of `user` to the controlling function, if it is allowed.
    pub fn originate(
        &mut self,
        cx: &mut Context,
        leg: LegId,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
        congested: bool,
    ) -> Result<(), Refusal> {
        let congested = congested || self.calls_of(user) >= MAX_CALLS_PER_USER;
        let outcome = private_call(cx, user, request, flow, congested);
        if request.headers.commencement() == Some(Commencement::Forced) {
            audit_forced_call(cx, user, request, outcome.as_ref().err());
        }
        let invite = outcome?.with("P-Asserted-Identity", format_args!("<{user}>"));
        let to = invite.uri.clone();
        let network = cx.sip.invite(invite, user.as_str(), &to, Contact::default(), flow.inward());
        self.add(cx, user, leg, network, flow);
        Ok(())
    }
}

/// TS 24.281 10.2.2.3.1.1, steps 2 to 18. The first failing check decides the response.
fn private_call(
    cx: &Context,
    user: &McVideoId,
    request: &Request,
    flow: Flow,
    congested: bool,
) -> Result<Request, Refusal> {
    if congested {
        return Err(Refusal::congested("too many calls"));
    }
    let caller = cx
        .directory
        .user(user)
        .filter(|_| cx.registrar.is_bound(user))
        .ok_or(Warning::USER_UNKNOWN)?;
    let info = request.body.get::<Info>()?.unwrap_or_default();
    if info.session_type != Some(SessionType::Private) || !cx.config.private_calls {
        return Err(Warning::NO_CONTROLLING_FUNCTION.into());
    }
    let callee = sole_callee(request)?;
    may_call(caller, &callee, request.headers.answer_mode())?;
    let mut invite = onward_invite(request, &cx.config.identity(CONTROLLING));
    locate(cx, &mut invite.body, flow)?;
    invite.body.set(&Info { calling_user: Some(user.clone()), ..info });
    match request.headers.commencement() {
        Some(Commencement::Forced) if !caller.rights.force_auto_answer => {
            return Err(Warning::NO_FORCED_ANSWER.into());
        }
        Some(Commencement::Forced) => invite.headers.request_commencement(Commencement::Forced),
        _ => invite.headers.copy(&request.headers, &["Answer-Mode"]),
    }
    Ok(invite)
}

/// Steps 8 and 9, which the controlling function repeats.
pub(in crate::server) fn sole_callee(request: &Request) -> Result<McVideoId, Refusal> {
    match request.body.get::<ResourceList>()?.as_ref().map(|it| it.0.as_slice()) {
        Some([only]) => only.parse().map_err(|_| Warning::CALLED_PARTY_UNKNOWN.into()),
        _ => Err(Warning::CALLED_PARTY_UNKNOWN.into()),
    }
}

/// Steps 10 and 11.
fn may_call(
    caller: &Profile,
    callee: &McVideoId,
    mode: Option<Commencement>,
) -> Result<(), Warning> {
    let (rights, list) = (&caller.rights, &caller.private_call_list);
    let checks = [
        (rights.private_call, Warning::NO_PRIVATE_CALLS),
        (
            rights.automatic_commencement || mode != Some(Commencement::Automatic),
            Warning::NO_AUTOMATIC_COMMENCEMENT,
        ),
        (
            rights.manual_commencement || mode != Some(Commencement::Manual),
            Warning::NO_MANUAL_COMMENCEMENT,
        ),
        (
            rights.private_call_to_any_user || list.is_empty() || list.contains(callee),
            Warning::NOT_THIS_USER,
        ),
    ];
    checks.into_iter().try_for_each(|(passed, warning)| if passed { Ok(()) } else { Err(warning) })
}

fn audit_forced_call(
    cx: &mut Context,
    user: &McVideoId,
    request: &Request,
    refusal: Option<&Refusal>,
) {
    let refusal: Option<(Status, Option<Warning>)> = refusal.map(|it| {
        let response = it.clone().by(&cx.config.domain);
        (response.status, response.headers.warnings().next())
    });
    let audit = Audit {
        actor: user.clone(),
        action: "forced-call",
        target: sole_callee(request).ok(),
        refusal,
    };
    cx.events.push_back(ServerEvent::Audit(audit));
}
