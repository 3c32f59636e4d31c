//! The flags that say whom a unit trusts, and where it gets its access tokens.

use std::path::PathBuf;

use anyhow::{Context, Result};
use sightline_wire::McVideoId;
use url::Url;

use crate::{
    identity::{HttpClient, Tokens, parse_url},
    tls::Trust,
};

/// Holds a token, if no flag names a source.
const VARIABLE: &str = "SIGHTLINE_TOKEN";
/// The `client_id` that a token endpoint is told.
const CLIENT_ID: &str = "sightline-unit";

#[derive(clap::Args)]
pub struct AccessFlags {
    /// Trust only the certificates in this PEM file [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Get access tokens for the password here, as in https://HOST:8080/idms/token
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    token_url: Option<Url>,
    /// Take the access token from this file, whenever it is needed [default: $SIGHTLINE_TOKEN]
    #[arg(long, value_name = "FILE", conflicts_with = "token_url")]
    token_file: Option<PathBuf>,
}

impl AccessFlags {
    /// Whose certificates are believed.
    pub fn trust(&self) -> Result<Trust> {
        Trust::new(self.ca.as_deref()).context("--ca")
    }

    /// Whether one token serves for everything, so that overhearing it in SIP may give away keys.
    pub fn has_one_token(&self) -> bool {
        self.token_url.is_none()
    }

    /// The source of tokens, if one is named.
    pub fn tokens(
        &self,
        trust: &Trust,
        user: &McVideoId,
        password: &str,
    ) -> Result<Option<Tokens>> {
        if let Some(url) = self.token_url.clone() {
            let http = HttpClient::new(trust.clone());
            return Ok(Some(Tokens::endpoint(
                http,
                (url, CLIENT_ID),
                user.clone(),
                password.into(),
            )));
        }
        if let Some(path) = self.token_file.clone() {
            return Ok(Some(Tokens::file(path)));
        }
        let given = std::env::var_os(VARIABLE).filter(|it| !it.is_empty());
        given.map(|it| Tokens::given(&it.to_string_lossy()).context(VARIABLE)).transpose()
    }
}
