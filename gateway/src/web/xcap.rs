//! The documents of configuration and group management, for reading (RFC 4825 8.3, TS 24.484 6.3).

use std::sync::Arc;

use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode, Uri, header},
    response::{IntoResponse, Response},
};
use sightline_wire::xml::Document;

use super::{Backend, Web};
use crate::identity::{Denial, Scope};

/// `GET`: a whole document. One that is not the user's is as one that does not exist.
pub async fn read<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, Denial> {
    let Some(document) = uri.path().strip_prefix("/xcap/").and_then(Document::at) else {
        return Ok(not_found("no document has such a path"));
    };
    let reader = web.identity.bearer(&headers, Scope::of(&document)).await?;
    let Some(written) = web.backend.shelf().get(&reader, &document) else {
        return Ok(not_found("only the user's own profile and groups are served"));
    };
    let tag = format!("\"{}\"", written.tag);
    let held = headers.get_all(header::IF_NONE_MATCH).iter().filter_map(|it| it.to_str().ok());
    let mut held = held.flat_map(|it| it.split(',')).map(|it| it.trim().trim_start_matches("W/"));
    Ok(if held.any(|it| it == tag || it == "*") {
        (StatusCode::NOT_MODIFIED, [(header::ETAG, tag)]).into_response()
    } else {
        let kind = document.media_type().to_owned();
        ([(header::ETAG, tag), (header::CONTENT_TYPE, kind)], written.text).into_response()
    })
}

fn not_found(cause: &str) -> Response {
    let body = serde_json::json!({ "error": "not_found", "error_description": cause });
    (StatusCode::NOT_FOUND, Json(body)).into_response()
}
