//! The private call control state machine for one peer (TS 24.281 10.3.2.2 to 10.3.2.4).

use std::{net::SocketAddr, time::Instant};

use sightline_media::SessionEvent;
use sightline_security::MediaKeys;
use sightline_wire::{
    McVideoId,
    monp::{Kind, Monp, Reason},
    sdp::Sdp,
};

use super::{
    OffNetwork,
    config::{Timer, Timing},
    control::Control,
};
use crate::{
    CallId,
    client::{ActionError, CallState, ClientEvent, Context, Ending, Phase, keys::Task},
    negotiation::Negotiation,
    transmission::Sending,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Start-stop.
    P0,
    /// Ignoring same call id.
    P1,
    /// Waiting for call response.
    P2,
    /// Waiting for release response.
    P3,
    /// Part of ongoing call.
    P4,
    /// Pending: ringing, or accepted and not yet acknowledged.
    P5,
    /// Ahead of P2 or P5, while the key is sealed or opened.
    Securing,
}

pub(in crate::client) struct Machine {
    pub(super) state: State,
    pub(super) address: SocketAddr,
    /// The caller is none of the known peers.
    pub(super) stranger: bool,
    pub(super) outgoing: bool,
    /// The last message that was sent, which has the call identifier and both users.
    pub(super) last: Monp,
    /// Each state has one timer, so no other can expire in it (10.3.2.4.6.3).
    timer: (Timer, Instant),
    /// CFP1, CFP3 or CFP4.
    sends: u64,
    pub(super) timing: Timing,
    /// While the user has a call.
    pub(super) call: Option<Box<Live>>,
    pub(super) outbox: Vec<Monp>,
}

pub(super) struct Live {
    pub view: CallState,
    pub reported: Option<CallState>,
    pub negotiation: Negotiation,
    /// The caller's offer until it is accepted, and whether that needs no user.
    pub offer: Option<(Sdp, bool)>,
    pub pck: Option<MediaKeys>,
    /// From when there is media.
    pub control: Option<Control>,
}

impl Machine {
    /// `users` are the caller and the callee.
    pub(super) fn new(
        config: &OffNetwork,
        address: SocketAddr,
        (call, outgoing): (u16, bool),
        users: (&McVideoId, &McVideoId),
        now: Instant,
    ) -> Self {
        Self {
            state: State::Securing,
            address,
            stranger: false,
            outgoing,
            last: Monp {
                call,
                caller: users.0.clone(),
                callee: users.1.clone(),
                kind: Kind::Ringing,
            },
            timer: (Timer::Tfp2, now + config.timing.duration(Timer::Tfp2)),
            sends: 0,
            timing: config.timing.clone(),
            call: None,
            outbox: Vec::new(),
        }
    }

    pub(super) fn call_id(&self) -> Option<CallId> {
        self.call.as_ref().map(|it| it.view.id)
    }

    pub(super) fn is_about(&self, call: u16, outgoing: bool) -> bool {
        (self.last.call, self.outgoing) == (call, outgoing)
    }

    pub(super) fn is_calling(&self) -> bool {
        self.outgoing && matches!(self.state, State::Securing | State::P2)
    }

    fn has_accepted(&self) -> bool {
        (self.state, self.timer.0) == (State::P5, Timer::Tfp4)
    }

    pub(super) fn next_timeout(&self) -> Instant {
        let control = self.call.as_ref().and_then(|it| it.control.as_ref()?.next_timeout());
        control.map_or(self.timer.1, |it| it.min(self.timer.1))
    }

    pub(super) fn send(&mut self, kind: Kind) {
        self.last.kind = kind;
        self.outbox.push(self.last.clone());
    }

    /// Any message of the timer has been sent once.
    pub(super) fn enter(&mut self, cx: &Context, state: State, timer: Timer) {
        (self.state, self.sends) = (state, 1);
        self.timer = (timer, cx.now + self.timing.duration(timer));
    }

    /// A message about its call. False if this state has no use for it.
    pub(super) fn receive(&mut self, cx: &mut Context, kind: Kind) -> bool {
        match (self.state, self.outgoing, kind) {
            // 10.3.2.4.2.3
            (State::P2, _, Kind::Ringing) => self.set_phase(cx, Phase::Ringing),
            // 10.3.2.4.2.7
            (State::P2, _, Kind::Reject(reason)) => self.on_reject(cx, reason),
            // 10.3.2.4.2.8
            (State::P2, _, Kind::Accept(answer)) => self.on_accept(cx, &answer),
            (State::P4, true, Kind::Accept(_)) => self.send(Kind::AcceptAck),
            // 10.3.2.4.3.4, 10.3.2.4.4.5
            (State::P5, _, Kind::AcceptAck) if self.has_accepted() => {
                self.enter(cx, State::P4, Timer::Tfp5)
            }
            // Our RINGING or REJECT may have been lost. An ACCEPT has its own timer.
            (State::P1 | State::P4 | State::P5 | State::Securing, false, Kind::Setup { .. }) => {
                let again = match self.last.kind {
                    Kind::Ringing => self.state == State::P5,
                    ref kind => matches!(kind, Kind::Reject(_)),
                };
                self.outbox.extend(again.then(|| self.last.clone()));
            }
            // 10.3.2.4.4.8, 10.3.2.4.5.4. It may also cross our own, or overtake an ACCEPT.
            (_, _, Kind::Release) => {
                let ringing = self.call.as_ref().is_some_and(|it| it.offer.is_some());
                self.send(Kind::ReleaseAck);
                self.end(cx, if ringing { Ending::Missed } else { Ending::Remote(None) });
            }
            // 10.3.2.4.5.5
            (State::P3, _, Kind::ReleaseAck) => self.enter(cx, State::P1, Timer::Tfp7),
            _ => return false,
        }
        true
    }

    fn expire(&mut self, cx: &mut Context) {
        let timer = self.timer.0;
        // 10.3.2.4.2.2, 10.3.2.4.3.3, 10.3.2.4.4.4, 10.3.2.4.5.2
        if self.sends < self.timing.sends(timer) {
            self.outbox.push(self.last.clone());
            (self.sends, self.timer.1) = (self.sends + 1, cx.now + self.timing.duration(timer));
            return;
        }
        let rings = self.call.as_ref().is_some_and(|it| it.view.phase == Phase::Ringing);
        let manual = matches!(self.last.kind, Kind::Setup { manual: true, .. });
        match timer {
            // 10.3.2.4.2.5. A callee may also ring although it was asked not to.
            Timer::Tfp1 if manual || rings => self.enter(cx, State::P2, Timer::Tfp2),
            // 10.3.2.4.2.4, 10.3.2.4.2.6
            Timer::Tfp1 | Timer::Tfp2 if self.outgoing => self.end(cx, Ending::Unanswered),
            // 10.3.2.4.4.2
            Timer::Tfp1 | Timer::Tfp2 => {
                self.send(Kind::Reject(Reason::Failed));
                self.end(cx, Ending::Missed);
            }
            // 10.3.2.4.3.5, 10.3.2.4.4.6, 10.3.2.4.5.3
            Timer::Tfp3 | Timer::Tfp4 => {
                self.end(cx, Ending::Remote(Some(crate::Release::PeerLost)))
            }
            // 10.3.2.4.5.6
            Timer::Tfp5 => self.end(cx, Ending::Remote(Some(crate::Release::MaximumDuration))),
            // 10.3.2.4.5.7
            Timer::Tfp7 => self.state = State::P0,
        }
    }

    /// 10.3.2.4.4.7
    pub fn decline(&mut self, cx: &mut Context) -> Result<(), ActionError> {
        self.call.as_ref().and_then(|it| it.offer.as_ref()).ok_or(ActionError::NotRinging)?;
        self.close(cx, Ending::Local);
        self.reject(cx, Reason::Reject);
        Ok(())
    }

    /// 10.3.2.4.2.9, 10.3.2.4.5.1
    pub fn hang_up(&mut self, cx: &mut Context) {
        if self.call.is_some() && self.decline(cx).is_err() {
            self.release(cx, Ending::Local);
        }
    }

    /// The camera stops at once, not only when the peer has acknowledged.
    pub(super) fn release(&mut self, cx: &mut Context, ending: Ending) {
        let unheard_of = self.state == State::Securing;
        self.end(cx, ending);
        if !unheard_of {
            self.send(Kind::Release);
            self.enter(cx, State::P3, Timer::Tfp3);
        }
    }

    /// Ends any call, and enters P1.
    pub(super) fn end(&mut self, cx: &mut Context, ending: Ending) {
        self.close(cx, ending);
        self.enter(cx, State::P1, Timer::Tfp7);
    }

    pub(super) fn close(&mut self, cx: &mut Context, ending: Ending) {
        let Some(call) = self.call.take() else { return };
        cx.media.close(call.view.id);
        cx.keys.jobs.waiting.retain(|it| !matches!(it.0, Task::Call(id) if id == call.view.id));
        cx.events.push_back(ClientEvent::Ended(call.view, ending));
    }

    pub fn set_sending(&mut self, cx: &mut Context, wanted: bool) -> Result<(), ActionError> {
        let call = self.call.as_mut().ok_or(ActionError::NoSuchCall)?;
        match &mut call.control {
            Some(control) => control.set_sending(cx, wanted),
            None if wanted => return Err(ActionError::NotActive),
            None => call.view.sending = Sending::Idle,
        }
        Ok(())
    }

    /// False if `sender` has no transmission.
    pub fn set_receiving(&mut self, sender: &McVideoId, wanted: bool) -> bool {
        let call = self.call.as_mut().filter(|it| it.view.peer == *sender);
        call.and_then(|it| it.control.as_mut()).is_some_and(|it| it.set_receiving(wanted))
    }

    pub fn on_control(&mut self, cx: &mut Context, from: SocketAddr, bytes: &[u8]) {
        if let Some(control) = self.call.as_mut().and_then(|it| it.control.as_mut()) {
            control.receive(cx, from, bytes);
        }
    }

    pub fn on_media(&mut self, cx: &mut Context, event: SessionEvent) {
        match event {
            SessionEvent::Arriving => {
                // 10.3.2.4.3.4: it stands in for a lost ACCEPT ACK.
                if self.has_accepted() {
                    self.enter(cx, State::P4, Timer::Tfp5);
                }
                self.call.iter_mut().flat_map(|it| &mut it.control).for_each(Control::on_rtp);
            }
            SessionEvent::Silent => {
                self.release(cx, Ending::Remote(Some(crate::Release::PeerLost)))
            }
            // Without RTCP feedback there is no way to ask.
            SessionEvent::KeyframeWanted => {}
        }
    }

    pub(super) fn set_phase(&mut self, cx: &Context, phase: Phase) {
        if let Some(call) = self.call.as_mut().filter(|it| it.view.phase != phase) {
            (call.view.phase, call.view.since) = (phase, cx.now);
        }
    }

    /// Does what is due, and tells the user what has changed.
    pub(super) fn settle(&mut self, cx: &mut Context) {
        if self.timer.1 <= cx.now {
            self.expire(cx);
        }
        let Some(call) =
            self.call.as_mut().filter(|_| self.outgoing || self.state != State::Securing)
        else {
            return;
        };
        if let Some(control) = &mut call.control {
            control.settle(cx, &mut call.view);
        }
        if call.reported.as_ref() != Some(&call.view) {
            call.reported = Some(call.view.clone());
            cx.events.push_back(ClientEvent::Call(call.view.clone()));
        }
    }
}
