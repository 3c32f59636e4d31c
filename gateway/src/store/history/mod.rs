//! The call history with its SIP messages, and searches in the audit log.

mod read;
mod search;
mod write;

use std::time::{SystemTime, UNIX_EPOCH};

use sightline_shared::Priority;

pub use self::{
    search::{Search, Searchable},
    write::{Batch, Message, Party},
};

const PRIORITIES: [(Priority, &str); 3] = [
    (Priority::Normal, "normal"),
    (Priority::ImminentPeril, "imminent_peril"),
    (Priority::Emergency, "emergency"),
];

/// A day in milliseconds.
pub const DAY: i64 = 86_400_000;

/// As JSON spells it.
pub fn priority_name(priority: Priority) -> &'static str {
    PRIORITIES.iter().find(|it| it.0 == priority).map_or("", |it| it.1)
}

/// A moment in milliseconds since 1970.
pub fn stamp(at: SystemTime) -> i64 {
    super::millis(at.duration_since(UNIX_EPOCH).unwrap_or_default())
}

/// The key of the call that [`sightline_shared::history::PastCall::id`] names.
pub fn call_key(id: &str) -> Option<i64> {
    u64::from_str_radix(id, 16).ok().map(u64::cast_signed)
}

/// The reverse.
pub fn call_id(key: i64) -> String {
    format!("{key:016x}")
}
