//! What a computer-aided dispatch system needs: units, emergencies, and the caller's own calls.
//!
//! A call is made by the caller's MCVideo client, so the server authorises it like any other.

use std::{sync::Arc, time::Duration};

use axum::{
    Extension, Json, Router,
    extract::{Path, State, rejection::JsonRejection},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
    routing::{delete, get},
};
use serde::Deserialize;
use serde_json::{Value, json};
use sightline_shared::{Call, Command, Commencement, Direction, Phase, Position, Priority, Right};
use sightline_wire::{Content, McVideoId, xml::Location};
use tokio::{
    sync::oneshot,
    time::{sleep, timeout},
};

use super::{Api, Caller};
use crate::{
    console::{ELSEWHERE, Errand, Handle, Progress},
    store::history::stamp,
    web::Refusal,
};

/// How long a request waits for the caller's client, which may have to register first.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long it then waits for the call to ring, be answered or be refused.
const SETUP: Duration = Duration::from_secs(5);
/// How long the list of emergencies waits for the store to have them all, and how often it looks.
const WRITING: (Duration, Duration) = (Duration::from_secs(2), Duration::from_millis(10));

pub fn routes() -> Router<Arc<Api>> {
    Router::new()
        .route("/api/units", get(units))
        .route("/api/emergencies", get(emergencies))
        .route("/api/calls", get(calls).post(start))
        .route("/api/calls/{handle}", delete(end))
}

async fn units(State(api): State<Arc<Api>>, Extension(caller): Extension<Caller>) -> Json<Value> {
    let located = caller.rights.has(Right::ViewLocations);
    let people = api.roster.people(&caller.id).into_iter().map(|person| {
        let user = person.id.parse().ok().and_then(|id| api.roster.user(&id));
        let mut unit = json!(person);
        let position = user.as_ref().filter(|_| located).and_then(|it| api.roster.location(&it.id));
        unit["location"] = json!(position.map(|Position { location, at, .. }| {
            json!({ "latitude": location.latitude, "longitude": location.longitude, "at": at })
        }));
        unit["role"] = json!(user.as_ref().map(|it| it.role.as_str()));
        unit
    });
    Json(people.collect())
}

/// From the store, which has those of every node whether or not the caller has a client.
async fn emergencies(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
) -> Result<Json<Value>, Refusal> {
    let written = async {
        while api.keeper.has_unwritten() {
            sleep(WRITING.1).await;
        }
    };
    timeout(WRITING.0, written).await.map_err(|_| {
        let text = "The list would be wrong: an emergency has changed, and the store cannot be \
                    written. The WebSocket has what is outstanding.";
        Refusal::Impossible(StatusCode::SERVICE_UNAVAILABLE, text.into())
    })?;
    let shown = api.store.load_outstanding().await?.into_iter().filter_map(|it| {
        let private = api.roster.group(&it.group, &caller.id).is_none();
        let own = it.group == caller.id || it.user == caller.id;
        let point = it.location.and_then(|it| Location::decode(&it).ok()?.point());
        (!private || own).then(|| {
            json!({
                "kind": it.kind.replace('-', "_"), "user": it.user.as_str(),
                "target": it.group.as_str(), "private": private, "since": stamp(it.since),
                "location": point.map(|it| json!({ "latitude": it.latitude, "longitude": it.longitude })),
            })
        })
    });
    Ok(Json(shown.collect()))
}

async fn calls(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
) -> Result<Json<Value>, Refusal> {
    let calls = ask(&api, &caller.id, Errand::List).await?;
    Ok(Json(calls.iter().map(|(handle, call)| describe(*handle, call)).collect()))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewCall {
    to: Option<String>,
    group: Option<String>,
    mode: Option<Commencement>,
    direction: Option<Direction>,
    #[serde(default)]
    priority: Priority,
}

impl NewCall {
    fn command(self, domain: &str) -> Result<Command, String> {
        for name in self.to.iter().chain(&self.group) {
            McVideoId::from_input(name, domain).map_err(|it| format!("{name:?}: {it}."))?;
        }
        let Self { to, group, mode, direction, priority } = self;
        match (to, group) {
            (Some(_), None) if priority == Priority::ImminentPeril => {
                Err("imminent peril is for groups.".into())
            }
            (Some(to), None) => Ok(Command::Call {
                to,
                mode: mode.unwrap_or(Commencement::Automatic),
                transmission_control: true,
                transmit: false,
                direction: direction.unwrap_or_default(),
                emergency: priority == Priority::Emergency,
                alert: false,
                also: Vec::new(),
                off_network: false,
            }),
            (None, Some(group)) if mode.is_none() && direction.is_none() => {
                Ok(Command::CallGroup { group, priority, broadcast: false, transmit: false })
            }
            (None, Some(_)) => Err("mode and direction are for private calls.".into()),
            _ => Err("it needs either to or group.".into()),
        }
    }
}

async fn start(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    body: Result<Json<NewCall>, JsonRejection>,
) -> Result<Response, Refusal> {
    let command = body?.0.command(&api.domain);
    let command = command.map_err(|cause| Refusal::Malformed(StatusCode::BAD_REQUEST, cause))?;
    let mut progress = ask(&api, &caller.id, |reply| Errand::Start(command, reply)).await?;
    let settled = |progress: &Progress| match progress {
        Progress::Ordered => false,
        Progress::Running(_, call) => call.phase != Phase::Calling,
        Progress::Over(..) => true,
    };
    _ = timeout(SETUP, progress.wait_for(settled)).await.map(drop);
    let latest = progress.borrow().clone();
    match latest {
        Progress::Running(handle, call) => {
            let (place, body) = ([(header::LOCATION, url(handle))], Json(describe(handle, &call)));
            Ok((StatusCode::CREATED, place, body).into_response())
        }
        Progress::Over(error, failure) => {
            let status = failure.as_ref().map(|it| it.status.0);
            let warning = failure.and_then(|it| it.warning).map(|it| it.0);
            let body = json!({ "error": error, "status": status, "warning": warning });
            Ok((StatusCode::CONFLICT, Json(body)).into_response())
        }
        Progress::Ordered => Err(unavailable()),
    }
}

async fn end(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Path(handle): Path<String>,
) -> Result<StatusCode, Refusal> {
    let unknown = || Refusal::Impossible(StatusCode::NOT_FOUND, "You have no such call.".into());
    let handle = handle.split_once('-').and_then(|(client, call)| {
        Some(Handle { client: u32::from_str_radix(client, 16).ok()?, call: call.parse().ok()? })
    });
    let handle = handle.ok_or_else(unknown)?;
    let ended = ask(&api, &caller.id, |reply| Errand::End(handle, reply)).await?;
    ended.then_some(StatusCode::NO_CONTENT).ok_or_else(unknown)
}

/// Refuses a token's socket that would take calls away from its user at another node.
pub(in crate::web) async fn admit_socket(api: &Api, user: &McVideoId) -> Result<(), Refusal> {
    if api.roster.is_at_another_node(user) && !ask(api, user, Errand::Knock).await? {
        return Err(Refusal::Impossible(StatusCode::CONFLICT, ELSEWHERE.into()));
    }
    Ok(())
}

/// The reply of the user's desk.
async fn ask<T>(
    api: &Api,
    user: &McVideoId,
    errand: impl FnOnce(oneshot::Sender<T>) -> Errand,
) -> Result<T, Refusal> {
    let (reply, replied) = oneshot::channel();
    api.consoles.send(user, errand(reply));
    timeout(PATIENCE, replied).await.ok().and_then(Result::ok).ok_or_else(unavailable)
}

fn unavailable() -> Refusal {
    let text = "Your MCVideo client is busy or out of service. Try again shortly.";
    Refusal::Impossible(StatusCode::SERVICE_UNAVAILABLE, text.into())
}

fn url(Handle { client, call }: Handle) -> String {
    format!("/api/calls/{client:08x}-{call}")
}

/// The rest of a call is about media, which is the console's.
fn describe(handle: Handle, call: &Call) -> Value {
    json!({
        "url": url(handle), "id": call.id, "peer": call.peer, "group": call.group.is_some(),
        "incoming": call.incoming, "phase": call.phase, "since": call.since,
        "encrypted": call.encrypted,
    })
}
