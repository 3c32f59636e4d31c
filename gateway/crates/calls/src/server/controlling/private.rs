//! A private call at the controlling function (TS 24.281 10.2.2.4, 10.2.3.3, 10.2.4.3, 10.2.5.4).

use sightline_media::MemberId;
use sightline_wire::{
    McVideoId,
    sdp::Sdp,
    sip::{Method, Request, Response, Status},
    xml::{Info, ResourceList},
};

use super::session::{Session, Timer};
use crate::{
    Flow, Release, SessionId,
    refusal::{Refusal, speech_offer},
    server::{Context, participating::sole_callee},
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
    let callee = sole_callee(request)?;
    let offer = speech_offer(&request.body)?;
    if callee.domain() != cx.config.domain {
        return Err(Refusal::new(
            Status::NOT_FOUND,
            "no system is known for the called user's domain",
        ));
    }
    if callee == caller {
        return Err(Refusal::new(Status::BUSY_HERE, "the caller is the called user"));
    }
    let inactivity = offer.control().map(|_| cx.config.inactivity);
    let mut session = Session::new(
        cx,
        id,
        transmission::ServerConfig { max_transmitters: 2, inactivity, ..Default::default() },
    );
    session.admit(cx, &caller, leg, offer.clone(), flow)?;

    let mut invite = onward(request);
    invite
        .headers
        .copy(&request.headers, &["P-Asserted-Identity", "Answer-Mode", "Priv-Answer-Mode"]);
    invite.body.set(&addressed(info, Some(callee.clone())));
    session.invite(cx, &callee, invite, Some(&offer), None)?;
    let longest = cx.directory.user(&caller).and_then(|it| it.max_private_call_duration);
    session.timers.set(Timer::Duration, cx.now + longest.unwrap_or(cx.config.max_private_call));
    Ok(session)
}

/// What one party does is passed to the other.
pub(super) fn on_leg(session: &mut Session, cx: &mut Context, from: MemberId, event: LegEvent) {
    let Some((&other, other_leg)) =
        session.members.iter().find(|it| *it.0 != from).map(|(id, it)| (id, it.leg))
    else {
        return;
    };
    match event {
        LegEvent::Progress(response) => cx.sip.answer(other_leg, passed(response)),
        LegEvent::Answered(response) | LegEvent::ReinviteAnswered(response)
            if response.status.is_success() =>
        {
            if session.take_answer(cx, from, &response) {
                session.accept(cx, other, passed(response));
            } else {
                session.release(cx, Some(Release::NoMedia));
            }
        }
        LegEvent::Answered(response) | LegEvent::ReinviteAnswered(response) => {
            session.refuse(cx, other, passed(response))
        }
        LegEvent::Reinvite(request) => {
            if let Err(refusal) = on_reinvite(session, cx, (from, other), &request) {
                let response = refusal.by(&cx.config.domain);
                session.refuse(cx, from, response);
            }
        }
        LegEvent::Ended(end) => {
            let reason = match end {
                End::Refused(response) => {
                    session.refuse(cx, other, passed(response));
                    None
                }
                End::Cancelled => None,
                End::Bye(bye) => Release::read(&bye.headers).filter(|it| *it == Release::PeerLost),
                End::Lost => Some(Release::PeerLost),
            };
            session.release(cx, reason);
        }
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
    let offer = speech_offer(&request.body)?;
    let info = request.body.get::<Info>()?.unwrap_or_default();
    let mut reinvite = onward(request);
    reinvite.body.set(&addressed(info, session.members.get(&to).map(|it| it.user.clone())));
    session.take_offer(from, offer, false);
    session.reinvite(cx, to, reinvite);
    Ok(())
}

/// An INVITE with what the other party may see of `request`, unknown body parts included.
fn onward(request: &Request) -> Request {
    let mut invite = Request::new(Method::Invite, "").with_body(request.body.clone());
    invite.body.remove::<ResourceList>();
    invite
}

/// Indicators are left out: nothing has checked them, so the other party must not act on them.
fn addressed(info: Info, request_uri: Option<McVideoId>) -> Info {
    Info {
        session_type: info.session_type,
        request_uri,
        calling_user: info.calling_user,
        others: info.others,
        ..Info::default()
    }
}

fn passed(response: Response) -> Response {
    let mut onward = Response::new(response.status).with_body(response.body);
    onward.body.remove::<Sdp>();
    onward.headers.copy(&response.headers, &["P-Asserted-Identity", "Warning", "Retry-After"]);
    onward
}
