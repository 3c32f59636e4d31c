//! The keys that protect XML on one hop, and their algorithms (TS 33.180 9.3, F.1.4).

use std::{fmt, sync::Arc};

use aes_gcm::{AeadInOut, Aes128Gcm, KeyInit};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::{
    KeyId, TrafficKey,
    key::{hmac, kdf},
};

/// What one user's CSK yields: a key for AES-128-GCM, and one for HMAC-SHA-256.
#[derive(Clone)]
pub struct XmlKeys {
    id: KeyId,
    /// Expanded once, since a list of participants has hundreds of values.
    cipher: Arc<Aes128Gcm>,
    integrity: Zeroizing<[u8; 16]>,
}

impl XmlKeys {
    /// `user` is the MCVideo ID of the client on the hop.
    pub fn derive(key: &TrafficKey, user: &str) -> Self {
        let derive = |code: u8| {
            let whole = kdf(key.secret(), code, &[user.as_bytes(), &key.id.0.to_be_bytes()]);
            let mut half = Zeroizing::new([0; 16]);
            half.copy_from_slice(&whole[16..]);
            half
        };
        let cipher = Arc::new(Aes128Gcm::new((&*derive(0x51)).into()));
        Self { id: key.id, cipher, integrity: derive(0x52) }
    }

    /// The XPK-ID.
    pub fn id(&self) -> KeyId {
        self.id
    }

    /// The ciphertext and its tag. `iv` must be fresh from a cryptographic generator.
    pub fn encrypt(&self, iv: &[u8; 12], plain: &[u8]) -> Vec<u8> {
        let mut sealed = plain.to_vec();
        match self.cipher.encrypt_inout_detached(iv.into(), &[], sealed.as_mut_slice().into()) {
            Ok(tag) => sealed.extend_from_slice(&tag),
            // Only a text of 64 GiB is refused.
            Err(_) => sealed.clear(),
        }
        sealed
    }

    /// Undoes [`Self::encrypt`]. `None` if anything was changed, or the key is another.
    pub fn decrypt(&self, iv: &[u8; 12], sealed: &[u8]) -> Option<Vec<u8>> {
        let (text, tag) = sealed.split_last_chunk::<16>()?;
        let mut plain = text.to_vec();
        let buffer = plain.as_mut_slice().into();
        self.cipher.decrypt_inout_detached(iv.into(), &[], buffer, tag.into()).ok()?;
        Some(plain)
    }

    /// The signature of a canonical `SignedInfo`.
    pub fn sign(&self, bytes: &[u8]) -> [u8; 32] {
        *hmac(&*self.integrity, &[bytes])
    }

    /// Whether `signature` is the whole signature of `bytes`.
    pub fn verify(&self, bytes: &[u8], signature: &[u8]) -> bool {
        self.sign(bytes).as_slice().ct_eq(signature).into()
    }

    /// The SHA-256 digest by which a signature names a document.
    pub fn digest(bytes: &[u8]) -> [u8; 32] {
        Sha256::digest(bytes).into()
    }
}

impl fmt::Debug for XmlKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "XML keys {:08x}", self.id.0)
    }
}
