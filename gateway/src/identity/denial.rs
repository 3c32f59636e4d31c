//! Why a token is refused, and how HTTP says so (RFC 6750 3).

use axum::{
    Json,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};

use super::Scope;

/// Why a token opens nothing. The text never quotes the token.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Denial {
    /// There is none.
    #[error("the request has no bearer token")]
    Missing,
    /// It is forged, damaged, expired or revoked, as the text says.
    #[error("the token {0}")]
    Invalid(&'static str),
    /// It is good, but for something else.
    #[error("the token lacks the scope {}", .0.as_str())]
    Lacks(Scope),
    /// Its key may be one that the provider has yet to tell.
    #[error("the identity provider's keys are not at hand")]
    Undecided,
}

impl Denial {
    /// No key that is trusted has signed it.
    pub const UNSIGNED: Self = Self::Invalid("is not signed by a known key");
}

impl IntoResponse for Denial {
    fn into_response(self) -> Response {
        let (status, code) = match self {
            // TS 24.482 has 403 where RFC 6750 has 401.
            Self::Missing => (StatusCode::FORBIDDEN, "invalid_request"),
            Self::Invalid(_) => (StatusCode::UNAUTHORIZED, "invalid_token"),
            Self::Lacks(_) => (StatusCode::FORBIDDEN, "insufficient_scope"),
            Self::Undecided => (StatusCode::SERVICE_UNAVAILABLE, "temporarily_unavailable"),
        };
        let challenge = match self {
            Self::Missing | Self::Undecided => "Bearer".to_owned(),
            _ => format!("Bearer error=\"{code}\", error_description=\"{self}\""),
        };
        let body = serde_json::json!({ "error": code, "error_description": self.to_string() });
        (status, [(header::WWW_AUTHENTICATE, challenge)], Json(body)).into_response()
    }
}
