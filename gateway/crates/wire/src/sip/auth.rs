//! The syntax of digest challenges and credentials (RFC 3261 22.4).

use std::fmt;

use super::{
    Params,
    params::{quote, split},
};

/// Builds the value of a WWW-Authenticate or Authorization field.
#[derive(Debug, Clone, Default)]
pub struct DigestParams(Vec<String>);

impl DigestParams {
    /// Reads such a value. `None` for another scheme than Digest.
    pub fn parse(value: &str) -> Option<Params> {
        let (scheme, rest) = value.split_once([' ', '\t'])?;
        scheme.eq_ignore_ascii_case("Digest").then(|| Params::from_pieces(split(rest, ',')))
    }

    /// Adds a parameter whose value is a quoted string.
    pub fn quoted(self, name: &str, value: &str) -> Self {
        self.token(name, &quote(value))
    }

    /// Adds a parameter whose value is a token.
    pub fn token(mut self, name: &str, value: &str) -> Self {
        self.0.push(format!("{name}={value}"));
        self
    }
}

impl fmt::Display for DigestParams {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Digest {}", self.0.join(", "))
    }
}
