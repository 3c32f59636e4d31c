//! The call history: from the server's notes to the store, and from there to a spreadsheet.

mod chronicle;
pub mod csv;
mod rows;
mod tidy;

pub use chronicle::{Chronicle, DROPPED};
use time::OffsetDateTime;

/// Milliseconds since 1970 as RFC 3339, in UTC.
pub fn rfc_3339(at: u64) -> String {
    let Ok(at) = OffsetDateTime::from_unix_timestamp_nanos(i128::from(at) * 1_000_000) else {
        return at.to_string();
    };
    let (hour, minute, second, milli) = at.to_hms_milli();
    format!("{}T{hour:02}:{minute:02}:{second:02}.{milli:03}Z", at.date())
}
