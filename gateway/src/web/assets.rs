//! The console's files, which the build script has compiled, compressed and listed.

use axum::{
    http::{HeaderMap, HeaderName, StatusCode, Uri, header},
    response::{IntoResponse, Response},
};

struct Asset {
    name: &'static str,
    media_type: &'static str,
    /// The entity tag. It is weak, since both encodings share it.
    tag: &'static str,
    plain: &'static [u8],
    gzip: &'static [u8],
}

static ASSETS: &[Asset] = include!(concat!(env!("OUT_DIR"), "/assets.rs"));

/// Serves a file. Browsers revalidate each time, so an old console never meets a new gateway.
pub async fn get(uri: Uri, headers: HeaderMap) -> Response {
    let name = uri.path().strip_prefix('/').filter(|name| !name.is_empty()).unwrap_or("index.html");
    let Some(asset) = ASSETS.iter().find(|asset| asset.name == name) else {
        return (StatusCode::NOT_FOUND, "not found\n").into_response();
    };
    let about = [
        (header::CONTENT_TYPE, asset.media_type),
        (header::CACHE_CONTROL, "no-cache"),
        (header::ETAG, asset.tag),
        (header::VARY, "Accept-Encoding"),
    ];
    if items(&headers, header::IF_NONE_MATCH).any(|tag| tag == asset.tag) {
        (StatusCode::NOT_MODIFIED, about).into_response()
    } else if items(&headers, header::ACCEPT_ENCODING).any(accepts_gzip) {
        (about, [(header::CONTENT_ENCODING, "gzip")], asset.gzip).into_response()
    } else {
        (about, asset.plain).into_response()
    }
}

fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

fn accepts_gzip(item: &str) -> bool {
    let (coding, weight) = item.split_once(';').unwrap_or((item, "q=1"));
    let weight = weight.trim().strip_prefix("q=").and_then(|weight| weight.parse::<f32>().ok());
    coding.trim().eq_ignore_ascii_case("gzip") && weight.is_some_and(|weight| weight > 0.0)
}
