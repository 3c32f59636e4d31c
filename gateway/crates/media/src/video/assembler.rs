//! Builds decodable pictures from packets that are already in order.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::h264::payload::{Fragment, Payload};
use crate::h264::{
    NalKind, ParameterSets, is_b_slice, is_first_slice, is_recovery_point, starts_intra,
};
use crate::timeline::Timeline;
use crate::{Malformed, Orientation, Picture, RtpPacket, START_CODE, VIDEO_CLOCK, split_annex_b};

/// Bytes in one picture.
const MAX_PICTURE_BYTES: usize = 4 << 20;
/// NAL units in one picture.
const MAX_NALS: usize = 4096;
/// Without usable marker bits a picture ends with the next one, or after this long.
const QUIET: Duration = Duration::from_millis(100);

/// What the source's marker bits have turned out to mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Markers {
    Unseen,
    EndPictures,
    EndSlices,
}

#[derive(Debug)]
pub(super) struct Assembler {
    pub sets: ParameterSets,
    pub pictures: VecDeque<Picture>,
    /// Whether every picture since a keyframe was whole.
    pub decodable: bool,
    /// Pictures thrown away because they could not have been decoded.
    pub discarded: u64,
    /// When the last B-frame came.
    pub last_b_frame: Option<Instant>,
    /// It holds until the source names another.
    pub orientation: Orientation,
    timeline: Timeline,
    markers: Markers,
    unit: Unit,
    fragments: Option<Vec<u8>>,
    /// The last picture, in case its marker bit was premature.
    previous: Option<Unit>,
    last_timestamp: u64,
}

/// An access unit. Parameter sets and SEI join the next slice, whatever their own timestamps.
#[derive(Debug, Default, Clone)]
struct Unit {
    nals: Vec<Bytes>,
    bytes: usize,
    slices: Option<Slices>,
}

#[derive(Debug, Clone, Copy)]
struct Slices {
    timestamp: u32,
    /// An IDR picture or a recovery point, whose beginning is here.
    keyframe: bool,
    latest: Instant,
}

impl Assembler {
    pub fn new() -> Self {
        Self {
            sets: ParameterSets::default(),
            pictures: VecDeque::new(),
            decodable: false,
            discarded: 0,
            last_b_frame: None,
            orientation: Orientation::default(),
            timeline: Timeline::new(VIDEO_CLOCK),
            markers: Markers::Unseen,
            unit: Unit::default(),
            fragments: None,
            previous: None,
            last_timestamp: 0,
        }
    }

    /// Something is missing, so nothing can be decoded before the next keyframe.
    pub fn interrupt(&mut self) {
        (self.unit, self.fragments, self.previous) = (Unit::default(), None, None);
        self.decodable = false;
    }

    /// An unrelated stream follows.
    pub fn restart(&mut self) {
        self.interrupt();
        self.timeline.restart();
        self.markers = Markers::Unseen;
    }

    pub fn push(&mut self, now: Instant, packet: &RtpPacket) -> Result<(), Malformed> {
        if packet.payload.is_empty() {
            return Ok(());
        }
        let payload = Payload::parse(&packet.payload)?;
        if self.fragments.is_some() && !matches!(&payload, Payload::Fragment(part) if !part.first) {
            self.interrupt();
        }
        if self.unit.slices.is_some_and(|slices| slices.timestamp != packet.timestamp) {
            self.finish(now);
        }
        self.orientation = packet.orientation.map_or(self.orientation, |tag| tag.value);
        if let Payload::Fragment(fragment) = &payload
            && let Some(nal) = self.join(fragment)
        {
            self.add(now, packet.timestamp, nal);
        }
        for nal in payload.whole() {
            self.add(now, packet.timestamp, nal.clone());
        }
        let bytes = self.unit.bytes + self.fragments.as_ref().map_or(0, Vec::len);
        if bytes > MAX_PICTURE_BYTES || self.unit.nals.len() > MAX_NALS {
            return Err(Malformed("picture too large"));
        }
        let ends = packet.marker && self.fragments.is_none() && self.unit.slices.is_some();
        if ends && self.markers != Markers::EndSlices {
            self.markers = Markers::EndPictures;
            self.finish(now);
        }
        Ok(())
    }

    fn join(&mut self, fragment: &Fragment) -> Option<Bytes> {
        if fragment.first {
            self.fragments = Some(vec![fragment.header]);
        }
        let Some(nal) = &mut self.fragments else {
            self.interrupt();
            return None;
        };
        nal.extend_from_slice(&fragment.data);
        self.fragments.take_if(|_| fragment.last).map(Bytes::from)
    }

    /// Some cameras send a whole keyframe as its SPS, with the start codes left in.
    fn add(&mut self, now: Instant, timestamp: u32, nal: Bytes) {
        if NalKind::of(&nal).is_slice() || memchr::memmem::find(&nal, &START_CODE[1..]).is_none() {
            return self.add_one(now, timestamp, nal);
        }
        let stream = Bytes::from([&START_CODE[..], &nal].concat());
        split_annex_b(&stream).take(MAX_NALS + 1).for_each(|nal| self.add_one(now, timestamp, nal));
    }

    fn add_one(&mut self, now: Instant, timestamp: u32, nal: Bytes) {
        let kind = NalKind::of(&nal);
        if kind == NalKind::Spacer {
            return;
        }
        self.sets.learn(&nal);
        if kind.is_slice() {
            if self.unit.slices.is_none() && !is_first_slice(&nal) {
                self.reopen(timestamp);
            }
            let begins = is_first_slice(&nal)
                || self.unit.nals.last().is_some_and(|nal| NalKind::of(nal).is_parameter_set());
            let announces = |lead: &Bytes| {
                is_recovery_point(lead) || NalKind::of(lead) == NalKind::Sps && starts_intra(&nal)
            };
            let keyframe = begins
                && self.unit.slices.is_none()
                && (kind == NalKind::Idr || self.unit.nals.iter().any(announces));
            self.last_b_frame = is_b_slice(&nal).then_some(now).or(self.last_b_frame);
            self.unit.slices.get_or_insert(Slices { timestamp, keyframe, latest: now }).latest =
                now;
        }
        self.unit.bytes += nal.len();
        self.unit.nals.push(nal);
    }

    /// Deals with a slice of a picture that was thought to be complete. A keyframe is given out
    /// again whole, since viewers start from it. Of any other picture the rest just follows.
    fn reopen(&mut self, timestamp: u32) {
        let Some(previous) = self.previous.take() else { return };
        if let Some(slices) = previous.slices.filter(|slices| slices.timestamp == timestamp) {
            self.markers = Markers::EndSlices;
            if slices.keyframe {
                self.unit = previous;
            }
        }
    }

    fn finish(&mut self, now: Instant) {
        let unit = std::mem::take(&mut self.unit);
        let Some(Slices { timestamp, keyframe, .. }) = unit.slices else { return };
        let kept =
            if keyframe { unit.clone() } else { Unit { slices: unit.slices, ..Unit::default() } };
        self.previous = Some(kept);
        let nals =
            if keyframe { self.sets.lead(unit.nals) } else { self.decodable.then_some(unit.nals) };
        self.decodable = nals.is_some();
        let Some(nals) = nals else {
            self.discarded += 1;
            return;
        };
        let timestamp = self.timeline.advance(now, timestamp).max(self.last_timestamp + 1);
        self.last_timestamp = timestamp;
        self.pictures.push_back(Picture {
            nals,
            timestamp,
            keyframe,
            orientation: self.orientation,
        });
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let waiting = self.markers != Markers::EndPictures && self.fragments.is_none();
        // Before any marker bit is seen, a pause inside the first picture must not end it.
        let proven = self.markers == Markers::EndSlices || self.previous.is_some();
        self.unit.slices.filter(|_| waiting && proven).map(|slices| slices.latest + QUIET)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.poll_timeout().is_some_and(|due| due <= now) {
            self.finish(now);
        }
    }
}
