//! Signing in to the console at an OpenID Connect provider.

use std::{collections::HashMap, sync::Arc};

use axum::{
    Extension, Json,
    extract::State,
    http::{HeaderMap, StatusCode, Uri, header},
    response::{AppendHeaders, IntoResponse, Redirect},
};
use serde_json::{Value, json};
use sightline_shared::ProviderFailure;

use super::{
    Backend, Web, connection::Ends, counters::Counter, origin, refusal::Refusal, sessions, sign_in,
};
use crate::identity::{Account, Attempt};

/// Where the provider sends the browser back to.
pub const CALLBACK_PATH: &str = "/api/provider/callback";

const COOKIE: &str = "sightline_attempt";
/// How long a person has at the provider.
const SECONDS: u32 = 600;

/// `Lax`, since the browser comes back from another site.
fn cookie(attempt: Option<&Attempt>, secure: bool) -> String {
    let (value, age) = attempt.map_or((String::new(), 0), |it| (it.write(), SECONDS));
    let secure = if secure { "; Secure" } else { "" };
    format!("{COOKIE}={value}; Path={CALLBACK_PATH}; HttpOnly; SameSite=Lax; Max-Age={age}{secure}")
}

/// `GET`: the name for the sign-in page's button, or `null`.
pub async fn describe<B: Backend>(State(web): State<Arc<Web<B>>>) -> Json<Value> {
    Json(json!({ "name": web.identity.provider().and_then(|it| it.name()) }))
}

/// `POST`: where the browser is to go.
pub async fn begin<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    Extension(ends): Extension<Ends>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Refusal> {
    let page = headers.get(header::ORIGIN).and_then(|it| it.to_str().ok());
    let Some(page) = page.filter(|_| web.origins.admit(&headers)) else {
        web.counters.add(Counter::ForeignOrigin);
        return Err(Refusal::ForeignOrigin);
    };
    let provider = web.identity.provider().filter(|it| it.name().is_some()).ok_or_else(|| {
        Refusal::Malformed(StatusCode::NOT_FOUND, "this gateway has no identity provider".into())
    })?;
    let attempt = Attempt::new(format!("{page}{CALLBACK_PATH}"));
    let url = provider.begin(&attempt).await.map_err(|error| {
        tracing::warn!("cannot sign in at the provider: {error:#}");
        Refusal::ProviderDown
    })?;
    let cookie = cookie(Some(&attempt), origin::is_secure(ends, &headers));
    Ok(([(header::SET_COOKIE, cookie)], Json(json!({ "url": url.as_str() }))))
}

/// `GET`: takes the provider's response, and sends the browser to the console either way.
pub async fn finish<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    Extension(ends): Extension<Ends>,
    uri: Uri,
    headers: HeaderMap,
) -> impl IntoResponse {
    let attempt = sessions::cookie_value(&headers, COOKIE).and_then(Attempt::read);
    // A navigation has no Origin, so behind a proxy only the attempt knows of HTTPS.
    let secure = ends.tls || attempt.as_ref().is_some_and(Attempt::is_secure);
    let mut cookies = vec![(header::SET_COOKIE, cookie(None, secure))];
    let target = match prove(&web, ends, &headers, &uri, attempt).await {
        Ok(account) => {
            let token = sign_in::begin(&web, ends, &headers, account);
            cookies.push((header::SET_COOKIE, sessions::cookie(Some(&token), secure)));
            "/".to_owned()
        }
        Err(failure) => {
            web.counters.add(Counter::SignInFailed);
            format!("/{}", failure.fragment())
        }
    };
    (AppendHeaders(cookies), Redirect::to(&target))
}

async fn prove<B: Backend>(
    web: &Web<B>,
    ends: Ends,
    headers: &HeaderMap,
    uri: &Uri,
    attempt: Option<Attempt>,
) -> Result<Account, ProviderFailure> {
    let query: HashMap<_, _> =
        url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).collect();
    let field = |name: &str| query.get(name).map(|it| &**it);
    let attempt = attempt.filter(|it| field("state").is_some_and(|state| it.expects(state)));
    let (provider, attempt) = web.identity.provider().zip(attempt).ok_or(ProviderFailure::Stale)?;
    let Some(code) = field("code") else {
        tracing::info!("the provider refused a sign-in: {:.64}", format!("{:?}", field("error")));
        return Err(ProviderFailure::Refused);
    };
    // Otherwise a stranger could have the gateway flood the provider.
    let source = web.origins.source(ends.peer, headers);
    web.attempts.admit_return(source).then_some(()).ok_or(ProviderFailure::Throttled)?;
    let id = provider.finish(&attempt, code, field("iss")).await.map_err(|error| {
        tracing::warn!(%source, "a sign-in at the provider failed: {error:#}");
        ProviderFailure::Failed
    })?;
    let Some(id) = id else {
        tracing::warn!("the provider's ID token has no SIP URI in the claim mcvideo_id");
        return Err(ProviderFailure::NoAccount);
    };
    web.backend.account(&id).await.ok_or_else(|| {
        tracing::info!(user = %id, "the provider signed in a user who is unknown or disabled");
        ProviderFailure::NoAccount
    })
}
