//! Searching, playing, exporting and holding recordings.

use std::{
    collections::HashMap,
    fs::File,
    io,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use axum::{
    Extension, Json, Router,
    extract::{Path, Query, State, rejection::QueryRejection},
    http::{HeaderMap, HeaderName, Method, StatusCode, header},
    response::IntoResponse,
    routing::{get, put},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use sightline_shared::{Recording, Recordings, Right};
use sightline_wire::McVideoId;

use super::{Api, Caller};
use crate::{
    recording::{Folder, on_disk},
    store::RecordingSearch,
    web::{Refusal, download},
};

/// A player asks for many ranges of one file. Those within this time are one audited viewing.
const VIEWING: Duration = Duration::from_secs(60);
/// Bytes in an ID, and in the text of a search.
const MAX_ID: usize = 64;
const MAX_TEXT: usize = 512;

/// Who has lately been audited for viewing what, and when.
type Viewings = Arc<Mutex<HashMap<(McVideoId, String), Instant>>>;

pub fn routes() -> Router<Arc<Api>> {
    Router::new()
        .route("/api/recordings", get(search))
        .route("/api/recordings/{id}/video", get(play))
        .route("/api/recordings/{id}/export", get(export))
        .route("/api/recordings/{id}/sha256", get(checksum))
        .route("/api/recordings/{id}/hold", put(hold).delete(hold))
        .layer(Extension(Viewings::default()))
}

async fn search(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    query: Result<Query<RecordingSearch>, QueryRejection>,
) -> Result<Json<Recordings>, Refusal> {
    caller.require(Right::ViewRecordings)?;
    let Query(search) = query?;
    if search.person.len().max(search.group.len()) > MAX_TEXT {
        let cause = format!("a name to search for has at most {MAX_TEXT} bytes");
        return Err(Refusal::Malformed(StatusCode::BAD_REQUEST, cause));
    }
    Ok(Json(api.store.search_recordings(&search).await?))
}

fn gone() -> Refusal {
    let sentence = "There is no such recording. Retention may have deleted it.";
    Refusal::Impossible(StatusCode::NOT_FOUND, sentence.into())
}

/// The recording that `caller` wants to do `action` with. Their try is audited, unless they have
/// the right and there is no such recording.
async fn find(
    api: &Api,
    caller: &Caller,
    (right, action): (Right, &str),
    id: &str,
) -> Result<Recording, Refusal> {
    let id = &id[..id.floor_char_boundary(MAX_ID)];
    let found = api.store.recording(id).await?;
    if found.is_some() || caller.require(right).is_err() {
        caller.audit(right, action, id).await?;
    }
    found.ok_or_else(gone)
}

/// Does `work` on a recording's file.
async fn with_file<T: Send + 'static>(
    api: &Api,
    id: &str,
    work: fn(&File) -> io::Result<T>,
) -> Result<(File, T), Refusal> {
    let path = api.recorder.folder.path(id);
    let opened = on_disk(move || File::open(path?).and_then(|it| Ok((work(&it)?, it)))).await;
    opened.map(|(outcome, file)| (file, outcome)).map_err(|error| {
        let sentence = format!("The recording's file cannot be read on this gateway: {error}.");
        Refusal::Impossible(StatusCode::GONE, sentence)
    })
}

async fn play(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Extension(viewings): Extension<Viewings>,
    Path(id): Path<String>,
    request: HeaderMap,
) -> Result<impl IntoResponse, Refusal> {
    let (key, lock) = ((caller.id.clone(), id.clone()), || {
        viewings.lock().unwrap_or_else(PoisonError::into_inner)
    });
    let audited = lock().get(&key).is_some_and(|it| it.elapsed() < VIEWING);
    if !audited || caller.require(Right::ViewRecordings).is_err() {
        find(&api, &caller, (Right::ViewRecordings, "view-recording"), &id).await?;
        lock().retain(|_, since| since.elapsed() < VIEWING);
        lock().insert(key, Instant::now());
    }
    let (file, length) = with_file(&api, &id, |file| Ok(file.metadata()?.len())).await?;
    Ok(([(header::CONTENT_TYPE, "video/mp4")], download::respond(file, length, &request)))
}

/// The file and its digest, if it still has the one that was taken when it ended.
async fn verified(api: &Api, recording: &Recording) -> Result<(File, String), Refusal> {
    let conflict = |sentence: &str| Refusal::Impossible(StatusCode::CONFLICT, sentence.into());
    let expected = recording.sha256.as_ref();
    let expected = expected
        .ok_or_else(|| conflict("It is still being recorded. Export it when it has ended."))?;
    let (file, digest) = with_file(api, &recording.id, Folder::digest).await?;
    if digest != *expected {
        tracing::error!(id = recording.id, "a recording's file has changed since it ended");
        return Err(conflict(
            "The file has changed since it was recorded: its SHA-256 digest differs.",
        ));
    }
    Ok((file, digest))
}

fn attachment(name: &str) -> (HeaderName, String) {
    (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\""))
}

async fn export(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    request: HeaderMap,
) -> Result<impl IntoResponse, Refusal> {
    let recording = find(&api, &caller, (Right::ExportRecordings, "export-recording"), &id).await?;
    let (file, digest) = verified(&api, &recording).await?;
    let digest = STANDARD.encode(hex::decode(digest).unwrap_or_default());
    let headers = [
        (header::CONTENT_TYPE, "video/mp4".into()),
        attachment(&format!("{}.mp4", recording.id)),
        // RFC 9530 3.
        (HeaderName::from_static("repr-digest"), format!("sha-256=:{digest}:")),
    ];
    Ok((headers, download::respond(file, recording.bytes, &request)))
}

/// Checks the file, and gives the line that `sha256sum --check` takes.
async fn checksum(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<impl IntoResponse, Refusal> {
    let recording = find(&api, &caller, (Right::ExportRecordings, "check-recording"), &id).await?;
    let (_, digest) = verified(&api, &recording).await?;
    let id = recording.id;
    Ok(([attachment(&format!("{id}.sha256"))], format!("{digest}  {id}.mp4\n")))
}

async fn hold(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    method: Method,
) -> Result<StatusCode, Refusal> {
    let held = method == Method::PUT;
    let action = if held { "hold-recording" } else { "release-recording" };
    let recording = find(&api, &caller, (Right::HoldRecordings, action), &id).await?;
    let done = api.store.hold_recording(&recording.id, held).await?;
    done.then_some(()).ok_or_else(gone)?;
    // The store's word counts. The mark only outlasts the loss of the store.
    let folder = api.recorder.folder.clone();
    if let Err(error) = on_disk(move || folder.mark(&recording.id, held)).await {
        tracing::warn!(%error, id, "a hold cannot be noted beside its recording");
    }
    Ok(StatusCode::NO_CONTENT)
}
