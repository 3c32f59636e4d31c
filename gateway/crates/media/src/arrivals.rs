//! Which packets of an incoming RTP stream have come, and which are missing.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::rtcp::MAX_NACKED;
use crate::rtp::FIRST_CYCLE;
use crate::{ReportBlock, RtpPacket, SenderInfo, Ssrc, VideoHealth, extend_sequence, ticks};

/// Packets that may be missing at once. A longer jump starts the stream afresh.
pub(crate) const MAX_MISSING: u64 = 1024;
/// How many places the first packet to arrive may have overtaken others.
pub(crate) const MAX_OVERTAKEN: u64 = 64;
/// A packet further back than this is no duplicate: it starts the stream afresh.
const MAX_BEHIND: u64 = 8192;
/// So do old numbers that keep coming for this long with no new one between.
const STALE_FOR: Duration = Duration::from_millis(500);
/// Between two NACKs for one packet.
const NACK_INTERVAL: Duration = Duration::from_millis(70);
/// How long a missing packet is waited for when it can be asked for.
pub(crate) const REPAIR_WAIT: Duration = Duration::from_millis(700);
/// How long it is waited for otherwise.
pub(crate) const REORDER_WAIT: Duration = Duration::from_millis(120);

/// Where a packet stands in its stream, with its 64-bit sequence number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arrival {
    /// The first of a stream that has nothing to do with the one before.
    Start(u64),
    /// The highest so far.
    Newest {
        sequence: u64,
        /// How many it jumped over.
        skipped: u64,
    },
    /// One that was missing.
    Late(u64),
    /// A duplicate, or one that was given up.
    Stale,
}

#[derive(Debug)]
pub(crate) struct Arrivals {
    rate: u32,
    wait: Duration,
    nack: bool,
    stream: Option<Incoming>,
    missing: BTreeMap<u64, Missing>,
    next_nack: Option<Instant>,
    /// Over all streams: packets that came in order, that were passed over, and that then came.
    totals: [u64; 3],
}

#[derive(Debug)]
struct Missing {
    until: Instant,
    ask_at: Instant,
}

#[derive(Debug)]
struct Incoming {
    ssrc: Ssrc,
    started: Instant,
    lowest: u64,
    highest: u64,
    stale_since: Option<Instant>,
    received: u64,
    /// Packets expected and received at the last report.
    reported: (u64, u64),
    transit: u32,
    /// Sixteen times the estimate of RFC 3550 6.4.1.
    jitter: u64,
    last_report: Option<(u32, Instant)>,
}

impl Arrivals {
    pub fn new(rate: u32, wait: Duration, nack: bool) -> Self {
        Self {
            rate,
            wait,
            nack,
            stream: None,
            missing: BTreeMap::new(),
            next_nack: None,
            totals: [0; 3],
        }
    }

    pub fn set_repair(&mut self, wait: Duration, nack: bool) {
        (self.wait, self.nack) = (wait, nack);
    }

    /// The SSRC that the source uses now.
    pub fn ssrc(&self) -> Option<Ssrc> {
        self.stream.as_ref().map(|stream| stream.ssrc)
    }

    pub fn record(&mut self, now: Instant, packet: &RtpPacket) -> Arrival {
        if packet.payload.is_empty() && self.ssrc() != Some(packet.ssrc) {
            return Arrival::Stale;
        }
        let Some(stream) = &mut self.stream else { return self.start(now, packet) };
        let sequence = extend_sequence(stream.highest, packet.sequence);
        // A new SSRC that carries on the numbering is the same stream under another name.
        if (packet.ssrc != stream.ssrc && sequence != stream.highest + 1)
            || !(stream.highest - MAX_BEHIND..=stream.highest + MAX_MISSING).contains(&sequence)
        {
            return self.start(now, packet);
        }
        stream.ssrc = packet.ssrc;
        let (arrival, gap) = if sequence > stream.highest {
            let gap = stream.highest + 1..sequence;
            stream.highest = sequence;
            stream.measure_jitter(now, packet.timestamp, self.rate);
            (Arrival::Newest { sequence, skipped: gap.end - gap.start }, gap)
        } else if self.missing.remove(&sequence).is_some() {
            (Arrival::Late(sequence), 0..0)
        } else if (stream.lowest - MAX_OVERTAKEN..stream.lowest).contains(&sequence)
            && now < stream.started + self.wait
        {
            (Arrival::Late(sequence), sequence + 1..std::mem::replace(&mut stream.lowest, sequence))
        } else if now >= *stream.stale_since.get_or_insert(now) + STALE_FOR {
            return self.start(now, packet);
        } else {
            return Arrival::Stale;
        };
        let was_missing = matches!(arrival, Arrival::Late(_)) && sequence != stream.lowest;
        self.totals[if was_missing { 2 } else { 0 }] += 1;
        self.totals[1] += gap.end - gap.start;
        stream.received += 1;
        stream.stale_since = None;
        for sequence in gap {
            self.missing.insert(sequence, Missing { until: now + self.wait, ask_at: now });
            self.next_nack = self.nack.then_some(now);
        }
        while let Some(oldest) = self.missing.first_key_value().map(|(_, oldest)| oldest.until)
            && (oldest <= now || self.missing.len() as u64 > MAX_MISSING)
        {
            self.missing.pop_first();
        }
        arrival
    }

    fn start(&mut self, now: Instant, packet: &RtpPacket) -> Arrival {
        let sequence = FIRST_CYCLE + u64::from(packet.sequence);
        self.missing.clear();
        self.totals[0] += 1;
        self.stream = Some(Incoming {
            ssrc: packet.ssrc,
            started: now,
            lowest: sequence,
            highest: sequence,
            stale_since: None,
            received: 1,
            reported: (0, 0),
            transit: packet.timestamp.wrapping_neg(),
            jitter: 0,
            last_report: None,
        });
        Arrival::Start(sequence)
    }

    /// The counts of packets. One that is still awaited is not yet lost.
    pub fn health(&self, now: Instant) -> VideoHealth {
        let [in_order, missed, late] = self.totals;
        let awaited = self.missing.values().filter(|missing| now < missing.until).count() as u64;
        let lost = missed.saturating_sub(late + awaited);
        VideoHealth { packets: in_order + missed, late, lost, ..VideoHealth::default() }
    }

    /// Until when a missing packet is waited for.
    pub fn awaited_until(&self, sequence: u64) -> Option<Instant> {
        self.missing.get(&sequence).map(|missing| missing.until)
    }

    /// When [`Self::poll_nack`] may have something.
    pub fn next_nack(&self) -> Option<Instant> {
        self.next_nack
    }

    /// The packets to ask for now.
    pub fn poll_nack(&mut self, now: Instant) -> Option<Vec<u16>> {
        self.next_nack.filter(|&due| due <= now)?;
        let mut lost = Vec::new();
        for (&sequence, missing) in &mut self.missing {
            if missing.ask_at <= now && missing.ask_at < missing.until && lost.len() < MAX_NACKED {
                missing.ask_at = now + NACK_INTERVAL;
                lost.push(sequence as u16);
            }
        }
        let pending = self.missing.values().filter(|missing| missing.ask_at < missing.until);
        self.next_nack = pending.map(|missing| missing.ask_at).min();
        (!lost.is_empty()).then_some(lost)
    }

    /// Notes an SR, so that its sender can work out the round trip from our next report.
    pub fn note_report(&mut self, now: Instant, ssrc: Ssrc, sent: &SenderInfo) {
        if let Some(stream) = self.stream.as_mut().filter(|stream| stream.ssrc == ssrc) {
            stream.last_report = Some(((sent.ntp >> 16) as u32, now));
        }
    }

    /// RFC 3550 6.4.1. A repaired packet counts as received.
    pub fn report(&mut self, now: Instant) -> Option<ReportBlock> {
        let stream = self.stream.as_mut()?;
        let expected = stream.highest - stream.lowest + 1;
        let before = std::mem::replace(&mut stream.reported, (expected, stream.received));
        let (due, came) = (expected - before.0, stream.received - before.1);
        let (last_report, at) = stream.last_report.unwrap_or((0, now));
        Some(ReportBlock {
            ssrc: stream.ssrc,
            fraction_lost: (due.saturating_sub(came) * 256 / due.max(1)).min(255) as u8,
            lost: expected.saturating_sub(stream.received).min(0x7f_ffff) as u32,
            highest_sequence: stream.highest as u32,
            jitter: (stream.jitter / 16) as u32,
            last_report,
            delay: ticks(now.saturating_duration_since(at), 1 << 16) as u32,
        })
    }
}

impl Incoming {
    fn measure_jitter(&mut self, now: Instant, timestamp: u32, rate: u32) {
        let arrival = ticks(now.saturating_duration_since(self.started), rate) as u32;
        let transit = arrival.wrapping_sub(timestamp);
        let change = (transit.wrapping_sub(self.transit) as i32).unsigned_abs();
        self.transit = transit;
        self.jitter = self.jitter - self.jitter / 16 + u64::from(change);
    }
}
