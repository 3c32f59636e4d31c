//! How much video a path takes, judged by the loss that repair leaves over.

use std::time::Instant;

use crate::ReportBlock;

/// The least bit rate that is ever asked of a source.
pub const MIN_BIT_RATE: u32 = 48_000;
/// The bit rate in a TMMBR that lifts a limit, since RFC 5104 has no other way.
const UNLIMITED: u32 = 1 << 30;
/// A limit is lifted this many times, in case a request is lost.
const LIFTS: u8 = 3;
/// A path that loses more than this is too thin.
const HEAVY_LOSS: f64 = 0.1;
/// One that loses less has room.
const LIGHT_LOSS: f64 = 0.02;
/// Fewer lost packets say nothing, whatever their share.
const MIN_LOST: i32 = 3;
/// The part of what got through that the limit is set to, so that queues on the path drain.
const BACK_OFF: f64 = 0.85;
/// The factor by which the limit grows with each good report.
const GROWTH: f64 = 1.15;
/// A limit of this many times the stream's rate is lifted.
const AMPLE: f64 = 3.0;

/// The bit rate that one receiver's path allows a stream.
///
/// A resent packet counts as received, so scattered loss sets no limit, and neither do reordering
/// and jitter. Nor does one bad interval, as after a short outage.
#[derive(Debug, Default)]
pub struct Congestion {
    limit: Option<u32>,
    /// The highest sequence number and the count of lost packets, in the report that was judged
    /// last and in any since.
    judged: Option<(u32, i32)>,
    reported: Option<(u32, i32)>,
    lossy: bool,
    /// The time and the stream's bytes at the last tick.
    ticked: Option<(Instant, u32)>,
    /// The stream's bits a second, smoothed over keyframes.
    rate: f64,
}

impl Congestion {
    /// Takes the receiver's report on the stream.
    pub fn note_report(&mut self, block: &ReportBlock) {
        // The count has 24 bits and a sign.
        self.reported = Some((block.highest_sequence, (block.lost << 8) as i32 >> 8));
    }

    /// Judges the second that has passed, and gives the packets lost in it. `octets` counts all
    /// that the stream has had to send.
    pub fn tick(&mut self, now: Instant, octets: u32) -> u64 {
        if let Some((then, before)) = self.ticked.filter(|(then, _)| *then < now) {
            let rate = f64::from(octets.wrapping_sub(before)) * 8.0 / (now - then).as_secs_f64();
            self.rate = if self.rate == 0.0 { rate } else { (self.rate + rate) / 2.0 };
        }
        self.ticked = Some((now, octets));
        let Some(after) = self.reported.take() else { return 0 };
        let Some(before) = self.judged.replace(after) else { return 0 };
        let (expected, lost) = (after.0.wrapping_sub(before.0), after.1 - before.1);
        let loss = if lost < MIN_LOST { 0.0 } else { f64::from(lost) / f64::from(expected.max(1)) };
        let was_lossy = std::mem::replace(&mut self.lossy, loss > HEAVY_LOSS);
        let limit = self.limit.map(f64::from);
        if self.lossy && (was_lossy || limit.is_some()) {
            let through = limit.unwrap_or(self.rate).min(self.rate) * (1.0 - loss.min(0.5));
            self.limit = Some(MIN_BIT_RATE.max((through * BACK_OFF) as u32));
        } else if loss < LIGHT_LOSS {
            let grown = limit.map(|limit| limit * GROWTH).filter(|it| *it < self.rate * AMPLE);
            self.limit = grown.map(|limit| limit as u32);
        }
        lost.clamp(0, i32::from(u16::MAX)) as u64
    }

    /// In bits a second; `None` while the path takes all that it is given.
    pub fn limit(&self) -> Option<u32> {
        self.limit
    }
}

/// The limit for a source, from those of its receivers, each with the number of viewers that it
/// stands for: the lowest that more than half of them need. So a few cannot spoil the picture for
/// the rest.
pub fn common_limit(limits: impl IntoIterator<Item = (Option<u32>, usize)>) -> Option<u32> {
    let mut total = 0;
    let limited = limits.into_iter().filter_map(|(limit, viewers)| {
        total += viewers;
        Some((limit?, viewers))
    });
    let mut limited: Vec<_> = limited.collect();
    limited.sort_unstable();
    let mut needy = 0;
    limited.into_iter().find_map(|(limit, viewers)| {
        needy += viewers;
        (needy * 2 > total).then_some(limit)
    })
}

/// The lower of two limits.
pub(crate) fn lower(a: Option<u32>, b: Option<u32>) -> Option<u32> {
    a.into_iter().chain(b).min()
}

/// The limit that a TMMBR's bit rate means.
pub(crate) fn asked_limit(bit_rate: u32) -> Option<u32> {
    (bit_rate < UNLIMITED).then_some(bit_rate.max(MIN_BIT_RATE))
}

/// What to ask of a source by TMMBR (RFC 5104 3.5.4).
#[derive(Debug, Default)]
pub(crate) struct LimitRequests {
    lifts: u8,
}

impl LimitRequests {
    /// The bit rate to name with this round of reports.
    pub fn next(&mut self, limit: Option<u32>) -> Option<u32> {
        self.lifts = if limit.is_some() { LIFTS } else { self.lifts.checked_sub(1)? };
        limit.or(Some(UNLIMITED))
    }
}
