//! The little of H.264 that carrying it takes.

mod annex_b;
mod parameter_sets;
pub(crate) mod payload;

pub use annex_b::{START_CODE, split_annex_b};
pub(crate) use parameter_sets::ParameterSets;

/// What a NAL unit is for (H.264 table 7-1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NalKind {
    /// A slice that depends on earlier pictures.
    Slice,
    /// A slice of a keyframe.
    Idr,
    Sps,
    Pps,
    /// A delimiter or filler, which RTP has no use for.
    Spacer,
    Other,
}

impl NalKind {
    pub fn of(nal: &[u8]) -> Self {
        match nal.first().map_or(0, |header| header & 0x1f) {
            1 | 2 => Self::Slice,
            5 => Self::Idr,
            7 => Self::Sps,
            8 => Self::Pps,
            9 | 12 => Self::Spacer,
            _ => Self::Other,
        }
    }

    pub fn is_slice(self) -> bool {
        matches!(self, Self::Slice | Self::Idr)
    }

    pub fn is_parameter_set(self) -> bool {
        matches!(self, Self::Sps | Self::Pps)
    }
}

/// Whether a slice's `first_mb_in_slice` is 0, which is coded as a single set bit.
pub(crate) fn is_first_slice(slice: &[u8]) -> bool {
    slice.get(1).is_some_and(|byte| byte & 0x80 != 0)
}
