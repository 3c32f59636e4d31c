//! How a received video stream is doing.

use std::time::Duration;

/// Why video does not play as it should, where the sender is the cause.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum VideoFault {
    /// It has B-frames, which WebRTC cannot put in order.
    BFrames,
    /// Pictures keep coming, but none that decoding can start from.
    NoKeyframe,
}

/// Counts since the reception began.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct VideoHealth {
    /// Packets that the source has sent, by their numbers.
    pub packets: u64,
    /// Those that came after a later one, but in time: repaired or overtaken.
    pub late: u64,
    /// Those that were given up.
    pub lost: u64,
    /// The sum of the times that packets were held behind a missing one.
    pub waited: Duration,
    /// What is wrong now.
    pub fault: Option<VideoFault>,
}
