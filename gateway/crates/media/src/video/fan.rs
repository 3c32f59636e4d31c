//! One picture for many streams: cut once, and numbered by each.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{BufMut, Bytes};

use super::history::REPAIR_PACKETS;
use super::sender::cut;
use crate::orientation::Tagger;
use crate::outgoing::Outgoing;
use crate::{OrientationTag, Picture, Rtcp, Ssrc, VIDEO_CLOCK, extend_sequence};

/// Pictures kept for repair, however few packets they have: 2 s at 60 a second.
const REPAIR_PICTURES: usize = 128;

/// The RTP payloads of a picture. Clones share them.
#[derive(Debug, Clone)]
pub struct Payloads(Arc<[Bytes]>);

impl Payloads {
    /// `single_nal` is packetization mode 0.
    pub fn cut(picture: &Picture, single_nal: bool) -> Self {
        Self(cut(picture, single_nal).into())
    }

    /// Their bytes.
    pub fn octets(&self) -> usize {
        self.0.iter().map(Bytes::len).sum()
    }
}

/// As [`crate::VideoSender`], but it copies and keeps nothing for each packet.
#[derive(Debug)]
pub struct SharedSender {
    outgoing: Outgoing,
    tagger: Tagger,
    /// The pictures of the last 1,024 packets, up to [`REPAIR_PICTURES`].
    sent: VecDeque<Sent>,
}

#[derive(Debug)]
struct Sent {
    first: u64,
    timestamp: u32,
    tag: Option<OrientationTag>,
    payloads: Payloads,
}

impl SharedSender {
    /// A stream that has sent nothing.
    pub fn new(ssrc: Ssrc, payload_type: u8) -> Self {
        let outgoing = Outgoing::new(ssrc, payload_type, VIDEO_CLOCK);
        Self { outgoing, tagger: Tagger::default(), sent: VecDeque::new() }
    }

    /// As [`crate::VideoSender::set_orientation_id`].
    pub fn set_orientation_id(&mut self, id: Option<u8>) {
        self.tagger.id = id;
    }

    /// The stream's SSRC.
    pub fn ssrc(&self) -> Ssrc {
        self.outgoing.ssrc
    }

    /// Numbers a picture's packets, for [`Self::write`].
    pub fn send(
        &mut self,
        now: Instant,
        timestamp: u64,
        picture: &Picture,
        payloads: Payloads,
    ) -> Range<u64> {
        let timestamp = self.outgoing.timeline.advance(now, timestamp as u32) as u32;
        let numbers = self.outgoing.take_numbers(payloads.0.len(), payloads.octets());
        while self.sent.len() >= REPAIR_PICTURES
            || self.sent.get(1).is_some_and(|it| it.first + REPAIR_PACKETS as u64 <= numbers.end)
        {
            self.sent.pop_front();
        }
        if !numbers.is_empty() {
            let tag = self.tagger.tag(picture);
            self.sent.push_back(Sent { first: numbers.start, timestamp, tag, payloads });
        }
        numbers
    }

    /// The number of the packet that a NACK names, if that is still kept.
    pub fn find(&self, sequence: u16) -> Option<u64> {
        let number = extend_sequence(self.outgoing.next, sequence);
        (self.sent.front()?.first..self.outgoing.next).contains(&number).then_some(number)
    }

    /// Appends a packet to `out`, if it is still kept.
    pub fn write(&self, number: u64, out: &mut Vec<u8>) -> Option<()> {
        let Sent { first, timestamp, tag, payloads } =
            self.sent.iter().rfind(|it| it.first <= number)?;
        let index = (number - first) as usize;
        let (payload, marker) = (payloads.0.get(index)?, index + 1 == payloads.0.len());
        let tag = tag.filter(|_| marker);
        let first = 0x80 | u8::from(tag.is_some()) << 4;
        out.put_slice(&[first, u8::from(marker) << 7 | self.outgoing.payload_type & 0x7f]);
        out.put_u16(number as u16);
        out.put_u32(*timestamp);
        out.put_u32(self.outgoing.ssrc.0);
        if let Some(tag) = tag {
            tag.write(out);
        }
        out.put_slice(payload);
        Some(())
    }

    /// Lets go of the pictures that were kept for repair.
    pub fn forget(&mut self) {
        self.sent = VecDeque::new();
    }

    /// As [`crate::VideoSender::report`].
    pub fn report(&self, now: Instant, clock: Duration) -> Option<Rtcp> {
        self.outgoing.report(now, clock)
    }
}
