//! One permitted member's media, and its way to each receiver.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::Members;
use super::backlog::Backlog;
use super::lane::{Lane, Numbered};
use super::video::Video;
use crate::arrivals::{Arrival, Arrivals, REORDER_WAIT};
use crate::congestion::{LimitRequests, lower};
use crate::h264::payload::Payload;
use crate::link::{Line, Link, count};
use crate::outgoing::Outgoing;
use crate::rtp::Labels;
use crate::speech::reframe;
use crate::{
    Congestion, Drops, MemberId, Rtcp, RtpPacket, SPEECH_CLOCK, Sources, Ssrc, Transmit,
    VIDEO_CLOCK, common_limit,
};

/// Cached packets sent to a new receiver at a time, so that its socket buffer can take them.
const REPLAY_BURST: usize = 64;
/// Between two such bursts.
const REPLAY_PAUSE: Duration = Duration::from_millis(4);

pub(super) type Outbox = VecDeque<(MemberId, Transmit)>;

pub(super) struct Transmission {
    pub audio: Lane,
    pub video: Video,
    /// Whether RTP has come since the permission.
    pub sending: bool,
    routes: BTreeMap<MemberId, Route>,
    limit_requests: LimitRequests,
    next_replay: Option<Instant>,
    backlog: Option<Backlog>,
    /// Reused for the packets that one input becomes.
    scratch: Vec<Numbered>,
}

struct Route {
    /// Whether the receiver takes the edition for packetization mode 0.
    single_nal: bool,
    /// The next cached packet to send. Until it has caught up, live ones reach it that way too.
    replay: Option<u64>,
    path: Path,
}

/// What is known of the way to one receiver.
#[derive(Default)]
pub(super) struct Path {
    pub congestion: Congestion,
    /// The limit in its latest TMMBR.
    pub asked: Option<u32>,
}

impl Transmission {
    /// Carries on the numbering of the member's `earlier` streams where the SSRC is the same.
    pub fn new(sources: Sources, earlier: Option<[Outgoing; 2]>) -> Self {
        let stream = |line: Line, ssrc, rate| {
            let earlier = earlier.as_ref().map(|streams| &streams[line as usize]);
            let same = earlier.filter(|earlier| earlier.ssrc == ssrc);
            same.cloned().unwrap_or_else(|| Outgoing::new(ssrc, 0, rate))
        };
        let arrivals = Arrivals::new(SPEECH_CLOCK, REORDER_WAIT, false);
        Self {
            audio: Lane::new(arrivals, stream(Line::Audio, sources.audio, SPEECH_CLOCK)),
            video: Video::new(stream(Line::Video, sources.video, VIDEO_CLOCK)),
            sending: false,
            routes: BTreeMap::new(),
            limit_requests: LimitRequests::default(),
            next_replay: None,
            backlog: None,
            scratch: Vec::new(),
        }
    }

    pub fn sources(&self) -> Sources {
        Sources { audio: self.audio.outgoing.ssrc, video: self.video.lane.outgoing.ssrc }
    }

    /// Whether `ssrc` was granted to it.
    pub fn is_named(&self, ssrc: Ssrc) -> bool {
        [self.audio.outgoing.ssrc, self.video.lane.outgoing.ssrc].contains(&ssrc)
    }

    pub fn into_streams(self) -> [Outgoing; 2] {
        [self.audio.outgoing, self.video.lane.outgoing]
    }

    pub fn lane(&mut self, line: Line) -> &mut Lane {
        match line {
            Line::Audio => &mut self.audio,
            Line::Video => &mut self.video.lane,
        }
    }

    /// Keeps speech from now on, for the first receiver.
    pub fn hold(&mut self) {
        self.backlog.get_or_insert_default();
    }

    /// Starts a receiver with the cached GOP, unless it already gets the right edition.
    pub fn connect(&mut self, now: Instant, receiver: MemberId, link: &Link) {
        if let Some(backlog) = &mut self.backlog {
            backlog.receiver.get_or_insert(receiver);
        }
        let single_nal = link.needs_whole_units();
        if self.routes.get(&receiver).is_none_or(|route| route.single_nal != single_nal) {
            let replay = self.video.join(now, single_nal);
            self.routes.insert(receiver, Route { single_nal, replay, path: Path::default() });
            self.next_replay = replay.map(|_| now).or(self.next_replay);
        }
    }

    pub fn disconnect(&mut self, receiver: MemberId) {
        self.routes.remove(&receiver);
    }

    pub fn reaches(&self, receiver: MemberId) -> bool {
        self.routes.contains_key(&receiver)
    }

    pub fn path(&mut self, receiver: MemberId) -> Option<&mut Path> {
        self.routes.get_mut(&receiver).map(|route| &mut route.path)
    }

    /// Judges each receiver's last second. Gives the bit rate to ask of the sender, if any.
    pub fn judge_paths(&mut self, now: Instant, members: &Members, lost: &mut u64) -> Option<u32> {
        let octets = self.video.lane.outgoing.octets;
        let limits = self.routes.iter_mut().filter_map(|(id, Route { path, .. })| {
            *lost += path.congestion.tick(now, octets);
            Some((lower(path.congestion.limit(), path.asked), members.get(id)?.viewers))
        });
        self.limit_requests.next(common_limit(limits))
    }

    /// Sends speech on, in the framing of each receiver. `None` if the packet was dropped.
    pub fn relay_audio(
        &mut self,
        now: Instant,
        packet: &RtpPacket,
        octet_aligned: bool,
        (members, out): (&Members, &mut Outbox),
        drops: &mut Drops,
    ) -> Option<()> {
        let slot = self.audio.admit(now, packet).or_else(|| count(&mut drops.unusable))?;
        let (_, packet) = self.audio.emit(now, slot, packet, packet.payload.clone(), true);
        if let Some(backlog) = &mut self.backlog {
            backlog.keep(now, &packet, octet_aligned);
        }
        let mut same = Datagrams::of(packet.clone());
        let mut other = None;
        for (&receiver, link) in
            self.routes.keys().filter_map(|id| Some((id, &members.get(id)?.link)))
        {
            let Some(audio) = &link.media.audio else { continue };
            let datagrams =
                if audio.format.octet_aligned == octet_aligned || packet.payload.is_empty() {
                    Some(&mut same)
                } else {
                    let reframed = || {
                        let payload = reframe(&packet.payload, octet_aligned);
                        let payload = payload.or_else(|| count(&mut drops.malformed))?;
                        Some(Datagrams::of(RtpPacket { payload, ..packet.clone() }))
                    };
                    other.get_or_insert_with(reframed).as_mut()
                };
            out.extend(
                datagrams
                    .and_then(|datagrams| datagrams.to(link, Line::Audio))
                    .map(|sent| (receiver, sent)),
            );
        }
        Some(())
    }

    /// Sends video on. `None` if the packet was dropped.
    pub fn relay_video(
        &mut self,
        now: Instant,
        packet: &RtpPacket,
        (members, out): (&Members, &mut Outbox),
        drops: &mut Drops,
    ) -> Option<()> {
        let content =
            (!packet.payload.is_empty()).then(|| Payload::parse(&packet.payload)).transpose();
        let Ok(content) = content else { return count(&mut drops.malformed) };
        let slot = self.video.lane.admit(now, packet).or_else(|| count(&mut drops.unusable))?;
        self.video.relay(now, slot, packet, content.as_ref(), &mut self.scratch);
        self.fan_out(false, members, out);
        Some(())
    }

    /// Sends an encrypted packet on, unchanged. `None` if it was dropped.
    pub fn relay_sealed(
        &mut self,
        now: Instant,
        line: Line,
        packet: &RtpPacket,
        (members, out): (&Members, &mut Outbox),
        drops: &mut Drops,
    ) -> Option<()> {
        if line == Line::Video {
            let kept =
                self.video.keep_sealed(now, packet).or_else(|| count(&mut drops.unusable))?;
            self.scratch.push(kept);
            self.fan_out(false, members, out);
        } else if self.audio.pass(now, packet) == Arrival::Stale {
            return count(&mut drops.unusable);
        } else {
            self.backlog.iter_mut().for_each(|backlog| backlog.keep(now, packet, false));
            let receivers = self.routes.keys().filter_map(|id| members.get_key_value(id));
            out.extend(receivers.filter_map(|(&id, it)| Some((id, it.link.rtp(line, packet)?))));
        }
        Some(())
    }

    /// Sends the kept speech as soon as the first receiver can take it.
    fn release_backlog(&mut self, now: Instant, members: &Members, out: &mut Outbox) -> Option<()> {
        let receiver = self.backlog.as_ref()?.receiver?;
        if !self.reaches(receiver) {
            self.backlog = None;
        }
        let link = &members.get(&receiver)?.link;
        let wanted = link.media.audio.as_ref()?.format.octet_aligned;
        let packets = self.backlog.take()?.into_packets(now);
        out.extend(packets.filter_map(|(mut packet, octet_aligned)| {
            if octet_aligned != wanted && !packet.payload.is_empty() && link.hop.is_none() {
                packet.payload = reframe(&packet.payload, octet_aligned)?;
            }
            Some((receiver, link.rtp(Line::Audio, &packet)?))
        }));
        Some(())
    }

    /// Sends what is due without a new packet: replays, and the edition for mode 0.
    pub fn advance(&mut self, now: Instant, members: &Members, out: &mut Outbox) {
        self.release_backlog(now, members, out);
        self.video.poll_whole(now, &mut self.scratch);
        self.fan_out(true, members, out);
        if self.next_replay.take_if(|due| *due <= now).is_none() {
            return;
        }
        for (&receiver, route) in &mut self.routes {
            let Some(start) = route.replay.take() else { continue };
            let (Some(history), Some(member)) =
                (self.video.history(route.single_nal), members.get(&receiver))
            else {
                continue;
            };
            let mut cached = history.since(start);
            let burst = cached.by_ref().take(REPLAY_BURST);
            out.extend(
                burst.filter_map(|(_, packet)| {
                    Some((receiver, member.link.rtp(Line::Video, packet)?))
                }),
            );
            if let Some((next, _)) = cached.next() {
                (route.replay, self.next_replay) = (Some(next), Some(now + REPLAY_PAUSE));
            }
        }
    }

    fn fan_out(&mut self, single_nal: bool, members: &Members, out: &mut Outbox) {
        for (sequence, packet) in self.scratch.drain(..) {
            let mut datagrams = Datagrams::of(packet);
            let live = self.routes.iter().filter(|(_, route)| {
                route.single_nal == single_nal && route.replay.is_none_or(|next| sequence < next)
            });
            out.extend(live.filter_map(|(&receiver, _)| {
                Some((receiver, datagrams.to(&members.get(&receiver)?.link, Line::Video)?))
            }));
        }
    }

    /// The SR for a receiver.
    pub fn report(
        &self,
        receiver: MemberId,
        line: Line,
        now: Instant,
        clock: Duration,
    ) -> Option<Rtcp> {
        let route = self.routes.get(&receiver)?;
        match line {
            Line::Audio => self.audio.sender_report(now, clock),
            Line::Video => self.video.report(route.single_nal, now, clock),
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.next_replay.into_iter().chain(self.video.poll_timeout()).min()
    }
}

/// One packet for many receivers, written out again only when the labels change.
struct Datagrams {
    packet: RtpPacket,
    written: Option<(Labels, Bytes)>,
}

impl Datagrams {
    fn of(packet: RtpPacket) -> Self {
        Self { packet, written: None }
    }

    fn to(&mut self, link: &Link, line: Line) -> Option<Transmit> {
        let wanted = link.labels(line)?;
        self.written.take_if(|(labels, _)| *labels != wanted);
        let (_, datagram) =
            self.written.get_or_insert_with(|| (wanted, link.write(&self.packet, wanted)));
        link.rtp_datagram(line, datagram.clone())
    }
}
