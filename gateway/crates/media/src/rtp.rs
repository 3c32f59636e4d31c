//! RTP packets (RFC 3550 5.1).

use bytes::{Buf, BufMut, Bytes};

use crate::Ssrc;

/// Bytes in the fixed header.
pub(crate) const RTP_HEADER: usize = 12;

/// Bytes that are not what they claim to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("malformed packet: {0}")]
pub struct Malformed(pub(crate) &'static str);

impl From<bytes::TryGetError> for Malformed {
    fn from(_: bytes::TryGetError) -> Self {
        Self("cut short")
    }
}

/// An RTP packet, less its contributing sources, header extension and padding.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RtpPacket {
    /// The last packet of a picture, or the first of a talk spurt.
    pub marker: bool,
    /// From 0 to 127.
    pub payload_type: u8,
    /// As on the wire.
    pub sequence: u16,
    /// As on the wire.
    pub timestamp: u32,
    /// Whose it is.
    pub ssrc: Ssrc,
    /// Empty in a keep-alive or a packet of padding.
    pub payload: Bytes,
}

impl RtpPacket {
    /// Reads a datagram without copying its payload.
    pub fn parse(mut rest: Bytes) -> Result<Self, Malformed> {
        let (first, second) = (rest.try_get_u8()?, rest.try_get_u8()?);
        if first >> 6 != 2 {
            return Err(Malformed("not RTP version 2"));
        }
        let sequence = rest.try_get_u16()?;
        let timestamp = rest.try_get_u32()?;
        let ssrc = Ssrc(rest.try_get_u32()?);
        skip_words(&mut rest, usize::from(first & 0x0f))?;
        if first & 0x10 != 0 {
            let words = rest.try_get_u32()? & 0xffff;
            skip_words(&mut rest, words as usize)?;
        }
        if first & 0x20 != 0 {
            rest.truncate(unpadded(&rest)?.len());
        }
        let (marker, payload_type) = (second & 0x80 != 0, second & 0x7f);
        Ok(Self { marker, payload_type, sequence, timestamp, ssrc, payload: rest })
    }

    /// The datagram.
    pub fn to_bytes(&self) -> Bytes {
        self.to_bytes_as(self.payload_type)
    }

    /// The datagram, for a peer that knows the codec by another payload type.
    pub(crate) fn to_bytes_as(&self, payload_type: u8) -> Bytes {
        let mut out = Vec::with_capacity(RTP_HEADER + self.payload.len());
        out.extend_from_slice(&[0x80, u8::from(self.marker) << 7 | payload_type & 0x7f]);
        out.put_u16(self.sequence);
        out.put_u32(self.timestamp);
        out.put_u32(self.ssrc.0);
        out.extend_from_slice(&self.payload);
        out.into()
    }
}

pub(crate) fn skip_words(rest: &mut impl Buf, words: usize) -> Result<(), Malformed> {
    if rest.remaining() < words * 4 {
        return Err(Malformed("cut short"));
    }
    rest.advance(words * 4);
    Ok(())
}

/// Strips padding whose last byte is its length.
pub(crate) fn unpadded(body: &[u8]) -> Result<&[u8], Malformed> {
    let padding = body.last().filter(|&&count| count > 0);
    let length = padding.and_then(|&count| body.len().checked_sub(count.into()));
    length.map(|length| &body[..length]).ok_or(Malformed("impossible padding"))
}

/// Where 64-bit sequence numbers start, so that stepping back from the first cannot underflow.
pub(crate) const FIRST_CYCLE: u64 = 1 << 32;

/// The 64-bit sequence number nearest to `near` that reads `sequence` on the wire.
pub fn extend_sequence(near: u64, sequence: u16) -> u64 {
    let step = sequence.wrapping_sub(near as u16) as i16;
    near.checked_add_signed(step.into()).unwrap_or(sequence.into())
}
