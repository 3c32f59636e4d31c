//! Signing in and out, with a limit on guessing.

use std::{
    net::IpAddr,
    sync::{Arc, PoisonError},
    time::{Duration, Instant},
};

use axum::{
    Extension, Json,
    extract::{State, rejection::JsonRejection},
    http::{HeaderMap, StatusCode, header},
    response::IntoResponse,
};
use sightline_security::Throttle;
use sightline_shared::SignIn;
use tokio::{
    sync::{Mutex, broadcast::error::RecvError},
    time::timeout,
};

use super::{
    Backend, Web,
    connection::Ends,
    counters::Counter,
    origin,
    refusal::Refusal,
    roaming,
    sessions::{Key, cookie},
};
use crate::{identity::Account, service::Change};

/// Bytes in a request's body.
pub const MAX_BODY: usize = 4096;

/// The time over which failures are counted.
const WINDOW: Duration = Duration::from_secs(60);

/// Failures from one source for one account. There is no limit on an account as such, with which
/// anyone could lock a dispatcher out.
const FAILURES_PER_ACCOUNT: u32 = 5;

/// Failures from one source for all accounts together.
const FAILURES_PER_SOURCE: u32 = 30;

/// Sign-ins at the provider from one source, whatever comes of them.
const RETURNS_PER_SOURCE: u32 = 120;

/// How long a sign-in waits for those ahead of it.
const MAX_WAIT: Duration = Duration::from_secs(10);

/// How often idle sessions are forgotten while nothing else happens.
const TIDY: Duration = Duration::from_secs(60);

struct Failures {
    by_account: Throttle<(IpAddr, String)>,
    by_source: Throttle<IpAddr>,
}

/// Checks one password at a time. So parallel guesses cannot slip past the limit, and hashing never
/// takes more than one core from the calls.
pub struct Attempts {
    failures: Mutex<Failures>,
    returns: std::sync::Mutex<Throttle<IpAddr>>,
}

impl Attempts {
    /// Nobody has failed yet.
    pub fn new() -> Self {
        let failures = Mutex::new(Failures {
            by_account: Throttle::new(FAILURES_PER_ACCOUNT, WINDOW),
            by_source: Throttle::new(FAILURES_PER_SOURCE, WINDOW),
        });
        Self { failures, returns: Throttle::new(RETURNS_PER_SOURCE, WINDOW).into() }
    }

    /// Counts a browser that is back from the provider. False if it is one too many.
    pub fn admit_return(&self, source: IpAddr) -> bool {
        let mut returns = self.returns.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        returns.fail(source, now);
        returns.wait(&source, now).is_none()
    }

    async fn judge(
        &self,
        backend: &impl Backend,
        source: IpAddr,
        SignIn { user, password }: SignIn,
    ) -> Result<Account, Refusal> {
        let turn = timeout(MAX_WAIT, self.failures.lock()).await;
        let mut failures = turn.map_err(|_| Refusal::Throttled(MAX_WAIT))?;
        let (account, now) = ((source, account_of(&user)), Instant::now());
        let wait = failures.by_account.wait(&account, now);
        if let Some(wait) = wait.max(failures.by_source.wait(&source, now)) {
            return Err(Refusal::Throttled(wait));
        }
        backend.verify(&user, &password).await.inspect_err(|refusal| {
            if *refusal == Refusal::WrongCredentials {
                failures.by_account.fail(account, now);
                failures.by_source.fail(source, now);
            }
        })
    }
}

/// The same for every spelling of one account, and short.
fn account_of(typed: &str) -> String {
    let typed = typed.trim().to_lowercase();
    let name = typed.split_once(':').map_or(typed.as_str(), |(_scheme, rest)| rest);
    name.chars().take_while(|&character| character != '@').take(64).collect()
}

/// `POST`: begins a session in place of the browser's earlier one.
pub async fn sign_in<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    Extension(ends): Extension<Ends>,
    headers: HeaderMap,
    body: Result<Json<SignIn>, JsonRejection>,
) -> Result<impl IntoResponse, Refusal> {
    refuse_foreign_page(&web, &headers)?;
    let Json(credentials) = body?;
    let account = prove(&web, ends, &headers, credentials).await?;
    if let Some(enrolment) = &account.outside {
        enrolment.prepare().await?;
    }
    let token = begin(&web, ends, &headers, account);
    let cookie = cookie(Some(&token), origin::is_secure(ends, &headers));
    Ok((StatusCode::NO_CONTENT, [(header::SET_COOKIE, cookie)]))
}

/// Checks a password, under the limits on guessing.
pub async fn prove<B: Backend>(
    web: &Arc<Web<B>>,
    ends: Ends,
    headers: &HeaderMap,
    credentials: SignIn,
) -> Result<Account, Refusal> {
    let source = web.origins.source(ends.peer, headers);
    // In a task of its own, an attempt keeps its turn and is counted even if the client hangs up.
    let attempt = tokio::spawn({
        let web = web.clone();
        async move { web.attempts.judge(&*web.backend, source, credentials).await }
    });
    attempt.await.unwrap_or(Err(Refusal::WrongCredentials)).inspect_err(|refusal| {
        if *refusal == Refusal::WrongCredentials {
            // The name stays out of the log: people type their password there by mistake.
            tracing::info!(%source, "sign-in failed");
            web.counters.add(Counter::SignInFailed);
        } else if matches!(refusal, Refusal::Throttled(_)) {
            web.counters.add(Counter::SignInThrottled);
        }
    })
}

/// Begins a session in place of the request's earlier one, and gives its cookie's token.
pub fn begin<B: Backend>(
    web: &Web<B>,
    ends: Ends,
    headers: &HeaderMap,
    account: Account,
) -> String {
    tracing::info!(user = %account.id, source = %web.origins.source(ends.peer, headers), "signed in");
    web.counters.add(Counter::SignedIn);
    let earlier = Key::from_request(headers).and_then(|key| roaming::end(web, key));
    if let Some(earlier) = earlier.filter(|earlier| *earlier != account.id) {
        web.backend.signed_out(&earlier);
    }
    let token = web.sessions.begin(account.clone(), Instant::now());
    roaming::share(web, Key::of(&token), &account);
    // The account may have lapsed while it was being proven.
    sweep(web);
    token
}

/// Keeps ending the sessions of whoever is disabled or gets a new password.
pub async fn end_lapsed<B: Backend>(web: &Web<B>) {
    let mut changes = web.backend.changes();
    loop {
        match timeout(TIDY, changes.recv()).await {
            Ok(Ok(Change::Everything) | Err(RecvError::Lagged(_))) => sweep(web),
            Ok(Ok(_)) => {}
            Ok(Err(RecvError::Closed)) => return,
            Err(_) => web.sessions.forget_idle(Instant::now()),
        }
    }
}

fn sweep<B: Backend>(web: &Web<B>) {
    for user in web.sessions.end_lapsed(|it| web.identity.is_current(it)) {
        tracing::info!(%user, "signed out, as the account is disabled or has a new password");
        web.backend.signed_out(&user);
    }
}

/// `GET`: tells whether the cookie is good.
pub async fn check<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    headers: HeaderMap,
) -> Result<StatusCode, Refusal> {
    let key = Key::from_request(&headers).ok_or(Refusal::NoSession)?;
    roaming::touch(&web, key).await.map(|_| StatusCode::NO_CONTENT).ok_or(Refusal::NoSession)
}

/// `DELETE`: ends the session, if there is one.
pub async fn sign_out<B: Backend>(
    State(web): State<Arc<Web<B>>>,
    Extension(ends): Extension<Ends>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Refusal> {
    refuse_foreign_page(&web, &headers)?;
    let key = Key::from_request(&headers);
    if let Some(key) = key {
        // It may have begun at another node.
        roaming::touch(&web, key).await;
    }
    if let Some(user) = key.and_then(|key| roaming::end(&web, key)) {
        tracing::info!(%user, "signed out");
        web.backend.signed_out(&user);
    }
    Ok((
        StatusCode::NO_CONTENT,
        [(header::SET_COOKIE, cookie(None, origin::is_secure(ends, &headers)))],
    ))
}

/// A browser names the origin of every `POST` and `DELETE`, so a request without one is a script's.
pub fn refuse_foreign_page<B>(web: &Web<B>, headers: &HeaderMap) -> Result<(), Refusal> {
    if headers.contains_key(header::ORIGIN) && !web.origins.admit(headers) {
        web.counters.add(Counter::ForeignOrigin);
        return Err(Refusal::ForeignOrigin);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_account_shares_one_limit() {
        for typed in ["anna", " Anna ", "anna@demo.example", "SIP:anna@demo.example"] {
            assert_eq!(account_of(typed), "anna");
        }
    }
}
