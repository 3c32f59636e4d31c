//! Basic transmission control (TS 24.581 6.2.4).

use std::time::{Duration, Instant};

use sightline_media::{SessionCommand, Sources, Ssrc};
use sightline_wire::control::{Cause, Fields, Kind, QueueInfo};

use super::{Participant, Pending, Reason, Timer};

/// How often a queued participant makes sure that it still is.
const QUEUE_CHECK: Duration = Duration::from_secs(5);

/// Our own transmission, as the user sees it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Sending {
    /// Nothing is asked for.
    Idle,
    /// The server has yet to answer.
    Requesting,
    /// Our media goes out.
    Granted {
        /// The time allowed, if the server told.
        duration: Option<Duration>,
    },
    /// The request waits for its turn.
    Queued {
        /// 1 is next. The server need not tell.
        position: Option<u8>,
    },
    /// The request failed. Shown until the user next starts or ends a transmission.
    Refused(Reason),
    /// The server ended the transmission. Shown as long as a refusal.
    Revoked(Reason),
}

/// The states "U: ...".
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    HasNoPermission,
    PendingRequest,
    Queued { position: Option<u8> },
    HasPermission { duration: Option<Duration> },
    // `again`: the user already wants the next transmission.
    PendingEnd { again: bool },
}

impl Participant {
    /// The state of our own transmission.
    pub fn sending(&self) -> Sending {
        match self.state {
            State::PendingRequest | State::PendingEnd { again: true } => Sending::Requesting,
            State::Queued { position } => Sending::Queued { position },
            State::HasPermission { duration } => Sending::Granted { duration },
            State::HasNoPermission | State::PendingEnd { again: false } => {
                self.setback.clone().unwrap_or(Sending::Idle)
            }
        }
    }

    /// The user wants to transmit.
    pub fn transmit(&mut self, now: Instant) {
        match self.state {
            State::HasNoPermission => {
                self.enter(State::PendingRequest);
                self.request(now, Timer::T100, Kind::TransmissionRequest, self.request_fields());
            }
            State::PendingEnd { .. } => {
                self.state = State::PendingEnd { again: true };
                self.changed = true;
            }
            _ => {}
        }
        self.setback = None;
    }

    /// A re-INVITE carries an implicit request: T100 runs, with nothing sent yet.
    ///
    /// Call this when the re-INVITE goes out, because a grant that nobody expects is handed back.
    pub fn expect_grant(&mut self, now: Instant) {
        if matches!(self.state, State::HasNoPermission | State::PendingEnd { .. }) {
            self.setback = None;
            self.enter(State::PendingRequest);
            let (kind, fields) = (Kind::TransmissionRequest, self.request_fields());
            self.await_answer(now, Timer::T100, Pending { kind, fields, counter: 1 });
        }
    }

    /// The user ends the transmission, or withdraws the request for it.
    pub fn end_transmit(&mut self, now: Instant) {
        match self.state {
            State::HasNoPermission => {}
            State::PendingEnd { .. } => self.state = State::PendingEnd { again: false },
            _ => self.end(now),
        }
        self.setback = None;
        self.changed = true;
    }

    /// The user asks for the place in the queue.
    pub fn ask_queue_position(&mut self, now: Instant) {
        if matches!(self.state, State::Queued { .. }) && !self.pending.contains_key(&Timer::T102) {
            self.request(now, Timer::T102, Kind::QueuePositionRequest, Fields::default());
        }
    }

    /// Without this, one lost message could leave the user waiting for good. T102 is not used,
    /// as its expiry would cost the place.
    pub(super) fn check_queue(&mut self, now: Instant) {
        self.send(Kind::QueuePositionRequest, Fields::default());
        self.timers.set(Timer::QueueCheck, now + QUEUE_CHECK);
    }

    pub(super) fn on_granted(&mut self, now: Instant, fields: &Fields) {
        match self.state {
            // Our own rule: a grant that came too late would block the others until it ran out.
            State::HasNoPermission => self.end(now),
            State::PendingEnd { .. } => {}
            State::PendingRequest | State::Queued { .. } | State::HasPermission { .. } => {
                let sources = match (fields.audio_ssrc, fields.video_ssrc) {
                    (Some(audio), Some(video)) => {
                        Sources { audio: Ssrc(audio), video: Ssrc(video) }
                    }
                    // The one SSRC of an older release names the transmission, not a medium.
                    _ => self.config.sources,
                };
                let duration = fields.duration.map(|seconds| Duration::from_secs(seconds.into()));
                self.start_sending(sources, duration);
            }
        }
    }

    pub(super) fn on_rejected(&mut self, fields: &Fields) {
        if matches!(self.state, State::PendingRequest | State::Queued { .. }) {
            self.give_up(Sending::Refused(Reason::rejected(fields)));
        }
    }

    pub(super) fn on_revoked(&mut self, now: Instant, fields: &Fields) {
        let cause = fields.cause.as_ref().map(|it| it.code);
        match self.state {
            State::HasPermission { .. }
                if cause == Some(Cause::QUEUE_THE_TRANSMISSION) && self.config.queueing =>
            {
                self.enter(State::Queued { position: None });
                self.ask_queue_position(now);
            }
            State::HasPermission { .. } => {
                self.end_with(now, Sending::Revoked(Reason::revoked(fields)));
            }
            State::HasNoPermission => self.end(now),
            _ => {}
        }
    }

    pub(super) fn on_queue_position(&mut self, now: Instant, fields: &Fields) {
        let position = fields.queue_info.map_or(QueueInfo::UNDISCLOSED, |it| it.position);
        match self.state {
            _ if position == QueueInfo::NOT_QUEUED => self.on_dequeued(),
            State::PendingRequest | State::Queued { .. } => {
                let position = (position != QueueInfo::UNDISCLOSED).then_some(position);
                self.enter(State::Queued { position });
                self.timers.set(Timer::QueueCheck, now + QUEUE_CHECK);
            }
            State::HasNoPermission => self.end(now),
            _ => {}
        }
    }

    pub(super) fn on_dequeued(&mut self) {
        if matches!(self.state, State::Queued { .. }) {
            self.give_up(Sending::Refused(Reason::plain("The request was taken off the queue.")));
        }
    }

    pub(super) fn on_end_request(&mut self, fields: &Fields) {
        // Answered in every state, as the first answer may have been lost.
        self.send(Kind::TransmissionEndResponse, self.own_transmission());
        if matches!(self.state, State::HasPermission { .. }) {
            self.give_up(Sending::Revoked(Reason::revoked(fields)));
        }
    }

    pub(super) fn on_end_response(&mut self, now: Instant) {
        match self.state {
            State::PendingEnd { .. } => self.finish_ending(now),
            // A late copy of an earlier End Request may have cost us our place.
            State::Queued { .. } => self.ask_queue_position(now),
            _ => {}
        }
    }

    pub(super) fn start_sending(&mut self, sources: Sources, duration: Option<Duration>) {
        if !matches!(self.state, State::HasPermission { .. }) || sources != self.config.sources {
            self.config.sources = sources;
            self.command(SessionCommand::StartSending(sources));
        }
        self.enter(State::HasPermission { duration });
    }

    pub(super) fn finish_ending(&mut self, now: Instant) {
        let again = self.state == State::PendingEnd { again: true };
        self.enter(State::HasNoPermission);
        if again {
            self.transmit(now);
        }
    }

    /// Stops without a word to the server.
    pub(super) fn give_up(&mut self, setback: Sending) {
        self.setback = Some(setback);
        self.enter(State::HasNoPermission);
    }

    pub(super) fn end_with(&mut self, now: Instant, setback: Sending) {
        self.setback = Some(setback);
        self.end(now);
    }

    fn end(&mut self, now: Instant) {
        self.enter(State::PendingEnd { again: false });
        self.request(now, Timer::T101, Kind::TransmissionEndRequest, self.own_transmission());
    }

    /// Stops the timers of the old state, and its media.
    fn enter(&mut self, state: State) {
        for timer in [Timer::T100, Timer::T101, Timer::T102, Timer::QueueCheck] {
            self.stop(&timer);
        }
        let sends = |state| matches!(state, State::HasPermission { .. });
        if sends(self.state) && !sends(state) {
            self.command(SessionCommand::StopSending);
        }
        self.changed |= self.state != state;
        self.state = state;
    }

    fn request_fields(&self) -> Fields {
        Fields { priority: self.config.priority, indicator: self.indicator(), ..Fields::default() }
    }

    fn own_transmission(&self) -> Fields {
        Fields {
            transmitting_user: Some(self.config.user.clone()),
            audio_ssrc: Some(self.config.sources.audio.0),
            video_ssrc: Some(self.config.sources.video.0),
            indicator: self.indicator(),
            ..Fields::default()
        }
    }
}
