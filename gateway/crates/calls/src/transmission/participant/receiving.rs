//! Reception control (TS 24.581 6.2.5): the controller, and one machine for each stream.

use std::time::Instant;

use sightline_media::{ReceptionId, SessionCommand, Ssrc};
use sightline_wire::{
    McVideoId,
    control::{Fields, Kind, ReceptionMode},
};

use super::{Participant, Reason, Timer};

/// The most transmissions that are kept track of. Further announcements are dropped.
const MAX_ANNOUNCED: usize = 256;

/// Another user's transmission.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StreamView {
    /// Who transmits.
    pub sender: McVideoId,
    /// Its name towards the media. It lasts as long as the transmission.
    pub id: ReceptionId,
    /// Whether we receive it.
    pub state: Reception,
}

/// Whether we receive a transmission.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reception {
    /// It is announced, and not asked for.
    Offered,
    /// "U: pending request to receive"
    Requesting,
    /// "U: has permission to receive"
    Receiving,
    /// The user ended the reception. While T104 runs, this is "U: pending reception release".
    Closed,
    /// The server refused or ended the reception, or never answered.
    Refused(Reason),
}

#[derive(Debug)]
pub(super) struct Stream {
    view: StreamView,
    audio_ssrc: Option<u32>,
    video_ssrc: Option<u32>,
    /// The number of its last notification, which tells a repeat from a new one.
    sequence: Option<u16>,
}

impl Reception {
    /// Media is taken in from the request on, as the first keyframe can overtake the response.
    fn takes_media(&self) -> bool {
        matches!(self, Self::Requesting | Self::Receiving)
    }
}

impl Participant {
    /// The running transmissions of others, the oldest first.
    pub fn streams(&self) -> impl Iterator<Item = &StreamView> {
        self.streams.iter().map(|stream| &stream.view)
    }

    /// The user wants to receive a transmission (6.2.5.3.3). False if there is none by `sender`.
    pub fn receive(&mut self, now: Instant, sender: &McVideoId) -> bool {
        let Some(at) = self.stream_of(sender) else { return false };
        if !self.reception(at).takes_media() {
            self.ask(now, at);
        }
        true
    }

    /// The user ends a reception (6.2.5.4.6, 6.2.5.5.3). False if `sender` does not transmit.
    pub fn end_receive(&mut self, now: Instant, sender: &McVideoId) -> bool {
        let Some(at) = self.stream_of(sender) else { return false };
        if self.reception(at).takes_media() {
            self.release(now, at);
        }
        self.set_reception(at, Reception::Closed);
        self.ask_for_offered(now);
        true
    }

    /// 6.2.5.3.2
    pub(super) fn on_notification(&mut self, now: Instant, fields: &Fields) {
        let Some(sender) = fields.sender() else { return };
        if !self.order.admit(now, Some(sender), fields.sequence) {
            return;
        }
        let Some(at) = self.store(sender, fields) else { return };
        let repeat = fields.sequence.is_some() && fields.sequence == self.streams[at].sequence;
        self.streams[at].sequence = fields.sequence;
        if fields.reception_mode == Some(ReceptionMode::Automatic) {
            if repeat {
                return self.on_permission(now, at);
            }
            self.stop_reception_timers(at);
            return self.set_reception(at, Reception::Receiving);
        }
        match self.reception(at) {
            // Asked for anew, as test case 6.1.1.2 expects after each change of the call's priority.
            Reception::Receiving => self.ask(now, at),
            Reception::Closed | Reception::Refused(_) if !repeat => {
                self.set_reception(at, Reception::Offered);
            }
            _ => {}
        }
    }

    /// 6.2.5.3.4
    pub(super) fn on_end_notify(&mut self, now: Instant, fields: &Fields) {
        let named = self.named_stream(fields);
        let sender = fields.sender().or(named.map(|at| &self.streams[at].view.sender));
        if sender.is_some()
            && self.order.admit(now, sender, fields.sequence)
            && let Some(at) = named
        {
            self.forget(at);
        }
    }

    /// Nobody transmits, whichever End Notify we may have missed.
    pub(super) fn on_idle(&mut self, now: Instant, fields: &Fields) {
        if self.order.admit(now, None, fields.sequence) {
            (0..self.streams.len()).rev().for_each(|at| self.forget(at));
        }
    }

    /// 6.2.5.4.2, 6.2.5.4.5
    pub(super) fn on_receive_response(&mut self, now: Instant, fields: &Fields) {
        let Some(at) = self.answered_stream(fields, Timer::T103) else { return };
        if fields.is_granted() {
            self.on_permission(now, at);
        } else if self.stop(&Timer::T103(self.streams[at].view.id)) {
            self.set_reception(at, Reception::Refused(Reason::not_received(fields)));
        } else if *self.reception(at) == Reception::Receiving {
            // Two answers disagree, and either may be the late one.
            self.ask(now, at);
        }
    }

    /// The server says that it forwards the stream. If the user has closed it, it must stop.
    fn on_permission(&mut self, now: Instant, at: usize) {
        let id = self.streams[at].view.id;
        match self.reception(at) {
            _ if self.pending.contains_key(&Timer::T104(id)) => {}
            Reception::Requesting | Reception::Receiving => {
                self.stop(&Timer::T103(id));
                self.set_reception(at, Reception::Receiving);
            }
            _ => self.release(now, at),
        }
    }

    /// 6.2.5.5.4
    pub(super) fn on_override(&mut self, now: Instant, fields: &Fields) {
        let Some(at) = self.overridden_stream(fields) else { return };
        if self.reception(at).takes_media() {
            self.release(now, at);
            let reason = Reason::plain("A reception with a higher priority took its place.");
            self.set_reception(at, Reception::Refused(reason));
        }
    }

    /// 6.2.5.5.5
    pub(super) fn on_reception_end_request(&mut self, fields: &Fields) {
        let Some(at) = self.named_stream(fields) else { return };
        self.send(Kind::MediaReceptionEndResponse, self.naming(at));
        self.stop_reception_timers(at);
        if self.reception(at).takes_media() {
            let reason = Reason::plain("The server ended the reception.");
            self.set_reception(at, Reception::Refused(reason));
        }
    }

    /// 6.2.5.6.4
    pub(super) fn on_reception_end_response(&mut self, now: Instant, fields: &Fields) {
        let Some(at) = self.answered_stream(fields, Timer::T104) else { return };
        self.stop(&Timer::T104(self.streams[at].view.id));
        if *self.reception(at) == Reception::Receiving {
            // A late copy of an earlier End Request may have ended this reception.
            self.ask(now, at);
        }
    }

    /// 6.2.5.4.4, 6.2.5.6.3. An unanswered renewal leaves the permission as it was.
    pub(super) fn on_reception_timeout(&mut self, id: ReceptionId) {
        let requesting = |it: &StreamView| it.id == id && it.state == Reception::Requesting;
        if let Some(at) = self.streams.iter().position(|it| requesting(&it.view)) {
            self.set_reception(at, Reception::Refused(Reason::no_answer()));
        }
    }

    /// Does for the user what `auto_receive` promises.
    pub(super) fn ask_for_offered(&mut self, now: Instant) {
        if !self.config.auto_receive {
            return;
        }
        let mut taken = self.streams().filter(|it| it.state.takes_media()).count();
        for at in 0..self.streams.len() {
            if taken < self.config.max_streams && *self.reception(at) == Reception::Offered {
                self.ask(now, at);
                taken += 1;
            }
        }
    }

    fn ask(&mut self, now: Instant, at: usize) {
        self.stop_reception_timers(at);
        if *self.reception(at) != Reception::Receiving {
            self.set_reception(at, Reception::Requesting);
        }
        let reception_priority = self.config.reception_priority;
        let fields = Fields { reception_priority, ..self.naming(at) };
        self.request(now, Timer::T103(self.streams[at].view.id), Kind::ReceiveMediaRequest, fields);
    }

    fn release(&mut self, now: Instant, at: usize) {
        self.stop_reception_timers(at);
        let timer = Timer::T104(self.streams[at].view.id);
        self.request(now, timer, Kind::MediaReceptionEndRequest, self.naming(at));
    }

    /// Finds or adds the announced stream. Other SSRCs make it another transmission.
    fn store(&mut self, sender: &McVideoId, fields: &Fields) -> Option<usize> {
        let &Fields { audio_ssrc, video_ssrc, .. } = fields;
        if let Some(at) = self.stream_of(sender) {
            let known = &self.streams[at];
            if (known.audio_ssrc, known.video_ssrc) == (audio_ssrc, video_ssrc) {
                return Some(at);
            }
            self.forget(at);
        }
        if self.streams.len() == MAX_ANNOUNCED {
            return None;
        }
        self.next_reception += 1;
        let id = ReceptionId(self.next_reception);
        let view = StreamView { sender: sender.clone(), id, state: Reception::Offered };
        self.streams.push(Stream { view, audio_ssrc, video_ssrc, sequence: None });
        self.changed = true;
        Some(self.streams.len() - 1)
    }

    /// Drops a stream. That may make room, so the refused ones are on offer again.
    fn forget(&mut self, at: usize) {
        self.stop_reception_timers(at);
        self.set_reception(at, Reception::Closed);
        self.streams.remove(at);
        for stream in &mut self.streams {
            if matches!(stream.view.state, Reception::Refused(_)) {
                stream.view.state = Reception::Offered;
            }
        }
        self.changed = true;
    }

    fn set_reception(&mut self, at: usize, state: Reception) {
        let stream = &mut self.streams[at];
        let id = stream.view.id;
        let (audio, video) = match (stream.audio_ssrc, stream.video_ssrc) {
            (Some(audio), Some(video)) => (Some(Ssrc(audio)), Some(Ssrc(video))),
            // An older release does not say which medium its one SSRC belongs to.
            (_, video) => (None, video.map(Ssrc)),
        };
        let change = (stream.view.state.takes_media(), state.takes_media());
        self.changed |= stream.view.state != state;
        stream.view.state = state;
        match change {
            (false, true) => self.command(SessionCommand::StartReceiving { id, audio, video }),
            (true, false) => self.command(SessionCommand::StopReceiving(id)),
            _ => {}
        }
    }

    fn stop_reception_timers(&mut self, at: usize) {
        let id = self.streams[at].view.id;
        self.stop(&Timer::T103(id));
        self.stop(&Timer::T104(id));
    }

    fn reception(&self, at: usize) -> &Reception {
        &self.streams[at].view.state
    }

    fn naming(&self, at: usize) -> Fields {
        let stream = &self.streams[at];
        Fields {
            transmitting_user: Some(stream.view.sender.clone()),
            audio_ssrc: stream.audio_ssrc,
            video_ssrc: stream.video_ssrc,
            indicator: self.indicator(),
            ..Fields::default()
        }
    }

    fn stream_of(&self, sender: &McVideoId) -> Option<usize> {
        self.streams().position(|it| it.sender == *sender)
    }

    /// The stream that a message names by sender or SSRC. If it names none: the only one.
    fn named_stream(&self, fields: &Fields) -> Option<usize> {
        match (self.named_sender(fields), fields.audio_ssrc.or(fields.video_ssrc)) {
            (Some(sender), _) => self.stream_of(sender),
            (None, None) => (self.streams.len() == 1).then_some(0),
            (None, ssrc) => {
                self.streams.iter().position(|it| it.audio_ssrc == ssrc || it.video_ssrc == ssrc)
            }
        }
    }

    /// Some servers put the addressee into User ID.
    fn named_sender<'a>(&self, fields: &'a Fields) -> Option<&'a McVideoId> {
        let user = fields.user.as_ref().filter(|it| **it != self.config.user);
        fields.transmitting_user.as_ref().or(user)
    }

    /// A response that names no stream answers the first that awaits one.
    fn answered_stream(&self, fields: &Fields, timer: fn(ReceptionId) -> Timer) -> Option<usize> {
        if self.named_sender(fields).is_some() || fields.audio_ssrc.or(fields.video_ssrc).is_some()
        {
            return self.named_stream(fields);
        }
        self.streams().position(|it| self.pending.contains_key(&timer(it.id)))
    }

    pub(super) fn overridden_stream(&self, fields: &Fields) -> Option<usize> {
        match fields.overridden.as_ref().filter(|it| **it != self.config.user) {
            Some(sender) => self.stream_of(sender),
            None => self.streams().position(|it| it.state.takes_media()),
        }
    }
}
