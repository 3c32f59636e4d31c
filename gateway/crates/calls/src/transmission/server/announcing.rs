//! Telling the members who transmits (TS 24.581 6.3.4, 6.3.6).

use std::time::Instant;

use sightline_media::MemberId;
use sightline_wire::control::{Fields, Kind, ReceptionMode};

use super::{CallPriority, RETRY, Server, Side, Timer, delivery::Topic};

/// The limit of C2: how often Transmission Idle goes out.
const C2_LIMIT: u8 = 10;

impl Server {
    /// Tells all others of a transmission, under a new number.
    pub(super) fn announce(&mut self, now: Instant, sender: MemberId) {
        let sequence = self.next_sequence();
        self.transmissions.entry(sender).and_modify(|it| it.sequence = sequence);
        for receiver in self.everyone_but(sender) {
            self.offer(now, sender, receiver);
        }
    }

    /// Tells one member of a transmission, and connects it if reception is automatic.
    pub(super) fn offer(&mut self, now: Instant, sender: MemberId, receiver: MemberId) {
        let Some(member) = self.members.get(&receiver) else { return };
        let priority = member.config.reception_priority;
        let unasked = !member.config.has_control
            || (self.is_automatic() && self.make_room_at(now, sender, receiver).is_ok());
        let connected = unasked && self.add_reception(now, sender, receiver, priority);
        self.notify(now, sender, receiver);
        // After the notification, so that the receiver is ready for the first keyframe.
        if connected {
            self.connect(sender, receiver);
        }
    }

    pub(super) fn notify(&mut self, now: Instant, sender: MemberId, receiver: MemberId) {
        let Some(transmission) = self.transmissions.get(&sender) else { return };
        let trunk = self.members.get(&receiver).is_some_and(|it| it.config.side == Side::Trunk);
        let fields = Fields {
            sequence: Some(transmission.sequence),
            priority: trunk.then_some(transmission.priority),
            may_request: Some(self.may_transmit(receiver)),
            reception_mode: Some(self.mode(sender, receiver)),
            ..self.naming(sender)
        };
        let kind = Kind::MediaTransmissionNotification;
        self.deliver(now, receiver, Topic::Transmission(sender), kind, fields);
    }

    /// The Reception Mode says whether the stream is being forwarded to this receiver.
    pub(super) fn mode(&self, sender: MemberId, receiver: MemberId) -> ReceptionMode {
        match self.receives(sender, receiver) {
            true => ReceptionMode::Automatic,
            false => ReceptionMode::Manual,
        }
    }

    pub(super) fn is_automatic(&self) -> bool {
        self.config.reception == ReceptionMode::Automatic
            || self.config.broadcaster.is_some()
            || self.call_priority != CallPriority::Normal
    }

    /// Ends all receptions of a transmission that is over, and tells the others.
    pub(super) fn announce_end(&mut self, now: Instant, sender: MemberId) {
        let sequence = Some(self.next_sequence());
        let fields = Fields { sequence, indicator: None, ..self.naming(sender) };
        for receiver in self.everyone_but(sender) {
            self.remove_reception(now, sender, receiver);
            self.cancel(receiver, Topic::Reception(sender));
            let topic = Topic::Transmission(sender);
            self.deliver(now, receiver, topic, Kind::TransmissionEndNotify, fields.clone());
        }
    }

    /// Enters "G: Transmit Idle".
    pub(super) fn enter_idle(&mut self, now: Instant) {
        self.idle = Some(self.next_sequence());
        self.timers.follow(Timer::T1, self.config.inactivity.and_then(|it| now.checked_add(it)));
        self.c2 = 0;
        self.repeat_idle(now);
    }

    pub(super) fn repeat_idle(&mut self, now: Instant) {
        self.c2 += 1;
        if self.c2 < C2_LIMIT {
            self.timers.set(Timer::T2, now + RETRY);
        }
        for id in self.members.keys().copied().collect::<Vec<_>>() {
            self.send_idle(id);
        }
    }

    /// Does nothing while someone transmits.
    pub(super) fn send_idle(&mut self, to: MemberId) {
        if self.idle.is_some() {
            self.send(to, Kind::TransmissionIdle, Fields { sequence: self.idle, ..self.fields() });
        }
    }

    pub(super) fn next_sequence(&mut self) -> u16 {
        self.sequence = self.sequence.wrapping_add(1);
        self.sequence
    }
}
