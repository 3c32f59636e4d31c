//! Requests to the gateway. A failure is a sentence for the user.

use leptos::prelude::window;
use serde::{Serialize, de::DeserializeOwned};
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;
use web_sys::{AbortSignal, RequestInit, Response};

use crate::browser;

/// How long a request may take, in milliseconds.
const TIMEOUT: u32 = 15_000;

pub const UNREACHABLE: &str = "The gateway cannot be reached. Check the network and try again.";

/// A request's media type and body.
pub type Body = Option<(&'static str, JsValue)>;

/// `value` as the body of a request.
pub fn json(value: &impl Serialize) -> Body {
    Some(("application/json", serde_json::to_string(value).ok()?.into()))
}

/// The JSON that a request is answered with. An answer without a body reads as `()`.
pub async fn ask<T: DeserializeOwned>(method: &str, path: &str, body: Body) -> Result<T, String> {
    let text = text(method, path, body).await?;
    serde_json::from_str(if text.is_empty() { "null" } else { &text })
        .map_err(|_| "The gateway's answer is not understood. Reload the page.".into())
}

async fn text(method: &str, path: &str, body: Body) -> Result<String, String> {
    read(&accepted(method, path, body).await?).await
}

async fn read(response: &Response) -> Result<String, String> {
    let text = JsFuture::from(response.text().map_err(|_| UNREACHABLE)?).await;
    Ok(text.ok().and_then(|text| text.as_string()).ok_or(UNREACHABLE)?)
}

/// The response, unless it is a refusal.
pub async fn accepted(method: &str, path: &str, body: Body) -> Result<Response, String> {
    let response = fetch(method, path, body).await.map_err(|_| UNREACHABLE)?;
    if response.ok() {
        return Ok(response);
    }
    let text = read(&response).await?;
    // A proxy's error page is no JSON.
    let error = js_sys::JSON::parse(&text).map(|body| browser::property(&body, "error"));
    Err(error.ok().and_then(|error| error.as_string()).unwrap_or_else(|| UNREACHABLE.into()))
}

/// The response, whatever its status.
pub async fn fetch(method: &str, path: &str, body: Body) -> Result<Response, JsValue> {
    let init = RequestInit::new();
    init.set_method(method);
    init.set_signal(Some(&AbortSignal::timeout_with_u32(TIMEOUT)));
    if let Some((kind, body)) = body {
        init.set_headers(&browser::object(&serde_json::json!({ "Content-Type": kind })));
        init.set_body(&body);
    }
    JsFuture::from(window().fetch_with_str_and_init(path, &init)).await?.dyn_into()
}

/// `path` with those of `fields` that are not empty.
pub fn with_query(path: &str, fields: &[(&str, String)]) -> String {
    let given = fields.iter().filter(|(_, value)| !value.is_empty());
    let pairs =
        given.map(|(name, value)| format!("{name}={}", js_sys::encode_uri_component(value)));
    format!("{path}?{}", pairs.collect::<Vec<String>>().join("&"))
}
