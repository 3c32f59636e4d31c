//! The key management server's route (TS 33.180 D.2).

use std::sync::Arc;

use axum::{
    extract::State,
    http::{HeaderMap, Uri},
    response::Response,
};

use super::{Backend, Web};
use crate::identity::{Denial, Scope};

/// `POST`: the token says who asks, so the body is not read.
pub async fn answer<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, Denial> {
    let user = web.identity.bearer(&headers, Scope::KeyManagement).await?;
    Ok(web.backend.kms().answer(&user, uri.path()).await)
}
