//! A call's SRTP at a client, under a PCK or a GMK (TS 33.180 7.4, 7.5).

use std::collections::{BTreeMap, VecDeque};

use super::{
    cipher::{Cipher, Kind, Master},
    window::Window,
    word,
};
use crate::{KeyId, TrafficKey};

/// The crypto sessions of MCVideo: what the PCK's maker sends, what the other party does, and a group.
pub(super) const INITIATOR: u8 = 2;
pub(super) const RESPONDER: u8 = 3;
const GROUP: u8 = 5;
/// GMKs that a call can be received under.
const MAX_KEYS: usize = 4;
/// Streams that are received. The one that was heard longest ago goes.
const MAX_RECEIVED: usize = 128;
/// SSRCs that one call may send under.
const MAX_SENT: usize = 4096;
/// Wraps of the sequence number that a receiver can have missed, where packets carry no count.
const MAX_MISSED_WRAPS: u64 = 16;

/// What a call's media is encrypted under.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum MediaKeys {
    /// A private call's.
    Private {
        /// The PCK.
        key: TrafficKey,
        /// Whether we made it.
        initiator: bool,
    },
    /// A group call's.
    Group {
        /// The GMK.
        key: TrafficKey,
        /// Our user's MCVideo ID.
        user: String,
        /// A random count of wraps to start at. The key outlives the call and the server names
        /// our SSRCs, so only this keeps two calls from using the same nonces.
        first_wraps: u32,
    },
}

/// Seals what one client sends in one call, and opens what it receives.
pub struct Srtp {
    /// The newest first. That one is sent with.
    keys: VecDeque<MediaKeys>,
    pub(super) sender: Cipher,
    mki: Vec<u8>,
    /// The lowest index that each of our SSRCs may still use.
    next: BTreeMap<u32, u64>,
    received: VecDeque<Box<Stream>>,
}

struct Stream {
    /// The key's ID, the bundle's, and the SSRC.
    name: (KeyId, KeyId, u32),
    cipher: Cipher,
    window: Option<Window>,
}

impl MediaKeys {
    /// The PCK or the GMK.
    pub fn key(&self) -> &TrafficKey {
        let (Self::Private { key, .. } | Self::Group { key, .. }) = self;
        key
    }

    /// The cipher and the MKI of what we send.
    fn sender(&self) -> (Cipher, Vec<u8>) {
        let id = self.key().id;
        let (stream, bundle, mki) = match self {
            Self::Private { initiator: true, .. } => (INITIATOR, id, vec![id]),
            Self::Private { .. } => (RESPONDER, id, vec![id]),
            Self::Group { key, user, .. } => {
                let own = key.salted(id, user);
                (GROUP, own, vec![id, own])
            }
        };
        let cipher = Master::derive(self.key(), stream, bundle).cipher(Kind::Rtp);
        (cipher, mki.into_iter().flat_map(|it| it.0.to_be_bytes()).collect())
    }

    fn receiver(&self, bundle: KeyId) -> Cipher {
        let stream = match self {
            Self::Private { initiator: true, .. } => RESPONDER,
            Self::Private { .. } => INITIATOR,
            Self::Group { .. } => GROUP,
        };
        Master::derive(self.key(), stream, bundle).cipher(Kind::Rtp)
    }

    /// If the MKI names this key: the packet without it, the bundle, and any count of wraps that
    /// follows it (RFC 4771).
    fn split<'a>(&self, datagram: &'a [u8]) -> Option<(&'a [u8], KeyId, Option<u32>)> {
        let mki = if matches!(self, Self::Group { .. }) { 8 } else { 4 };
        [mki + 4, mki].into_iter().find_map(|length| {
            let (packet, trailer) = datagram.split_at(datagram.len().checked_sub(length)?);
            word(trailer, 0).filter(|id| *id == self.key().id.0)?;
            Some((packet, KeyId(word(trailer, mki - 4)?), word(trailer, mki)))
        })
    }
}

impl Srtp {
    /// For a call that has sent nothing.
    pub fn new(keys: MediaKeys) -> Self {
        let (sender, mki) = keys.sender();
        Self { keys: [keys].into(), sender, mki, next: BTreeMap::new(), received: VecDeque::new() }
    }

    /// Sends with these from now on. Members who still send with an earlier key are understood.
    pub fn renew(&mut self, keys: MediaKeys) {
        (self.sender, self.mki) = keys.sender();
        self.keys.retain(|it| it.key().id != keys.key().id);
        self.keys.push_front(keys);
        self.keys.truncate(MAX_KEYS);
    }

    /// The datagram for an RTP packet. Each gets a higher index than the last of its SSRC, whatever
    /// its sequence number, so a packet that is to be sent again must be kept as it was sealed.
    pub fn seal(&mut self, packet: &[u8]) -> Option<Vec<u8>> {
        let (header, ssrc, sequence) = read_header(packet)?;
        let counted = match self.keys.front()? {
            MediaKeys::Group { first_wraps, .. } => Some(first_wraps >> 1),
            MediaKeys::Private { .. } => None,
        };
        (self.next.len() < MAX_SENT || self.next.contains_key(&ssrc)).then_some(())?;
        let next = self.next.entry(ssrc).or_insert(u64::from(counted.unwrap_or(0)) << 16);
        let index = *next + u64::from(sequence.wrapping_sub(*next as u16));
        let wraps = u32::try_from(index >> 16).ok()?;
        *next = index + 1;
        let mut out = Vec::with_capacity(packet.len() + super::cipher::TAG + self.mki.len() + 4);
        out.extend_from_slice(packet);
        self.sender.seal((ssrc, index), header, &mut out, header.len())?;
        out.extend_from_slice(&self.mki);
        out.extend(counted.iter().flat_map(|_| wraps.to_be_bytes()));
        Some(out)
    }

    /// The RTP packet in a datagram. `None` if that is under another key, forged or a replay.
    pub fn open(&mut self, datagram: &[u8]) -> Option<Vec<u8>> {
        let (keys, (packet, bundle, wraps)) =
            self.keys.iter().find_map(|it| Some((it, it.split(datagram)?)))?;
        let name = (keys.key().id, bundle, read_header(packet)?.1);
        let plain;
        let stream = match self.received.iter().position(|it| it.name == name) {
            Some(at) => {
                plain = self.received[at].open(packet, wraps)?;
                self.received.remove(at)?
            }
            None => {
                let mut new = Stream { name, cipher: keys.receiver(bundle), window: None };
                plain = new.open(packet, wraps)?;
                Box::new(new)
            }
        };
        self.received.push_front(stream);
        self.received.truncate(MAX_RECEIVED);
        Some(plain)
    }
}

impl Stream {
    fn open(&mut self, packet: &[u8], wraps: Option<u32>) -> Option<Vec<u8>> {
        let (header, ssrc, sequence) = read_header(packet)?;
        let sequence = u64::from(sequence);
        let (first, tries) = match (wraps, &self.window) {
            (Some(wraps), _) => (u64::from(wraps) << 16 | sequence, 0),
            (None, Some(window)) => (window.nearest(sequence, 16), MAX_MISSED_WRAPS),
            (None, None) => (sequence, MAX_MISSED_WRAPS),
        };
        let (index, plain) = (0..=tries).map(|wraps| first + (wraps << 16)).find_map(|index| {
            Some((index, self.cipher.open((ssrc, index), header, packet, header.len())?))
        })?;
        self.window.get_or_insert_with(|| Window::new(index)).accept(index).then_some(plain)
    }
}

/// The whole header of an RTP packet, its SSRC and its sequence number.
fn read_header(packet: &[u8]) -> Option<(&[u8], u32, u16)> {
    let first = word(packet, 0)?;
    let mut length = 12 + 4 * (first >> 24 & 0x0f) as usize;
    if first >> 28 & 1 == 1 {
        length += 4 + 4 * usize::from(word(packet, length)? as u16);
    }
    Some((packet.get(..length)?, word(packet, 8)?, first as u16))
}
