//! When to ask a source for a keyframe.

use std::time::{Duration, Instant};

/// Between a request that was met and the next. Wishes in that time wait for its end.
const HOLD_OFF: Duration = Duration::from_millis(250);
/// Before an unmet request is repeated. It doubles while nobody new is asking.
const FIRST_RETRY: Duration = Duration::from_millis(500);
/// Where the doubling stops.
const LAST_RETRY: Duration = Duration::from_secs(4);

/// Merges wishes for a keyframe into few requests, and repeats those until one comes.
#[derive(Debug, Default)]
pub(crate) struct KeyframeRequests {
    due: Option<Instant>,
    asked: Option<Instant>,
    /// The wait after the last request, while that is unmet.
    retry: Option<Duration>,
}

impl KeyframeRequests {
    pub fn want(&mut self, now: Instant) {
        let pause = if self.retry.is_some() { FIRST_RETRY } else { HOLD_OFF };
        self.due = Some(self.asked.map_or(now, |asked| now.max(asked + pause)));
    }

    /// A keyframe came.
    pub fn met(&mut self) {
        (self.due, self.retry) = (None, None);
    }

    /// Whether to send a request now.
    pub fn poll(&mut self, now: Instant) -> bool {
        if self.due.is_none_or(|due| now < due) {
            return false;
        }
        let retry = self.retry.map_or(FIRST_RETRY, |retry| LAST_RETRY.min(retry * 2));
        *self = Self { due: Some(now + retry), asked: Some(now), retry: Some(retry) };
        true
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.due
    }
}
