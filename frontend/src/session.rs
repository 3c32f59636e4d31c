//! Signing in and out.

use leptos::prelude::window;
use serde_json::Value;
use sightline_shared::{PROVIDER_PATH, ProviderFailure, SESSION_PATH, SignIn};

use crate::http::{self, UNREACHABLE};

/// Whether the gateway says that the session is over. An unreachable gateway says nothing.
pub async fn is_over() -> bool {
    http::fetch("GET", SESSION_PATH, None).await.is_ok_and(|response| response.status() == 401)
}

/// Signs in, or gives a sentence that says why not.
pub async fn sign_in(credentials: &SignIn) -> Result<(), String> {
    http::ask("POST", SESSION_PATH, http::json(credentials)).await
}

/// Signs out, or gives a sentence that says why not.
pub async fn sign_out() -> Result<(), String> {
    http::ask("DELETE", SESSION_PATH, None).await
}

/// The name of the identity provider, if the gateway has one.
pub async fn provider() -> Option<String> {
    let body: Value = http::ask("GET", PROVIDER_PATH, None).await.ok()?;
    body["name"].as_str().map(String::from)
}

/// Leaves for the provider's page, or gives a sentence that says why not.
pub async fn visit_provider() -> Result<(), String> {
    let body: Value = http::ask("POST", PROVIDER_PATH, None).await?;
    window()
        .location()
        .assign(body["url"].as_str().ok_or(UNREACHABLE)?)
        .map_err(|_| UNREACHABLE.into())
}

/// Why the provider has sent the person back, if it has. It is told once.
pub fn take_provider_failure() -> Option<String> {
    let location = window().location();
    let failure = ProviderFailure::from_fragment(&location.hash().ok()?)?;
    let _ = location.replace("#");
    Some(failure.sentence().into())
}
