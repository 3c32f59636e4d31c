//! Authentication primitives. Nothing here opens a socket or reads a clock.

mod digest;
mod nonce;
mod throttle;

pub use digest::{Algorithm, DigestInput, DigestSecret};
pub use nonce::{NonceCheck, Nonces};
pub use throttle::Throttle;
