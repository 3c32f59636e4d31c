//! RTP packets (RFC 3550 5.1).

use bytes::{Buf, BufMut, Bytes};

use crate::orientation::EXTENSION_BYTES;
use crate::{OrientationTag, Ssrc};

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

/// An RTP packet, less its contributing sources, padding and unknown header extensions.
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
    /// The one header extension that is kept.
    pub orientation: Option<OrientationTag>,
}

/// The numbers that one leg has negotiated for what a packet holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Labels {
    pub payload_type: u8,
    pub orientation_id: Option<u8>,
}

impl RtpPacket {
    /// Reads a datagram without copying its payload.
    pub fn parse(datagram: Bytes) -> Result<Self, Malformed> {
        Self::parse_with(datagram, None)
    }

    /// The same, on a leg that may have negotiated the orientation.
    pub fn parse_with(mut rest: Bytes, orientation_id: Option<u8>) -> Result<Self, Malformed> {
        let (first, second) = (rest.try_get_u8()?, rest.try_get_u8()?);
        if first >> 6 != 2 {
            return Err(Malformed("not RTP version 2"));
        }
        let sequence = rest.try_get_u16()?;
        let timestamp = rest.try_get_u32()?;
        let ssrc = Ssrc(rest.try_get_u32()?);
        skip_words(&mut rest, usize::from(first & 0x0f))?;
        let mut orientation = None;
        if first & 0x10 != 0 {
            let (profile, words) = (rest.try_get_u16()?, usize::from(rest.try_get_u16()?));
            orientation = orientation_id
                .and_then(|id| OrientationTag::find(id, profile, rest.get(..words * 4)?));
            skip_words(&mut rest, words)?;
        }
        if first & 0x20 != 0 {
            rest.truncate(unpadded(&rest)?.len());
        }
        let (marker, payload_type) = (second & 0x80 != 0, second & 0x7f);
        Ok(Self { marker, payload_type, sequence, timestamp, ssrc, payload: rest, orientation })
    }

    /// Reads the fixed header of SRTP. The payload is then the whole datagram, since no byte of it
    /// may change, or empty if there is only a header.
    pub(crate) fn sealed(datagram: Bytes) -> Result<Self, Malformed> {
        let mut header = *datagram.first_chunk::<RTP_HEADER>().ok_or(Malformed("cut short"))?;
        header[0] &= 0xc0;
        let payload = if datagram.len() > RTP_HEADER { datagram } else { Bytes::new() };
        Ok(Self { payload, ..Self::parse(Bytes::copy_from_slice(&header))? })
    }

    /// The datagram.
    pub fn to_bytes(&self) -> Bytes {
        let orientation_id = self.orientation.map(|tag| tag.id);
        self.to_bytes_as(Labels { payload_type: self.payload_type, orientation_id })
    }

    /// The datagram, for a peer that has negotiated other numbers.
    pub(crate) fn to_bytes_as(&self, Labels { payload_type, orientation_id }: Labels) -> Bytes {
        let tag =
            self.orientation.zip(orientation_id).map(|(tag, id)| OrientationTag { id, ..tag });
        let header = RTP_HEADER + tag.map_or(0, |_| EXTENSION_BYTES);
        let mut out = Vec::with_capacity(header + self.payload.len());
        let first = 0x80 | u8::from(tag.is_some()) << 4;
        out.extend_from_slice(&[first, u8::from(self.marker) << 7 | payload_type & 0x7f]);
        out.put_u16(self.sequence);
        out.put_u32(self.timestamp);
        out.put_u32(self.ssrc.0);
        if let Some(tag) = tag {
            tag.write(&mut out);
        }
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
