//! Who the caller is.

use std::sync::Arc;

use axum::{Extension, Json, Router, routing::get};
use serde_json::{Value, json};

use super::{Api, Caller};

pub fn routes() -> Router<Arc<Api>> {
    Router::new().route("/api/me", get(describe))
}

async fn describe(Extension(caller): Extension<Caller>) -> Json<Value> {
    Json(json!({ "id": caller.id.as_str(), "rights": caller.rights.0 }))
}
