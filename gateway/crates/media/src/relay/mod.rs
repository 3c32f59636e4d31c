//! The media distribution of one call at the controlling function (TS 24.581 4.2.1).

mod backlog;
mod lane;
mod pipe;
mod transmission;
mod video;
mod witness;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;

use self::pipe::Pipe;
use self::transmission::{Outbox, Path, Transmission};
use self::witness::Witness;
use crate::congestion::asked_limit;
use crate::link::{Inbound, Line, Link, REPORT_INTERVAL};
use crate::outgoing::Outgoing;
use crate::{
    Drops, Frame, LegMedia, MemberId, Port, RelayCommand, RelayEvent, Repair, Rtcp, RtpPacket,
    Sources, Ssrc, Transmit,
};

/// Between two [`RelayEvent::SendingUnpermitted`] for one member.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(1);

/// Forwards packets from permitted members to those connected to them, as they arrive.
///
/// After every input, drain [`Self::poll_transmit`] and [`Self::poll_event`], and set a timer by
/// [`Self::poll_timeout`].
pub struct Relay {
    ssrc: Ssrc,
    origin: Instant,
    next_report: Instant,
    members: Members,
    /// Of the permitted members only, so that work per packet does not grow with the rest.
    transmissions: BTreeMap<MemberId, Transmission>,
    /// The trunk and the SSRCs of each member that is another server's.
    guests: BTreeMap<MemberId, (MemberId, Sources)>,
    pipes: BTreeMap<MemberId, Box<Pipe>>,
    witnesses: BTreeMap<MemberId, Box<Witness>>,
    outbox: Outbox,
    events: VecDeque<RelayEvent>,
    drops: Drops,
    losses: Losses,
}

/// Counts of packets that were lost and not repaired.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Losses {
    /// On the way from senders.
    pub inbound: u64,
    /// Of video, as receivers report. That includes what never reached the relay.
    pub outbound: u64,
}

type Members = BTreeMap<MemberId, Member>;

struct Member {
    link: Link,
    /// Who is connected to it. That may be said before it has permission.
    receivers: BTreeSet<MemberId>,
    /// Whether its speech is to be kept for its first receiver.
    held: bool,
    /// The audio and video of its last transmission.
    earlier: Option<[Outgoing; 2]>,
    complained: Option<Instant>,
    /// How many it counts for when receivers differ on the bit rate.
    viewers: usize,
}

impl Relay {
    /// `ssrc` is the relay's own in RTCP, and should be random.
    pub fn new(now: Instant, ssrc: Ssrc) -> Self {
        Self {
            ssrc,
            origin: now,
            next_report: now + REPORT_INTERVAL,
            members: Members::new(),
            transmissions: BTreeMap::new(),
            guests: BTreeMap::new(),
            pipes: BTreeMap::new(),
            witnesses: BTreeMap::new(),
            outbox: Outbox::new(),
            events: VecDeque::new(),
            drops: Drops::default(),
            losses: Losses::default(),
        }
    }

    /// Carries out an order. Orders about a member may come before its `Configure`.
    pub fn handle_command(&mut self, now: Instant, command: RelayCommand) {
        match command {
            RelayCommand::Configure(id, media) => self.configure(now, id, media),
            RelayCommand::Protect(id, hop) => self.member(id).link.hop = Some(hop),
            RelayCommand::Guest { id, trunk, sources } => {
                self.guests.insert(id, (trunk, sources));
                let Link { media, hop, .. } = &self.member(trunk).link;
                let (media, hop) = (media.clone(), hop.clone());
                self.member(id).link.hop = hop;
                self.configure(now, id, media);
            }
            RelayCommand::Pipe(id, end) => {
                let old = self.pipes.remove(&id).map(|it| *it);
                self.pipes.insert(id, Pipe::new(end, old).into());
            }
            RelayCommand::Remove(id) => {
                self.guests.remove(&id);
                self.witnesses.remove(&id);
                self.pipes.remove(&id);
                self.members.remove(&id);
                self.transmissions.remove(&id);
                self.members.values_mut().for_each(|member| _ = member.receivers.remove(&id));
                self.transmissions
                    .values_mut()
                    .for_each(|transmission| transmission.disconnect(id));
            }
            RelayCommand::Permit(id, sources) => self.permit(now, id, sources),
            RelayCommand::Forbid(id) => {
                self.end_transmission(id);
                self.members.entry(id).and_modify(|member| member.receivers.clear());
            }
            RelayCommand::Hold(id) => {
                if self.member(id).receivers.is_empty() {
                    self.member(id).held = true;
                    self.transmissions.entry(id).and_modify(Transmission::hold);
                }
            }
            RelayCommand::Connect { sender, receiver } => {
                self.member(receiver);
                self.member(sender).held = false;
                self.member(sender).receivers.insert(receiver);
                if let Some(transmission) = self.transmissions.get_mut(&sender) {
                    transmission.connect(now, receiver, &self.members[&receiver].link);
                }
            }
            RelayCommand::Disconnect { sender, receiver } => {
                self.members
                    .entry(sender)
                    .and_modify(|member| _ = member.receivers.remove(&receiver));
                self.transmissions.entry(sender).and_modify(|sent| sent.disconnect(receiver));
            }
            RelayCommand::RequestKeyframe(id) => {
                self.transmissions.entry(id).and_modify(|sent| sent.video.want_keyframe(now));
            }
        }
        self.advance(now);
    }

    /// Says that a member passes what it gets on to so many viewers.
    pub fn set_viewers(&mut self, id: MemberId, viewers: usize) {
        self.members.entry(id).and_modify(|member| member.viewers = viewers);
    }

    /// Starts or stops turning what a member is permitted to send in the clear into frames, which
    /// come out of [`Self::poll_frame`].
    pub fn set_witnessed(&mut self, id: MemberId, witnessed: bool) {
        self.witnesses.remove(&id);
        if witnessed {
            let mut witness = Witness::new(&self.member(id).link.media);
            if let Some(Transmission { video, .. }) = self.transmissions.get(&id) {
                let orientation = video.orientation.map(|it| it.value).unwrap_or_default();
                witness.video.resume(video.sets.clone(), orientation);
            }
            self.witnesses.insert(id, witness.into());
        }
    }

    /// Asks a witnessed member for a keyframe, unless its first is still to come.
    pub fn request_witnessed_keyframe(&mut self, now: Instant, id: MemberId) {
        self.witnesses.entry(id).and_modify(|it| it.video.request_keyframe(now));
        self.advance(now);
    }

    /// The next frame of a witnessed member.
    pub fn poll_frame(&mut self) -> Option<(MemberId, Frame)> {
        self.witnesses.iter_mut().find_map(|(&id, it)| Some((id, it.poll_frame()?)))
    }

    fn member(&mut self, id: MemberId) -> &mut Member {
        self.members.entry(id).or_insert_with(|| Member {
            link: Link::new(self.ssrc),
            receivers: BTreeSet::new(),
            held: false,
            earlier: None,
            complained: None,
            viewers: 1,
        })
    }

    fn configure(&mut self, now: Instant, id: MemberId, media: LegMedia) {
        if let (Some(own), Some(video)) = (self.transmissions.get_mut(&id), &media.video) {
            own.video.set_format(&video.format);
        }
        self.witnesses.entry(id).and_modify(|it| it.configure(&media));
        let link = &mut self.member(id).link;
        let had_video = link.payload_type(Line::Video).is_some();
        link.configure(media);
        for transmission in self.transmissions.values_mut().filter(|sent| sent.reaches(id)) {
            if !had_video {
                transmission.disconnect(id);
            }
            transmission.connect(now, id, &self.members[&id].link);
        }
    }

    fn permit(&mut self, now: Instant, id: MemberId, sources: Sources) {
        if let Some(same) = self.transmissions.get_mut(&id).filter(|sent| sent.sources() == sources)
        {
            same.sending = false;
            return;
        }
        self.end_transmission(id);
        let mut transmission = Transmission::new(sources, self.member(id).earlier.take());
        let member = &self.members[&id];
        if member.held {
            transmission.hold();
        }
        if let Some(video) = &member.link.media.video {
            transmission.video.set_format(&video.format);
        }
        for (&id, receiver) in
            member.receivers.iter().filter_map(|id| self.members.get_key_value(id))
        {
            transmission.connect(now, id, &receiver.link);
        }
        self.transmissions.insert(id, transmission);
    }

    fn end_transmission(&mut self, id: MemberId) {
        if let Some(transmission) = self.transmissions.remove(&id) {
            self.member(id).earlier = Some(transmission.into_streams());
        }
    }

    /// Takes a datagram that arrived on one of the ports that we keep for a member.
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        id: MemberId,
        port: Port,
        from: SocketAddr,
        datagram: Bytes,
    ) {
        if let Some(pipe) = self.pipes.get_mut(&id) {
            let (to, packet) = (pipe.other, pipe.receive((port, from), datagram, &mut self.drops));
            let onward = packet.and_then(|it| self.pipes.get(&to)?.send(it));
            return self.outbox.extend(onward.map(|it| (to, it)));
        }
        let Some(member) = self.members.get_mut(&id) else {
            self.drops.unexpected += 1;
            return;
        };
        match member.link.receive(now, (port, from), datagram, &mut self.drops) {
            Some((line, Inbound::Rtp(packet))) => {
                self.handle_rtp(now, self.sender(id, packet.ssrc), line, &packet)
            }
            Some((line, Inbound::Rtcp(parts))) => {
                parts.into_iter().for_each(|part| self.handle_rtcp(now, id, line, part));
            }
            None => return,
        }
        self.advance(now);
    }

    /// Whose stream `ssrc` is, on the ports of the member `id`.
    fn sender(&self, id: MemberId, ssrc: Ssrc) -> MemberId {
        let mut guests = self.guests.iter();
        let guest =
            guests.find(|(_, (trunk, it))| *trunk == id && [it.audio, it.video].contains(&ssrc));
        guest.map_or(id, |it| *it.0)
    }

    fn handle_rtp(&mut self, now: Instant, id: MemberId, line: Line, packet: &RtpPacket) {
        let is_media = !packet.payload.is_empty();
        let sealed = self.members.get(&id).is_some_and(|member| member.link.hop.is_some());
        // A sealed packet keeps its SSRC, which must not pass for another member's.
        if sealed
            && self.transmissions.iter().any(|(&it, sent)| it != id && sent.is_named(packet.ssrc))
        {
            self.drops.unexpected += 1;
            return;
        }
        let Some(transmission) = self.transmissions.get_mut(&id) else {
            self.drops.unexpected += u64::from(is_media);
            let complained = &mut self.member(id).complained;
            if is_media && complained.is_none_or(|last| last + COMPLAINT_INTERVAL <= now) {
                *complained = Some(now);
                self.events.push_back(RelayEvent::SendingUnpermitted(id));
            }
            return;
        };
        if let Some(witness) = self.witnesses.get_mut(&id).filter(|_| !sealed) {
            witness.handle_packet(now, line, packet);
        }
        let (to, drops) = ((&self.members, &mut self.outbox), &mut self.drops);
        let relayed = match line {
            _ if sealed => transmission.relay_sealed(now, line, packet, to, drops),
            Line::Audio => {
                let audio =
                    self.members.get(&id).and_then(|member| member.link.media.audio.as_ref());
                let octet_aligned = audio.is_some_and(|audio| audio.format.octet_aligned);
                transmission.relay_audio(now, packet, octet_aligned, to, drops)
            }
            Line::Video => transmission.relay_video(now, packet, to, drops),
        };
        if relayed.is_some() && is_media && !std::mem::replace(&mut transmission.sending, true) {
            self.events.push_back(RelayEvent::Sending(id));
        }
    }

    /// Feedback counts only from a member that is being sent the stream.
    fn handle_rtcp(&mut self, now: Instant, id: MemberId, line: Line, part: Rtcp) {
        let named = |media| {
            self.transmissions
                .iter()
                .find(|(_, sent)| sent.video.ssrc() == media && sent.reaches(id))
        };
        match part {
            Rtcp::Report { ssrc, sent, blocks } => {
                let sender = self.sender(id, ssrc);
                if let Some((own, sent)) = self.transmissions.get_mut(&sender).zip(sent) {
                    own.lane(line).note_report(now, ssrc, sent);
                }
                for block in blocks {
                    if let Some(path) = self.path(block.ssrc, id) {
                        path.congestion.note_report(&block);
                    }
                }
            }
            Rtcp::Tmmbr { sender, media, bit_rate } => {
                let Some(path) = self.path(media, id) else { return };
                path.asked = asked_limit(bit_rate);
                let notice = Rtcp::Tmmbn { media, owner: sender, bit_rate };
                let notice = self.members.get(&id).and_then(|member| member.link.feedback(notice));
                self.outbox.extend(notice.map(|notice| (id, notice)));
            }
            Rtcp::Nack { media, lost, .. } if line == Line::Video => {
                let (Some((_, sent)), Some(Member { link, .. })) =
                    (named(media), self.members.get_mut(&id))
                else {
                    return;
                };
                let history = sent.video.history(link.needs_whole_units());
                let found = lost.into_iter().filter_map(|sequence| history?.find(sequence));
                self.outbox.extend(found.filter_map(|packet| Some((id, link.resend(packet)?))));
            }
            Rtcp::Pli { media, .. } | Rtcp::Fir { media, .. } => {
                // A request that names no stream of ours is taken to mean all that it gets.
                let only = named(media).map(|(&sender, _)| sender);
                for (&sender, sent) in &mut self.transmissions {
                    if sent.reaches(id) && only.is_none_or(|only| only == sender) {
                        sent.video.want_keyframe(now);
                    }
                }
            }
            _ => {}
        }
    }

    fn path(&mut self, video: Ssrc, receiver: MemberId) -> Option<&mut Path> {
        self.transmissions.values_mut().find(|sent| sent.video.ssrc() == video)?.path(receiver)
    }

    fn advance(&mut self, now: Instant) {
        for (id, witness) in &mut self.witnesses {
            if witness.advance(now) {
                self.transmissions.entry(*id).and_modify(|it| it.video.want_keyframe(now));
            }
        }
        for (&id, transmission) in &mut self.transmissions {
            transmission.advance(now, &self.members, &mut self.outbox);
            while let Some(repair) = transmission.video.poll_repair(now) {
                let Some(Member { link, .. }) = self.members.get_mut(&id) else { continue };
                let by_sip =
                    matches!(repair, Repair::Keyframe { .. }) && link.media.video.is_some();
                match link.repair(repair) {
                    Some(request) => self.outbox.push_back((id, request)),
                    None => self.events.extend(by_sip.then_some(RelayEvent::KeyframeWanted(id))),
                }
            }
        }
    }

    /// Does what has fallen due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.advance(now);
        if now < self.next_report {
            return;
        }
        self.next_report = now + REPORT_INTERVAL;
        for (&id, sent) in &mut self.transmissions {
            let bit_rate = sent.judge_paths(now, &self.members, &mut self.losses.outbound);
            let request = bit_rate.and_then(|bit_rate| {
                self.members.get(&id)?.link.ask_limit(sent.video.lane.arrivals.ssrc()?, bit_rate)
            });
            self.outbox.extend(request.map(|request| (id, request)));
        }
        let clock = now.saturating_duration_since(self.origin);
        for (&id, Member { link, .. }) in &mut self.members {
            self.events.extend(link.tick(now).then_some(RelayEvent::Silent(id)));
            for line in Line::BOTH {
                let own = self.transmissions.get_mut(&id);
                let blocks =
                    own.and_then(|own| own.lane(line).report(now, &mut self.losses.inbound));
                let sent = self
                    .transmissions
                    .values()
                    .filter_map(|sent| sent.report(id, line, now, clock));
                let reports = link
                    .report(line, None, Vec::from_iter(blocks))
                    .into_iter()
                    .chain(sent.filter_map(|sent| link.report(line, Some(sent), Vec::new())));
                self.outbox.extend(reports.map(|report| (id, report)));
            }
        }
    }

    /// When to call [`Self::handle_timeout`]; `None` while there are no members.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let report = (!self.members.is_empty()).then_some(self.next_report);
        let witnesses = self.witnesses.values().filter_map(|it| it.poll_timeout());
        self.transmissions
            .values()
            .filter_map(Transmission::poll_timeout)
            .chain(witnesses)
            .chain(report)
            .min()
    }

    /// The next datagram, and the member whose port it leaves from.
    pub fn poll_transmit(&mut self) -> Option<(MemberId, Transmit)> {
        let (id, transmit) = self.outbox.pop_front()?;
        Some((self.guests.get(&id).map_or(id, |it| it.0), transmit))
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<RelayEvent> {
        self.events.pop_front()
    }

    /// What was lost since the last call.
    pub fn take_losses(&mut self) -> Losses {
        std::mem::take(&mut self.losses)
    }

    /// What was dropped since the last call.
    pub fn take_drops(&mut self) -> Drops {
        std::mem::take(&mut self.drops)
    }
}
