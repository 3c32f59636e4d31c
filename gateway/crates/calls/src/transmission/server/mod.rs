//! The transmission control server (TS 24.581 6.3): the controlling function's side of one call.
//!
//! The standard's four machines are not stored as such. Their states follow from who transmits,
//! who is queued and who receives whom, so they cannot contradict each other.

mod announcing;
mod arbitration;
mod config;
mod delivery;
mod membership;
mod reception;
mod revocation;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    mem,
    time::{Duration, Instant},
};

pub use config::{Admission, MemberConfig, ServerConfig, Side};
use sightline_media::{MemberId, RelayCommand, RelayEvent, Sources, Ssrc};
use sightline_wire::{
    McVideoId,
    control::{Cause, Fields, Indicator, Kind, Malformed, Message, Source},
};

use super::CallPriority;
use crate::{random::Random, timers::Timers};

/// The duration of T2, T3, T4 and T6, and the time between other repeats.
const RETRY: Duration = Duration::from_secs(1);

/// What a [`Server`] wants done.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Output {
    /// Send this datagram to the member's control port.
    Send(MemberId, Vec<u8>),
    /// Pass this to the call's relay. `Configure` and `Remove` are left to call control.
    Media(RelayCommand),
    /// Ask the other server to end this sender's transmission.
    RevokeFar(MemberId),
    /// T1 or T5 expired. Call control may release the call.
    Inactive,
    /// [`Server::transmitters`] changed.
    Changed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Inactivity: nobody has transmitted for too long.
    T1,
    /// Transmission Idle: repeat that message.
    T2,
    /// Transmission Revoke: the sender has not stopped yet.
    T3(MemberId),
    /// Transmission Granted: no RTP has followed the grant yet.
    T4(MemberId),
    /// Reception Inactivity: nobody has received for too long.
    T5,
    /// Stream Reception Idle: nobody has received this sender for too long.
    T11(MemberId),
    /// The granted duration is over.
    Duration(MemberId),
    /// The member has not acknowledged a message. For a Receive Media Response this is T6.
    Unacknowledged(MemberId, delivery::Topic),
}

#[derive(Debug)]
struct Member {
    config: MemberConfig,
    sources: Sources,
    /// The Active SSRC List: whom it receives, each with the reception priority. C9 is its length.
    receiving: BTreeMap<MemberId, u8>,
    unacknowledged: Vec<delivery::Unacknowledged>,
    has_acknowledged: bool,
    /// When its last transmission ended.
    ended: Option<Instant>,
}

#[derive(Debug)]
struct Transmission {
    priority: u8,
    /// False for a member without a control channel, which Cx does not count.
    arbitrated: bool,
    since: Instant,
    /// The Message Sequence Number of its notification.
    sequence: u16,
    c4: u8,
    /// How many receive it.
    c11: usize,
    /// "U: pending Transmit Revoke"
    revocation: Option<revocation::Revocation>,
}

/// Arbitrates the transmissions (6.3.4, 6.3.5) and receptions (6.3.6, 6.3.7) of one call.
#[derive(Debug)]
pub struct Server {
    config: ServerConfig,
    call_priority: CallPriority,
    /// The members who raised the call's priority, and to what.
    raised: BTreeMap<MemberId, CallPriority>,
    members: BTreeMap<MemberId, Member>,
    ssrcs: BTreeSet<Ssrc>,
    transmissions: BTreeMap<MemberId, Transmission>,
    /// At most one request for each member.
    queue: Vec<arbitration::Request>,
    /// The last Message Sequence Number used.
    sequence: u16,
    /// In "G: Transmit Idle", the number of the Transmission Idle message.
    idle: Option<u16>,
    c2: u8,
    c7: usize,
    random: Random,
    timers: Timers<Timer>,
    outputs: VecDeque<Output>,
    changed: bool,
}

impl Server {
    /// Starts in "G: Transmit Idle" and "Gr: Reception Idle". SSRCs are drawn from `seed`.
    pub fn new(now: Instant, config: ServerConfig, seed: [u8; 32]) -> Self {
        let mut server = Self {
            config,
            call_priority: CallPriority::Normal,
            raised: BTreeMap::new(),
            members: BTreeMap::new(),
            ssrcs: BTreeSet::new(),
            transmissions: BTreeMap::new(),
            queue: Vec::new(),
            sequence: 0,
            idle: None,
            c2: 0,
            c7: 0,
            random: Random::new(seed),
            timers: Timers::default(),
            outputs: VecDeque::new(),
            changed: false,
        };
        server.enter_idle(now);
        server.start_t5(now);
        server
    }

    /// Who transmits.
    pub fn transmitters(&self) -> impl Iterator<Item = (MemberId, &McVideoId)> {
        self.transmissions.keys().filter_map(|&id| Some((id, self.user(id)?)))
    }

    /// Changes the call's priority. Above normal, reception is automatic, and `raised_by`
    /// outranks all who raised it less or not at all.
    ///
    /// Call this before that member's implicit request. It need not have joined yet.
    pub fn set_priority(
        &mut self,
        now: Instant,
        priority: CallPriority,
        raised_by: Option<MemberId>,
    ) {
        let before = mem::replace(&mut self.call_priority, priority);
        self.raised.retain(|_, level| *level <= priority);
        self.raised.extend(raised_by.map(|id| (id, priority)));
        for sender in self.senders() {
            if priority > before || (priority > CallPriority::Normal && raised_by == Some(sender)) {
                self.announce(now, sender);
            }
            self.update_t11(now, sender);
        }
        self.arbitrate(now);
    }

    /// From now on anyone may transmit, not only the broadcaster.
    pub fn end_broadcast(&mut self) {
        self.config.broadcaster = None;
    }

    /// Takes a datagram from a member's control port.
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        from: MemberId,
        datagram: &[u8],
    ) -> Result<(), Malformed> {
        let messages = Message::decode_all(datagram)?;
        if self.members.get(&from).is_some_and(|it| it.config.has_control) {
            messages.iter().for_each(|message| self.handle_message(now, from, message));
        }
        Ok(())
    }

    fn handle_message(&mut self, now: Instant, from: MemberId, message: &Message) {
        let fields = &message.fields;
        if message.wants_ack {
            self.send(from, Kind::Ack, message.ack(Source::Controlling));
        }
        match message.kind {
            Kind::TransmissionRequest => self.on_request(now, from, fields),
            Kind::TransmissionEndRequest => {
                self.send(from, Kind::TransmissionEndResponse, self.naming(from));
                self.withdraw(now, from);
            }
            Kind::TransmissionRelease => self.withdraw(now, from),
            Kind::TransmissionEndResponse if self.is_revoking(from) => self.withdraw(now, from),
            Kind::QueuePositionRequest => self.on_queue_position_request(now, from),
            Kind::ReceiveMediaRequest => self.on_receive_request(now, from, fields),
            Kind::MediaReceptionEndRequest => self.on_reception_end_request(now, from, fields),
            Kind::RemoteTransmissionCancelRequest => self.on_remote_cancel(now, from, fields),
            Kind::RemoteTransmissionRequest => {
                let refusal = outcome(Err(Cause::other("not supported")), Fields::default());
                self.send(from, Kind::RemoteTransmissionResponse, refusal);
            }
            Kind::Ack => self.on_ack(from, message),
            _ => {}
        }
    }

    /// Takes what the relay noticed.
    pub fn handle_media(&mut self, now: Instant, event: RelayEvent) {
        match event {
            RelayEvent::Sending(id) => self.on_media(now, id),
            RelayEvent::SendingUnpermitted(id) => self.on_unpermitted_media(now, id),
            RelayEvent::Silent(id) => self.on_silence(now, id),
            RelayEvent::KeyframeWanted(_) => {}
        }
    }

    /// Acts on the timers that have expired.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.pop(now) {
            match timer {
                Timer::T1 | Timer::T5 => self.outputs.push_back(Output::Inactive),
                Timer::T2 => self.repeat_idle(now),
                Timer::T3(id) => self.repeat_revoked(now, id),
                Timer::T4(id) => self.repeat_granted(now, id),
                Timer::T11(id) => self.revoke(now, id, Cause::NO_RECEIVER.into()),
                Timer::Duration(id) => self.revoke(now, id, Cause::BURST_TOO_LONG.into()),
                Timer::Unacknowledged(id, topic) => self.repeat(now, id, topic),
            }
        }
    }

    /// When [`Self::handle_timeout`] is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    /// The next thing to do. Call it after every input until it gives `None`.
    pub fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front().or_else(|| mem::take(&mut self.changed).then_some(Output::Changed))
    }

    fn command(&mut self, command: RelayCommand) {
        self.outputs.push_back(Output::Media(command));
    }

    fn user(&self, id: MemberId) -> Option<&McVideoId> {
        self.members.get(&id).map(|member| &member.config.user)
    }

    fn senders(&self) -> Vec<MemberId> {
        self.transmissions.keys().copied().collect()
    }

    fn everyone_but(&self, id: MemberId) -> Vec<MemberId> {
        self.members.keys().copied().filter(|it| self.is_audience(id, *it)).collect()
    }

    /// Nobody gets their own stream, and nothing goes back over the trunk that it came by.
    fn is_audience(&self, sender: MemberId, receiver: MemberId) -> bool {
        let Some((from, to)) = self.members.get(&sender).zip(self.members.get(&receiver)) else {
            return false;
        };
        match (from.config.side, to.config.side) {
            (_, Side::Far) | (Side::Far, Side::Trunk) => false,
            (Side::Far, Side::Near) => from.config.user != to.config.user,
            _ => sender != receiver,
        }
    }

    fn indicator(&self) -> Option<Indicator> {
        self.call_priority.indicator(self.config.broadcaster.is_some())
    }

    /// The fields that every message about the call has.
    fn fields(&self) -> Fields {
        Fields { indicator: self.indicator(), ..Fields::default() }
    }

    /// Those, and the fields that name a member's transmission.
    fn naming(&self, sender: MemberId) -> Fields {
        let sources = self.members.get(&sender).map(|it| it.sources);
        Fields {
            transmitting_user: self.user(sender).cloned(),
            audio_ssrc: sources.map(|it| it.audio.0),
            video_ssrc: sources.map(|it| it.video.0),
            ..self.fields()
        }
    }
}

/// Adds the Result field, and the cause of a refusal.
fn outcome(result: Result<(), Cause>, fields: Fields) -> Fields {
    Fields { result: Some(result.is_ok()), cause: result.err(), ..fields }
}
