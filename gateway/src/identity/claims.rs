//! What a token says (RFC 7519 4.1, TS 33.180 annex B).

use std::time::{SystemTime, UNIX_EPOCH};

use serde::Deserialize;

use super::Scope;

/// The claims that are read. Times are seconds since 1970, and may have a fraction.
#[derive(Deserialize)]
pub struct Claims {
    pub iss: Option<String>,
    #[serde(default)]
    pub aud: Texts,
    pub exp: f64,
    pub nbf: Option<f64>,
    pub iat: Option<f64>,
    pub mcvideo_id: Option<String>,
    #[serde(default)]
    scope: Texts,
    /// In an ID token: the client that it was issued to.
    pub azp: Option<String>,
    /// In an ID token: the one of its request.
    pub nonce: Option<String>,
    /// In the gateway's own tokens: see [`super::Account`].
    pub rev: Option<i64>,
}

impl Claims {
    /// Whether the token is good for `scope`.
    pub fn grants(&self, scope: Scope) -> bool {
        self.scope.all().iter().any(|it| scope.is_in(it))
    }
}

/// A string, or an array of them.
#[derive(Deserialize)]
#[serde(untagged)]
pub enum Texts {
    One(String),
    Several(Vec<String>),
}

impl Default for Texts {
    fn default() -> Self {
        Self::Several(Vec::new())
    }
}

impl Texts {
    /// Whether one of them is exactly `text`.
    pub fn has(&self, text: &str) -> bool {
        self.all().iter().any(|it| it == text)
    }

    fn all(&self) -> &[String] {
        match self {
            Self::One(text) => std::slice::from_ref(text),
            Self::Several(texts) => texts,
        }
    }
}

/// A time as a claim has it.
pub fn seconds(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}
