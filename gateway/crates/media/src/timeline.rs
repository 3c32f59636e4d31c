//! One continuous media clock, whatever the source does with its own.

use std::time::{Duration, Instant};

use crate::rtp::FIRST_CYCLE;

/// Ticks a second of H.264's RTP clock.
pub const VIDEO_CLOCK: u32 = 90_000;
/// Ticks a second of AMR-WB's RTP clock, which is also its sample rate.
pub const SPEECH_CLOCK: u32 = 16_000;

/// How far a timestamp may run ahead of real time before it counts as a new clock.
const MAX_LEAD: Duration = Duration::from_secs(5);
/// How far it may step back, as it does for B-frames.
const MAX_STEP_BACK: Duration = Duration::from_secs(1);

/// `duration` on a clock of `rate` ticks a second.
pub fn ticks(duration: Duration, rate: u32) -> u64 {
    duration.as_secs() * u64::from(rate)
        + u64::from(duration.subsec_nanos()) * u64::from(rate) / 1_000_000_000
}

/// Maps a source's timestamps to 64 bits. They keep their value until the source's clock jumps,
/// and the jump is replaced by the time that really passed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Timeline {
    rate: u32,
    last: Option<Point>,
    broken: bool,
}

#[derive(Debug, Clone, Copy)]
struct Point {
    theirs: u32,
    ours: u64,
    at: Instant,
}

impl Timeline {
    pub fn new(rate: u32) -> Self {
        Self { rate, last: None, broken: false }
    }

    /// The next timestamp comes from another clock.
    pub fn restart(&mut self) {
        self.broken = true;
    }

    /// Maps the timestamp of the newest packet.
    pub fn advance(&mut self, now: Instant, theirs: u32) -> u64 {
        let broken = std::mem::take(&mut self.broken);
        let ours = match self.last {
            None => FIRST_CYCLE + u64::from(theirs),
            Some(last) if last.theirs == theirs && !broken => return last.ours,
            Some(last) => {
                let passed = ticks(now.saturating_duration_since(last.at), self.rate);
                let earliest = last.ours.saturating_sub(ticks(MAX_STEP_BACK, self.rate));
                let latest = last.ours + passed + ticks(MAX_LEAD, self.rate);
                Some(self.locate(theirs))
                    .filter(|ours| !broken && (earliest..=latest).contains(ours))
                    // At least 20 ms, so that a frame of speech never overlaps the one before.
                    .unwrap_or(last.ours + passed.max(u64::from(self.rate / 50)))
            }
        };
        self.last = Some(Point { theirs, ours, at: now });
        ours
    }

    /// Maps the timestamp of a late packet.
    pub fn locate(&self, theirs: u32) -> u64 {
        self.last.map_or(FIRST_CYCLE + u64::from(theirs), |last| {
            last.ours.saturating_add_signed((theirs.wrapping_sub(last.theirs) as i32).into())
        })
    }

    /// What the clock shows now.
    pub fn reading(&self, now: Instant) -> Option<u64> {
        let last = self.last?;
        Some(last.ours + ticks(now.saturating_duration_since(last.at), self.rate))
    }
}
