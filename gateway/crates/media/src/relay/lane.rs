//! Renumbers one stream on its way through the relay, without holding any packet back.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::arrivals::{Arrival, Arrivals, MAX_MISSING, MAX_OVERTAKEN};
use crate::outgoing::Outgoing;
use crate::{ReportBlock, Rtcp, RtpPacket, SenderInfo, Ssrc};

/// A packet with its 64-bit sequence number.
pub(super) type Numbered = (u64, RtpPacket);

/// Where an admitted packet goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Slot {
    /// At the end, as the first of an unrelated stream.
    Start,
    /// At the end, where it may become several packets.
    Next {
        /// Whether numbers were left free before it.
        after_gap: bool,
    },
    /// Into the one number that was left free for it.
    Reserved(u64),
}

pub(super) struct Lane {
    pub arrivals: Arrivals,
    pub outgoing: Outgoing,
    /// Our number for each missing one of the source's, so receivers see the same gaps.
    reserved: BTreeMap<u64, u64>,
    /// The count of lost packets in our last report.
    lost: u32,
    /// Whether its packets are encrypted, and so keep the source's numbers and clock.
    pub sealed: bool,
    /// The source's latest SR.
    sent: Option<(Ssrc, SenderInfo)>,
}

impl Lane {
    pub fn new(arrivals: Arrivals, outgoing: Outgoing) -> Self {
        Self { arrivals, outgoing, reserved: BTreeMap::new(), lost: 0, sealed: false, sent: None }
    }

    /// The stream's block for our next report. Adds the packets lost since the last to `lost`.
    pub fn report(&mut self, now: Instant, lost: &mut u64) -> Option<ReportBlock> {
        let block = self.arrivals.report(now)?;
        *lost +=
            u64::from(block.lost.saturating_sub(std::mem::replace(&mut self.lost, block.lost)));
        Some(block)
    }

    pub fn note_report(&mut self, now: Instant, ssrc: Ssrc, sent: SenderInfo) {
        self.arrivals.note_report(now, ssrc, &sent);
        self.sent = Some((ssrc, sent)).filter(|_| self.arrivals.ssrc() == Some(ssrc));
    }

    /// The SR for its receivers.
    pub fn sender_report(&self, now: Instant, clock: Duration) -> Option<Rtcp> {
        if !self.sealed {
            return self.outgoing.report(now, clock);
        }
        self.sent.map(|(ssrc, sent)| Rtcp::Report { ssrc, sent: Some(sent), blocks: Vec::new() })
    }

    /// Takes note of a packet that passes unchanged.
    pub fn pass(&mut self, now: Instant, packet: &RtpPacket) -> Arrival {
        self.sealed = true;
        self.outgoing.take_numbers(1, packet.payload.len());
        self.arrivals.record(now, packet)
    }

    /// `None` for a duplicate or overdue packet.
    pub fn admit(&mut self, now: Instant, packet: &RtpPacket) -> Option<Slot> {
        match self.arrivals.record(now, packet) {
            Arrival::Start(sequence) => {
                self.reserved.clear();
                if self.outgoing.timeline.reading(now).is_none() {
                    self.reserve(sequence, MAX_OVERTAKEN);
                }
                self.outgoing.timeline.restart();
                Some(Slot::Start)
            }
            Arrival::Newest { sequence, skipped } => {
                self.reserve(sequence, skipped);
                Some(Slot::Next { after_gap: skipped > 0 })
            }
            Arrival::Late(sequence) => self.reserved.remove(&sequence).map(Slot::Reserved),
            Arrival::Stale => None,
        }
    }

    fn reserve(&mut self, before: u64, count: u64) {
        self.reserved.extend((before - count..before).zip(self.outgoing.next..));
        self.outgoing.next += count;
        while self.reserved.len() as u64 > MAX_MISSING {
            self.reserved.pop_first();
        }
    }

    /// Sends `payload` in the place of `original`.
    pub fn emit(
        &mut self,
        now: Instant,
        slot: Slot,
        original: &RtpPacket,
        payload: Bytes,
        last: bool,
    ) -> Numbered {
        let marker = original.marker && last;
        if let Slot::Reserved(sequence) = slot {
            let timestamp = self.outgoing.timeline.locate(original.timestamp);
            return (sequence, self.outgoing.packet_at(sequence, timestamp, marker, payload));
        }
        let timestamp = self.outgoing.timeline.advance(now, original.timestamp);
        self.outgoing.packet(timestamp, marker, payload)
    }
}
