//! The arithmetic of SIP digest authentication (RFC 3261 22.4, RFC 8760).

use std::fmt;

use md5::Md5;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

/// A digest hash.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Algorithm {
    /// What older equipment knows.
    Md5,
    /// The stronger one.
    Sha256,
}

impl Algorithm {
    /// Reads the `algorithm` parameter.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Md5, Self::Sha256].into_iter().find(|it| it.name().eq_ignore_ascii_case(name))
    }

    /// The value of the `algorithm` parameter.
    pub fn name(self) -> &'static str {
        match self {
            Self::Md5 => "MD5",
            Self::Sha256 => "SHA-256",
        }
    }

    fn hash(self, parts: &[&str]) -> String {
        let text = parts.join(":");
        match self {
            Self::Md5 => hex::encode(Md5::digest(text)),
            Self::Sha256 => hex::encode(Sha256::digest(text)),
        }
    }
}

/// What proves a user to one realm: H(A1) under each algorithm, in hexadecimal.
#[derive(Clone, PartialEq, Eq)]
pub struct DigestSecret {
    /// Under MD5.
    pub md5: String,
    /// Under SHA-256.
    pub sha256: String,
}

/// What a response is computed over.
#[derive(Debug, Clone, Copy)]
pub struct DigestInput<'a> {
    /// The hash.
    pub algorithm: Algorithm,
    /// The request's method.
    pub method: &'a str,
    /// The `uri` parameter.
    pub uri: &'a str,
    /// The server's nonce.
    pub nonce: &'a str,
    /// With `qop=auth`: the `nc` and `cnonce` parameters.
    pub counted: Option<(&'a str, &'a str)>,
}

impl DigestSecret {
    /// Derives the secret from a password.
    pub fn new(user: &str, realm: &str, password: &str) -> Self {
        Self {
            md5: Algorithm::Md5.hash(&[user, realm, password]),
            sha256: Algorithm::Sha256.hash(&[user, realm, password]),
        }
    }

    /// The `response` parameter.
    pub fn respond(&self, input: DigestInput<'_>) -> String {
        let a1 = match input.algorithm {
            Algorithm::Md5 => &self.md5,
            Algorithm::Sha256 => &self.sha256,
        };
        let a2 = input.algorithm.hash(&[input.method, input.uri]);
        match input.counted {
            Some((nc, cnonce)) => input.algorithm.hash(&[a1, input.nonce, nc, cnonce, "auth", &a2]),
            None => input.algorithm.hash(&[a1, input.nonce, &a2]),
        }
    }

    /// Checks a `response` parameter, in constant time.
    pub fn verify(&self, input: DigestInput<'_>, response: &str) -> bool {
        self.respond(input).as_bytes().ct_eq(response.to_ascii_lowercase().as_bytes()).into()
    }
}

impl fmt::Debug for DigestSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DigestSecret(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn responses_match_the_example_of_rfc_7616() {
        let secret = DigestSecret::new("Mufasa", "http-auth@example.org", "Circle of Life");
        for (algorithm, expected) in [
            (Algorithm::Md5, "8ca523f5e9506fed4657c9700eebdbec"),
            (Algorithm::Sha256, "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
        ] {
            let input = DigestInput {
                algorithm,
                method: "GET",
                uri: "/dir/index.html",
                nonce: "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
                counted: Some(("00000001", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ")),
            };
            assert!(secret.verify(input, expected));
            assert!(!secret.verify(DigestInput { method: "PUT", ..input }, expected));
        }
    }
}
