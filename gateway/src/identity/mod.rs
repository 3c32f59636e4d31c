//! Access tokens (TS 24.482, TS 33.180 annex B): issuing them, checking them, and getting them.
//!
//! A route demands one with [`Identity::bearer`]. A client gets one from [`Tokens`].

mod claims;
mod denial;
mod http;
mod jwt;
mod login;
mod provider;
mod scope;
mod source;

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use anyhow::Result;
use axum::http::{HeaderMap, header};
use sightline_calls::{TokenPolicy, TokenSource, Verdict};
use sightline_wire::McVideoId;

use self::{
    claims::{Claims, seconds},
    jwt::{SigningKey, Token},
};
pub use self::{
    denial::Denial,
    http::{HttpClient, parse_url},
    login::Attempt,
    provider::Provider,
    scope::Scope,
    source::{Tokens, WrongPassword},
};
use crate::{
    config::Config,
    service::{Enrolment, Roster},
    store::Store,
};

/// How long the gateway's own tokens last.
pub const LIFETIME: Duration = Duration::from_secs(3600);

/// A user as they were when they proved who they are. It lapses when they are disabled or get a new
/// password, and with it whatever was given for that proof.
#[derive(Clone)]
pub struct Account {
    /// The user.
    pub id: McVideoId,
    /// [`crate::store::User::revoked_ms`] at that time.
    pub revoked_ms: i64,
    /// In client-only mode: what the outside system has given for the proof.
    pub outside: Option<Arc<Enrolment>>,
}

/// The gateway's identity management.
pub struct Identity {
    domain: String,
    key: SigningKey,
    roster: Arc<Roster>,
    provider: Option<Arc<Provider>>,
}

impl Identity {
    /// Keeps its key in `store`, so that tokens outlast a restart.
    pub async fn open(config: &Config, store: &Store, roster: Arc<Roster>) -> Result<Self> {
        let key = SigningKey::new(&store.secret("access-tokens", &SigningKey::generate()?).await?)?;
        let provider = config.oidc.as_ref().map(Provider::new).transpose()?.map(Arc::new);
        Ok(Self { domain: config.domain.clone(), key, roster, provider })
    }

    /// The OpenID Connect provider, whose tokens count beside the gateway's own.
    pub fn provider(&self) -> Option<&Arc<Provider>> {
        self.provider.as_ref()
    }

    /// The account of a user who exists and is not disabled.
    pub fn account(&self, id: &McVideoId) -> Option<Account> {
        Some(Account { revoked_ms: self.roster.revoked_ms(id)?, id: id.clone(), outside: None })
    }

    /// Whether an account has not lapsed.
    pub fn is_current(&self, account: &Account) -> bool {
        match &account.outside {
            Some(enrolment) => enrolment.is_current(),
            None => self.roster.revoked_ms(&account.id) == Some(account.revoked_ms),
        }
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
                Err(Denial::Undecided) => Verdict::Undecided,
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
        let check = || self.verify(token.trim(), scope, SystemTime::now());
        match &self.provider {
            Some(provider) => provider.patiently(check).await,
            None => check(),
        }
    }

    /// The user of a token that is good for `scope`. It never waits.
    pub fn verify(&self, token: &str, scope: Scope, now: SystemTime) -> Result<McVideoId, Denial> {
        let token = Token::parse(token).ok_or(Denial::Invalid("is not a signed JWT"))?;
        let own = token.key_id() == Some(&self.key.id);
        let claims: Claims = if own {
            token.claims(&self.key.public()).ok_or(Denial::UNSIGNED)?
        } else {
            let provider = self.provider.as_ref().ok_or(Denial::UNSIGNED)?;
            let audience = provider.config.audience.as_ref().ok_or(Denial::UNSIGNED)?;
            provider.claims(&token, audience, now)?
        };
        if claims.exp <= seconds(now) {
            return Err(Denial::Invalid("has expired"));
        }
        // A provider's `iat` is cut to the second.
        let current = |account: &Account| match own {
            true => claims.rev == Some(account.revoked_ms),
            false => (claims.iat.unwrap_or(0.0) + 1.0) * 1000.0 > account.revoked_ms as f64,
        };
        let id = claims.mcvideo_id.as_ref().and_then(|it| it.parse().ok());
        let account = self
            .account(&id.ok_or(Denial::Invalid("has no mcvideo_id"))?)
            .filter(current)
            .ok_or(Denial::Invalid("is revoked, or its user is unknown"))?;
        claims.grants(scope).then_some(account.id).ok_or(Denial::Lacks(scope))
    }
}

#[cfg(test)]
mod tests;
