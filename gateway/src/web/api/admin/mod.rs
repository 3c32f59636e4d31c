//! The routes of the Admin page. All need [`Right::Administer`].

mod files;
mod groups;
mod users;

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    extract::{DefaultBodyLimit, Request, State, rejection::JsonRejection},
    http::StatusCode,
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, patch, post},
};
use sightline_shared::{
    Right,
    admin::{Directory, MAX_IMPORT_BYTES},
};

use super::{Api, Caller};
use crate::{
    admin::{Admin, Fault, listing},
    web::Refusal,
};

type Body<T> = Result<Json<T>, JsonRejection>;

pub fn routes() -> Router<Arc<Api>> {
    Router::new()
        .route("/api/admin/directory", get(directory))
        .route("/api/admin/users", post(users::add))
        .route("/api/admin/users/{id}", patch(users::change).delete(users::remove))
        .route("/api/admin/users/{id}/password", post(users::set_password))
        .route("/api/admin/groups", post(groups::add))
        .route("/api/admin/groups/{id}", patch(groups::change).delete(groups::remove))
        .route("/api/admin/aliases", post(groups::add_alias))
        .route("/api/admin/aliases/{id}", patch(groups::change_alias).delete(groups::remove_alias))
        .route("/api/admin/roster", post(files::import_roster))
        .route("/api/admin/documents", post(files::import_documents))
        .route("/api/admin/documents/{id}", get(files::export))
        .route_layer(DefaultBodyLimit::max(MAX_IMPORT_BYTES))
        .route_layer(middleware::from_fn(guard))
}

/// Refuses before a body is read, and audits a refused change. One that is made audits itself.
pub(super) async fn guard(
    Extension(caller): Extension<Caller>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    let path: String = request.uri().path().chars().take(300).collect();
    let is_change = !request.method().is_safe();
    let response = match caller.require(Right::Administer) {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    // A handler refuses too, if the right is lost while the body arrives.
    if is_change && response.status() == StatusCode::FORBIDDEN {
        caller.record("administer", &path, false).await?;
    }
    Ok(response)
}

pub(super) fn admin<'a>(api: &'a Api, caller: &'a Caller) -> Admin<'a> {
    Admin { store: &api.store, domain: &api.domain, user: Some(&caller.id) }
}

async fn directory(State(api): State<Arc<Api>>) -> Result<Json<Directory>, Refusal> {
    let directory = api.store.load_directory().await?;
    Ok(Json(tokio::task::block_in_place(|| listing::show(&directory, &api.domain))))
}

/// The ID in a body: what is added needs one, and what is changed keeps its own.
fn new_id(id: &Option<String>) -> Result<&str, Fault> {
    id.as_deref().ok_or_else(|| Fault::Invalid("the id is missing".into()))
}

fn refuse_id(id: &Option<String>) -> Result<(), Fault> {
    id.as_ref().map_or(Ok(()), |_| Err(Fault::Invalid("an id cannot be changed".into())))
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        let status = match fault {
            Fault::Store(error) => return error.into(),
            Fault::Problems(_) => {
                return Self::Impossible(StatusCode::BAD_REQUEST, fault.to_string());
            }
            Fault::NoRight => return Self::NoRight(Right::Administer),
            Fault::Invalid(_) => StatusCode::BAD_REQUEST,
            Fault::LastAdministrator | Fault::Stale(_) | Fault::Busy => StatusCode::CONFLICT,
        };
        Self::Impossible(status, format!("That is not possible: {fault}."))
    }
}
