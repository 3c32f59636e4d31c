//! Traffic keys, their IDs, and what is derived from them (TS 33.180 5.2, annex F).

use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

/// What a key protects. It is the top four bits of the key's ID.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A GMK: a group's media.
    Group = 0,
    /// A PCK: the media of one private call.
    Private = 1,
    /// A CSK: control and XML between a client and its server.
    ClientServer = 2,
}

/// The tags that drafts of TS 24.281 give a PCK.
const DRAFT_PCK_TAGS: [u32; 2] = [3, 5];

/// Names a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyId(pub u32);

impl KeyId {
    const RANDOM_BITS: u32 = 0x0fff_ffff;

    /// Whether its tag is that purpose's.
    pub fn is_for(self, purpose: Purpose) -> bool {
        let tag = self.0 >> 28;
        tag == purpose as u32 || (purpose == Purpose::Private && DRAFT_PCK_TAGS.contains(&tag))
    }
}

/// A key as an I_MESSAGE carries it. Each copy is wiped when it is dropped.
#[derive(Clone)]
pub struct TrafficKey {
    /// Of a GMK, this is the GMK-ID and not a member's GUK-ID.
    pub id: KeyId,
    /// The RAND payload, which goes into SRTP's master keys.
    pub rand: Vec<u8>,
    /// Boxed, so that moving the key leaves no copy behind.
    secret: Box<Zeroizing<[u8; 16]>>,
}

impl TrafficKey {
    /// A key that has been received.
    pub fn new(id: KeyId, secret: &[u8; 16], rand: Vec<u8>) -> Self {
        Self { id, rand, secret: Box::new(Zeroizing::new(*secret)) }
    }

    /// A fresh key. `fill` must be a cryptographic generator.
    pub fn generate(purpose: Purpose, mut fill: impl FnMut(&mut [u8])) -> Self {
        let (mut key, mut id) = (Self::new(KeyId(0), &[0; 16], vec![0; 16]), [0; 4]);
        [&mut key.secret[..], &mut key.rand, &mut id].into_iter().for_each(&mut fill);
        key.id = KeyId((purpose as u32) << 28 | u32::from_be_bytes(id) & KeyId::RANDOM_BITS);
        key
    }

    /// The key itself.
    pub fn secret(&self) -> &[u8; 16] {
        &self.secret
    }

    /// Turns a GMK's ID into this user's GUK-ID, and that back into the GMK-ID (F.1.3).
    pub fn salted(&self, id: KeyId, user: &str) -> KeyId {
        let [.., a, b, c, d] = *kdf(self.secret(), 0x50, &[user.as_bytes()]);
        KeyId(id.0 ^ u32::from_be_bytes([a, b, c, d]) & KeyId::RANDOM_BITS)
    }
}

impl PartialEq for TrafficKey {
    fn eq(&self, other: &Self) -> bool {
        bool::from(self.secret().ct_eq(other.secret()))
            && (self.id, &self.rand) == (other.id, &other.rand)
    }
}

impl Eq for TrafficKey {}

impl fmt::Debug for TrafficKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "key {:08x}", self.id.0)
    }
}

/// The key derivation function of TS 33.220 B.2, with its function code.
pub(crate) fn kdf(key: &[u8], code: u8, parameters: &[&[u8]]) -> Zeroizing<[u8; 32]> {
    let mut input = vec![code];
    for parameter in parameters {
        input.extend_from_slice(parameter);
        input.extend_from_slice(&(parameter.len() as u16).to_be_bytes());
    }
    hmac(key, &[&input])
}

/// SHA-256 of the joined `parts`.
pub(crate) fn hash(parts: &[&[u8]]) -> Zeroizing<[u8; 32]> {
    Zeroizing::new(parts.iter().fold(Sha256::new(), Digest::chain_update).finalize().into())
}

/// HMAC-SHA-256 of the joined `parts`.
pub(crate) fn hmac(key: &[u8], parts: &[&[u8]]) -> Zeroizing<[u8; 32]> {
    let Ok(mut mac) = Hmac::<Sha256>::new_from_slice(key) else {
        unreachable!("HMAC takes a key of any length")
    };
    parts.iter().for_each(|part| mac.update(part));
    Zeroizing::new(mac.finalize().into_bytes().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pck_is_made_with_the_published_tag_and_accepted_with_the_drafts_too() {
        assert_eq!(TrafficKey::generate(Purpose::Private, |it| it.fill(0xff)).id.0, 0x1fff_ffff);
        let tags = (0..16).filter(|tag| KeyId(tag << 28).is_for(Purpose::Private));
        assert_eq!(tags.collect::<Vec<_>>(), [1, 3, 5]);
    }
}
