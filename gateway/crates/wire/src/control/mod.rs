//! Transmission control messages (TS 24.581 clause 9): RTCP APP packets named MCV0 to MCV2.

mod cause;
mod fields;
mod kind;
#[cfg(test)]
mod tests;

pub use cause::Cause;
pub use fields::{Fields, Indicator, QueueInfo, ReceptionMode, Source, TrackInfo};
pub use kind::Kind;

/// The most RTCP packets in one datagram.
pub const MAX_MESSAGES: usize = 32;

const VERSION_2: u8 = 0x80;
const PADDED: u8 = 0x20;
const ACK_WANTED: u8 = 0x10;
const TYPE_MASK: u8 = 0x0F;
const APP: u8 = 204;

/// One message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// Which message it is.
    pub kind: Kind,
    /// Whether it asks for a Transmission Control Ack.
    pub wants_ack: bool,
    /// The SSRC in its header.
    pub ssrc: u32,
    /// What it says.
    pub fields: Fields,
}

/// How to write the two fields on which implementations disagree. Both forms are always read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Dialect {
    /// The video SSRC has field ID 24, not 23. The standard's table shows both.
    pub video_ssrc_as_24: bool,
    /// A granted Result is `01 00`, not `00 01`.
    pub result_in_first_octet: bool,
}

/// A datagram that is no series of RTCP packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("malformed transmission control datagram: {0}")]
pub struct Malformed(&'static str);

impl Message {
    /// Reads the messages of one datagram.
    ///
    /// Other RTCP packets, unknown messages, and unknown or malformed fields are skipped.
    pub fn decode_all(mut datagram: &[u8]) -> Result<Vec<Self>, Malformed> {
        let mut messages = Vec::new();
        for _ in 0..MAX_MESSAGES {
            let (&[first, packet_type, high, low], rest) =
                datagram.split_first_chunk().ok_or(Malformed("a header is cut short"))?;
            if first & 0xC0 != VERSION_2 {
                return Err(Malformed("it is not RTCP version 2"));
            }
            let (body, rest) = rest
                .split_at_checked(4 * usize::from(u16::from_be_bytes([high, low])))
                .ok_or(Malformed("a packet is shorter than its length says"))?;
            if packet_type == APP {
                messages.extend(Self::decode(first, body)?);
            }
            if rest.is_empty() {
                return Ok(messages);
            }
            datagram = rest;
        }
        Err(Malformed("it holds more than 32 packets"))
    }

    fn decode(first: u8, body: &[u8]) -> Result<Option<Self>, Malformed> {
        let padding = body.last().filter(|_| first & PADDED != 0).map_or(0, |&it| usize::from(it));
        let body = &body[..body.len().saturating_sub(padding)];
        let (&[a, b, c, d, name @ ..], fields) =
            body.split_first_chunk::<8>().ok_or(Malformed("an APP packet has no name"))?;
        Ok(Kind::from_code(name, first & TYPE_MASK).map(|kind| Self {
            kind,
            wants_ack: first & ACK_WANTED != 0 && kind != Kind::Ack,
            ssrc: u32::from_be_bytes([a, b, c, d]),
            fields: Fields::read(fields),
        }))
    }

    /// Writes the message as one datagram.
    pub fn encode(&self, dialect: Dialect) -> Vec<u8> {
        let (name, message_type) = self.kind.code();
        let ack = if self.wants_ack { ACK_WANTED } else { 0 };
        let mut out = vec![VERSION_2 | ack | message_type, APP, 0, 0];
        out.extend(self.ssrc.to_be_bytes());
        out.extend(name);
        self.fields.write(&mut out, dialect);
        // Two dozen fields of at most 260 octets cannot overflow the length.
        let words = (out.len() / 4 - 1) as u16;
        out[2..4].copy_from_slice(&words.to_be_bytes());
        out
    }

    /// The fields of the Ack to this message.
    ///
    /// The standard's Ack names only a type. Ours also repeats the sequence number, if there is
    /// one, so that the peer can tell several messages of one type apart.
    pub fn ack(&self, source: Source) -> Fields {
        let (name, message_type) = self.kind.code();
        Fields {
            source: Some(source),
            message_name: Some(name),
            message_type: Some(message_type),
            sequence: self.fields.sequence,
            ..Fields::default()
        }
    }

    /// Whether this can be the Ack to `sent`. What the Ack leaves out matches anything.
    pub fn acknowledges(&self, sent: &Self) -> bool {
        let (name, message_type) = sent.kind.code();
        self.kind == Kind::Ack
            && self.fields.message_type.is_none_or(|it| it & TYPE_MASK == message_type)
            && self.fields.message_name.is_none_or(|it| it == name)
            && self.fields.sequence.is_none_or(|it| Some(it) == sent.fields.sequence)
    }
}
