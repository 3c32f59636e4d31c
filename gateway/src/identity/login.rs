//! Signing in at the provider: the authorisation code flow (OpenID Connect Core 3.1) with PKCE
//! (RFC 7636).

use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD as BASE64},
};
use serde_json::Value;
use sha2::{Digest, Sha256};
use sightline_wire::McVideoId;
use url::{Url, form_urlencoded::byte_serialize};

use super::{Provider, Scope, claims::seconds, jwt::Token};

/// One browser's sign-in. The browser keeps it, so that a stranger cannot fill the gateway's memory.
pub struct Attempt {
    /// Its `state`, `nonce` and code verifier are derived from this.
    secret: [u8; 32],
    redirect_uri: String,
}

impl Attempt {
    /// One that comes back to `redirect_uri`.
    pub fn new(redirect_uri: String) -> Self {
        Self { secret: rand::random(), redirect_uri }
    }

    /// As a cookie's value.
    pub fn write(&self) -> String {
        BASE64.encode([&self.secret[..], self.redirect_uri.as_bytes()].concat())
    }

    /// Reads what [`Self::write`] gave.
    pub fn read(text: &str) -> Option<Self> {
        let bytes = BASE64.decode(text).ok()?;
        let (secret, uri) = bytes.split_first_chunk()?;
        Some(Self { secret: *secret, redirect_uri: str::from_utf8(uri).ok()?.into() })
    }

    /// Whether a response with this `state` is the one to this attempt.
    pub fn expects(&self, state: &str) -> bool {
        Sha256::digest(state) == Sha256::digest(self.derive("state"))
    }

    /// Whether its page came over HTTPS.
    pub fn is_secure(&self) -> bool {
        self.redirect_uri.starts_with("https://")
    }

    fn derive(&self, purpose: &str) -> String {
        BASE64.encode(Sha256::new().chain_update(purpose).chain_update(self.secret).finalize())
    }
}

impl Provider {
    /// What the sign-in page calls it, if it signs people in.
    pub fn name(&self) -> Option<String> {
        self.config.client_id.as_ref()?;
        let host = || Some(Url::parse(&self.config.issuer).ok()?.host_str()?.to_owned());
        self.config.name.clone().or_else(host)
    }

    /// Where to send the browser.
    pub async fn begin(&self, attempt: &Attempt) -> Result<Url> {
        if self.known().is_none() {
            self.refresh().await;
        }
        let known = self.known().context("it is out of reach")?;
        let mut url = known.authorisation.clone().context("it has no authorization_endpoint")?;
        // Some providers refuse a scope that they do not know, and others give mcvideo_id only for it.
        let service =
            Some(Scope::Service.as_str()).filter(|it| known.scopes.iter().any(|s| s == it));
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", self.client_id()?),
            ("redirect_uri", &attempt.redirect_uri),
            ("scope", format!("openid {}", service.unwrap_or_default()).trim_end()),
            ("state", &attempt.derive("state")),
            ("nonce", &attempt.derive("nonce")),
            ("code_challenge", &BASE64.encode(Sha256::digest(attempt.derive("verifier")))),
            ("code_challenge_method", "S256"),
            // Desks are shared, and the next person must not get in as the last.
            ("prompt", "login"),
        ]);
        Ok(url)
    }

    /// Redeems the `code` that the browser has brought back, and gives the ID that it proves.
    /// `issuer` is who the response says it is from (RFC 9207).
    pub async fn finish(
        &self,
        attempt: &Attempt,
        code: &str,
        issuer: Option<&str>,
    ) -> Result<Option<McVideoId>> {
        ensure!(issuer.is_none_or(|it| it == self.config.issuer), "another issuer has answered");
        let (client_id, text) = (self.client_id()?, self.redeem(attempt, code).await?);
        let token = Token::parse(&text).context("the ID token is not a signed JWT")?;
        let claims = self.patiently(|| self.claims(&token, client_id, SystemTime::now())).await?;
        ensure!(claims.exp > seconds(SystemTime::now()), "the ID token has expired");
        ensure!(claims.azp.is_none_or(|it| it == client_id), "the ID token is another client's");
        ensure!(claims.nonce == Some(attempt.derive("nonce")), "the ID token has another nonce");
        Ok(claims.mcvideo_id.and_then(|it| it.parse().ok()))
    }

    /// The ID token.
    async fn redeem(&self, attempt: &Attempt, code: &str) -> Result<String> {
        let url = self.known().and_then(|it| it.token.clone()).context("no token_endpoint")?;
        let (client_id, verifier) = (self.client_id()?, attempt.derive("verifier"));
        // RFC 6749 2.3.1
        let basic = self.secret.as_deref().map(|secret| {
            let parts =
                [client_id, secret].map(|it| byte_serialize(it.as_bytes()).collect::<String>());
            format!("Basic {}", BASE64_STANDARD.encode(parts.join(":")))
        });
        let header = basic.as_deref().map(|it| ("Authorization", it));
        let fields = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &attempt.redirect_uri),
            ("code_verifier", &verifier),
            ("client_id", client_id),
        ];
        let response = self.http.post_form(&url, header.as_slice(), &fields).await?;
        let answer: Value = serde_json::from_slice(response.body()).unwrap_or_default();
        match answer["id_token"].as_str().filter(|_| response.status().is_success()) {
            Some(token) => Ok(token.into()),
            None => bail!(
                "{url} gave no ID token: {} {:.100}",
                response.status(),
                answer["error"].to_string()
            ),
        }
    }

    fn client_id(&self) -> Result<&str> {
        self.config.client_id.as_deref().context("oidc.client_id is not set")
    }
}
