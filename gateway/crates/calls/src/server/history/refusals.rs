//! Keeps a device that loops on a refusal from filling the history.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use sightline_wire::McVideoId;

use super::CallRecord;
use crate::Priority;

/// Refusals are counted afresh this often.
const PERIOD: Duration = Duration::from_secs(60);
/// One caller's refused calls that are listed in a period.
const MAX_ORDINARY: u32 = 30;
/// The same for emergencies and imminent perils, which are counted apart.
const MAX_URGENT: u32 = 300;

#[derive(Default)]
pub(super) struct Refusals {
    since: Option<Instant>,
    /// By caller and urgency.
    counts: HashMap<(McVideoId, bool), u32>,
}

impl Refusals {
    pub fn count(&mut self, now: Instant, record: &CallRecord) {
        self.expire(now);
        self.since.get_or_insert(now);
        *self.counts.entry(key(record)).or_default() += 1;
    }

    /// Whether the caller of a call that starts has had too many of its kind refused.
    pub fn is_spent(&mut self, record: &CallRecord) -> bool {
        self.expire(record.started);
        let key = key(record);
        self.counts.get(&key).is_some_and(|it| *it >= if key.1 { MAX_URGENT } else { MAX_ORDINARY })
    }

    fn expire(&mut self, now: Instant) {
        if self.since.is_some_and(|it| it + PERIOD <= now) {
            *self = Self::default();
        }
    }
}

fn key(record: &CallRecord) -> (McVideoId, bool) {
    (record.caller.clone(), record.priority > Priority::Normal)
}
