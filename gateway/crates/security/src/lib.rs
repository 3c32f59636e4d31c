//! Authentication and encryption. Nothing here opens a socket or reads a clock.

mod certificate;
mod digest;
mod eccsi;
mod error;
mod key;
mod key_set;
mod keyring;
mod kms;
mod mikey;
mod nonce;
mod sakke;
mod srtp;
mod throttle;
#[cfg(test)]
mod vectors;
mod xml;

pub use certificate::{Certificate, NTP_AT_UNIX_EPOCH, UidForm};
pub use digest::{Algorithm, DigestInput, DigestSecret};
pub use error::KeyError;
pub use key::{KeyId, Purpose, TrafficKey};
pub use key_set::{IssuedKeys, KeySet};
pub use keyring::{GroupTerms, Keyring, MAX_SKEW, Opened};
pub use kms::Kms;
pub use mikey::IMessage;
pub use nonce::{NonceCheck, Nonces};
pub use srtp::{Hop, MediaKeys, Srtp};
pub use throttle::Throttle;
pub use xml::XmlKeys;
