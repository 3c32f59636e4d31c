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
        let (mut nals, mut sliced) = (split_annex_b(stream).peekable(), false);
        let units = std::iter::from_fn(|| {
            let mut unit = Vec::new();
            loop {
                let nal = nals.next()?;
                sliced |= NalKind::of(&nal).is_slice();
                unit.push(nal);
                let continues =
                    |next: &Bytes| NalKind::of(next).is_slice() && !is_first_slice(next);
                if !nals.peek().is_some_and(continues) && std::mem::take(&mut sliced) {
                    return Some((0, unit));
                }
            }
        });
        let mut pictures = Self::from_units(units);
        (0..).zip(&mut pictures).for_each(|(n, picture)| picture.timestamp = n * interval);
        pictures
    }

    /// The pictures among access units with these timestamps, from the first IDR picture on.
    pub fn from_units(units: impl IntoIterator<Item = (u64, Vec<Bytes>)>) -> Vec<Self> {
        let (mut pictures, mut sets) = (Vec::new(), ParameterSets::default());
        for (timestamp, mut unit) in units {
            unit.retain(|nal| NalKind::of(nal) != NalKind::Spacer);
            unit.iter().for_each(|nal| sets.learn(nal));
            let first_slice = unit.iter().map(|nal| NalKind::of(nal)).find(|kind| kind.is_slice());
            let Some(keyframe) = first_slice.map(|kind| kind == NalKind::Idr) else { continue };
            let nals = if keyframe { sets.lead(unit) } else { pictures.first().map(|_| unit) };
            pictures.extend(nals.map(|nals| Self::new(nals, timestamp, keyframe)));
        }
        pictures
    }

    /// The picture as part of a byte stream.
    pub fn to_annex_b(&self) -> Vec<u8> {
        self.nals.iter().flat_map(|nal| [&START_CODE[..], nal]).collect::<Vec<_>>().concat()
    }
}
