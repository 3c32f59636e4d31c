//! The instant replay of a stream on the caller's own wall. They saw it live, so it takes no right.

use std::sync::Arc;

use axum::{
    extract::{Path, State},
    http::{HeaderMap, StatusCode, header},
    response::IntoResponse,
};

use super::{Backend, Refusal, Web, roaming, sessions::Key, sign_in};

pub(super) async fn get<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    Path(slot): Path<String>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Refusal> {
    sign_in::refuse_foreign_page(&web, &headers)?;
    let key = Key::from_request(&headers).ok_or(Refusal::NoSession)?;
    let (account, _) = roaming::touch(&web, key).await.ok_or(Refusal::NoSession)?;
    let nothing =
        || Refusal::Impossible(StatusCode::NOT_FOUND, "There is nothing to replay yet.".into());
    let slot: u8 = slot.parse().map_err(|_| nothing())?;
    let clip = web.backend.api().walls.replay(&account.id, slot).await.ok_or_else(nothing)?;
    Ok(([(header::CONTENT_TYPE, "video/mp4")], clip))
}
