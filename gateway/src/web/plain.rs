//! What plain HTTP gets on a port that serves HTTPS.

use axum::{
    Extension,
    extract::Request,
    http::{Method, StatusCode, header, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Redirect, Response},
};

use super::{connection::Ends, refusal::Refusal};

/// They hold no secret and take none, and a monitor may not know the certificate.
const OPEN: [&str; 2] = ["/healthz", "/metrics"];

/// Sends a browser on to the console over HTTPS. A request that may hold a secret is refused
/// instead, so that its sender does not go on working in the clear.
pub async fn turn_away(Extension(ends): Extension<Ends>, request: Request, next: Next) -> Response {
    let path = request.uri().path();
    if ends.tls || OPEN.contains(&path) {
        return next.run(request).await;
    }
    let host = request.headers().get(header::HOST).map(|it| Authority::try_from(it.as_bytes()));
    match host {
        Some(Ok(host)) if request.method() == Method::GET && path == "/" => {
            Redirect::temporary(&format!("https://{host}/")).into_response()
        }
        _ => Refusal::Malformed(StatusCode::BAD_REQUEST, "this port takes https://".into())
            .into_response(),
    }
}
