//! A limit on failed attempts.

use std::{
    collections::{HashMap, VecDeque},
    hash::Hash,
    time::{Duration, Instant},
};

/// Keys that are remembered. Past this the oldest window is forgotten.
const MAX_KEYS: usize = 100_000;

/// Lets each key fail a number of times in a window that opens with its first failure.
pub struct Throttle<K> {
    limit: u32,
    window: Duration,
    failures: HashMap<K, (Instant, u32)>,
    /// The keys in the order in which their windows close.
    order: VecDeque<K>,
}

impl<K: Clone + Eq + Hash> Throttle<K> {
    /// Allows `limit` failures in each `window`.
    pub fn new(limit: u32, window: Duration) -> Self {
        Self { limit, window, failures: HashMap::new(), order: VecDeque::new() }
    }

    /// How long `key` has to wait before another attempt, if it has used them up.
    pub fn wait(&self, key: &K, now: Instant) -> Option<Duration> {
        let &(closes, count) = self.failures.get(key)?;
        (count >= self.limit && closes > now).then(|| closes - now)
    }

    /// Counts a failure.
    pub fn fail(&mut self, key: K, now: Instant) {
        while let Some(oldest) = self.order.front()
            && (self.order.len() >= MAX_KEYS
                || self.failures.get(oldest).is_none_or(|it| it.0 <= now))
        {
            self.failures.remove(oldest);
            self.order.pop_front();
        }
        let (_, count) = self.failures.entry(key).or_insert_with_key(|key| {
            self.order.push_back(key.clone());
            (now + self.window, 0)
        });
        *count = count.saturating_add(1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_waits_out_its_window_and_others_do_not() {
        let (now, minute) = (Instant::now(), Duration::from_secs(60));
        let mut throttle = Throttle::new(2, minute);
        throttle.fail("a", now);
        assert_eq!(throttle.wait(&"a", now), None);
        throttle.fail("a", now);
        assert_eq!(throttle.wait(&"a", now), Some(minute));
        assert_eq!(throttle.wait(&"b", now), None);
        throttle.fail("a", now + minute);
        assert_eq!(throttle.wait(&"a", now + minute), None);
    }
}
