//! RTCP reports (RFC 3550 6.4, 6.5) and feedback (RFC 4585 6, RFC 5104 4.2 and 4.3.1).

use bytes::{Buf, BufMut, Bytes};

use crate::rtp::{skip_words, unpadded};
use crate::{Malformed, Ssrc};

const SENDER_REPORT: u8 = 200;
const RECEIVER_REPORT: u8 = 201;
const SOURCE_DESCRIPTION: u8 = 202;
const TRANSPORT_FEEDBACK: u8 = 205;
const PAYLOAD_FEEDBACK: u8 = 206;
const NACK: u8 = 1;
const PLI: u8 = 1;
const FIR: u8 = 4;
const TMMBR: u8 = 3;
const TMMBN: u8 = 4;
const APPLICATION: u8 = 15;
const CNAME: u8 = 1;

/// Report blocks that one report has room to count.
const MAX_BLOCKS: usize = 31;
/// Packets read from one datagram. The rest are ignored.
const MAX_PARTS: usize = 64;
/// Sequence numbers in one NACK, read or written. It then fits a datagram in the worst case.
pub(crate) const MAX_NACKED: usize = 256;

/// One packet of a compound RTCP datagram.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Rtcp {
    /// SR, or RR when there is no `sent`.
    Report {
        /// Who reports.
        ssrc: Ssrc,
        /// What it has sent.
        sent: Option<SenderInfo>,
        /// What it has received. At most 31 are written.
        blocks: Vec<ReportBlock>,
    },
    /// SDES, reduced to the canonical name of its first source.
    Description {
        /// Who is named.
        ssrc: Ssrc,
        /// At most 255 bytes are written.
        cname: Bytes,
    },
    /// Generic NACK.
    Nack {
        /// Who asks.
        sender: Ssrc,
        /// Of which stream.
        media: Ssrc,
        /// The packets to send again.
        lost: Vec<u16>,
    },
    /// Picture loss indication.
    Pli {
        /// Who asks.
        sender: Ssrc,
        /// Of which stream.
        media: Ssrc,
    },
    /// One entry of a full intra request.
    Fir {
        /// Who asks.
        sender: Ssrc,
        /// Of which stream.
        media: Ssrc,
        /// Counts the requests.
        sequence: u8,
    },
    /// One entry of a temporary maximum media stream bit rate request.
    Tmmbr {
        /// Who asks.
        sender: Ssrc,
        /// Of which stream.
        media: Ssrc,
        /// Bits of payload a second. 17 significant bits are written.
        bit_rate: u32,
    },
    /// The notification that answers a TMMBR. It is only written.
    Tmmbn {
        /// The stream.
        media: Ssrc,
        /// Who asked.
        owner: Ssrc,
        /// What it asked for.
        bit_rate: u32,
    },
    /// Receiver estimated maximum bit rate (draft-alvestrand-rmcat-remb), which browsers heed in
    /// the place of TMMBR. It is only written.
    Remb {
        /// Who asks.
        sender: Ssrc,
        /// Of which stream.
        media: Ssrc,
        /// Bits a second.
        bit_rate: u32,
    },
}

/// The sender information of an SR.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SenderInfo {
    /// Seconds on the sender's clock, with 32 fractional bits.
    pub ntp: u64,
    /// The same moment on the stream's clock.
    pub timestamp: u32,
    /// Packets so far.
    pub packets: u32,
    /// Payload bytes so far.
    pub octets: u32,
}

/// How one stream is being received.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReportBlock {
    /// The stream.
    pub ssrc: Ssrc,
    /// Since the last report, in 256ths.
    pub fraction_lost: u8,
    /// In all; 24 bits.
    pub lost: u32,
    /// With the count of wraps in its upper half.
    pub highest_sequence: u32,
    /// In timestamp units.
    pub jitter: u32,
    /// The middle 32 bits of the last SR's `ntp`, or 0.
    pub last_report: u32,
    /// Since that SR, in 65,536ths of a second.
    pub delay: u32,
}

/// Tells RTCP from RTP on a shared port (RFC 5761 4).
pub fn is_rtcp(datagram: &[u8]) -> bool {
    matches!(datagram, [_, 192..=223, ..])
}

impl Rtcp {
    /// Reads a compound or reduced-size datagram. Kinds not listed here are skipped.
    pub fn parse(mut rest: &[u8]) -> Result<Vec<Self>, Malformed> {
        let mut parts = Vec::new();
        loop {
            if !is_rtcp(rest) || rest[0] >> 6 != 2 {
                return Err(Malformed("not RTCP version 2"));
            }
            let (first, kind, words) =
                (rest.try_get_u8()?, rest.try_get_u8()?, rest.try_get_u16()?);
            let (mut body, after) =
                rest.split_at_checked(usize::from(words) * 4).ok_or(Malformed("cut short"))?;
            if first & 0x20 != 0 {
                body = unpadded(body)?;
            }
            read_part(kind, first & 0x1f, body, &mut parts)?;
            rest = after;
            if rest.is_empty() || parts.len() >= MAX_PARTS {
                parts.truncate(MAX_PARTS);
                return Ok(parts);
            }
        }
    }

    /// Writes packets as one datagram.
    pub fn compound(parts: &[Self]) -> Bytes {
        let mut out = Vec::with_capacity(128);
        for part in parts {
            let start = out.len();
            out.put_u32(0);
            let (kind, count) = part.write_body(&mut out);
            let [high, low] = (((out.len() - start) / 4 - 1) as u16).to_be_bytes();
            out[start..start + 4].copy_from_slice(&[0x80 | count, kind, high, low]);
        }
        out.into()
    }

    /// Returns the packet type and the count or format field.
    fn write_body(&self, out: &mut Vec<u8>) -> (u8, u8) {
        let mut words = |words: &[u32]| words.iter().for_each(|&word| out.put_u32(word));
        match self {
            Self::Report { ssrc, sent, blocks } => {
                words(&[ssrc.0]);
                if let Some(SenderInfo { ntp, timestamp, packets, octets }) = *sent {
                    words(&[(ntp >> 32) as u32, ntp as u32, timestamp, packets, octets]);
                }
                let blocks = &blocks[..blocks.len().min(MAX_BLOCKS)];
                for block in blocks {
                    let loss = u32::from(block.fraction_lost) << 24 | block.lost & 0xff_ffff;
                    words(&[block.ssrc.0, loss, block.highest_sequence]);
                    words(&[block.jitter, block.last_report, block.delay]);
                }
                (if sent.is_some() { SENDER_REPORT } else { RECEIVER_REPORT }, blocks.len() as u8)
            }
            Self::Description { ssrc, cname } => {
                words(&[ssrc.0]);
                let cname = &cname[..cname.len().min(255)];
                out.put_slice(&[CNAME, cname.len() as u8]);
                out.put_slice(cname);
                out.put_bytes(0, 4 - out.len() % 4);
                (SOURCE_DESCRIPTION, 1)
            }
            Self::Nack { sender, media, lost } => {
                words(&[sender.0, media.0]);
                let mut lost = lost.iter().take(MAX_NACKED).peekable();
                while let Some(&first) = lost.next() {
                    let bit = |next: u16| next.wrapping_sub(first).wrapping_sub(1);
                    let mut entry = u32::from(first) << 16;
                    while let Some(&next) = lost.next_if(|&&next| bit(next) < 16) {
                        entry |= 1 << bit(next);
                    }
                    words(&[entry]);
                }
                (TRANSPORT_FEEDBACK, NACK)
            }
            Self::Pli { sender, media } => {
                words(&[sender.0, media.0]);
                (PAYLOAD_FEEDBACK, PLI)
            }
            Self::Fir { sender, media, sequence } => {
                words(&[sender.0, 0, media.0, u32::from(*sequence) << 24]);
                (PAYLOAD_FEEDBACK, FIR)
            }
            Self::Tmmbr { sender, media, bit_rate } => {
                words(&[sender.0, 0, media.0, float(*bit_rate, 17) << 9]);
                (TRANSPORT_FEEDBACK, TMMBR)
            }
            Self::Tmmbn { media, owner, bit_rate } => {
                words(&[media.0, 0, owner.0, float(*bit_rate, 17) << 9]);
                (TRANSPORT_FEEDBACK, TMMBN)
            }
            Self::Remb { sender, media, bit_rate } => {
                let name = u32::from_be_bytes(*b"REMB");
                words(&[sender.0, 0, name, 1 << 24 | float(*bit_rate, 18), media.0]);
                (PAYLOAD_FEEDBACK, APPLICATION)
            }
        }
    }
}

/// An exponent, followed by a mantissa of so many bits.
fn float(value: u32, bits: u32) -> u32 {
    let exponent = (u32::BITS - value.leading_zeros()).saturating_sub(bits);
    exponent << bits | value >> exponent
}

fn read_part(kind: u8, count: u8, mut body: &[u8], parts: &mut Vec<Rtcp>) -> Result<(), Malformed> {
    let body = &mut body;
    match (kind, count) {
        (SENDER_REPORT | RECEIVER_REPORT, _) => {
            let ssrc = read_ssrc(body)?;
            let sent = (kind == SENDER_REPORT).then(|| read_sender_info(body)).transpose()?;
            let blocks = (0..count).map(|_| read_block(body)).collect::<Result<_, _>>()?;
            parts.push(Rtcp::Report { ssrc, sent, blocks });
        }
        (SOURCE_DESCRIPTION, 1..) => {
            let ssrc = read_ssrc(body)?;
            while let [item @ 1..=255, length, rest @ ..] = *body {
                let (text, rest) =
                    rest.split_at_checked(usize::from(*length)).ok_or(Malformed("cut short"))?;
                if *item == CNAME {
                    parts.push(Rtcp::Description { ssrc, cname: Bytes::copy_from_slice(text) });
                    break;
                }
                *body = rest;
            }
        }
        (TRANSPORT_FEEDBACK, NACK) => {
            let (sender, media) = (read_ssrc(body)?, read_ssrc(body)?);
            let entries = std::iter::from_fn(|| body.try_get_u32().ok());
            let lost = entries.flat_map(|entry| {
                let (first, mask) = ((entry >> 16) as u16, entry << 1 | 1);
                (0..17).filter(move |n| mask >> n & 1 == 1).map(move |n| first.wrapping_add(n))
            });
            parts.push(Rtcp::Nack { sender, media, lost: lost.take(MAX_NACKED).collect() });
        }
        (TRANSPORT_FEEDBACK, TMMBR) => {
            let sender = read_ssrc(body)?;
            skip_words(body, 1)?;
            while !body.is_empty() && parts.len() < MAX_PARTS {
                let (media, word) = (read_ssrc(body)?, body.try_get_u32()?);
                let bit_rate = u128::from(word >> 9 & 0x1_ffff) << (word >> 26);
                let bit_rate = bit_rate.try_into().unwrap_or(u32::MAX);
                parts.push(Rtcp::Tmmbr { sender, media, bit_rate });
            }
        }
        (PAYLOAD_FEEDBACK, PLI) => {
            parts.push(Rtcp::Pli { sender: read_ssrc(body)?, media: read_ssrc(body)? });
        }
        (PAYLOAD_FEEDBACK, FIR) => {
            let sender = read_ssrc(body)?;
            skip_words(body, 1)?;
            while !body.is_empty() && parts.len() < MAX_PARTS {
                let (media, sequence) = (read_ssrc(body)?, (body.try_get_u32()? >> 24) as u8);
                parts.push(Rtcp::Fir { sender, media, sequence });
            }
        }
        _ => {}
    }
    Ok(())
}

fn read_ssrc(body: &mut &[u8]) -> Result<Ssrc, Malformed> {
    Ok(Ssrc(body.try_get_u32()?))
}

fn read_sender_info(body: &mut &[u8]) -> Result<SenderInfo, Malformed> {
    Ok(SenderInfo {
        ntp: body.try_get_u64()?,
        timestamp: body.try_get_u32()?,
        packets: body.try_get_u32()?,
        octets: body.try_get_u32()?,
    })
}

fn read_block(body: &mut &[u8]) -> Result<ReportBlock, Malformed> {
    Ok(ReportBlock {
        ssrc: read_ssrc(body)?,
        fraction_lost: body.try_get_u8()?,
        lost: body.try_get_uint(3)? as u32,
        highest_sequence: body.try_get_u32()?,
        jitter: body.try_get_u32()?,
        last_report: body.try_get_u32()?,
        delay: body.try_get_u32()?,
    })
}
