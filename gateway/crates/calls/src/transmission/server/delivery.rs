//! Sending, and repeating what a member has to acknowledge.

use std::time::Instant;

use sightline_media::MemberId;
use sightline_wire::control::{Fields, Kind, Message};

use super::{Member, Output, RETRY, Server, Timer};

/// The limit of C6: how often a granted Receive Media Response goes out.
const C6_LIMIT: u8 = 3;
/// How often any other message goes out while its Ack is missing.
const MAX_SENDS: u8 = 30;
/// The same to a member that has never sent an Ack, and may not know how.
const MAX_SENDS_UNPROVEN: u8 = 5;

/// What a message is about. A newer message on a topic replaces the older one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Topic {
    /// Whether this sender transmits.
    Transmission(MemberId),
    /// Whether the member receives this sender.
    Reception(MemberId),
}

#[derive(Debug)]
pub(super) struct Unacknowledged {
    pub topic: Topic,
    message: Message,
    sends: u8,
}

impl Member {
    /// `None` without a control channel.
    fn message(&self, kind: Kind, wants_ack: bool, fields: Fields) -> Option<Message> {
        let ssrc = self.config.peer_ssrc.unwrap_or(self.config.own_ssrc).0;
        self.config.has_control.then_some(Message { kind, wants_ack, ssrc, fields })
    }
}

impl Server {
    /// Sends a message once.
    pub(super) fn send(&mut self, to: MemberId, kind: Kind, fields: Fields) {
        if let Some(member) = self.members.get(&to)
            && let Some(message) = member.message(kind, false, fields)
        {
            self.outputs.push_back(Output::Send(to, message.encode(member.config.dialect)));
        }
    }

    /// Sends a message until it is acknowledged, replaced, or at its limit.
    pub(super) fn deliver(
        &mut self,
        now: Instant,
        to: MemberId,
        topic: Topic,
        kind: Kind,
        fields: Fields,
    ) {
        self.cancel(to, topic);
        if let Some(member) = self.members.get_mut(&to)
            && let Some(message) = member.message(kind, true, fields)
        {
            member.unacknowledged.push(Unacknowledged { topic, message, sends: 0 });
            self.repeat(now, to, topic);
        }
    }

    pub(super) fn repeat(&mut self, now: Instant, to: MemberId, topic: Topic) {
        let (Topic::Transmission(sender) | Topic::Reception(sender)) = topic;
        let mode = self.mode(sender, to);
        let Some(Member { config, unacknowledged, has_acknowledged, .. }) =
            self.members.get_mut(&to)
        else {
            return;
        };
        let Some(pending) = unacknowledged.iter_mut().find(|it| it.topic == topic) else { return };
        let message = &mut pending.message;
        let limit = match message.kind {
            Kind::ReceiveMediaResponse => C6_LIMIT,
            _ if *has_acknowledged => MAX_SENDS,
            _ => MAX_SENDS_UNPROVEN,
        };
        if pending.sends == limit {
            return self.cancel(to, topic);
        }
        pending.sends += 1;
        // The reception may have begun or ended since the first send.
        message.fields.reception_mode = message.fields.reception_mode.and(Some(mode));
        self.outputs.push_back(Output::Send(to, message.encode(config.dialect)));
        self.timers.set(Timer::Unacknowledged(to, topic), now + RETRY);
    }

    /// An Ack without a sequence number counts for the oldest message of its type.
    pub(super) fn on_ack(&mut self, from: MemberId, ack: &Message) {
        let Some(member) = self.members.get_mut(&from) else { return };
        member.has_acknowledged = true;
        if let Some(pending) = member.unacknowledged.iter().find(|it| ack.acknowledges(&it.message))
        {
            let topic = pending.topic;
            self.cancel(from, topic);
        }
    }

    pub(super) fn cancel(&mut self, to: MemberId, topic: Topic) {
        self.timers.stop(&Timer::Unacknowledged(to, topic));
        if let Some(member) = self.members.get_mut(&to) {
            member.unacknowledged.retain(|it| it.topic != topic);
        }
    }
}
