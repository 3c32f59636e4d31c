//! Who gets in: tokens, TLS, a provider's sign-in, and disabled users.

mod accounts;
mod provider;
mod tls;
mod tokens;
mod walk;

use std::{net::SocketAddr, process::Command};

use anyhow::{Context, Result};
use serde_json::Value;
use sightline_e2e::{Process, Site, api};

const TOKEN_PATH: &str = "/idms/token";
pub const SERVICE: &str = "3gpp:mc:video_service";
pub const KEYS: &str = "3gpp:mc:video_key_management_service";

/// Starts a site on plain HTTP, and gives its HTTP and SIP addresses.
pub fn serve(site: &Site) -> Result<(Process, SocketAddr, SocketAddr)> {
    let (mut service, sip) = site.serve()?;
    let http = service.line_after("Console: http://")?.parse()?;
    Ok((service, http, sip))
}

/// `sightline unit` in the site's folder. `rest` is the server's address, then any flags.
fn unit_command(site: &Site, user: &str, rest: &str) -> Result<Command> {
    let password = Site::PASSWORD;
    site.command(&format!("unit --id {user}@demo.example --password {password} --server {rest}"))
}

pub fn unit(site: &Site, user: &str, rest: &str) -> Result<Process> {
    Process::spawn_with_input(&mut unit_command(site, user, rest)?)
}

/// The token endpoint's status and body.
fn ask_token(http: SocketAddr, form: &str) -> Result<(u16, Value)> {
    let response = api::request(http, "POST", TOKEN_PATH, &[], form)?;
    Ok((response.status().as_u16(), serde_json::from_slice(response.body())?))
}

pub fn token(http: SocketAddr, user: &str, scope: &str) -> Result<String> {
    let password = Site::PASSWORD;
    let form = format!("grant_type=password&username={user}&password={password}&scope={scope}");
    let (_, body) = ask_token(http, &form)?;
    Ok(body["access_token"].as_str().with_context(|| body.to_string())?.into())
}

/// The status and the `WWW-Authenticate` that a token meets.
fn present(http: SocketAddr, token: &str) -> Result<(u16, String)> {
    let bearer = format!("Bearer {token}");
    let response = api::request(http, "GET", TOKEN_PATH, &[("Authorization", &bearer)], "")?;
    let challenge = response.headers().get("www-authenticate").map(|it| it.to_str()).transpose()?;
    Ok((response.status().as_u16(), challenge.unwrap_or_default().into()))
}
