//! Authentication and encryption. Nothing here opens a socket or reads a clock.

mod digest;
mod key;
mod nonce;
mod srtp;
mod throttle;
mod xml;

pub use digest::{Algorithm, DigestInput, DigestSecret};
pub use key::{KeyId, Purpose, TrafficKey};
pub use nonce::{NonceCheck, Nonces};
pub use srtp::{Hop, MediaKeys, Srtp};
pub use throttle::Throttle;
pub use xml::XmlKeys;
