//! The web server: the console with its sign-in and WebSocket, tokens, keys, documents, health and metrics.

mod api;
mod assets;
mod backend;
mod connection;
mod counters;
mod download;
mod kms;
mod origin;
mod plain;
mod provider;
mod refusal;
mod replay;
mod roaming;
mod sessions;
mod sign_in;
mod socket;
mod token;
mod xcap;

use std::sync::Arc;

pub use api::Api;
use axum::{
    Router,
    extract::{DefaultBodyLimit, State},
    http::{HeaderName, HeaderValue, StatusCode, header},
    middleware,
    response::{IntoResponse, Response},
    routing::{get, post},
};
pub use backend::Backend;
pub use refusal::Refusal;
use sightline_shared::{CONSOLE_PATH, PROVIDER_PATH, SESSION_PATH};
use tokio::net::TcpListener;

use crate::{
    config::{Config, Tiles},
    identity::Identity,
    tls::Acceptor,
};

/// The page loads only its own files, talks only to its own gateway, and cannot be framed.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; \
    style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; media-src 'self' blob:";

/// What the routes share.
struct Web<B> {
    backend: Arc<B>,
    identity: Arc<Identity>,
    origins: origin::Origins,
    sessions: sessions::Sessions,
    attempts: sign_in::Attempts,
    counters: counters::Counters,
}

/// Serves on `listener`, as HTTPS if there is `tls`, until the future is dropped.
///
/// `http.origins` are the addresses under which a reverse proxy offers the console, such as
/// `https://video.example.org`. Any other page must come from the host that it asks.
pub async fn serve<B: Backend>(
    listener: TcpListener,
    tls: Option<Acceptor>,
    backend: Arc<B>,
    identity: Arc<Identity>,
    config: Config,
) {
    let web = Arc::new(Web {
        backend,
        identity,
        origins: origin::Origins::new(config.http.origins),
        sessions: sessions::Sessions::default(),
        attempts: sign_in::Attempts::new(),
        counters: counters::Counters::default(),
    });
    let mut router = Router::new().route("/healthz", get(health)).route("/metrics", get(metrics));
    if config.http.console {
        router = router
            .route(
                SESSION_PATH,
                get(sign_in::check).post(sign_in::sign_in).delete(sign_in::sign_out),
            )
            .route(CONSOLE_PATH, get(socket::open))
            .route("/api/replay/{slot}", get(replay::get))
            .route(PROVIDER_PATH, get(provider::describe).post(provider::begin))
            .route(provider::CALLBACK_PATH, get(provider::finish))
            .fallback_service(get(assets::get));
    }
    if config.client_only.is_none() {
        router = router
            .route("/idms/token", get(token::check).post(token::issue))
            .route("/keymanagement/identity/v1/{*request}", post(kms::answer))
            .route("/xcap/{*document}", get(xcap::read))
            .route("/api/openapi.json", get(api::describe))
            .merge(api::routes(&web));
    }
    let router = router.layer(DefaultBodyLimit::max(sign_in::MAX_BODY)).with_state(web.clone());
    let router = match tls {
        Some(_) => router.layer(middleware::from_fn(plain::turn_away)),
        None => router,
    };
    let policy = content_security_policy(config.map.tiles);
    let router = router.layer(middleware::map_response_with_state(policy, harden));
    tokio::join!(
        connection::accept(listener, tls, router, &web.counters),
        futures_util::future::join(sign_in::end_lapsed(&web), roaming::renew(&web))
    );
}

async fn health<B: Backend>(State(web): State<Arc<Web<B>>>) -> impl IntoResponse {
    match web.backend.healthy() {
        true => (StatusCode::OK, "ok\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "calls cannot be made yet\n"),
    }
}

async fn metrics<B: Backend>(State(web): State<Arc<Web<B>>>) -> impl IntoResponse {
    let text = web.backend.metrics().await + &web.counters.text(web.sessions.sockets());
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}

/// The policy, with images from the map's tile source allowed as well. Leaflet stops a tile from
/// loading by giving it a `data:` address.
fn content_security_policy(tiles: Option<Tiles>) -> HeaderValue {
    let sources = tiles.map(|it| format!("img-src data: {}", it.origin.unwrap_or_default()));
    let widened = sources.map(|it| CONTENT_SECURITY_POLICY.replace("img-src", it.trim_end()));
    let widened = widened.and_then(|it| it.parse().ok());
    widened.unwrap_or(HeaderValue::from_static(CONTENT_SECURITY_POLICY))
}

/// Adds the headers that every response carries, unless its route has set them.
async fn harden(State(policy): State<HeaderValue>, mut response: Response) -> Response {
    response.headers_mut().entry(header::CONTENT_SECURITY_POLICY).or_insert(policy);
    for (name, value) in [
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
        (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
