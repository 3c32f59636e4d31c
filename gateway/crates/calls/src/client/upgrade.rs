//! Raising and cancelling a priority within a call, private or of a group (TS 24.281 9.2.1.2.1.3
//! to 9.2.1.2.1.6; TS 23.281 7.2.2.4).

use std::time::{Duration, Instant};

use sightline_wire::{
    sip::{Method, Request, Response, Status},
    xml::Info,
};

use super::{Attempt, ClientEvent, Context, Phase, call::Call};
use crate::{Priority, priority::Revision, refusal::speech_offer};

/// The wait before a re-INVITE that met another is sent again. It is far under RFC 3261's, since
/// someone is in danger.
const RETRY: (Duration, Duration) = (Duration::from_millis(200), Duration::from_millis(900));

#[derive(Debug, Default)]
pub(super) struct Requests {
    /// What our INVITE or re-INVITE that is under way asks for, and what waits behind it.
    pub attempt: Option<Attempt>,
    pub next: Option<Attempt>,
    pub retry: Option<Instant>,
    /// The server has told us of the private emergency that `attempt` raises. Should that be gone
    /// when the call fails, it was cancelled, and must not be raised again.
    pub arrived: bool,
}

impl Call {
    /// Whether the call can carry a re-INVITE, now or as soon as we have answered.
    pub fn can_carry_request(&self) -> bool {
        self.state.incoming || self.state.phase == Phase::Active
    }

    /// Sends the re-INVITE whose turn has come.
    pub fn send_request(&mut self, cx: &mut Context) {
        let (Requests { attempt, next, retry, arrived }, peer) =
            (&mut self.requests, &self.state.peer);
        *arrived = attempt.is_some() && (*arrived || cx.has_raised(peer));
        if attempt.is_none() {
            *attempt = next.take().filter(
                |it| !matches!(it, Attempt::Cancel(priority) if *priority != cx.priority(peer)),
            );
            let Some(attempt) = attempt else { return };
            let condition =
                if self.group.is_some() { cx.condition(peer) } else { cx.private_condition(peer) };
            let _ = condition.map(|it| it.attempt(attempt));
        } else if retry.take_if(|it| *it <= cx.now).is_none() {
            return;
        } else if let Some(cancel) =
            attempt.take_if(|it| matches!(it, Attempt::Cancel(_)) && cx.has_private_news(peer))
        {
            // Sent again, it would end an emergency that our user had not seen when they asked.
            let stands = cx.priority(peer) == Priority::Emergency;
            cx.events.extend(stands.then(|| ClientEvent::Refused(peer.clone(), cancel, None)));
            return self.send_request(cx);
        }
        let mut request = Request::new(Method::Invite, "");
        request.body.set(self.negotiation.offer_again(self.params_in_use()));
        let request = self.describe(cx, request);
        cx.sip.reinvite(self.leg, request);
    }

    pub(super) fn on_reinvite_answered(&mut self, cx: &mut Context, response: &Response) {
        if response.status == Status::REQUEST_PENDING {
            self.requests.retry = Some(cx.now + cx.random.between(RETRY.0, RETRY.1));
            return;
        }
        if let (Some(state), Some(Attempt::Raise { .. })) =
            (&mut self.state.group, &self.requests.attempt)
        {
            // A listener's emergency turns a broadcast into a call in which anyone may transmit.
            state.broadcast &= !(self.state.incoming && response.status.is_success());
        }
        self.conclude(cx, response);
        if let (true, Ok(answer)) = (response.status.is_success(), speech_offer(&response.body)) {
            self.connect(cx, &answer);
        }
    }

    pub(super) fn conclude(&mut self, cx: &mut Context, response: &Response) {
        if let Some(attempt) = self.requests.attempt.take() {
            cx.conclude(&self.state.peer, attempt, response);
        }
    }

    /// The indicators in the server's INVITE, re-INVITE or INFO.
    pub(super) fn on_indicators(&mut self, cx: &mut Context, request: &Request) {
        let (now, peer) = (cx.now, &self.state.peer);
        let Ok(Some(info)) = request.body.get::<Info>() else { return };
        let condition = match &self.group {
            Some(_) => cx.condition(peer),
            None if info.emergency.or(info.alert).is_some() => cx.private_condition(peer),
            None => return,
        };
        let Ok(condition) = condition else { return };
        if request.method == Method::Invite {
            condition.on_request(now, request, &info);
            if let Some(state) =
                self.state.group.as_mut().filter(|_| Revision::read(&request.headers).is_some())
            {
                state.broadcast = info.broadcast;
            }
        } else if let Some(refused) = condition.on_info(now, &info) {
            cx.events.push_back(ClientEvent::Refused(peer.clone(), refused, None));
        }
    }

    /// Adds `mcvideo-info`, and the Resource-Priority of the state that the request leads to.
    pub(super) fn describe(&self, cx: &mut Context, mut request: Request) -> Request {
        let attempt = self.requests.attempt.as_ref();
        let priority = match attempt {
            Some(Attempt::Raise { priority, .. }) => *priority,
            Some(_) => Priority::Normal,
            // An emergency with one of several callees gives no priority towards the others.
            None if !self.state.also.is_empty() => Priority::Normal,
            None => cx.priority(&self.state.peer),
        };
        let info = cx.express(&self.state.peer, attempt, &mut request);
        let info = if self.group.is_some() {
            self.group_info(info)
        } else {
            self.private_info(&mut request, info)
        };
        request.body.set(&info);
        match (priority, attempt) {
            (Priority::Normal, None) => request,
            _ => {
                request.with("Resource-Priority", priority.value_in(&cx.config.resource_priorities))
            }
        }
    }
}
