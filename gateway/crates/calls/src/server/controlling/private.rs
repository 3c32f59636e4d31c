//! A private call at the controlling function (TS 24.281 10.2.2.4, 10.2.3.3, 10.2.4.3, 10.2.5.4),
//! with its emergency, pull, push and first-to-answer forms.

use sightline_media::MemberId;
use sightline_wire::{
    McVideoId,
    sdp::Sdp,
    sip::{Method, Request, Response, Status, Warning},
    xml::{Info, Location, ResourceList, SessionType},
};

use super::{
    protection,
    session::{Session, Timer},
};
use crate::{
    Flow, Policy, Priority, Release, SessionId,
    encryption::NO_SRTP,
    formats::Formats,
    priority::Revision,
    refusal::{Refusal, speech_offer},
    server::{Context, participating::callees, peers::Host},
    sip::{End, LegEvent, LegId},
    transmission,
};

/// 10.2.2.4.2, then 10.2.2.4.1.
pub(super) fn start(
    cx: &mut Context,
    id: SessionId,
    leg: LegId,
    request: &Request,
    info: Info,
    flow: Flow,
) -> Result<Session, Refusal> {
    let caller = info
        .calling_user
        .clone()
        .ok_or_else(|| Refusal::new(Status::FORBIDDEN, "no calling user"))?;
    let (mut callees, offer) = (callees(request, &info)?, speech_offer(&request.body)?);
    // We carry no call from one partner to another.
    callees.retain(|it| {
        cx.home_of(it) == Some(Host::Here) || (cx.is_partners(it) && !cx.is_partners(&caller))
    });
    if callees.is_empty() {
        return Err(Refusal::new(
            Status::NOT_FOUND,
            "no system is known for the called user's domain",
        ));
    }
    callees.retain(|it| *it != caller);
    let first = callees
        .first()
        .ok_or_else(|| Refusal::new(Status::BUSY_HERE, "the caller is the called user"))?;
    // An INVITE cancels nothing: some clients spell out "false" in every ordinary call.
    let info = Info { emergency: info.emergency.filter(|it| *it), ..info };
    if info.emergency.is_some() && callees.len() > 1 {
        return Err(Warning::INVALID_COMBINATION.into());
    }
    cx.check_private(&caller, first, request, &info)?;
    let standing =
        if callees.len() == 1 { cx.private.priority(&caller, first) } else { Priority::Normal };
    let raised = Priority::raised_by(&Info { emergency: info.emergency, ..Info::default() });
    protection::check_private(cx, &offer, standing.max(raised))?;

    let inactivity = offer.control().map(|_| cx.config.inactivity);
    let mut session = Session::new(
        cx,
        id,
        transmission::ServerConfig { max_transmitters: 2, inactivity, ..Default::default() },
    );
    session.formats = offer.is_secure().then(|| Formats::of(&offer));
    let calling = session.admit(cx, &caller, (leg, request), offer.clone(), flow)?;
    session
        .members
        .entry(calling)
        .and_modify(|it| it.watches_only = info.session_type == Some(SessionType::Pull));
    for callee in &callees {
        let mut invite = onward(cx, request, &info, callee);
        invite
            .headers
            .copy(&request.headers, &["P-Asserted-Identity", "Answer-Mode", "Priv-Answer-Mode"]);
        let fallback = callees.len() > 1
            && offer.is_secure()
            && cx.config.encryption.allows_clear(Priority::Normal);
        let fallback = fallback.then(|| Box::new(invite.clone()));
        let host = cx.server_of(callee, None).unwrap_or(Host::Here);
        let called = match session.invite(cx, (callee, host), invite, Some(&offer), None) {
            // Those who ring already keep their call.
            Err(_) if callee != first => break,
            outcome => outcome?,
        };
        let watches_only = info.session_type == Some(SessionType::Push);
        session
            .members
            .entry(called)
            .and_modify(|it| (it.watches_only, it.fallback) = (watches_only, fallback));
    }
    // A call that the terminating side is going to refuse leaves nothing behind.
    if cx.is_partners(first)
        || (cx.server_of(first, None).is_some() && cx.rights(first).private_call_participation)
    {
        let pending = cx.apply_private(&caller, first, request, &info);
        session.members.entry(calling).and_modify(|it| it.pending = pending);
    }
    follow(&mut session, cx);
    let longest = cx.directory.user(&caller).and_then(|it| it.max_private_call_duration);
    session.timers.set(Timer::Duration, cx.now + longest.unwrap_or(cx.config.max_private_call));
    Ok(session)
}

/// Puts the call at the priority that stands between its two parties.
pub(super) fn follow(session: &mut Session, cx: &mut Context) {
    let mut users = session.members.values().map(|it| &it.user);
    if let (Some(one), Some(other), None) = (users.next(), users.next(), users.next()) {
        let priority = cx.private.priority(one, other);
        session.set_priority(cx, priority);
        if session.joined == 2
            && !session.is_encrypted()
            && !cx.config.encryption.allows_clear(priority)
        {
            session.release(cx, Some(Release::Policy));
        }
    }
}

/// What one party does is passed to the other. The caller is the first member, and while several
/// callees ring, it is the other party to each.
pub(super) fn on_leg(session: &mut Session, cx: &mut Context, from: MemberId, event: LegEvent) {
    let Some((&other, other_leg)) =
        session.members.iter().find(|it| *it.0 != from).map(|(id, it)| (id, it.leg))
    else {
        return;
    };
    let others_ring = session.members.len() > 2 && other < from;
    match event {
        LegEvent::Progress(response) => cx.sip.answer(other_leg, passed(cx, response)),
        LegEvent::Answered(response) | LegEvent::ReinviteAnswered(response)
            if response.status.is_success() =>
        {
            if !session.take_answer(cx, from, &response) {
                return if others_ring {
                    session.remove(cx, from, Some(Release::NoMedia))
                } else {
                    session.release(cx, Some(Release::NoMedia))
                };
            }
            while let Some(&late) = session.members.keys().find(|it| ![from, other].contains(it)) {
                session.remove(cx, late, Some(Release::NotSelected));
            }
            follow(session, cx);
            if let (Some(caller), Some(callee)) =
                (session.members.get(&other), session.members.get(&from))
                && !caller.joined
                && !session.is_encrypted()
                && cx.config.encryption.policy == Policy::Required
            {
                protection::audit_clear(cx, &caller.user, &callee.user);
            }
            let response = passed(cx, response);
            session.accept(cx, other, response);
        }
        LegEvent::Answered(response) | LegEvent::ReinviteAnswered(response) => {
            let response = passed(cx, response);
            session.refuse(cx, other, response);
        }
        LegEvent::Reinvite(request) => {
            if let Err(refusal) = on_reinvite(session, cx, (from, other), &request) {
                let response = refusal.by(&cx.config.domain);
                session.refuse(cx, from, response);
            }
        }
        LegEvent::Ended(End::Refused(response))
            if NO_SRTP.contains(&response.status.0)
                && session.invite_in_clear(cx, other, from).is_some() => {}
        LegEvent::Ended(_) if others_ring => session.remove(cx, from, None),
        LegEvent::Ended(End::Refused(response)) => {
            let response = passed(cx, response);
            session.refuse(cx, other, response);
            session.release(cx, None);
        }
        LegEvent::Ended(End::Cancelled) => session.release(cx, None),
        LegEvent::Ended(End::Bye(bye)) => session.release(
            cx,
            Release::read(&bye.headers)
                .filter(|it| matches!(it, Release::PeerLost | Release::NoKey | Release::Shutdown)),
        ),
        LegEvent::Ended(End::Lost) => session.release(cx, Some(Release::PeerLost)),
        LegEvent::Confirmed | LegEvent::Request(..) | LegEvent::Response(..) => {}
    }
}

/// 10.2.2.4.1 and 6.3.8.2.
pub(super) fn on_timer(session: &mut Session, cx: &mut Context, timer: Timer) {
    for member in session.members.values().filter(|it| !it.joined) {
        cx.refuse(member.leg, Refusal::new(Status::REQUEST_TIMEOUT, "no answer"));
    }
    session.release(cx, (timer == Timer::Duration).then_some(Release::MaximumDuration));
}

fn on_reinvite(
    session: &mut Session,
    cx: &mut Context,
    (from, to): (MemberId, MemberId),
    request: &Request,
) -> Result<(), Refusal> {
    let (offer, info) =
        (speech_offer(&request.body)?, request.body.get::<Info>()?.unwrap_or_default());
    let user_of = |id: MemberId| {
        session.members.get(&id).map(|it| it.user.clone()).ok_or(Status::DOES_NOT_EXIST)
    };
    let (user, peer) = (user_of(from)?, user_of(to)?);
    session.check_later_offer(&offer)?;
    cx.check_private(&user, &peer, request, &info)?;
    let pending = cx.apply_private(&user, &peer, request, &info);
    session.members.entry(from).and_modify(|it| it.pending = pending);
    session.take_offer(from, offer, info.emergency == Some(true));
    let reinvite = onward(cx, request, &info, &peer);
    session.reinvite(cx, to, reinvite);
    Ok(())
}

/// An INVITE with what `to` may see of a checked request, unknown body parts included.
fn onward(cx: &Context, request: &Request, info: &Info, to: &McVideoId) -> Request {
    let from = info.calling_user.as_ref().unwrap_or(to);
    let alert = info.alert == Some(true) && cx.rights(from).activate_emergency_alert;
    let mut invite = Request::new(Method::Invite, "")
        .with(Revision::FIELD, cx.conditions.epoch())
        .with_body(request.body.clone());
    invite.body.remove::<ResourceList>();
    Location::of(&request.body).iter().for_each(|it| invite.body.set(it));
    invite.body.set(&Info {
        session_type: info.session_type.clone(),
        request_uri: Some(to.clone()),
        calling_user: info.calling_user.clone(),
        emergency: info.emergency,
        alert: (info.emergency == Some(true)).then_some(alert),
        alias: info.alias.clone(),
        called_alias: cx.aliases.verified(to, info.called_alias.clone()),
        others: info.others.clone(),
        ..Info::default()
    });
    match Priority::raised_by(&Info { emergency: info.emergency, ..Info::default() })
        .max(cx.private.priority(from, to))
    {
        Priority::Normal if info.emergency.is_none() => invite,
        priority => invite.with("Resource-Priority", priority.resource_priority()),
    }
}

fn passed(cx: &Context, response: Response) -> Response {
    let mut onward = Response::new(response.status)
        .with(Revision::FIELD, cx.conditions.epoch())
        .with_body(response.body);
    onward.body.remove::<Sdp>();
    onward.headers.copy(&response.headers, &["P-Asserted-Identity", "Warning", "Retry-After"]);
    onward
}
