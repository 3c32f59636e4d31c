//! Digest nonces that cost no memory until someone has answered one correctly.

use std::{
    collections::BTreeMap,
    net::IpAddr,
    time::{Duration, Instant},
};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

const LIFETIME: Duration = Duration::from_secs(300);
/// Nonces whose counts are remembered. Past this the oldest go stale early.
const MAX_USED: usize = 200_000;
const TAG_LEN: usize = 12;

/// Issues nonces, each tied to the address that it was sent to.
pub struct Nonces {
    key: [u8; 64],
    epoch: Instant,
    issued: u32,
    /// The highest count seen with each answered nonce, oldest first.
    used: BTreeMap<u64, u32>,
    /// Stamps below this have been forgotten.
    floor: u64,
}

/// What a nonce in a request turned out to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NonceCheck {
    /// Ours, for this address and recent. The value goes to [`Nonces::spend`].
    Fresh(u64),
    /// Too old, made for another address, or not ours.
    Stale,
}

impl Nonces {
    /// `key` must be random.
    pub fn new(key: [u8; 64], now: Instant) -> Self {
        Self { key, epoch: now, issued: 0, used: BTreeMap::new(), floor: 0 }
    }

    /// A new nonce for `peer`.
    pub fn issue(&mut self, peer: IpAddr, now: Instant) -> String {
        self.issued = self.issued.wrapping_add(1);
        let stamp = self.stamp_at(now) | u64::from(self.issued);
        let tag = self.mac(stamp, peer).finalize().into_bytes();
        format!("{stamp:016x}{}", hex::encode(&tag[..TAG_LEN]))
    }

    /// Checks a nonce that came back from `peer`.
    pub fn check(&self, nonce: &str, peer: IpAddr, now: Instant) -> NonceCheck {
        let bytes = hex::decode(nonce).unwrap_or_default();
        let Some((stamp, tag)) = bytes.split_first_chunk() else {
            return NonceCheck::Stale;
        };
        let stamp = u64::from_be_bytes(*stamp);
        let ours = tag.len() == TAG_LEN && self.mac(stamp, peer).verify_truncated_left(tag).is_ok();
        if ours && stamp >= self.oldest_at(now) {
            NonceCheck::Fresh(stamp)
        } else {
            NonceCheck::Stale
        }
    }

    /// Records a correct answer. False if this count, or a higher one, was seen before: a replay.
    pub fn spend(&mut self, stamp: u64, count: u32, now: Instant) -> bool {
        let oldest = self.oldest_at(now);
        while let Some((&first, _)) = self.used.first_key_value()
            && (first < oldest || self.used.len() >= MAX_USED)
        {
            self.used.remove(&first);
            self.floor = self.floor.max(first + 1);
        }
        if stamp < self.floor {
            return false;
        }
        let highest = self.used.entry(stamp).or_default();
        let new = count > *highest;
        *highest = count.max(*highest);
        new
    }

    /// A stamp has the second of its issue in its upper half, and a serial number in its lower.
    fn stamp_at(&self, now: Instant) -> u64 {
        now.duration_since(self.epoch).as_secs() << 32
    }

    fn oldest_at(&self, now: Instant) -> u64 {
        self.stamp_at(now).saturating_sub(LIFETIME.as_secs() << 32).max(self.floor)
    }

    fn mac(&self, stamp: u64, peer: IpAddr) -> Hmac<Sha256> {
        let mut mac = Hmac::<Sha256>::new(&self.key.into());
        mac.update(&stamp.to_be_bytes());
        mac.update(peer.to_string().as_bytes());
        mac
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nonce_serves_one_address_for_five_minutes_and_each_count_once() {
        let now = Instant::now();
        let (peer, other) = (IpAddr::from([192, 0, 2, 1]), IpAddr::from([192, 0, 2, 2]));
        let mut nonces = Nonces::new([7; 64], now);
        let nonce = nonces.issue(peer, now);
        let NonceCheck::Fresh(stamp) = nonces.check(&nonce, peer, now + LIFETIME) else {
            panic!("not fresh");
        };
        assert!(nonces.spend(stamp, 1, now));
        assert!(!nonces.spend(stamp, 1, now));
        assert!(nonces.spend(stamp, 2, now));
        assert_eq!(nonces.check(&nonce, other, now), NonceCheck::Stale);
        assert_eq!(nonces.check(&nonce[..18], peer, now), NonceCheck::Stale);
        assert_eq!(nonces.check(&nonce, peer, now + LIFETIME * 2), NonceCheck::Stale);
    }
}
