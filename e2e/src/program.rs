//! A program that uses the API with a token.

use std::net::SocketAddr;

use anyhow::{Result, bail, ensure};
use serde::de::DeserializeOwned;
use serde_json::Value;
use sightline_shared::history::{Listing, PastCall};

use crate::{
    Site,
    api::{self, Socket},
    wait,
};

/// One token at one gateway.
#[derive(Clone)]
pub struct Program {
    /// The gateway.
    pub http: SocketAddr,
    /// As `sightline tokens add` printed it.
    pub token: String,
}

impl Program {
    /// Makes a token for `user` on the command line.
    pub fn new(site: &Site, http: SocketAddr, user: &str) -> Result<Self> {
        Ok(Self {
            http,
            token: site.output(&format!("tokens add {user} --name test"))?.trim().into(),
        })
    }

    /// The status and the body that a request such as `GET /api/me` gets. A null body is not sent.
    pub fn text(&self, request: &str, body: &Value) -> Result<(u16, String)> {
        let (method, path) = request.split_once(' ').unwrap_or_default();
        let bearer = format!("Bearer {}", self.token);
        let headers = [("Authorization", bearer.as_str()), ("Content-Type", "application/json")];
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let response = api::request(self.http, method, path, &headers, &body)?;
        Ok((response.status().as_u16(), String::from_utf8_lossy(response.body()).into()))
    }

    /// The same, with the reply as JSON, or null if it is none.
    pub fn ask(&self, request: &str, body: &Value) -> Result<(u16, Value)> {
        let (status, text) = self.text(request, body)?;
        Ok((status, serde_json::from_str(&text).unwrap_or_default()))
    }

    /// The status of a request without a body.
    pub fn status(&self, request: &str) -> Result<u16> {
        Ok(self.text(request, &Value::Null)?.0)
    }

    /// What a `GET` gives, which must succeed.
    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let (status, text) = self.text(&format!("GET {path}"), &Value::Null)?;
        ensure!(status == 200, "{path} gave {status}: {text}");
        Ok(serde_json::from_str(&text)?)
    }

    /// Waits until a search of the call history finds `count` calls. Newest first.
    pub fn await_calls(&self, query: &str, count: usize) -> Result<Vec<PastCall>> {
        wait::blocking(&format!("{count} calls with {query}"), || {
            let found: Listing<PastCall> = self.get(&format!("/api/history/calls?{query}"))?;
            Ok(Some(found.items).filter(|it| it.len() == count))
        })
    }

    /// Opens the WebSocket.
    pub async fn socket(&self) -> Result<Socket> {
        let bearer = format!("Bearer {}", self.token);
        let opened = Socket::open(self.http, &[("Authorization", &bearer)]).await?;
        opened.or_else(|status| bail!("the WebSocket was refused with {status}"))
    }
}
