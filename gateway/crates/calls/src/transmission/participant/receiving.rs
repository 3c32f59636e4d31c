//! Reception control (TS 24.581 6.2.5): the controller, and one machine for each stream.

use std::time::Instant;

use sightline_media::ReceptionId;
use sightline_wire::{
    McVideoId,
    control::{Fields, Kind, ReceptionMode},
};

use super::{Participant, Reason, Reception, StreamView, Timer};

impl Participant {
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
        if !self.announcements.admit(now, Some(sender), fields.sequence) {
            return;
        }
        let Some(at) = self.store(sender, fields) else { return };
        let repeat = fields.sequence.is_some() && fields.sequence == self.streams[at].sequence;
        self.streams[at].sequence = fields.sequence;
        let automatic = fields.reception_mode == Some(ReceptionMode::Automatic);
        let latest = self.is_latest(now, fields);
        match self.reception(at) {
            state if automatic && repeat && !latest && state.takes_media() => {}
            _ if automatic && repeat => self.on_permission(now, at),
            _ if automatic && latest => {
                self.stop_reception_timers(at);
                self.set_reception(at, Reception::Receiving);
            }
            // Later word has overtaken it, so only the server knows.
            _ if automatic => self.ask(now, at),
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
            && self.announcements.admit(now, sender, fields.sequence)
            && let Some(at) = named
        {
            self.forget(at);
        }
    }

    /// Nobody transmits, whichever End Notify we may have missed.
    pub(super) fn on_idle(&mut self, now: Instant, fields: &Fields) {
        if self.announcements.admit(now, None, fields.sequence) {
            (0..self.streams.len()).rev().for_each(|at| self.forget(at));
        }
    }

    /// 6.2.5.4.2, 6.2.5.4.5
    pub(super) fn on_receive_response(&mut self, now: Instant, fields: &Fields) {
        let Some(at) = self.answered_stream(fields, Timer::T103) else { return };
        if fields.is_granted() {
            if self.is_latest(now, fields) {
                self.on_permission(now, at);
            }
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
        let sender = fields.overridden.as_ref().filter(|it| **it != self.config.user);
        let at = match sender {
            Some(_) if !self.permissions.admit(now, sender, fields.sequence) => None,
            Some(sender) => self.stream_of(sender),
            None => self.streams().position(|it| it.state.takes_media()),
        };
        if let Some(at) = at.filter(|&at| self.reception(at).takes_media()) {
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
        if !self.is_latest(now, fields) {
            return;
        }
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

    /// Whether a message is the latest word on the forwarding of its stream.
    fn is_latest(&mut self, now: Instant, fields: &Fields) -> bool {
        let sender = fields.transmitting_user.as_ref();
        sender.is_none() || self.permissions.admit(now, sender, fields.sequence)
    }
}
