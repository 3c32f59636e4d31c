//! The originating participating function: a served user's INVITE.

use sightline_wire::{
    McVideoId,
    sip::{Commencement, Request, Warning, uri_user},
    xml::{Info, ResourceList, SessionType},
};

use super::{MAX_CALLS_PER_USER, Pair, Participating, locate, onward_invite};
use crate::{
    Audit, Flow, Priority, Profile, ServerEvent,
    refusal::Refusal,
    server::{
        Context,
        config::{CONTROLLING, SESSION},
    },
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
        let info = request.body.get::<Info>().ok().flatten().unwrap_or_default();
        let (invite, group, tentative) =
            if matches!(info.session_type, Some(SessionType::Prearranged | SessionType::Chat)) {
                // A rejoin need not name its group, and counts towards N6 all the same.
                let group = info.request_uri.clone().or_else(|| Some(user.clone()));
                let (invite, tentative) =
                    self.group_call(cx, user, request, info, flow, congested)?;
                (invite, group, tentative)
            } else {
                let outcome = private_call(cx, user, request, flow, congested);
                if request.headers.commencement() == Some(Commencement::Forced) {
                    let (actor, target, refusal) = (
                        user.clone(),
                        sole_callee(request).ok(),
                        outcome.as_ref().err().map(Refusal::code),
                    );
                    cx.events.push_back(ServerEvent::Audit(Audit {
                        actor,
                        action: "forced-call",
                        target,
                        refusal,
                    }));
                }
                (outcome?, None, false)
            };
        let (to, invite) =
            (invite.uri.clone(), invite.with("P-Asserted-Identity", format_args!("<{user}>")));
        let network = cx.sip.invite(invite, user.as_str(), &to, Contact::default(), flow.inward());
        self.add(cx, leg, Pair { tentative, ..Pair::new(user, network, flow, group) });
        Ok(())
    }

    /// TS 24.281 9.2.1.3.1.1 and 9.2.1.3.5.1. Also says whether it has affiliated the user.
    fn group_call(
        &self,
        cx: &mut Context,
        user: &McVideoId,
        request: &Request,
        info: Info,
        flow: Flow,
        congested: bool,
    ) -> Result<(Request, bool), Refusal> {
        let (group, chat) =
            (info.request_uri.clone(), info.session_type == Some(SessionType::Chat));
        let authorised = |it: &Priority| {
            cx.group_of(group.as_ref(), user).is_ok_and(|group| cx.may_raise(&group, user, *it))
        };
        let priority = Some(Priority::raised_by(&info)).filter(authorised).unwrap_or_default();
        if congested && (priority == Priority::Normal || self.calls_of(user) >= MAX_CALLS_PER_USER)
        {
            return Err(Refusal::congested("too many calls"));
        }
        let rights = cx
            .directory
            .user(user)
            .filter(|_| cx.registrar.is_bound(user))
            .ok_or(Warning::USER_UNKNOWN)?
            .rights;
        match chat {
            false if !rights.prearranged_group_call => {
                return Err(Warning::NO_PREARRANGED_CALLS.into());
            }
            true if !rights.chat_group_call => return Err(Warning::NO_CHAT_CALLS.into()),
            _ => {}
        }
        let target =
            uri_user(&request.uri).filter(|it| it.starts_with(SESSION)).unwrap_or(CONTROLLING);
        let mut invite = onward_invite(request, &cx.config.identity(target));
        locate(cx, &mut invite.body, flow)?;
        self.check_group_calls(cx, user, group.as_ref(), priority)?;
        invite.body.set(&Info { calling_user: Some(user.clone()), ..info });
        let implicit = group.filter(|_| chat || priority > Priority::Normal);
        Ok((invite, implicit.map_or(Ok(false), |it| cx.affiliate_implicitly(user, &it))?))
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
