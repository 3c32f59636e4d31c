//! Importing a roster, and importing and exporting XML.

use std::sync::Arc;

use axum::{
    Extension, Json,
    body::Bytes,
    extract::{
        Path, Query, State,
        rejection::{BytesRejection, QueryRejection},
    },
    http::header,
    response::IntoResponse,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Deserialize;
use sightline_shared::admin::Report;

use super::{Api, Body, Caller, Refusal, admin};
use crate::admin::{
    Fault,
    documents::{self, Exporter},
    roster,
};

/// A misspelt `dry_run` must not import.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mode {
    #[serde(default)]
    dry_run: bool,
}

#[derive(Deserialize)]
pub struct Files {
    files: Vec<File>,
}

#[derive(Deserialize)]
struct File {
    name: String,
    base64: String,
}

pub async fn import_roster(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    mode: Result<Query<Mode>, QueryRejection>,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<Report>, Refusal> {
    let bytes = body.map_err(|it| Refusal::Malformed(it.status(), it.body_text()))?;
    Ok(Json(admin(&api, &caller).import(mode?.dry_run, |it| roster::import(it, &bytes)).await?))
}

pub async fn import_documents(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    mode: Result<Query<Mode>, QueryRejection>,
    body: Body<Files>,
) -> Result<Json<Report>, Refusal> {
    let decode = |File { name, base64 }: File| {
        let name = format!("{name:.255}");
        let bytes = BASE64_STANDARD.decode(base64);
        bytes.map_err(|_| Fault::Invalid(format!("{name} is not in base64"))).map(|it| (name, it))
    };
    let files: Vec<_> = body?.0.files.into_iter().map(decode).collect::<Result<_, _>>()?;
    Ok(Json(admin(&api, &caller).import(mode?.dry_run, |it| documents::import(it, &files)).await?))
}

pub async fn export(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<impl IntoResponse, Refusal> {
    let draft = admin(&api, &caller).draft().await?;
    let document = Exporter::new(&draft).document(&draft.id(&id)?)?;
    // An ID has no character that could end the quoted name.
    let disposition = format!("attachment; filename=\"{}\"", document.file);
    let about = [
        (header::CONTENT_TYPE, document.media_type.into()),
        (header::CONTENT_DISPOSITION, disposition),
    ];
    Ok((about, document.text))
}
