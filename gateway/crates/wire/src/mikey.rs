//! The body part that brings a client's key to its server (RFC 3830 10.1; TS 24.281 7.2.1).

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};

use crate::Content;

/// The first byte of every MIKEY message, which no base64 text starts with.
const VERSION: u8 = 1;

/// A MIKEY message, unread.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mikey(pub Vec<u8>);

impl Content for Mikey {
    const TYPE: &'static str = "application/mikey";

    /// Takes it as it is, or in base64.
    fn decode(bytes: &[u8]) -> Result<Self, String> {
        if bytes.first() == Some(&VERSION) {
            return Ok(Self(bytes.to_vec()));
        }
        let mut text = bytes.to_vec();
        text.retain(|it| !it.is_ascii_whitespace() && *it != b'=');
        STANDARD_NO_PAD.decode(text).map(Self).map_err(|_| "it is not base64".into())
    }

    fn encode(&self) -> String {
        STANDARD.encode(&self.0)
    }
}
