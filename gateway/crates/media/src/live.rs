//! Timestamps that follow real time, whichever source the frames come from.

use std::time::{Duration, Instant};

use crate::{SPEECH_CLOCK, SPEECH_SAMPLES, VIDEO_CLOCK, ticks};

/// How far a source may stray from real time before its clock is tied to ours anew.
const MAX_STRAY: Duration = Duration::from_secs(1);

/// Restamps frames for a player that paces itself by their timestamps.
///
/// Frames keep their spacing, but a picture is never stamped later than the moment it is sent. A
/// cached group of pictures therefore plays in an instant, and leaves no delay behind it.
#[derive(Debug)]
pub struct LiveClock {
    origin: Instant,
    rate: u32,
    /// How far ahead of real time a stamp may be.
    max_lead: u64,
    /// The least distance between two stamps.
    min_step: u64,
    /// A timestamp of the source, and what it became.
    anchor: Option<(u64, u64)>,
    last: u64,
}

impl LiveClock {
    /// For pictures. The clock reads 0 at `origin`.
    pub fn video(origin: Instant) -> Self {
        // Players count in milliseconds, and take equal times for one picture.
        let min_step = u64::from(VIDEO_CLOCK / 1000);
        Self { origin, rate: VIDEO_CLOCK, max_lead: 0, min_step, anchor: None, last: 0 }
    }

    /// For speech, which cannot be squeezed, and so may run ahead.
    pub fn speech(origin: Instant) -> Self {
        let (max_lead, min_step) = (ticks(MAX_STRAY, SPEECH_CLOCK), SPEECH_SAMPLES as u64);
        Self { origin, rate: SPEECH_CLOCK, max_lead, min_step, anchor: None, last: 0 }
    }

    /// The next frame comes from another source.
    pub fn restart(&mut self) {
        self.anchor = None;
    }

    /// The timestamp to send a frame with.
    pub fn stamp(&mut self, now: Instant, theirs: u64) -> u64 {
        let real = ticks(now.saturating_duration_since(self.origin), self.rate);
        let believable = real.saturating_sub(ticks(MAX_STRAY, self.rate))..=real + self.max_lead;
        let kept = self.anchor.and_then(|(from, to)| to.checked_add(theirs.checked_sub(from)?));
        let ours = kept.filter(|ours| believable.contains(ours)).unwrap_or_else(|| {
            self.anchor = Some((theirs, real));
            real
        });
        self.last = ours.max(self.last + self.min_step);
        self.last
    }
}
