//! From a traffic key to the session key of one direction, and one packet under it.

use aes::{Aes128, cipher::BlockCipherEncrypt};
use aes_gcm::{AeadInOut, Aes128Gcm, KeyInit};
use zeroize::Zeroizing;

use crate::{KeyId, TrafficKey, key::hmac};

/// Bytes in the authentication tag.
pub(super) const TAG: usize = 16;

/// The label of a session key. Its salt has that plus two (RFC 3711 4.3.1, 4.3.2).
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Rtp = 0,
    Rtcp = 3,
}

/// SRTP's master key and master salt.
pub(super) struct Master {
    pub key: Zeroizing<[u8; 16]>,
    pub salt: Zeroizing<[u8; 12]>,
}

impl Master {
    /// RFC 3830 4.1.3, for the crypto session `stream` in the bundle `bundle`.
    pub fn derive(key: &TrafficKey, stream: u8, bundle: KeyId) -> Self {
        let prf = |constant: u32| {
            let label =
                [&constant.to_be_bytes()[..], &[stream], &bundle.0.to_be_bytes(), &key.rand]
                    .concat();
            hmac(key.secret(), &[&*hmac(key.secret(), &[&label]), &label])
        };
        Self { key: start_of(&*prf(0x2ad0_1c64)), salt: start_of(&*prf(0x39a2_c14b)) }
    }

    pub fn cipher(&self, kind: Kind) -> Cipher {
        let aes = Aes128::new((&*self.key).into());
        let block = |label: u8| {
            let mut block = Zeroizing::new([0; 16]);
            block[..12].copy_from_slice(&*self.salt);
            block[7] ^= label;
            aes.encrypt_block((&mut *block).into());
            block
        };
        let gcm = Box::new(Aes128Gcm::new((&*block(kind as u8)).into()));
        Cipher { gcm, salt: start_of(&*block(kind as u8 + 2)) }
    }
}

fn start_of<const N: usize>(bytes: &[u8]) -> Zeroizing<[u8; N]> {
    Zeroizing::new(std::array::from_fn(|at| bytes[at]))
}

pub(super) struct Cipher {
    gcm: Box<Aes128Gcm>,
    salt: Zeroizing<[u8; 12]>,
}

impl Cipher {
    /// Encrypts `packet` from `start` on, and appends the tag. `index` has 48 bits.
    pub fn seal(
        &self,
        (ssrc, index): (u32, u64),
        associated: &[u8],
        packet: &mut Vec<u8>,
        start: usize,
    ) -> Option<()> {
        let (nonce, text) = (self.nonce(ssrc, index), packet.get_mut(start..)?);
        let tag = self.gcm.encrypt_inout_detached(&nonce.into(), associated, text.into()).ok()?;
        packet.extend_from_slice(&tag);
        Some(())
    }

    /// Undoes [`Self::seal`].
    pub fn open(
        &self,
        (ssrc, index): (u32, u64),
        associated: &[u8],
        packet: &[u8],
        start: usize,
    ) -> Option<Vec<u8>> {
        let (rest, tag) = packet.split_last_chunk::<TAG>()?;
        let (nonce, mut plain) = (self.nonce(ssrc, index), rest.to_vec());
        let text = plain.get_mut(start..)?;
        self.gcm.decrypt_inout_detached(&nonce.into(), associated, text.into(), tag.into()).ok()?;
        Some(plain)
    }

    /// RFC 7714 8.1 and 9.1.
    fn nonce(&self, ssrc: u32, index: u64) -> [u8; 12] {
        let place = (u128::from(ssrc) << 48 | u128::from(index)).to_be_bytes();
        std::array::from_fn(|at| self.salt[at] ^ place[at + 4])
    }
}
