//! The identity of a user or a group.

use std::{fmt, str::FromStr, sync::Arc};

/// The longest ID, in bytes. A transmission control field holds no more.
const MAX_LEN: usize = 255;

/// An MCVideo ID: a SIP URI reduced to `sip:user@host`.
///
/// It holds only characters that are safe between the angle brackets of a SIP header.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct McVideoId(Arc<str>);

/// Text that is no MCVideo ID.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("not an MCVideo ID such as sip:name@domain: {0}")]
pub struct InvalidId(&'static str);

impl McVideoId {
    /// The ID of `name` in `domain`.
    pub fn new(name: &str, domain: &str) -> Result<Self, InvalidId> {
        let in_name = |c: char| c.is_ascii_alphanumeric() || "-_.!~*'()%&=+$".contains(c);
        let in_host = |c: char| c.is_ascii_alphanumeric() || "-_.:[]".contains(c);
        if name.is_empty() || !name.chars().all(in_name) {
            return Err(InvalidId("the name is empty or has a character that SIP does not allow"));
        }
        if domain.is_empty() || !domain.chars().all(in_host) {
            return Err(InvalidId(
                "the domain is empty or has a character that SIP does not allow",
            ));
        }
        let id = format!("sip:{name}@{}", domain.to_ascii_lowercase());
        if id.len() > MAX_LEN {
            return Err(InvalidId("it is longer than 255 bytes"));
        }
        Ok(Self(id.into()))
    }

    /// Reads what a person types: a whole ID, `name@domain`, or a bare name in `domain`.
    pub fn from_input(text: &str, domain: &str) -> Result<Self, InvalidId> {
        let text = text.trim();
        match text.split_once('@') {
            None => Self::new(text, domain),
            Some((name, _)) if name.contains(':') => text.parse(),
            Some((name, domain)) => Self::new(name, domain),
        }
    }

    /// The whole URI.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The user part.
    pub fn name(&self) -> &str {
        self.parts().0
    }

    /// The host part.
    pub fn domain(&self) -> &str {
        self.parts().1
    }

    fn parts(&self) -> (&str, &str) {
        self.0["sip:".len()..].split_once('@').unwrap_or_default()
    }
}

impl FromStr for McVideoId {
    type Err = InvalidId;

    /// Reads a `sip:` or `sips:` URI. Its port, parameters and headers are no part of an identity.
    fn from_str(uri: &str) -> Result<Self, InvalidId> {
        let (scheme, rest) = uri.trim().split_once(':').unwrap_or_default();
        if !scheme.eq_ignore_ascii_case("sip") && !scheme.eq_ignore_ascii_case("sips") {
            return Err(InvalidId("it does not start with sip:"));
        }
        let (name, rest) = rest.split_once('@').ok_or(InvalidId("it has no @"))?;
        let host_port = rest.split([';', '?']).next().unwrap_or_default();
        let host = match host_port.rsplit_once(':') {
            Some((host, port)) if port.parse::<u16>().is_ok() => host,
            _ => host_port,
        };
        Self::new(name, host)
    }
}

impl fmt::Display for McVideoId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_identity_are_equal() {
        for text in ["ann.b", " ann.b@Example.org", "SIP:ann.b@example.org:5060;user=ip?x=y"] {
            let id = McVideoId::from_input(text, "example.org").unwrap();
            assert_eq!(id.as_str(), "sip:ann.b@example.org");
        }
        let id: McVideoId = "sip:ann@[2001:db8::1]:5060".parse().unwrap();
        assert_eq!((id.name(), id.domain()), ("ann", "[2001:db8::1]"));
    }

    #[test]
    fn text_that_could_escape_a_header_is_refused() {
        for text in ["", "a>b", "a\r\nTo: x", "a b", "a@b>", "tel:1@b", &"a".repeat(300)] {
            assert!(McVideoId::from_input(text, "example.org").is_err(), "{text}");
        }
    }
}
