//! Access tokens (TS 24.482, TS 33.180 annex B): issuing them, checking them, and getting them.
//!
//! A route demands one with [`Identity::bearer`]. A client gets one from [`Tokens`].

mod denial;
mod http;
mod jwt;
mod scope;
mod source;

use std::{
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use anyhow::Result;
use axum::http::{HeaderMap, header};
use serde::Deserialize;
use sightline_calls::{TokenPolicy, TokenSource, Verdict};
use sightline_wire::McVideoId;

use self::jwt::{SigningKey, Token};
pub use self::{
    denial::Denial,
    http::{HttpClient, parse_url},
    scope::Scope,
    source::Tokens,
};
use crate::{service::Roster, store::Store};

/// How long the gateway's own tokens last.
pub const LIFETIME: Duration = Duration::from_secs(3600);

/// A user as they were when they proved who they are. It lapses when they are disabled or get a new
/// password, and with it whatever was given for that proof.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Account {
    /// The user.
    pub id: McVideoId,
    /// [`crate::store::User::revoked_ms`] at that time.
    pub revoked_ms: i64,
}

/// The claims that are read. Times are seconds since 1970, and may have a fraction.
#[derive(Deserialize)]
struct Claims {
    exp: f64,
    mcvideo_id: Option<String>,
    #[serde(default)]
    scope: String,
    /// In the gateway's own tokens: see [`Account`].
    rev: Option<i64>,
}

/// The gateway's identity management.
pub struct Identity {
    domain: String,
    key: SigningKey,
    roster: Arc<Roster>,
}

impl Identity {
    /// Keeps its key in `store`, so that tokens outlast a restart.
    pub async fn open(domain: &str, store: &Store, roster: Arc<Roster>) -> Result<Self> {
        let key = SigningKey::new(&store.secret("access-tokens", &SigningKey::generate()?).await?)?;
        Ok(Self { domain: domain.into(), key, roster })
    }

    /// The account of a user who exists and is not disabled.
    pub fn account(&self, id: &McVideoId) -> Option<Account> {
        Some(Account { revoked_ms: self.roster.revoked_ms(id)?, id: id.clone() })
    }

    /// Whether an account has not lapsed.
    pub fn is_current(&self, account: &Account) -> bool {
        self.roster.revoked_ms(&account.id) == Some(account.revoked_ms)
    }

    /// A token that lasts for [`LIFETIME`], unless the system gives no random numbers.
    pub fn issue(&self, account: &Account, client_id: &str, scopes: &[Scope]) -> Option<String> {
        let now = seconds(SystemTime::now()) as u64;
        self.key.sign(&serde_json::json!({
            "iss": format!("sip:{}", self.domain),
            "mcvideo_id": account.id.as_str(),
            "scope": Scope::join(scopes),
            "client_id": client_id,
            "exp": now + LIFETIME.as_secs(),
            "rev": account.revoked_ms,
        }))
    }

    /// The tokens of a user's client in this process.
    pub fn token_source(self: &Arc<Self>, user: &McVideoId) -> TokenSource {
        let (identity, user) = (self.clone(), user.clone());
        Arc::new(move || identity.issue(&identity.account(&user)?, "console", &[Scope::Service]))
    }

    /// How the MCVideo server is to treat tokens.
    pub fn token_policy(self: &Arc<Self>, required: bool) -> TokenPolicy {
        let identity = self.clone();
        let verify =
            move |token: &str| match identity.verify(token, Scope::Service, SystemTime::now()) {
                Ok(user) => Verdict::Valid(user),
                Err(denial) => {
                    tracing::info!("service authorisation failed: {denial}");
                    Verdict::Refused
                }
            };
        TokenPolicy { verify: Box::new(verify), required }
    }

    /// The user whose token is in a request's `Authorization` header, if it is good for `scope`.
    /// The error is the route's response.
    pub async fn bearer(&self, headers: &HeaderMap, scope: Scope) -> Result<McVideoId, Denial> {
        let value = headers.get(header::AUTHORIZATION).and_then(|it| it.to_str().ok());
        let (_, token) = value
            .and_then(|it| it.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Bearer"))
            .ok_or(Denial::Missing)?;
        self.verify(token.trim(), scope, SystemTime::now())
    }

    /// The user of a token that is good for `scope`. It never waits.
    pub fn verify(&self, token: &str, scope: Scope, now: SystemTime) -> Result<McVideoId, Denial> {
        let token = Token::parse(token).ok_or(Denial::Invalid("is not a signed JWT"))?;
        let own = token.key_id() == Some(&self.key.id);
        let claims: Option<Claims> = token.claims(&self.key.public()).filter(|_| own);
        let claims = claims.ok_or(Denial::Invalid("is not signed by a known key"))?;
        if claims.exp <= seconds(now) {
            return Err(Denial::Invalid("has expired"));
        }
        let id = claims.mcvideo_id.and_then(|it| it.parse().ok());
        let account = self
            .account(&id.ok_or(Denial::Invalid("has no mcvideo_id"))?)
            .filter(|it| claims.rev == Some(it.revoked_ms))
            .ok_or(Denial::Invalid("is revoked, or its user is unknown"))?;
        scope.is_in(&claims.scope).then_some(account.id).ok_or(Denial::Lacks(scope))
    }
}

fn seconds(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

#[cfg(test)]
mod tests;
