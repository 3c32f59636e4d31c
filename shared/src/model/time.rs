//! Ages and durations.

/// Milliseconds without a picture after which a tile says so. With a check four times a second,
/// that is within the 2 s that the console promises.
const STALE_AFTER: u64 = 1_500;

/// Whether a tile shows the present.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    /// The first picture is not yet late.
    Starting,
    /// No picture has come, in this many seconds.
    Missing(u64),
    /// Pictures are coming.
    Live,
    /// The last picture is this many seconds old.
    Stale(u64),
}

impl Freshness {
    /// Of a tile that opened at `opened`.
    pub fn of(opened: u64, last_picture: Option<u64>, now: u64) -> Self {
        let waited = now.saturating_sub(last_picture.unwrap_or(opened));
        match (last_picture, waited >= STALE_AFTER) {
            (None, false) => Self::Starting,
            (None, true) => Self::Missing(waited / 1000),
            (Some(_), false) => Self::Live,
            (Some(_), true) => Self::Stale(waited / 1000),
        }
    }
}

/// Milliseconds as `02:31`, or `1:02:31` from an hour on.
pub fn stopwatch(milliseconds: u64) -> String {
    let seconds = milliseconds / 1000;
    match (seconds / 3600, seconds / 60 % 60, seconds % 60) {
        (0, minutes, seconds) => format!("{minutes:02}:{seconds:02}"),
        (hours, minutes, seconds) => format!("{hours}:{minutes:02}:{seconds:02}"),
    }
}

/// Seconds as `12 s` or `3 min 5 s`.
pub fn age(seconds: u64) -> String {
    match seconds / 60 {
        0 => format!("{seconds} s"),
        minutes => format!("{minutes} min {} s", seconds % 60),
    }
}
