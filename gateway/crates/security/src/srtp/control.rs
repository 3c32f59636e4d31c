//! SRTCP between a client and its server under their CSK, or between two clients under their call's
//! PCK (TS 33.180 9.4; TS 24.581 13).

use std::{
    borrow::Cow,
    collections::VecDeque,
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use super::{
    cipher::{Cipher, Kind, Master},
    media::{INITIATOR, RESPONDER},
    window::Window,
    word,
};
use crate::TrafficKey;

/// The crypto session of unicast SRTCP in MCVideo.
const STREAM: u8 = 8;
/// The part of a packet that stays readable.
const HEADER: usize = 8;
/// Above the 31 bits of the index.
const ENCRYPTED: u32 = 1 << 31;
/// SSRCs whose packets are remembered. The one that was heard longest ago goes.
const MAX_SOURCES: usize = 512;

/// One end of the way between a client and its server. Without a key, packets pass unchanged.
///
/// Clones share the key and one index, so no two calls can use the same nonce.
#[derive(Clone, Default)]
pub struct Hop(Arc<Mutex<Option<Box<Srtcp>>>>);

pub(super) struct Srtcp {
    key: TrafficKey,
    pub cipher: Cipher,
    /// The other direction's.
    opener: Cipher,
    next: u32,
    windows: VecDeque<(u32, Box<Window>)>,
}

impl Hop {
    /// For an off-network call. `initiator`: we made the PCK.
    pub fn of_call(key: &TrafficKey, initiator: bool) -> Self {
        let streams = if initiator { [INITIATOR, RESPONDER] } else { [RESPONDER, INITIATOR] };
        Self(Arc::new(Mutex::new(Some(Srtcp::new(key, streams, 0)))))
    }

    /// Starts to use `key`, unless it is in use. Both ends share it, so their indices should start
    /// far apart.
    pub fn set_key(&self, key: &TrafficKey, first_index: u32) {
        let mut state = self.lock();
        if state.as_ref().is_none_or(|it| it.key != *key) {
            *state = Some(Srtcp::new(key, [STREAM; 2], first_index));
        }
    }

    /// Forgets the key. Gives the index to go on from, should it be set again.
    pub fn clear(&self) -> Option<u32> {
        self.lock().take().map(|it| it.next)
    }

    /// The key in use.
    pub fn key(&self) -> Option<TrafficKey> {
        self.lock().as_ref().map(|it| it.key.clone())
    }

    /// The datagram for an RTCP packet. `None` if it is too short to be one.
    pub fn seal<'a>(&self, packet: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        self.lock().as_mut().map_or(Some(packet.into()), |it| it.seal(packet).map(Cow::Owned))
    }

    /// The RTCP packet in a datagram. `None` if that is clear, forged or a replay.
    pub fn open<'a>(&self, datagram: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        self.lock().as_mut().map_or(Some(datagram.into()), |it| it.open(datagram).map(Cow::Owned))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Option<Box<Srtcp>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Srtcp {
    /// `streams` are the crypto sessions to send and to receive with.
    fn new(key: &TrafficKey, streams: [u8; 2], next: u32) -> Box<Self> {
        let [cipher, opener] = streams.map(|it| Master::derive(key, it, key.id).cipher(Kind::Rtcp));
        Box::new(Self { key: key.clone(), cipher, opener, next, windows: VecDeque::new() })
    }

    /// The index may wrap, since no SSRC outlasts 2³¹ packets.
    fn seal(&mut self, packet: &[u8]) -> Option<Vec<u8>> {
        let (ssrc, index) = (word(packet, 4)?, self.next % ENCRYPTED);
        self.next = index + 1;
        let (trailer, mut out) = ((ENCRYPTED | index).to_be_bytes(), packet.to_vec());
        let associated = [&packet[..HEADER], &trailer].concat();
        self.cipher.seal((ssrc, index.into()), &associated, &mut out, HEADER)?;
        out.extend(trailer.into_iter().chain(self.key.id.0.to_be_bytes()));
        Some(out)
    }

    fn open(&mut self, datagram: &[u8]) -> Option<Vec<u8>> {
        let (packet, trailer) = datagram.split_last_chunk::<8>()?;
        let (ssrc, index) = (word(packet, 4)?, word(trailer, 0)?.checked_sub(ENCRYPTED)?.into());
        word(trailer, 4).filter(|mki| *mki == self.key.id.0)?;
        let associated = [&packet[..HEADER], &trailer[..4]].concat();
        let plain = self.opener.open((ssrc, index), &associated, packet, HEADER)?;
        let known = self.windows.iter().position(|it| it.0 == ssrc);
        let (_, mut window) = known
            .and_then(|at| self.windows.remove(at))
            .unwrap_or_else(|| (ssrc, Box::new(Window::new(index + u64::from(ENCRYPTED)))));
        let fresh = window.accept(window.nearest(index, 31));
        self.windows.push_front((ssrc, window));
        self.windows.truncate(MAX_SOURCES);
        fresh.then_some(plain)
    }
}

impl PartialEq for Hop {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Hop {}

impl fmt::Debug for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Hop").field(&self.key()).finish()
    }
}
