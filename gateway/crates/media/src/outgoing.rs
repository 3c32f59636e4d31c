//! The numbering of an RTP stream that we send.

use std::ops::Range;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::rtp::FIRST_CYCLE;
use crate::timeline::Timeline;
use crate::{Rtcp, RtpPacket, SenderInfo, Ssrc};

#[derive(Debug, Clone)]
pub(crate) struct Outgoing {
    pub ssrc: Ssrc,
    pub payload_type: u8,
    pub timeline: Timeline,
    /// The sequence number of the next packet.
    pub next: u64,
    packets: u32,
    /// Payload bytes so far.
    pub octets: u32,
}

impl Outgoing {
    pub fn new(ssrc: Ssrc, payload_type: u8, rate: u32) -> Self {
        // The SSRC is random, so this is too. The lower half keeps SRTP clear of an early wrap.
        let next = FIRST_CYCLE + u64::from(ssrc.0.wrapping_mul(0x9e37_79b9) >> 17);
        Self { ssrc, payload_type, timeline: Timeline::new(rate), next, packets: 0, octets: 0 }
    }

    /// Makes the next packet, and gives its 64-bit sequence number.
    pub fn packet(&mut self, timestamp: u64, marker: bool, payload: Bytes) -> (u64, RtpPacket) {
        let sequence = self.next;
        self.next += 1;
        (sequence, self.packet_at(sequence, timestamp, marker, payload))
    }

    /// Counts packets that are made elsewhere, and gives their sequence numbers.
    pub fn take_numbers(&mut self, packets: usize, octets: usize) -> Range<u64> {
        self.packets = self.packets.wrapping_add(packets as u32);
        self.octets = self.octets.wrapping_add(octets as u32);
        self.next += packets as u64;
        self.next - packets as u64..self.next
    }

    /// Makes a packet whose number was left free for it.
    pub fn packet_at(
        &mut self,
        sequence: u64,
        time: u64,
        marker: bool,
        payload: Bytes,
    ) -> RtpPacket {
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add(payload.len() as u32);
        let Self { ssrc, payload_type, .. } = *self;
        let (sequence, timestamp) = (sequence as u16, time as u32);
        RtpPacket { marker, payload_type, sequence, timestamp, ssrc, payload, orientation: None }
    }

    /// An SR, once something has been sent. `clock` is the time since an origin that the
    /// streams of one sender share (RFC 3550 6.4.1 allows any).
    pub fn report(&self, now: Instant, clock: Duration) -> Option<Rtcp> {
        let ntp = (clock.as_secs() << 32) + (u64::from(clock.subsec_nanos()) << 32) / 1_000_000_000;
        let timestamp = self.timeline.reading(now)? as u32;
        let sent = SenderInfo { ntp, timestamp, packets: self.packets, octets: self.octets };
        Some(Rtcp::Report { ssrc: self.ssrc, sent: Some(sent), blocks: Vec::new() })
    }
}
