//! A GMK's key parameters (TS 33.180 E.6), as a protected payload (8.5.4).

use aes_gcm::{AeadInOut, AesGcm, KeyInit, aead::consts::U16, aes::Aes128};
use zeroize::Zeroizing;

use super::reader::{Reader, counted};
use crate::{
    KeyError, KeyId, Purpose,
    key::{hmac, kdf},
};

const MESSAGE_TYPE: u8 = 0x43;
const AES_128_GCM: u8 = 1;
/// The bit of the status that is clear in a revoked key.
const VALID: u64 = 1;
/// The bit that is set in a key which is shared with a security gateway.
const SECURITY_GATEWAY: u64 = 2;
/// One vendor puts this element ID and a length around the fields.
const WRAPPER: u8 = 0x79;
const GROUP_ID: u8 = 0x7b;
const UNREADABLE: KeyError = KeyError::Malformed("its key parameters cannot be read");

/// What is said about a GMK. Times are in Unix seconds.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Parameters {
    pub revoked: bool,
    pub security_gateway: bool,
    /// 0 stands for the message's time.
    pub activation: u64,
    /// 0 stands for never.
    pub expiry: u64,
    pub groups: Vec<String>,
}

impl Parameters {
    /// The extension's data. `id` is the message's CSB ID.
    pub fn protect(&self, key: &[u8; 16], id: KeyId, unix_now: u64, seed: &[u8; 32]) -> Vec<u8> {
        let time = |seconds: u64| seconds.to_be_bytes()[3..].to_vec();
        let mut groups = vec![self.groups.len() as u8];
        for group in &self.groups {
            groups.push(GROUP_ID);
            groups.extend(counted(group.as_bytes()));
        }
        let bits = u8::from(!self.revoked) | u8::from(self.security_gateway) << 1;
        let status = vec![Purpose::Group as u8, 0, 0, 0, bits];
        let mut text =
            [status, time(self.activation), time(self.expiry), counted(&[]), counted(&groups)]
                .concat();

        // The IV depends on all that it protects, so a repeated seed does no harm.
        let iv = last_half(&hmac(key, &[b"IV", seed, &time(unix_now), &text]));
        let head = [&[MESSAGE_TYPE][..], &time(unix_now), &[0; 5], &[AES_128_GCM], &*iv].concat();
        let head = [head, id.0.to_be_bytes().to_vec()].concat();
        let tag = cipher(key, id).encrypt_inout_detached(&(*iv).into(), &head, (&mut *text).into());
        // GCM refuses only gigabytes.
        text.extend(tag.iter().flatten());
        [head, vec![0], counted(&text)].concat()
    }

    /// Reads the extension's data, which old senders do not encrypt.
    pub fn read(data: &[u8], key: &[u8; 16]) -> Result<Self, KeyError> {
        Self::parse(&plaintext(data, key).ok_or(UNREADABLE)?).map_err(|_| UNREADABLE)
    }

    fn parse(text: &[u8]) -> Result<Self, KeyError> {
        let mut reader = Reader(text);
        // The key's type follows from its ID, and old senders number it differently.
        if reader.octet()? == WRAPPER {
            reader = Reader(reader.counted(2)?);
            reader.octet()?;
        }
        let status = reader.number(4)?;
        let (revoked, security_gateway) = (status & VALID == 0, status & SECURITY_GATEWAY != 0);
        let (activation, expiry) = (reader.number(5)?, reader.number(5)?);
        reader.counted(2)?;
        let mut list = Reader(if reader.0.is_empty() { &[] } else { reader.counted(2)? });
        let groups = (0..list.octet().unwrap_or(0)).map(|_| {
            list.octet()?;
            String::from_utf8(list.counted(2)?.to_vec()).map_err(|_| UNREADABLE)
        });
        Ok(Self {
            revoked,
            security_gateway,
            activation,
            expiry,
            groups: groups.collect::<Result<_, _>>()?,
        })
    }
}

/// The fields, decrypted if `data` has the shape of a protected payload.
pub(super) fn plaintext(data: &[u8], key: &[u8; 16]) -> Option<Vec<u8>> {
    let Some((head, rest)) = data.split_first_chunk::<32>().filter(|it| it.0[11] == AES_128_GCM)
    else {
        return Some(data.to_vec());
    };
    let (text, tag) = Reader(rest.get(1..)?).counted(2).ok()?.split_last_chunk::<16>()?;
    let (iv, id) = (*head[12..].first_chunk::<16>()?, u32::from_be_bytes(*head.last_chunk()?));
    let mut text = text.to_vec();
    cipher(key, KeyId(id))
        .decrypt_inout_detached(&iv.into(), head, (&mut *text).into(), tag.into())
        .ok()?;
    Some(text)
}

/// F.1.5: the key that protects the payload.
pub(super) fn dpck(key: &[u8; 16], id: KeyId) -> Zeroizing<[u8; 16]> {
    last_half(&kdf(key, 0x53, &[&id.0.to_be_bytes()]))
}

fn cipher(key: &[u8; 16], id: KeyId) -> AesGcm<Aes128, U16> {
    AesGcm::new((&*dpck(key, id)).into())
}

fn last_half(hash: &[u8; 32]) -> Zeroizing<[u8; 16]> {
    Zeroizing::new(std::array::from_fn(|index| hash[16 + index]))
}
