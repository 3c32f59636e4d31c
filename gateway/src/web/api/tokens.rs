//! Making, listing and revoking API tokens. All need [`Right::Administer`].

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    extract::{Path, State, rejection::JsonRejection},
    http::StatusCode,
    middleware,
    routing::{delete, get},
};
use sightline_shared::{
    Right,
    history::{ApiToken, NewToken},
};
use sightline_wire::McVideoId;

use super::{
    Api, Caller,
    admin::{admin, guard},
};
use crate::{store::tokens::TokenError, web::Refusal};

pub fn routes() -> Router<Arc<Api>> {
    Router::new()
        .route("/api/tokens", get(list).post(add))
        .route("/api/tokens/{id}", delete(revoke))
        .route_layer(middleware::from_fn(guard))
}

async fn list(State(api): State<Arc<Api>>) -> Result<Json<Vec<ApiToken>>, Refusal> {
    Ok(Json(api.store.tokens().await?))
}

async fn add(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    body: Result<Json<NewToken>, JsonRejection>,
) -> Result<(StatusCode, Json<ApiToken>), Refusal> {
    let Json(NewToken { user, name, days }) = body?;
    // The right may have been lost while the body arrived.
    admin(&api, &caller).draft().await?;
    let user = McVideoId::from_input(&user, &api.domain)
        .map_err(|error| Refusal::Malformed(StatusCode::BAD_REQUEST, format!("user: {error}.")))?;
    let made = api.store.add_token(&user, &name, days).await.map_err(|error| {
        let status = match error {
            TokenError::Store(error) => return error.into(),
            TokenError::BadName | TokenError::BadLife => StatusCode::BAD_REQUEST,
            TokenError::Disabled(_) | TokenError::TooMany(_) => StatusCode::CONFLICT,
        };
        Refusal::Impossible(status, format!("That is not possible: {error}."))
    })?;
    // If this fails, nobody ever learns the token.
    caller.audit(Right::Administer, "add-token", user.as_str()).await?;
    Ok((StatusCode::CREATED, Json(made)))
}

async fn revoke(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<StatusCode, Refusal> {
    let unknown = || Refusal::Impossible(StatusCode::NOT_FOUND, "There is no such token.".into());
    let user = api.store.revoke_token(&id).await?.ok_or_else(unknown)?;
    caller.audit(Right::Administer, "revoke-token", user.as_str()).await?;
    Ok(StatusCode::NO_CONTENT)
}
