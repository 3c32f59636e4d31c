//! The byte stream format of H.264 annex B, as found in `.h264` files.

use bytes::Bytes;

use super::{NalKind, ParameterSets, is_first_slice};
use crate::Picture;

/// What goes in front of each NAL unit.
pub const START_CODE: [u8; 4] = [0, 0, 0, 1];

/// The NAL units of a byte stream. Anything before the first start code is skipped.
pub fn split_annex_b(stream: &Bytes) -> impl Iterator<Item = Bytes> {
    let mut codes = memchr::memmem::find_iter(stream, &START_CODE[1..]).peekable();
    std::iter::from_fn(move || {
        let start = codes.next()? + 3;
        let end = codes.peek().copied().unwrap_or(stream.len());
        let length = stream[start..end].iter().rposition(|&byte| byte != 0).map_or(0, |n| n + 1);
        Some(stream.slice(start..start + length))
    })
    .filter(|nal| !nal.is_empty())
}

impl Picture {
    /// The pictures of a byte stream from its first keyframe on. The format has no clock, so
    /// they are stamped `interval` ticks apart.
    pub fn from_annex_b(stream: &Bytes, interval: u64) -> Vec<Self> {
        let mut nals = split_annex_b(stream).peekable();
        let (mut pictures, mut unit) = (Vec::new(), Vec::new());
        let mut sets = ParameterSets::default();
        let mut slices = None;
        while let Some(nal) = nals.next() {
            let kind = NalKind::of(&nal);
            sets.learn(&nal);
            slices = slices.or(kind.is_slice().then_some(kind));
            unit.extend((kind != NalKind::Spacer).then_some(nal));
            let continues = nals
                .peek()
                .is_some_and(|next| NalKind::of(next).is_slice() && !is_first_slice(next));
            let Some(kind) = slices.take_if(|_| !continues) else { continue };
            let (unit, keyframe) = (std::mem::take(&mut unit), kind == NalKind::Idr);
            let nals = if keyframe { sets.lead(unit) } else { pictures.first().map(|_| unit) };
            let timestamp = pictures.len() as u64 * interval;
            pictures.extend(nals.map(|nals| Self { nals, timestamp, keyframe }));
        }
        pictures
    }

    /// The picture as part of a byte stream.
    pub fn to_annex_b(&self) -> Vec<u8> {
        self.nals.iter().flat_map(|nal| [&START_CODE[..], nal]).collect::<Vec<_>>().concat()
    }
}
