//! The transmission participant (TS 24.581 6.2): a client's side of one call.

mod order;
mod reason;
mod receiving;
mod remote;
mod sending;
mod streams;

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    time::{Duration, Instant},
};

pub use reason::Reason;
pub use sending::Sending;
use sightline_media::{ReceptionId, SessionCommand, Sources, Ssrc};
use sightline_wire::{
    McVideoId,
    control::{Dialect, Fields, Indicator, Kind, Malformed, Message, Source},
};
pub use streams::{Reception, StreamView};

use super::CallPriority;
use crate::timers::Timers;

/// The duration of T100 to T104.
const RETRY: Duration = Duration::from_secs(1);
/// The upper limit of C100 to C104: how often a request goes out in all.
const MAX_SENDS: u8 = 3;

/// What the call's set-up settled.
#[derive(Debug, Clone)]
pub struct ParticipantConfig {
    /// Our user.
    pub user: McVideoId,
    /// Our `mc_transmission_ssrc`. It heads our messages if the server gave none.
    pub own_ssrc: Ssrc,
    /// The server's `mc_transmission_ssrc`.
    pub peer_ssrc: Option<Ssrc>,
    /// The SSRCs to send RTP with, unless a grant names others.
    pub sources: Sources,
    /// The negotiated `mc_priority`.
    pub priority: Option<u8>,
    /// The negotiated `mc_reception_priority`.
    pub reception_priority: Option<u8>,
    /// Whether `mc_queueing` was negotiated.
    pub queueing: bool,
    /// Whether this is a broadcast call.
    pub broadcast: bool,
    /// The state to start in.
    pub start: Start,
    /// Whether to ask for each announced transmission without the user.
    pub auto_receive: bool,
    /// How many streams `auto_receive` goes up to. Beyond that, the user and the server decide.
    pub max_streams: usize,
    /// How the server wants the disputed fields.
    pub dialect: Dialect,
}

/// The sending state that a call starts in (6.2.4).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Start {
    /// Nothing was asked for.
    Idle,
    /// The INVITE carried an implicit request, which the answer did not grant.
    Requested,
    /// The answer had `mc_granted`.
    Granted(Sources),
}

/// What a [`Participant`] wants done.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Output {
    /// Send this datagram to the server's control port.
    Send(Vec<u8>),
    /// Pass this to the call's media.
    Media(SessionCommand),
    /// The server refused [`Participant::revoke`] for this user, or never answered.
    RevokeFailed(McVideoId, Reason),
    /// [`Participant::sending`] or [`Participant::streams`] may have changed.
    Changed,
}

/// T100 to T104 each repeat one request, and have the counter of the same number.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Transmission Request.
    T100,
    /// Transmission End Request.
    T101,
    /// Queue Position Request.
    T102,
    /// Receive Media Request.
    T103(ReceptionId),
    /// Media Reception End Request.
    T104(ReceptionId),
    /// Remote Transmission Cancel Request. The standard has no timer for it.
    RemoteCancel(McVideoId),
    /// Our own, with no counter: the server has said nothing about our place in the queue for long.
    QueueCheck,
}

/// A request that awaits its answer.
#[derive(Debug)]
struct Pending {
    kind: Kind,
    fields: Fields,
    counter: u8,
}

/// Transmission control (6.2.4) and reception control (6.2.5) for one call. Dropping it is the
/// call's release.
#[derive(Debug)]
pub struct Participant {
    config: ParticipantConfig,
    call_priority: CallPriority,
    state: sending::State,
    /// Why the last request or transmission ended, if the user did not end it.
    setback: Option<Sending>,
    streams: Vec<streams::Stream>,
    next_reception: u64,
    /// Of the messages on whether a sender transmits.
    announcements: order::Order,
    /// Of the messages on whether a sender's stream is forwarded to us.
    permissions: order::Order,
    pending: BTreeMap<Timer, Pending>,
    timers: Timers<Timer>,
    outputs: VecDeque<Output>,
    changed: bool,
}

impl Participant {
    /// Starts when the call is established (6.2.4, 6.2.5.2).
    pub fn new(now: Instant, config: ParticipantConfig) -> Self {
        let mut participant = Self {
            config,
            call_priority: CallPriority::Normal,
            state: sending::State::HasNoPermission,
            setback: None,
            streams: Vec::new(),
            next_reception: 0,
            announcements: order::Order::default(),
            permissions: order::Order::default(),
            pending: BTreeMap::new(),
            timers: Timers::default(),
            outputs: VecDeque::new(),
            changed: false,
        };
        match participant.config.start {
            Start::Idle => {}
            Start::Requested => participant.expect_grant(now),
            Start::Granted(sources) => participant.start_sending(sources, None),
        }
        participant
    }

    /// Sets what the Transmission Indicator says from now on.
    pub fn set_priority(&mut self, priority: CallPriority) {
        self.call_priority = priority;
    }

    /// Takes a datagram from the server's control port.
    pub fn handle_datagram(&mut self, now: Instant, datagram: &[u8]) -> Result<(), Malformed> {
        for message in Message::decode_all(datagram)? {
            self.handle_message(now, &message);
        }
        self.ask_for_offered(now);
        Ok(())
    }

    fn handle_message(&mut self, now: Instant, message: &Message) {
        let fields = &message.fields;
        if message.wants_ack {
            self.send(Kind::Ack, message.ack(Source::Participant));
        }
        match message.kind {
            Kind::TransmissionGranted => self.on_granted(now, fields),
            Kind::TransmissionRejected => self.on_rejected(fields),
            Kind::TransmissionRevoked => self.on_revoked(now, fields),
            Kind::QueuePositionInfo => self.on_queue_position(now, fields),
            Kind::TransmissionCancelRequestNotify => self.on_dequeued(),
            Kind::TransmissionEndRequest => self.on_end_request(fields),
            Kind::TransmissionEndResponse => self.on_end_response(now),
            Kind::MediaTransmissionNotification => self.on_notification(now, fields),
            Kind::TransmissionEndNotify => self.on_end_notify(now, fields),
            Kind::TransmissionIdle => self.on_idle(now, fields),
            Kind::ReceiveMediaResponse => self.on_receive_response(now, fields),
            Kind::MediaReceptionOverrideNotification => self.on_override(now, fields),
            Kind::MediaReceptionEndRequest => self.on_reception_end_request(fields),
            Kind::MediaReceptionEndResponse => self.on_reception_end_response(now, fields),
            Kind::RemoteTransmissionCancelResponse => self.on_remote_cancel_response(fields),
            _ => {}
        }
    }

    /// Repeats the requests that are due, and gives up on those at their counter's limit.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.pop(now) {
            if let Some(pending) = self.pending.remove(&timer).filter(|it| it.counter < MAX_SENDS) {
                self.send(pending.kind, pending.fields.clone());
                self.await_answer(now, timer, Pending { counter: pending.counter + 1, ..pending });
                continue;
            }
            match timer {
                Timer::T100 => self.give_up(Sending::Refused(Reason::no_answer())),
                Timer::T101 => self.finish_ending(now),
                Timer::T102 => self.end_with(now, Sending::Refused(Reason::no_answer())),
                Timer::T103(id) | Timer::T104(id) => self.on_reception_timeout(id),
                Timer::QueueCheck => self.check_queue(now),
                Timer::RemoteCancel(user) => {
                    self.outputs.push_back(Output::RevokeFailed(user, Reason::no_answer()));
                }
            }
        }
        self.ask_for_offered(now);
    }

    /// When [`Self::handle_timeout`] is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    /// The next thing to do. Call it after every input until it gives `None`.
    pub fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front().or_else(|| mem::take(&mut self.changed).then_some(Output::Changed))
    }

    fn indicator(&self) -> Option<Indicator> {
        self.call_priority.indicator(self.config.broadcast)
    }

    fn send(&mut self, kind: Kind, fields: Fields) {
        let ssrc = self.config.peer_ssrc.unwrap_or(self.config.own_ssrc).0;
        let message = Message { kind, wants_ack: false, ssrc, fields };
        self.outputs.push_back(Output::Send(message.encode(self.config.dialect)));
    }

    /// Sends a request, starts its timer and sets its counter to 1.
    fn request(&mut self, now: Instant, timer: Timer, kind: Kind, fields: Fields) {
        self.send(kind, fields.clone());
        self.await_answer(now, timer, Pending { kind, fields, counter: 1 });
    }

    fn await_answer(&mut self, now: Instant, timer: Timer, pending: Pending) {
        self.timers.set(timer.clone(), now + RETRY);
        self.pending.insert(timer, pending);
    }

    /// Stops a timer, and tells whether it ran.
    fn stop(&mut self, timer: &Timer) -> bool {
        self.timers.stop(timer);
        self.pending.remove(timer).is_some()
    }

    fn command(&mut self, command: SessionCommand) {
        self.outputs.push_back(Output::Media(command));
    }
}
