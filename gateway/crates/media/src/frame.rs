//! Media without its packets.

use bytes::Bytes;

use crate::Orientation;
use crate::h264::is_b_slice;

/// Samples in 20 ms of speech at 16 kHz.
pub const SPEECH_SAMPLES: usize = 320;

/// One H.264 access unit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Picture {
    /// Its NAL units, without start codes. A keyframe begins with its SPS and PPS.
    pub nals: Vec<Bytes>,
    /// On a 90 kHz clock that never wraps or runs backwards.
    pub timestamp: u64,
    /// Whether decoding can start here: at an IDR picture, or at a recovery point.
    pub keyframe: bool,
    /// How to turn it for display.
    pub orientation: Orientation,
}

impl Picture {
    /// An upright picture.
    pub fn new(nals: Vec<Bytes>, timestamp: u64, keyframe: bool) -> Self {
        Self { nals, timestamp, keyframe, orientation: Orientation::default() }
    }

    /// Whether it is a B-frame.
    pub fn is_bidirectional(&self) -> bool {
        self.nals.iter().any(|nal| is_b_slice(nal))
    }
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
