//! Tells a burst of work from an overload, by how long work stays late.

use std::time::{Duration, Instant};

/// Only a queue that stays late for this long is more than a burst.
const BURST: Duration = Duration::from_secs(1);
/// For this long after an overload, any lateness is taken for its return.
const MEMORY: Duration = Duration::from_secs(5);

/// Watches one queue.
#[derive(Debug, Default)]
pub struct Lag {
    late_since: Option<Instant>,
    overloaded_at: Option<Instant>,
}

impl Lag {
    /// A piece of work has come to its turn.
    pub fn record(&mut self, now: Instant, late: bool) {
        self.late_since = late.then(|| self.late_since.unwrap_or(now));
        let recent = self.overloaded_at.is_some_and(|it| now - it < MEMORY);
        if self.late_since.is_some_and(|it| recent || now - it >= BURST) {
            self.overloaded_at = Some(now);
        }
    }

    /// It ends by itself when no more late work comes.
    pub fn is_overloaded(&self, now: Instant) -> bool {
        self.late_since.is_some() && self.overloaded_at.is_some_and(|it| now - it < BURST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_no_overload_but_a_standing_queue_is_and_returns_at_once() {
        let (mut lag, start) = (Lag::default(), Instant::now());
        for (at, waited, overloaded) in [
            (0, 900, false),
            (900, 200, false),
            (950, 10, false),
            (1000, 200, false),
            (2000, 200, true),
            (2100, 10, false),
            (2200, 200, true),
            (2300, 10, false),
            (9000, 200, false),
        ] {
            let now = start + Duration::from_millis(at);
            lag.record(now, waited > 100);
            assert_eq!(lag.is_overloaded(now), overloaded, "at {at} ms");
        }
    }
}
