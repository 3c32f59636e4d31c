//! An outside OpenID Connect provider: npm's `oidc-provider`, which `scripts/setup test` installs.

use std::{net::SocketAddr, process::Command};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::{Process, api, target_dir};

/// A running provider. It answers 503 until its first [`Provider::reset`].
pub struct Provider {
    /// Its identifier.
    pub issuer: String,
    address: SocketAddr,
    _process: Process,
}

impl Provider {
    /// That of its client `console`. It has characters that need encoding.
    pub const SECRET: &str = "a+b:c%d e";

    /// Starts one.
    pub fn start() -> Result<Self> {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/src/provider.mjs");
        let modules = target_dir()?.join("e2e/node_modules");
        ensure!(modules.join("oidc-provider").exists(), "run scripts/setup test first");
        let mut process = Process::spawn(Command::new("node").arg(script).arg(modules))?;
        let issuer = process.line_after("Issuer: ")?;
        let port = issuer.rsplit_once(':').context("no port")?.1.parse()?;
        Ok(Self { issuer, address: ([127, 0, 0, 1], port).into(), _process: process })
    }

    /// Replaces its key by a new one for `alg`, and forgets who is signed in.
    pub fn reset(&self, alg: &str, console: SocketAddr) -> Result<()> {
        let redirect = format!("http://{console}/api/provider/callback");
        self.ask("/reset", json!({ "alg": alg, "redirect": redirect, "secret": Self::SECRET }))
            .map(drop)
    }

    /// An access token.
    pub fn token(&self, user: &str, audience: &str, scope: &str) -> Result<String> {
        self.ask("/mint", json!({ "user": user, "audience": audience, "scope": scope }))
    }

    fn ask(&self, path: &str, body: Value) -> Result<String> {
        let response = api::request(self.address, "POST", path, &[], &body.to_string())?;
        Ok(String::from_utf8(response.into_body())?)
    }
}
