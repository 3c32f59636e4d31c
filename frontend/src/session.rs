//! Signing in and out.

use leptos::prelude::window;
use sightline_shared::{PROVIDER_PATH, ProviderFailure, SESSION_PATH, SignIn};
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;
use web_sys::{AbortSignal, RequestInit, Response};

use crate::browser;

/// How long a request may take, in milliseconds.
const TIMEOUT: u32 = 15_000;

const UNREACHABLE: &str = "The gateway cannot be reached. Check the network and try again.";

/// Whether the gateway says that the session is over. An unreachable gateway says nothing.
pub async fn is_over() -> bool {
    request("GET", SESSION_PATH, None).await.is_ok_and(|response| response.status() == 401)
}

/// Signs in, or gives a sentence that says why not.
pub async fn sign_in(credentials: &SignIn) -> Result<(), String> {
    outcome(request("POST", SESSION_PATH, serde_json::to_string(credentials).ok()).await)
        .await
        .map(drop)
}

/// Signs out, or gives a sentence that says why not.
pub async fn sign_out() -> Result<(), String> {
    outcome(request("DELETE", SESSION_PATH, None).await).await.map(drop)
}

/// The name of the identity provider, if the gateway has one.
pub async fn provider() -> Option<String> {
    let body = outcome(request("GET", PROVIDER_PATH, None).await).await.ok()?;
    browser::property(&body, "name").as_string()
}

/// Leaves for the provider's page, or gives a sentence that says why not.
pub async fn visit_provider() -> Result<(), String> {
    let body = outcome(request("POST", PROVIDER_PATH, None).await).await?;
    window()
        .location()
        .assign(&browser::text_property(&body, "url"))
        .map_err(|_| UNREACHABLE.into())
}

/// Why the provider has sent the person back, if it has. It is told once.
pub fn take_provider_failure() -> Option<String> {
    let location = window().location();
    let failure = ProviderFailure::from_fragment(&location.hash().ok()?)?;
    let _ = location.replace("#");
    Some(failure.sentence().into())
}

async fn request(method: &str, path: &str, json: Option<String>) -> Result<Response, JsValue> {
    let init = RequestInit::new();
    init.set_method(method);
    init.set_signal(Some(&AbortSignal::timeout_with_u32(TIMEOUT)));
    if let Some(json) = json {
        init.set_headers(&browser::object(&serde_json::json!({
            "Content-Type": "application/json"
        })));
        init.set_body(&json.into());
    }
    JsFuture::from(window().fetch_with_str_and_init(path, &init)).await?.dyn_into()
}

/// The body, which is `undefined` unless it is JSON.
async fn outcome(response: Result<Response, JsValue>) -> Result<JsValue, String> {
    let response = response.map_err(|_| UNREACHABLE)?;
    // A proxy's error page is no JSON.
    let body = JsFuture::from(response.json().map_err(|_| UNREACHABLE)?).await.unwrap_or_default();
    if response.ok() {
        return Ok(body);
    }
    Err(browser::property(&body, "error").as_string().unwrap_or_else(|| UNREACHABLE.into()))
}
