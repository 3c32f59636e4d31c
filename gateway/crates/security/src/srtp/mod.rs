//! SRTP and SRTCP with AES-128-GCM and an MKI (RFC 3711, RFC 7714; TS 33.180 7.4, 7.5, 9.4).

mod cipher;
mod control;
mod media;
mod window;

#[cfg(test)]
mod tests;

pub use control::Hop;
pub use media::{MediaKeys, Srtp};

/// The four bytes at `at`, as a number.
fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}
