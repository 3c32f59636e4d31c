//! Where a client of another process or system gets its tokens.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use sightline_calls::TokenSource;
use sightline_wire::McVideoId;
use tokio::{
    sync::{Mutex, watch},
    time::sleep,
};
use url::Url;

use super::{HttpClient, Scope, jwt::MAX_TOKEN};
use crate::config::text;

/// The lifetime of a token whose issuer tells none, and the most that is believed, in seconds.
const LIFETIMES: (u64, u64) = (300, 86_400);
/// How often a client's token is looked at, and the pause after a failure to get one.
const PAUSES: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(15));

/// A source of one user's tokens. Clones share what it has fetched.
#[derive(Clone)]
pub struct Tokens(Arc<Source>);

enum Source {
    Given(String),
    File(PathBuf),
    Endpoint(Box<Endpoint>),
}

struct Endpoint {
    http: HttpClient,
    url: Url,
    client_id: String,
    user: McVideoId,
    password: String,
    /// Each scope has its own token, so that one which is overheard in SIP fetches no keys.
    held: Mutex<Vec<Held>>,
}

struct Held {
    scope: Scope,
    token: String,
    /// Half-way through its life.
    renew: Instant,
    expires: Instant,
}

/// The endpoint does not take the name and password, as opposed to failing in another way.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct WrongPassword(String);

/// RFC 6749 5.1 and 5.2.
#[derive(Deserialize)]
struct Answer {
    access_token: Option<String>,
    expires_in: Option<u64>,
    error: Option<String>,
    error_description: Option<String>,
}

impl Tokens {
    /// Always this token.
    pub fn given(token: &str) -> Result<Self> {
        Ok(Self(Source::Given(tidy(token)?).into()))
    }

    /// Whatever is in this file at the time, so that another program can renew it.
    pub fn file(path: PathBuf) -> Self {
        Self(Source::File(path).into())
    }

    /// Those that a token endpoint gives for a password (RFC 6749 4.3). It is told `client_id`.
    pub fn endpoint(
        http: HttpClient,
        (url, client_id): (Url, &str),
        user: McVideoId,
        password: String,
    ) -> Self {
        let endpoint = Endpoint {
            http,
            url,
            client_id: client_id.into(),
            user,
            password,
            held: Mutex::default(),
        };
        Self(Source::Endpoint(endpoint.into()).into())
    }

    /// A token for `scope`. One from an endpoint is renewed half-way through its life.
    pub async fn get(&self, scope: Scope) -> Result<String> {
        match &*self.0 {
            Source::Given(token) => Ok(token.clone()),
            Source::File(path) => {
                read(path).with_context(|| format!("cannot use {}", path.display()))
            }
            Source::Endpoint(endpoint) => endpoint.get(scope).await,
        }
    }

    /// Replaces an endpoint's token for `scope`, which has been refused. Until then it stays in use.
    pub async fn renew(&self, scope: Scope) -> Result<()> {
        if let Source::Endpoint(endpoint) = &*self.0 {
            let new = endpoint.fetch(scope).await?;
            let mut held = endpoint.held.lock().await;
            held.retain(|it| it.scope != scope);
            held.push(new);
        }
        Ok(())
    }

    /// The tokens for service authorisation. They are renewed until the result is dropped.
    pub async fn for_service(self) -> Result<TokenSource> {
        let first = self.get(Scope::Service).await?;
        Ok(self.renewed_after(Some(first)))
    }

    /// The same without waiting. It starts with the token that an endpoint has given already.
    pub fn keep_for_service(self) -> TokenSource {
        let first = match &*self.0 {
            Source::Endpoint(endpoint) => endpoint.held.try_lock().ok().and_then(|held| {
                let good = |it: &&Held| it.scope == Scope::Service && it.expires > Instant::now();
                held.iter().find(good).map(|it| it.token.clone())
            }),
            _ => None,
        };
        self.renewed_after(first)
    }

    fn renewed_after(self, first: Option<String>) -> TokenSource {
        let (sender, latest) = watch::channel(first);
        tokio::spawn(async move {
            loop {
                let token =
                    self.get(Scope::Service).await.inspect_err(|it| tracing::warn!("{it:#}"));
                let pause = if token.is_ok() { PAUSES.0 } else { PAUSES.1 };
                if sender.send(token.ok()).is_err() {
                    return;
                }
                sleep(pause).await;
            }
        });
        Arc::new(move || latest.borrow().clone())
    }
}

impl Endpoint {
    async fn get(&self, scope: Scope) -> Result<String> {
        let mut held = self.held.lock().await;
        held.retain(|it| it.expires > Instant::now());
        let Some(old) = held.iter_mut().find(|it| it.scope == scope) else {
            let new = self.fetch(scope).await.context("cannot get an access token")?;
            let token = new.token.clone();
            held.push(new);
            return Ok(token);
        };
        if old.renew <= Instant::now() {
            match self.fetch(scope).await {
                Ok(new) => *old = new,
                Err(error) if error.is::<WrongPassword>() => return Err(error),
                Err(error) => {
                    tracing::warn!("cannot renew the access token yet: {error:#}");
                    old.renew = Instant::now() + PAUSES.1;
                }
            }
        }
        Ok(old.token.clone())
    }

    async fn fetch(&self, scope: Scope) -> Result<Held> {
        let fields = [
            ("grant_type", "password"),
            ("client_id", &self.client_id),
            ("scope", scope.as_str()),
            ("username", self.user.as_str()),
            ("password", &self.password),
        ];
        let asked = Instant::now();
        let response = self.http.post_form(&self.url, &[], &fields).await?;
        let (url, status) = (&self.url, response.status());
        let Ok(answer) = serde_json::from_slice::<Answer>(response.body()) else {
            bail!("{url} answered {status}, and is no token endpoint");
        };
        let Some(token) = answer.access_token.filter(|_| status.is_success()) else {
            let wrong = answer.error.as_deref() == Some("invalid_grant");
            let cause = answer.error_description.or(answer.error).unwrap_or_default();
            let text =
                format!("{url} answered {status}: {:.200}", cause.escape_debug().to_string());
            ensure!(!wrong, WrongPassword(text));
            bail!(text);
        };
        let life = Duration::from_secs(answer.expires_in.unwrap_or(LIFETIMES.0).min(LIFETIMES.1));
        Ok(Held { scope, token: tidy(&token)?, renew: asked + life / 2, expires: asked + life })
    }
}

fn read(path: &Path) -> Result<String> {
    tidy(&text::decode(&text::read(path)?).ok().context("it is not text")?)
}

/// The token without the blanks around it, if a header can carry it (RFC 6750 2.1).
fn tidy(text: &str) -> Result<String> {
    let token = text.trim();
    let allowed = |it: char| it.is_ascii_alphanumeric() || "-._~+/=".contains(it);
    ensure!(
        (1..=MAX_TOKEN).contains(&token.len()) && token.chars().all(allowed),
        "an access token is one word of up to 16 KiB, without quotes"
    );
    Ok(token.into())
}
