//! Signing in and out.

use leptos::prelude::window;
use sightline_shared::{SESSION_PATH, SignIn};
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;
use web_sys::{AbortSignal, RequestInit, Response};

use crate::browser;

/// How long a request may take, in milliseconds.
const TIMEOUT: u32 = 15_000;

const UNREACHABLE: &str = "The gateway cannot be reached. Check the network and try again.";

/// Whether the gateway says that the session is over. An unreachable gateway says nothing.
pub async fn is_over() -> bool {
    request("GET", None).await.is_ok_and(|response| response.status() == 401)
}

/// Signs in, or gives a sentence that says why not.
pub async fn sign_in(credentials: &SignIn) -> Result<(), String> {
    outcome(request("POST", serde_json::to_string(credentials).ok()).await).await
}

/// Signs out, or gives a sentence that says why not.
pub async fn sign_out() -> Result<(), String> {
    outcome(request("DELETE", None).await).await
}

async fn request(method: &str, json: Option<String>) -> Result<Response, JsValue> {
    let init = RequestInit::new();
    init.set_method(method);
    init.set_signal(Some(&AbortSignal::timeout_with_u32(TIMEOUT)));
    if let Some(json) = json {
        init.set_headers(&browser::object(&serde_json::json!({
            "Content-Type": "application/json"
        })));
        init.set_body(&json.into());
    }
    JsFuture::from(window().fetch_with_str_and_init(SESSION_PATH, &init)).await?.dyn_into()
}

async fn outcome(response: Result<Response, JsValue>) -> Result<(), String> {
    let response = response.map_err(|_| UNREACHABLE)?;
    if response.ok() {
        return Ok(());
    }
    // A proxy's error page is no JSON.
    let body = JsFuture::from(response.json().map_err(|_| UNREACHABLE)?).await.unwrap_or_default();
    Err(browser::property(&body, "error").as_string().unwrap_or_else(|| UNREACHABLE.into()))
}
