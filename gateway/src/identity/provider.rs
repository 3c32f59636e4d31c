//! An OpenID Connect provider: where its endpoints are, and which keys it signs with.

use std::{
    sync::{Arc, PoisonError, RwLock},
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, anyhow, ensure};
use hyper::Method;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use tokio::{
    sync::{Mutex, Notify},
    time::{Instant, sleep_until, timeout},
};
use url::Url;

use super::{
    Denial, HttpClient,
    claims::{Claims, seconds},
    jwt::{PublicKey, Token},
    parse_url,
};
use crate::{
    config::{Oidc, text},
    tls::Trust,
};

/// The time between two fetches: after a success, after a failure, and at the least.
const REFRESH: Duration = Duration::from_secs(300);
const RETRY: Duration = Duration::from_secs(15);
const GAP: Duration = Duration::from_secs(2);
/// Signing keys that are kept.
const MAX_KEYS: usize = 16;
/// How far the provider's clock may be ahead, in seconds.
const SKEW: f64 = 60.0;

/// OpenID Connect Discovery 1.0, section 3.
#[derive(Deserialize)]
struct Metadata {
    issuer: String,
    jwks_uri: String,
    authorization_endpoint: Option<String>,
    token_endpoint: Option<String>,
    #[serde(default)]
    scopes_supported: Vec<String>,
}

#[derive(Deserialize)]
struct KeySet {
    keys: Vec<Value>,
}

/// What the provider last said of itself.
pub(super) struct Known {
    pub authorisation: Option<Url>,
    pub token: Option<Url>,
    pub scopes: Vec<String>,
    /// Each with its `kid`.
    keys: Vec<(Option<String>, PublicKey)>,
    fetched: SystemTime,
}

/// The provider of `[oidc]`. While it is out of reach, its last keys stay in use.
pub struct Provider {
    pub(super) config: Oidc,
    pub(super) secret: Option<String>,
    pub(super) http: HttpClient,
    known: RwLock<Option<Arc<Known>>>,
    /// When the last fetch began, and whether it succeeded.
    last: Mutex<Option<(Instant, bool)>>,
    /// A token has come with an unknown key.
    doubt: Notify,
}

impl Provider {
    /// Reads the files that `config` names. It asks the provider nothing yet.
    pub fn new(config: &Oidc) -> Result<Self> {
        let secret = config.client_secret_file.as_deref().map(|path| {
            let read = || {
                let secret = text::decode(&text::read(path)?).ok().context("it is not text")?;
                ensure!(secret.trim().lines().count() == 1, "it must have one line");
                Ok(secret.trim().to_owned())
            };
            read().with_context(|| format!("oidc.client_secret_file: {}", path.display()))
        });
        Ok(Self {
            config: config.clone(),
            secret: secret.transpose()?,
            http: HttpClient::new(Trust::new(config.ca.as_deref()).context("oidc.ca")?),
            known: RwLock::default(),
            last: Mutex::default(),
            doubt: Notify::new(),
        })
    }

    /// Keeps the keys fresh.
    pub async fn follow(self: Arc<Self>) {
        loop {
            let pause = if self.refresh().await { REFRESH } else { RETRY };
            let _ = timeout(pause, self.doubt.notified()).await;
        }
    }

    pub(super) fn known(&self) -> Option<Arc<Known>> {
        self.known.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Waits for a fetch that begins after this call, which all who wait share. False if it fails.
    pub(super) async fn refresh(&self) -> bool {
        let asked = Instant::now();
        let mut last = self.last.lock().await;
        match *last {
            Some((began, succeeded)) if began >= asked => return succeeded,
            Some((began, _)) => sleep_until(began + GAP).await,
            None => {}
        }
        let (_, succeeded) = last.insert((Instant::now(), false));
        match self.fetch().await {
            Ok(known) => {
                *self.known.write().unwrap_or_else(PoisonError::into_inner) = Some(known.into());
                *succeeded = true;
            }
            Err(error) => tracing::warn!("cannot read the OpenID Connect provider: {error:#}"),
        }
        *succeeded
    }

    async fn fetch(&self) -> Result<Known> {
        let (issuer, fetched) = (&self.config.issuer, SystemTime::now());
        let place = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let metadata: Metadata = self.get(&endpoint(&place)?).await?;
        ensure!(
            metadata.issuer == *issuer,
            "it calls itself {:?}, and oidc.issuer must be exactly that",
            metadata.issuer
        );
        let set: KeySet = self.get(&endpoint(&metadata.jwks_uri)?).await?;
        let key =
            |jwk: &Value| Some((jwk["kid"].as_str().map(String::from), PublicKey::read(jwk)?));
        let keys: Vec<_> = set.keys.iter().filter_map(key).take(MAX_KEYS).collect();
        if keys.is_empty() {
            tracing::warn!("the OpenID Connect provider has no key for RS256 or ES256");
        }
        Ok(Known {
            authorisation: metadata.authorization_endpoint.as_deref().map(endpoint).transpose()?,
            token: metadata.token_endpoint.as_deref().map(endpoint).transpose()?,
            scopes: metadata.scopes_supported,
            keys,
            fetched,
        })
    }

    async fn get<T: DeserializeOwned>(&self, url: &Url) -> Result<T> {
        let response = self.http.request(Method::GET, url, &[], Default::default()).await?;
        ensure!(response.status().is_success(), "{url} answered {}", response.status());
        serde_json::from_slice(response.body()).with_context(|| format!("cannot understand {url}"))
    }

    /// The claims of a token that the provider has signed for `audience`. It never waits.
    pub(super) fn claims(
        &self,
        token: &Token<'_>,
        audience: &str,
        now: SystemTime,
    ) -> Result<Claims, Denial> {
        let alleged: Claims = token.unverified().ok_or(Denial::Invalid("has malformed claims"))?;
        if alleged.iss.as_ref() != Some(&self.config.issuer) {
            return Err(Denial::Invalid("is from an unknown issuer"));
        }
        let known = self.known();
        let keys = known.iter().flat_map(|it| &it.keys);
        let mut named =
            keys.filter(|(id, _)| token.key_id().is_none() || token.key_id() == id.as_deref());
        let Some(claims) = named.find_map(|(_, key)| token.claims::<Claims>(key)) else {
            self.doubt.notify_one();
            // Only keys that were fetched after the token was made can prove it false.
            let made = alleged.iat.unwrap_or(seconds(now) - 2.0 * SKEW);
            let settled = known.as_ref().is_some_and(|it| seconds(it.fetched) > made + SKEW);
            return Err(if settled { Denial::UNSIGNED } else { Denial::Undecided });
        };
        if !claims.aud.has(audience) {
            return Err(Denial::Invalid("is for another audience"));
        }
        if claims.nbf.is_some_and(|start| start > seconds(now) + SKEW) {
            return Err(Denial::Invalid("is not valid yet"));
        }
        Ok(claims)
    }

    /// Runs `check`, and again with fresh keys if it needs them.
    pub(super) async fn patiently<T>(
        &self,
        check: impl Fn() -> Result<T, Denial>,
    ) -> Result<T, Denial> {
        match check() {
            Err(Denial::Undecided) => {}
            decided => return decided,
        }
        let fresh = self.refresh().await;
        check().map_err(|it| if fresh && it == Denial::Undecided { Denial::UNSIGNED } else { it })
    }
}

fn endpoint(text: &str) -> Result<Url> {
    parse_url(text).map_err(|cause| anyhow!("{text:?}: {cause}"))
}
