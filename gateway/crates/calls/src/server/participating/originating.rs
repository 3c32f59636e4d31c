//! The originating participating function: a served user's INVITE.

use std::collections::BTreeSet;

use sightline_wire::{
    McVideoId,
    sip::{Commencement, Method, Request, Status, Warning, uri_user},
    xml::{Info, ResourceList, SessionType},
};

use super::{MAX_CALLS_PER_USER, Onward, Pair, Participating, locate, onward_invite};
use crate::{
    Audit, Flow, Priority, ServerEvent, SessionId,
    refusal::Refusal,
    server::{
        Context,
        config::{CONTROLLING, SESSION},
        peers::Host,
    },
    sip::LegId,
};

/// Callees of one first-to-answer call.
const MAX_CALLEES: usize = 32;

impl Participating {
    /// Passes the INVITE of `user` to the controlling function, if it is allowed. With a
    /// lease, it is what a REFER asks for in that pre-established session.
    pub fn originate(
        &mut self,
        cx: &mut Context,
        leg: LegId,
        user: &McVideoId,
        request: &Request,
        (flow, lease): (Flow, Option<SessionId>),
        congested: bool,
    ) -> Result<(), Refusal> {
        if self.calls_of(user) >= MAX_CALLS_PER_USER {
            return Err(Refusal::congested("too many calls of this user"));
        }
        let info = request.body.get::<Info>().ok().flatten().unwrap_or_default();
        let mut host = Host::Here;
        let (invite, group, tentative) =
            if matches!(info.session_type, Some(SessionType::Prearranged | SessionType::Chat)) {
                // A rejoin need not name its group, and counts towards N6 all the same.
                let group = info.request_uri.clone().or_else(|| Some(user.clone()));
                host = cx.route_to(info.request_uri.as_ref())?;
                let (invite, tentative) =
                    self.group_call(cx, user, request, info, flow, congested)?;
                (invite, group, tentative)
            } else {
                let outcome = private_call(cx, user, request, flow, congested);
                let redirected =
                    outcome.as_ref().is_err_and(|it| it.code().0 == Status::MULTIPLE_CHOICES);
                let forced = request.headers.commencement() == Some(Commencement::Forced)
                    && info.session_type != Some(SessionType::FirstToAnswer);
                if forced && !redirected {
                    let (actor, target, refusal) = (
                        user.clone(),
                        callees(request, &info).ok().and_then(|mut it| it.pop()),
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
        let invite = invite.with("P-Asserted-Identity", format_args!("<{user}>"));
        let onward = Onward { invite, lease, redirects: 0 };
        let kept = group.as_ref().map(|_| Box::new(onward.clone()));
        let sent = self.send_onward(cx, (leg, user, flow), host, onward);
        if let Some(group) = group.as_ref().filter(|_| tentative && sent.is_err()) {
            cx.undo_affiliation(user, group);
        }
        let (network, pipe) = sent?;
        self.add(
            cx,
            leg,
            Pair { tentative, pipe, onward: kept, ..Pair::new(user, network, flow, group) },
        );
        Ok(())
    }

    /// TS 24.281 9.2.1.3.1.1 and 9.2.1.3.5.1. Also says whether it has affiliated the user.
    fn group_call(
        &self,
        cx: &mut Context,
        user: &McVideoId,
        request: &Request,
        mut info: Info,
        flow: Flow,
        congested: bool,
    ) -> Result<(Request, bool), Refusal> {
        let (group, chat) =
            (info.request_uri.clone(), info.session_type == Some(SessionType::Chat));
        let abroad = group.as_ref().filter(|it| cx.is_partners(it));
        if let Some(group) = abroad {
            cx.check_rights(user, group, &mut info, Method::Invite)?;
        }
        let authorised = |it: &Priority| {
            abroad.is_some()
                || cx
                    .group_of(group.as_ref(), user)
                    .is_ok_and(|group| cx.may_raise(&group, user, *it))
        };
        let priority = Some(Priority::raised_by(&info)).filter(authorised).unwrap_or_default();
        if (congested || cx.overloaded) && priority == Priority::Normal {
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
        invite.body.set(&cx.vouch(user, info));
        // Another node takes our word for the affiliation, whose PUBLISH may be on its way.
        let unaffiliated = |it: &McVideoId| {
            !cx.affiliation.holds(user, it)
                && cx.directory.membership(it, user).is_some()
                && !cx.controls(it)
        };
        if !chat && priority == Priority::Normal && group.as_ref().is_some_and(unaffiliated) {
            return Err(Warning::NOT_AFFILIATED.into());
        }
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
    let info = request.body.get::<Info>()?.unwrap_or_default();
    // All of several callees ring, or the quickest machine would always win.
    let several = info.session_type == Some(SessionType::FirstToAnswer);
    let forced = !several && request.headers.commencement() == Some(Commencement::Forced);
    if (congested || (cx.overloaded && !forced))
        && !(info.emergency == Some(true) && cx.rights(user).emergency_private_call)
        && !cx.private.covers(user, request, &info)
    {
        return Err(Refusal::congested("too many calls"));
    }
    let caller = cx
        .directory
        .user(user)
        .filter(|_| cx.registrar.is_bound(user))
        .ok_or(Warning::USER_UNKNOWN)?;
    if !info.is_private() || !cx.config.private_calls {
        return Err(Warning::NO_CONTROLLING_FUNCTION.into());
    }
    let mut callees = callees(request, &info)?;
    caller.may_call(if several {
        Some(Commencement::Manual)
    } else {
        request.headers.answer_mode()
    })?;
    if let (true, [alias]) = (info.to_alias, callees.as_slice()) {
        let holder = cx.aliases.of(alias).ok_or(Warning::CALLED_PARTY_UNKNOWN)?;
        return Err(Refusal::from(Status::MULTIPLE_CHOICES)
            .with_info(&Info { request_uri: Some(holder.clone()), ..Info::default() }));
    }
    callees.retain(|it| caller.may_reach(it));
    if callees.is_empty() {
        return Err(Warning::NOT_THIS_USER.into());
    }
    let mut invite = onward_invite(request, &cx.config.identity(CONTROLLING));
    locate(cx, &mut invite.body, flow)?;
    invite.body.set(&cx.vouch(user, info));
    invite.body.set(&ResourceList(callees.iter().map(ToString::to_string).collect()));
    match request.headers.commencement() {
        _ if several => invite.headers.request_commencement(Commencement::Manual),
        Some(Commencement::Forced) if !caller.rights.force_auto_answer => {
            return Err(Warning::NO_FORCED_ANSWER.into());
        }
        Some(Commencement::Forced) => invite.headers.request_commencement(Commencement::Forced),
        _ => invite.headers.copy(&request.headers, &["Answer-Mode"]),
    }
    Ok(invite)
}

/// Steps 8 and 9, which the controlling function repeats. Never empty.
pub(in crate::server) fn callees(
    request: &Request,
    info: &Info,
) -> Result<Vec<McVideoId>, Refusal> {
    let limit = if info.session_type == Some(SessionType::FirstToAnswer) { MAX_CALLEES } else { 1 };
    let list = request.body.get::<ResourceList>()?.filter(|it| (1..=limit).contains(&it.0.len()));
    let callees: Option<BTreeSet<McVideoId>> =
        list.and_then(|it| it.0.iter().map(|uri| uri.parse().ok()).collect());
    Ok(callees.ok_or(Warning::CALLED_PARTY_UNKNOWN)?.into_iter().collect())
}
