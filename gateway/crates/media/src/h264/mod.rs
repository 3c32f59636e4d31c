//! The little of H.264 that carrying it takes.

mod annex_b;
mod parameter_sets;
pub(crate) mod payload;
mod primer;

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

/// A picture's first slice whose `slice_type` is 1 or 6 (H.264 7.4.3), in Exp-Golomb code.
pub(crate) fn is_b_slice(nal: &[u8]) -> bool {
    NalKind::of(nal) == NalKind::Slice && matches!(nal, [_, 0x9c..=0xaf, ..])
}

/// The same for the types 2 and 7. Behind an SPS, some cameras send that in place of an IDR.
pub(crate) fn starts_intra(nal: &[u8]) -> bool {
    NalKind::of(nal) == NalKind::Slice && matches!(nal, [_, 0xb0..=0xbf | 0x88, ..])
}

/// Whether the start of a NAL unit shows it to be an SPS with a whole keyframe run into it.
pub(crate) fn holds_keyframe(header: u8, bytes: &[u8]) -> bool {
    NalKind::of(&[header]) == NalKind::Sps
        && memchr::memmem::find(bytes, &START_CODE[1..]).is_some()
}

/// Whether a NAL unit is SEI with a recovery point (H.264 D.2.8), as intra refresh and open
/// groups of pictures have in place of IDR pictures.
pub(crate) fn is_recovery_point(nal: &[u8]) -> bool {
    const SEI: u8 = 6;
    const RECOVERY_POINT: usize = 6;
    fn number(bytes: &[u8]) -> Option<(usize, &[u8])> {
        let run = bytes.iter().position(|&byte| byte != 0xff)?;
        Some((255 * run + usize::from(bytes[run]), &bytes[run + 1..]))
    }
    if nal.first().is_none_or(|header| header & 0x1f != SEI) {
        return false;
    }
    let messages = h264_reader::rbsp::decode_nal(nal).unwrap_or_default();
    let kinds = std::iter::successors(number(&messages), |&(_, rest)| {
        number(rest).and_then(|(length, rest)| number(rest.get(length..)?))
    });
    kinds.map(|(kind, _)| kind).any(|kind| kind == RECOVERY_POINT)
}
