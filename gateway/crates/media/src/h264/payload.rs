//! The RTP payloads of packetization modes 0 and 1 (RFC 6184 5.6 to 5.8).

use bytes::{Buf, Bytes};

use crate::Malformed;

/// Bytes in a payload that we cut. It leaves room under 1,200 for the RTP header, header
/// extensions and an SRTP tag.
pub(crate) const MAX_PAYLOAD: usize = 1150;
/// NAL units in one STAP-A.
const MAX_AGGREGATED: usize = 64;

const STAP_A: u8 = 24;
const FU_A: u8 = 28;

#[derive(Debug)]
pub(crate) enum Payload {
    Single(Bytes),
    Aggregate(Vec<Bytes>),
    Fragment(Fragment),
}

/// A run of bytes from one NAL unit.
#[derive(Debug)]
pub(crate) struct Fragment {
    /// The header of the whole unit.
    pub header: u8,
    pub first: bool,
    pub last: bool,
    pub data: Bytes,
}

impl Payload {
    pub fn parse(payload: &Bytes) -> Result<Self, Malformed> {
        let mut rest = payload.clone();
        let indicator = rest.try_get_u8()?;
        match indicator & 0x1f {
            1..=23 => Ok(Self::Single(payload.clone())),
            STAP_A => {
                let mut nals = Vec::new();
                while !rest.is_empty() {
                    let length = usize::from(rest.try_get_u16()?);
                    if length > rest.len() || nals.len() == MAX_AGGREGATED {
                        return Err(Malformed("impossible STAP-A"));
                    }
                    nals.extend(Some(rest.split_to(length)).filter(|nal| is_plain(nal)));
                }
                Ok(Self::Aggregate(nals))
            }
            FU_A => {
                let flags = rest.try_get_u8()?;
                let header = indicator & 0xe0 | flags & 0x1f;
                let (first, last) = (flags & 0x80 != 0, flags & 0x40 != 0);
                let fragment = Fragment { header, first, last, data: rest };
                is_plain(&[header])
                    .then_some(Self::Fragment(fragment))
                    .ok_or(Malformed("nested FU-A"))
            }
            _ => Err(Malformed("not H.264 in packetization mode 0 or 1")),
        }
    }

    /// The NAL units that it holds whole.
    pub fn whole(&self) -> &[Bytes] {
        match self {
            Self::Single(nal) => std::slice::from_ref(nal),
            Self::Aggregate(nals) => nals,
            Self::Fragment(_) => &[],
        }
    }

    /// The same content in payloads of at most [`MAX_PAYLOAD`] bytes.
    pub fn cut(&self, out: &mut Vec<Bytes>) {
        if let Self::Fragment(fragment) = self {
            fragment.cut(out);
        }
        for nal in self.whole() {
            if nal.len() <= MAX_PAYLOAD {
                out.push(nal.clone());
            } else {
                Fragment { header: nal[0], first: true, last: true, data: nal.slice(1..) }.cut(out);
            }
        }
    }
}

impl Fragment {
    fn cut(&self, out: &mut Vec<Bytes>) {
        let count = self.data.len().div_ceil(MAX_PAYLOAD - 2).max(1);
        // All but the last are of one length, so that the system can take them in one call.
        let end = |n: usize| self.data.len().min(self.data.len().div_ceil(count) * n);
        for n in 0..count {
            let part = &self.data[end(n)..end(n + 1)];
            let (first, last) = (self.first && n == 0, self.last && n + 1 == count);
            let flags = u8::from(first) << 7 | u8::from(last) << 6 | self.header & 0x1f;
            out.push([&[self.header & 0xe0 | FU_A, flags], part].concat().into());
        }
    }
}

/// Whether a NAL unit can travel by itself: its type is not one of RTP's own.
pub(crate) fn is_plain(nal: &[u8]) -> bool {
    nal.first().is_some_and(|header| matches!(header & 0x1f, 1..=23))
}
