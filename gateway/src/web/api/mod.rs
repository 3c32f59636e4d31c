//! The routes that act for a known [`Caller`].

mod admin;
mod caller;
mod dispatch;
mod history;
mod me;
mod openapi;
mod recordings;
mod tokens;

use std::sync::Arc;

use axum::{Router, middleware};

pub use self::caller::Caller;
pub(super) use self::{
    caller::{bearer, token_user},
    dispatch::admit_socket,
    openapi::describe,
};
use super::{Backend, Web};
use crate::{
    console::Consoles,
    recording::{Recorder, Walls},
    service::{Keeper, Roster},
    store::Store,
};

/// What these routes work on.
pub struct Api {
    pub domain: String,
    pub store: Store,
    pub keeper: Keeper,
    pub roster: Arc<Roster>,
    pub recorder: Arc<Recorder>,
    pub walls: Arc<Walls>,
    pub consoles: Arc<Consoles>,
}

/// Each refuses a stranger before it reads a body.
pub(super) fn routes<B: Backend>(web: &Arc<Web<B>>) -> Router<Arc<Web<B>>> {
    Router::new()
        .merge(admin::routes())
        .merge(me::routes())
        .merge(recordings::routes())
        .merge(dispatch::routes())
        .merge(history::routes())
        .merge(tokens::routes())
        .route_layer(middleware::from_fn_with_state(web.clone(), caller::identify))
        .with_state(web.backend.api().clone())
}
