//! One transmission's video in the relay: its cache, its parameter sets and its repair.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::lane::{Lane, Numbered, Slot};
use crate::arrivals::{Arrival, Arrivals, MAX_OVERTAKEN, REPAIR_WAIT};
use crate::h264::payload::Payload;
use crate::h264::{NalKind, ParameterSets, holds_keyframe, is_recovery_point, starts_intra};
use crate::orientation::EXTENSION_BYTES;
use crate::outgoing::Outgoing;
use crate::rtp::RTP_HEADER;
use crate::video::{History, KeyframeRequests};
use crate::{
    Feedback, OrientationTag, Repair, Rtcp, RtpPacket, Ssrc, VIDEO_CLOCK, VideoFormat,
    VideoReceiver, VideoSender,
};

/// A longer packet is cut up.
const MAX_PACKET: usize = 1200;
/// An encrypted stream is known to have a keyframe only at its start, so it is cached for this long.
const OPENING: Duration = Duration::from_secs(1);

pub(super) struct Video {
    pub lane: Lane,
    history: History,
    pub sets: ParameterSets,
    keyframes: KeyframeRequests,
    /// Whether a request follows should the source's first picture not be a keyframe.
    expects_keyframe: bool,
    /// The source's timestamp on its latest slice.
    last_slice: Option<u32>,
    lead_in: LeadIn,
    /// The source's latest. It may say it only once, and a late receiver must learn it too.
    pub orientation: Option<OrientationTag>,
    whole: Option<Whole>,
    /// When an encrypted stream's [`OPENING`] ends.
    opening_ends: Option<Instant>,
}

/// What has gone out since the last slice, and so belongs to the next picture.
#[derive(Default)]
struct LeadIn {
    start: u64,
    sps: bool,
    pps: bool,
    recovery_point: bool,
    gap: bool,
}

/// A second edition in whole NAL units, made only when a receiver is in packetization mode 0.
struct Whole {
    receiver: VideoReceiver,
    sender: VideoSender,
}

impl Video {
    pub fn new(outgoing: Outgoing) -> Self {
        Self {
            lane: Lane::new(Arrivals::new(VIDEO_CLOCK, REPAIR_WAIT, false), outgoing),
            history: History::default(),
            sets: ParameterSets::default(),
            keyframes: KeyframeRequests::default(),
            expects_keyframe: false,
            last_slice: None,
            lead_in: LeadIn::default(),
            orientation: None,
            whole: None,
            opening_ends: None,
        }
    }

    /// Takes what the sender negotiated.
    pub fn set_format(&mut self, format: &VideoFormat) {
        self.lane.arrivals.set_repair(REPAIR_WAIT, format.feedback.nack);
        self.sets.offer(&format.parameter_sets);
    }

    /// Adds to `out` what an admitted packet becomes.
    pub fn relay(
        &mut self,
        now: Instant,
        slot: Slot,
        packet: &RtpPacket,
        content: Option<&Payload>,
        out: &mut Vec<Numbered>,
    ) {
        let mut payloads = Vec::new();
        content.iter().flat_map(|content| content.whole()).for_each(|nal| self.sets.learn(nal));
        match slot {
            Slot::Start if self.last_slice.take().is_some() => {
                (self.history.gop, self.expects_keyframe) = (None, true);
                self.lead_in = LeadIn { start: self.lane.outgoing.next, ..LeadIn::default() };
            }
            Slot::Next { after_gap } => self.lead_in.gap |= after_gap,
            Slot::Start | Slot::Reserved(_) => {}
        }
        if !matches!(slot, Slot::Reserved(_)) || self.orientation.is_none() {
            self.orientation = packet.orientation.or(self.orientation);
        }
        let orientation = packet.orientation.or(self.orientation);
        let mut has_slice = false;
        match content {
            // It has one number, so it cannot be cut, and even if empty it has to fill that.
            _ if matches!(slot, Slot::Reserved(_)) => payloads.push(packet.payload.clone()),
            Some(content) => {
                has_slice = self.follow(now, packet.timestamp, content, &mut payloads);
                if RTP_HEADER + orientation.map_or(0, |_| EXTENSION_BYTES) + packet.payload.len()
                    > MAX_PACKET
                {
                    content.cut(&mut payloads);
                } else {
                    payloads.push(packet.payload.clone());
                }
            }
            None => {}
        }
        let count = payloads.len();
        for (n, payload) in payloads.into_iter().enumerate() {
            let (sequence, packet) = self.lane.emit(now, slot, packet, payload, n + 1 == count);
            let packet = RtpPacket { orientation, ..packet };
            if let Some(whole) = &mut self.whole {
                whole.receiver.handle_packet(now, packet.clone());
            }
            self.history.insert(sequence, packet.clone());
            out.push((sequence, packet));
        }
        if has_slice {
            self.lead_in = LeadIn { start: self.lane.outgoing.next, ..LeadIn::default() };
        }
    }

    /// Keeps an encrypted packet for repair, and numbers it. `None` for a duplicate or overdue one.
    pub fn keep_sealed(&mut self, now: Instant, packet: &RtpPacket) -> Option<Numbered> {
        let sequence = match self.lane.pass(now, packet) {
            Arrival::Start(sequence) => {
                self.history = History::default();
                self.history.gop = Some(sequence - MAX_OVERTAKEN);
                self.opening_ends = Some(now + OPENING);
                sequence
            }
            Arrival::Newest { sequence, .. } | Arrival::Late(sequence) => sequence,
            Arrival::Stale => return None,
        };
        self.close_opening(now);
        self.history.insert(sequence, packet.clone());
        Some((sequence, packet.clone()))
    }

    fn close_opening(&mut self, now: Instant) {
        self.history.gop.take_if(|_| self.opening_ends.is_some_and(|end| end <= now));
    }

    /// The SSRC that receivers see.
    pub fn ssrc(&self) -> Ssrc {
        self.lane.arrivals.ssrc().filter(|_| self.lane.sealed).unwrap_or(self.lane.outgoing.ssrc)
    }

    /// Notes where keyframes start, and puts the parameter sets that one lacks into `ahead`.
    /// Returns whether the payload holds any part of a slice.
    fn follow(
        &mut self,
        now: Instant,
        timestamp: u32,
        content: &Payload,
        ahead: &mut Vec<Bytes>,
    ) -> bool {
        let fragment = match content {
            Payload::Fragment(fragment) => Some(fragment),
            _ => None,
        };
        let head = fragment.map(|fragment| {
            let start = fragment.data.first().filter(|_| fragment.first);
            [fragment.header, start.copied().unwrap_or(0)]
        });
        let mut slice = None;
        for nal in content.whole().iter().map(|nal| &nal[..]).chain(head.iter().map(|it| &it[..])) {
            let kind = NalKind::of(nal);
            self.lead_in.sps |= kind == NalKind::Sps;
            self.lead_in.pps |= kind == NalKind::Pps;
            self.lead_in.recovery_point |=
                is_recovery_point(nal) || self.lead_in.sps && starts_intra(nal);
            slice = slice.or(kind.is_slice().then_some(kind));
        }
        let whole = content.whole().iter().map(|nal| (nal[0], &nal[..]));
        let first = fragment.filter(|it| it.first).map(|it| (it.header, &it.data[..]));
        if whole.chain(first).any(|(header, bytes)| holds_keyframe(header, bytes)) {
            (slice, self.lead_in.pps) = (Some(NalKind::Idr), true);
        }
        let Some(kind) = slice else { return false };
        if self.last_slice.replace(timestamp) == Some(timestamp) {
            return true;
        }
        let expected = std::mem::take(&mut self.expects_keyframe);
        if kind == NalKind::Idr || self.lead_in.recovery_point {
            self.keyframes.met();
            self.history.gop = Some(self.lead_in.start);
            // A gap may hide newer sets, which ours would then override.
            let LeadIn { sps, pps, gap, .. } = self.lead_in;
            let lacking = !(sps && pps || gap && self.sets.in_band());
            let between_units = fragment.is_none_or(|fragment| fragment.first);
            ahead.extend(
                self.sets.for_keyframe().into_iter().flatten().filter(|_| lacking && between_units),
            );
        } else if expected {
            self.keyframes.want(now);
        }
        true
    }

    /// Where a new receiver's replay starts. With no GOP cached, sees to it that a keyframe comes.
    pub fn join(&mut self, now: Instant, single_nal: bool) -> Option<u64> {
        if self.lane.sealed {
            self.close_opening(now);
            if self.history.gop.is_none() {
                self.keyframes.want(now);
            }
            return self.history.gop;
        }
        // Parameter sets that have just gone by belong to the keyframe that comes next.
        let led_in = self.lead_in.sps || self.lead_in.pps || self.lead_in.recovery_point;
        let start = self.history.gop.or(led_in.then_some(self.lead_in.start));
        if single_nal && self.whole.is_none() {
            // The relay's own NACKs fill the gaps, so they are worth the longer wait.
            let feedback = Feedback { nack: true, ..Feedback::default() };
            let mut receiver =
                VideoReceiver::new(&VideoFormat { feedback, ..VideoFormat::default() });
            for (_, packet) in start.iter().flat_map(|&start| self.history.since(start)) {
                receiver.handle_packet(now, packet.clone());
            }
            let sender = VideoSender::new(self.lane.outgoing.ssrc, 0, true);
            self.whole = Some(Whole { receiver, sender });
            // Nobody else takes this edition yet, and the replay reads it from its history.
            self.poll_whole(now, &mut Vec::new());
        }
        if self.last_slice.is_none() {
            self.expects_keyframe = true;
        } else if self.history.gop.is_none() {
            self.keyframes.want(now);
        }
        if single_nal { self.history(true)?.gop } else { start }
    }

    pub fn want_keyframe(&mut self, now: Instant) {
        self.keyframes.want(now);
    }

    /// Adds to `out` the new packets of the edition for mode 0.
    pub fn poll_whole(&mut self, now: Instant, out: &mut Vec<Numbered>) {
        let Some(Whole { receiver, sender }) = &mut self.whole else { return };
        receiver.handle_timeout(now);
        sender.set_orientation_id(self.orientation.map(|tag| tag.id));
        while let Some(picture) = receiver.poll_picture() {
            let start = sender.outgoing.next;
            if picture.keyframe {
                sender.history.gop = Some(start);
            }
            out.extend((start..).zip(sender.send(now, &picture)));
        }
        while let Some(repair) = receiver.poll_repair(now) {
            if matches!(repair, Repair::Keyframe { .. }) {
                self.keyframes.want(now);
            }
        }
    }

    /// The next thing to ask of the sender, under the SSRC that it really uses.
    pub fn poll_repair(&mut self, now: Instant) -> Option<Repair> {
        let media = self.lane.arrivals.ssrc().unwrap_or(self.lane.outgoing.ssrc);
        if let Some(lost) = self.lane.arrivals.poll_nack(now) {
            return Some(Repair::Resend { media, lost });
        }
        self.keyframes.poll(now).then_some(())?;
        // We would not see the keyframe come. A receiver that still lacks it asks again.
        if self.lane.sealed {
            self.keyframes.met();
        }
        Some(Repair::Keyframe { media })
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let whole = self.whole.as_ref().and_then(|whole| whole.receiver.poll_timeout());
        [whole, self.keyframes.poll_timeout(), self.lane.arrivals.next_nack()]
            .into_iter()
            .flatten()
            .min()
    }

    /// What went out in the edition for such a receiver.
    pub fn history(&self, single_nal: bool) -> Option<&History> {
        if single_nal {
            self.whole.as_ref().map(|whole| &whole.sender.history)
        } else {
            Some(&self.history)
        }
    }

    /// The SR of the edition for such a receiver.
    pub fn report(&self, single_nal: bool, now: Instant, clock: Duration) -> Option<Rtcp> {
        match single_nal {
            true => self.whole.as_ref()?.sender.outgoing.report(now, clock),
            false => self.lane.sender_report(now, clock),
        }
    }
}
