//! Recordings, as the HTTP API lists them.

use serde::{Deserialize, Serialize};

/// `GET` searches for [`Recordings`]. Each one's routes are under this path and its ID.
pub const RECORDINGS_PATH: &str = "/api/recordings";

/// `GET` with a slot after it gives what that slot has lately shown, as an MP4 file.
pub const REPLAY_PATH: &str = "/api/replay";

/// How far an instant replay goes back.
pub const REPLAY_SECONDS: u8 = 30;

/// One file: one sender's transmission, or a part of a long one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recording {
    /// Its start in UTC, and a random number.
    pub id: String,
    /// The sender's MCVideo ID.
    pub sender: String,
    /// Their name at the time.
    pub sender_name: String,
    /// The group, or the other party of a private call.
    pub target: String,
    /// Its name at the time.
    pub target_name: String,
    /// Whether `target` is a group.
    pub group: bool,
    /// The party whose client recorded it, unless the server did.
    pub recorded_by: Option<String>,
    /// In milliseconds since 1970.
    pub started: u64,
    /// 0 while it is being recorded.
    pub duration_ms: u64,
    /// Likewise.
    pub bytes: u64,
    /// Whether the call was an emergency or imminent peril call at any time during it.
    pub emergency: bool,
    /// Whether retention has to leave it.
    pub held: bool,
    /// How far it has come.
    pub state: RecordingState,
    /// The file's digest in hexadecimal, taken when it ended.
    pub sha256: Option<String>,
}

/// How far a recording has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RecordingState {
    /// Its file grows.
    Recording,
    /// Its file was ended in order.
    Complete,
    /// The gateway was killed or could not write. It plays up to there.
    Interrupted,
}

/// One page of a search, newest first.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recordings {
    /// What was found.
    pub items: Vec<Recording>,
    /// The value of `page` for the next page, if there is one.
    pub next: Option<String>,
}
