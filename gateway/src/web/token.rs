//! Access tokens for a name and a password (RFC 6749 4.3).

use std::{collections::HashMap, sync::Arc};

use axum::{
    Extension, Json,
    body::Bytes,
    extract::{State, rejection::BytesRejection},
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};
use sightline_shared::SignIn;

use super::{Backend, Web, connection::Ends, refusal::Refusal, sign_in};
use crate::identity::{Denial, LIFETIME, Scope};

/// Bytes in a `client_id`.
const MAX_CLIENT_ID: usize = 128;

/// An error of RFC 6749 5.2: its code, and the cause.
pub struct Failure(&'static str, Refusal);

impl Failure {
    fn bad(code: &'static str, cause: impl Into<String>) -> Self {
        Self(code, Refusal::Malformed(StatusCode::BAD_REQUEST, cause.into()))
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::WrongCredentials => Self("invalid_grant", refusal),
            Refusal::Throttled(_) | Refusal::StoreDown => Self("temporarily_unavailable", refusal),
            _ => Self("invalid_request", refusal),
        }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let Self(code, refusal) = self;
        let body = Json(json!({ "error": code, "error_description": refusal.to_string() }));
        let status = Some(refusal.status()).filter(|it| *it != StatusCode::UNAUTHORIZED);
        (status.unwrap_or(StatusCode::BAD_REQUEST), refusal.retry_after(), body).into_response()
    }
}

/// `POST`: gives a token for the scopes that the form names, or for all.
pub async fn issue<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    Extension(ends): Extension<Ends>,
    headers: HeaderMap,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<Value>, Failure> {
    sign_in::refuse_foreign_page(&web, &headers)?;
    let body = body.map_err(|error| Refusal::Malformed(error.status(), error.body_text()))?;
    let form: HashMap<_, _> = url::form_urlencoded::parse(&body).collect();
    let optional = |name: &str| form.get(name).map(|it| &**it).filter(|it| !it.is_empty());
    let field = |name: &str| {
        optional(name)
            .ok_or_else(|| Failure::bad("invalid_request", format!("the form has no {name}")))
    };
    if field("grant_type")? != "password" {
        return Err(Failure::bad("unsupported_grant_type", "grant_type must be password"));
    }
    let client_id = optional("client_id").unwrap_or("unnamed");
    if client_id.len() > MAX_CLIENT_ID {
        return Err(Failure::bad("invalid_request", "client_id is over 128 bytes"));
    }
    let mut scopes = Scope::ALL.to_vec();
    scopes.retain(|it| optional("scope").is_none_or(|asked| it.is_in(asked)));
    if scopes.is_empty() {
        let cause = format!("scope needs one of {}", Scope::join(&Scope::ALL));
        return Err(Failure::bad("invalid_scope", cause));
    }
    let credentials =
        SignIn { user: field("username")?.into(), password: field("password")?.into() };
    let account = sign_in::prove(&web, ends, &headers, credentials).await?;
    let token = web.identity.issue(&account, client_id, &scopes).ok_or_else(|| {
        Refusal::Malformed(StatusCode::INTERNAL_SERVER_ERROR, "no token can be signed".into())
    })?;
    tracing::debug!(user = %account.id, "issued an access token");
    Ok(Json(json!({
        "access_token": token,
        "token_type": "Bearer",
        "expires_in": LIFETIME.as_secs(),
        "scope": Scope::join(&scopes),
    })))
}

/// `GET`: tells whose token the request has, if service authorisation would take it.
pub async fn check<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    headers: HeaderMap,
) -> Result<Json<Value>, Denial> {
    let user = web.identity.bearer(&headers, Scope::Service).await?;
    Ok(Json(json!({ "mcvideo_id": user.as_str() })))
}
