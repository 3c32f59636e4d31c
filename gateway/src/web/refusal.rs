//! The web server's error responses.

use std::time::Duration;

use axum::{
    Json,
    extract::rejection::{JsonRejection, QueryRejection},
    http::{HeaderName, StatusCode, header},
    response::{IntoResponse, Response},
};
use sightline_shared::Right;

use crate::store::StoreError;

/// Why a request is turned down. The body is `{"error": SENTENCE}`, which the console shows.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    /// The request is not what its route takes.
    #[error("The request is not valid: {1}")]
    Malformed(StatusCode, String),
    /// The cookie is missing, or its session is over.
    #[error("You are not signed in.")]
    NoSession,
    /// It does not tell which.
    #[error("The API token is unknown, revoked or expired.")]
    BadToken,
    /// It does not tell which, so that names cannot be probed.
    #[error("The user name or password is wrong.")]
    WrongCredentials,
    /// See [`super::origin`].
    #[error(
        "The request's Origin is not the console's. Behind a proxy, add the console's address to \
         http.origins in the gateway's configuration."
    )]
    ForeignOrigin,
    /// Its endpoints are not known.
    #[error("The identity provider cannot be reached. Try again, or sign in with a password.")]
    ProviderDown,
    /// The store does not answer.
    #[error("The gateway cannot check passwords just now. Try again shortly.")]
    StoreDown,
    /// In client-only mode, it gives no token or no documents.
    #[error("The outside system cannot be reached, so nobody can sign in. Try again shortly.")]
    OutsideDown,
    /// It takes the password, but has no user profile for the person, or a disabled one.
    #[error("The outside system has not set you up for MCVideo.")]
    NoProfile,
    /// The user lacks a right.
    #[error("You lack the right {}.", .0.name())]
    NoRight(Right),
    /// What the request names is not there, or does not allow it. With a sentence that says so.
    #[error("{1}")]
    Impossible(StatusCode, String),
    /// The cause is in the log.
    #[error("The gateway cannot use its store just now. Try again shortly.")]
    StoreFailed,
    /// The caller must wait this long.
    #[error("Too many attempts. Try again in {} s.", whole_seconds(*.0))]
    Throttled(Duration),
}

fn whole_seconds(wait: Duration) -> u64 {
    wait.as_secs() + u64::from(wait.subsec_nanos() > 0)
}

impl Refusal {
    /// The response's status.
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Malformed(status, _) | Self::Impossible(status, _) => *status,
            Self::NoSession | Self::BadToken | Self::WrongCredentials => StatusCode::UNAUTHORIZED,
            Self::ForeignOrigin | Self::NoProfile | Self::NoRight(_) => StatusCode::FORBIDDEN,
            Self::ProviderDown | Self::StoreDown | Self::OutsideDown | Self::StoreFailed => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            Self::Throttled(_) => StatusCode::TOO_MANY_REQUESTS,
        }
    }

    /// The header that says how long to wait, if waiting helps.
    pub fn retry_after(&self) -> Option<[(HeaderName, u64); 1]> {
        let Self::Throttled(wait) = self else { return None };
        Some([(header::RETRY_AFTER, whole_seconds(*wait))])
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let body = Json(serde_json::json!({ "error": self.to_string() }));
        let challenge = (self == Self::BadToken)
            .then_some([(header::WWW_AUTHENTICATE, "Bearer error=\"invalid_token\"")]);
        (self.status(), self.retry_after(), challenge, body).into_response()
    }
}

impl From<JsonRejection> for Refusal {
    fn from(error: JsonRejection) -> Self {
        let status = match error.status() {
            StatusCode::UNPROCESSABLE_ENTITY => StatusCode::BAD_REQUEST,
            status => status,
        };
        Self::Malformed(status, error.body_text())
    }
}

impl From<QueryRejection> for Refusal {
    fn from(error: QueryRejection) -> Self {
        Self::Malformed(error.status(), error.body_text())
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        let status = match error {
            StoreError::Exists(_) => StatusCode::CONFLICT,
            StoreError::BadName(_) => StatusCode::BAD_REQUEST,
            StoreError::NoSuchUser(_) | StoreError::NoSuchGroup(_) | StoreError::NoSuchAlias(_) => {
                StatusCode::NOT_FOUND
            }
            _ => {
                tracing::error!(%error, "a request failed");
                return Self::StoreFailed;
            }
        };
        Self::Impossible(status, format!("That is not possible: {error}."))
    }
}
