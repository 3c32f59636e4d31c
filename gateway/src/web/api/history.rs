//! The call history, each call's signalling, and the audit log.

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    body::Body,
    extract::{Path, Query, State, rejection::QueryRejection},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use sightline_shared::{
    Right,
    history::{Audited, Ladder, Listing, Outcome, PastCall},
};

use super::{Api, Caller};
use crate::{
    history::csv::{self, Tabular},
    store::history::{Search, call_id, call_key},
    web::Refusal,
};

/// Rows in a page, unless the request asks for another number, and the most that it can.
const PAGE: usize = 100;
const MAX_PAGE: usize = 1000;
/// Characters in a search's text.
const MAX_TEXT: usize = 256;

pub fn routes() -> Router<Arc<Api>> {
    Router::new()
        .route("/api/history/calls", get(list::<PastCall>))
        .route("/api/history/calls.csv", get(export::<PastCall>))
        .route("/api/history/calls/{id}", get(ladder))
        .route("/api/history/audit", get(list::<Audited>))
        .route("/api/history/audit.csv", get(export::<Audited>))
}

/// A table that these routes offer.
trait Offered: Tabular + Serialize {
    /// In the audit log and in the name of its file.
    const NAME: &str;

    /// Whether the table has what `search` asks about.
    fn takes(search: &Search) -> bool;
}

impl Offered for PastCall {
    const NAME: &str = "calls";

    fn takes(_: &Search) -> bool {
        true
    }
}

impl Offered for Audited {
    const NAME: &str = "audit";

    fn takes(search: &Search) -> bool {
        !search.emergency && search.outcome.is_none_or(|it| it == Outcome::Refused)
    }
}

/// A misspelt filter is refused, since it would give more than was meant.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Parameters {
    #[serde(default)]
    search: String,
    from: Option<i64>,
    to: Option<i64>,
    outcome: Option<Outcome>,
    #[serde(default)]
    emergency: bool,
    limit: Option<usize>,
    page: Option<String>,
}

type Given = Result<Query<Parameters>, QueryRejection>;

impl Parameters {
    fn search<T: Offered>(&self) -> Result<Search, Refusal> {
        let &Self { from, to, outcome, emergency, .. } = self;
        let search =
            Search { text: self.search.clone(), from, to, outcome, emergency, oldest_first: false };
        if search.text.chars().count() > MAX_TEXT {
            return Err(bad(format!("search has over {MAX_TEXT} characters.")));
        }
        let unfit = || bad("the audit log takes no emergency, and no outcome but refused.".into());
        Some(search).filter(T::takes).ok_or_else(unfit)
    }
}

fn bad(cause: String) -> Refusal {
    Refusal::Malformed(StatusCode::BAD_REQUEST, cause)
}

async fn list<T: Offered>(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    given: Given,
) -> Result<Json<Listing<T>>, Refusal> {
    caller.require(Right::ViewHistory)?;
    let Query(given) = given?;
    let limit = Some(given.limit.unwrap_or(PAGE)).filter(|it| (1..=MAX_PAGE).contains(it));
    let limit = limit.ok_or_else(|| bad(format!("limit must be from 1 to {MAX_PAGE}.")))?;
    let position = given.page.as_deref().map(str::parse).transpose();
    let position =
        position.map_err(|_| bad("page must be the next of an earlier reply.".into()))?;
    let (items, next) = api.store.search(&given.search::<T>()?, position, limit).await?;
    Ok(Json(Listing { items, next: next.map(|it| it.to_string()) }))
}

async fn export<T: Offered>(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    given: Given,
) -> Result<Response, Refusal> {
    caller.audit(Right::ViewHistory, "export-history", T::NAME).await?;
    let mut pieces = Box::pin(csv::export::<T>(&api.store, given?.search::<T>()?));
    // A later failure breaks the transfer off, so that half a file is not taken for all.
    let first = pieces.try_next().await?.map(Ok);
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
        (
            header::CONTENT_DISPOSITION,
            format!("attachment; filename=\"sightline-{}.csv\"", T::NAME),
        ),
    ];
    Ok((headers, Body::from_stream(stream::iter(first).chain(pieces))).into_response())
}

async fn ladder(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<Json<Ladder>, Refusal> {
    let key = call_key(&id);
    caller
        .audit(Right::ViewHistory, "view-signalling", &key.map(call_id).unwrap_or_default())
        .await?;
    let unknown =
        || Refusal::Impossible(StatusCode::NOT_FOUND, "The history has no such call.".into());
    api.store.ladder(key.ok_or_else(unknown)?).await?.map(Json).ok_or_else(unknown)
}
