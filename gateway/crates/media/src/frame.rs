//! Media without its packets.

use bytes::Bytes;

/// Samples in 20 ms of speech at 16 kHz.
pub const SPEECH_SAMPLES: usize = 320;

/// One H.264 access unit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Picture {
    /// Its NAL units, without start codes. A keyframe begins with its SPS and PPS.
    pub nals: Vec<Bytes>,
    /// On a 90 kHz clock that never wraps or runs backwards.
    pub timestamp: u64,
    /// Whether decoding can start here.
    pub keyframe: bool,
}

/// 20 ms of decoded mono speech.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Speech {
    /// Linear samples at 16 kHz.
    pub samples: Box<[i16; SPEECH_SAMPLES]>,
    /// On a 16 kHz clock that never wraps or runs backwards.
    pub timestamp: u64,
}

/// One piece of a transmission.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Frame {
    /// Video.
    Picture(Picture),
    /// Sound.
    Speech(Speech),
}
