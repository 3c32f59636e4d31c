//! A running `sightline demo`.

use std::{env, net::SocketAddr, path::PathBuf, process::Command};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::{Process, api, wait};

/// The password of every demo account.
pub const PASSWORD: &str = "demo";

/// Cargo's target folder, found from the running test or benchmark.
pub fn target_dir() -> Result<PathBuf> {
    Ok(profile_dir()?.parent().context("this program is not in a target folder")?.into())
}

fn profile_dir() -> Result<PathBuf> {
    let mut folder = env::current_exe()?;
    folder.pop();
    if folder.ends_with("deps") {
        folder.pop();
    }
    Ok(folder)
}

/// The binary under test: `$SIGHTLINE_BIN`, or the one that was built beside this program.
pub fn binary() -> Result<PathBuf> {
    let path = match env::var_os("SIGHTLINE_BIN") {
        Some(path) => path.into(),
        None => profile_dir()?.join("sightline"),
    };
    ensure!(path.exists(), "{} is missing: run `cargo build` first", path.display());
    Ok(path)
}

/// One line of `sightline audit --json`.
#[derive(Debug, Deserialize)]
pub struct AuditEntry {
    /// When.
    pub at: serde_json::Value,
    /// Who.
    pub actor: String,
    /// Did what.
    pub action: String,
    /// To whom.
    pub target: String,
    /// Whether it was let through.
    pub allowed: bool,
    /// The SIP status of a refusal.
    pub status: Option<u16>,
    /// The MCVideo warning code of a refusal.
    pub warning: Option<u16>,
}

/// A demo on ports of its own. Dropping it kills it. A failing test shows its log.
pub struct Demo {
    /// The console's address.
    pub http: SocketAddr,
    /// The SIP address, for UDP and TCP.
    pub sip: SocketAddr,
    /// Its configuration file.
    pub config: PathBuf,
    /// The gateway's process.
    pub process: Process,
}

impl Demo {
    /// Starts a demo, and waits until its `units` are registered.
    pub fn start(units: usize) -> Result<Self> {
        Self::start_with(&["--sip", "127.0.0.1:0", "--units", &units.to_string()])
    }

    /// As [`Demo::start`], with every flag but `--http` left to the caller.
    pub fn start_with(flags: &[&str]) -> Result<Self> {
        let mut process = Process::spawn(
            Command::new(binary()?).args(["demo", "--http", "127.0.0.1:0"]).args(flags),
        )?;
        let http = process.line_after("Console: http://")?.trim_end_matches('/').parse()?;
        let sip = process.line_after("SIP: ")?.parse()?;
        let config = process.line_after("Config: ")?.into();
        wait::blocking("the demo to be healthy", || {
            Ok((api::request(http, "GET", "/healthz", &[], "")?.status() == 200).then_some(()))
        })?;
        Ok(Self { http, sip, config, process })
    }

    /// The audit log.
    pub fn audit(&self) -> Result<Vec<AuditEntry>> {
        let output = Command::new(binary()?)
            .args(["audit", "--json", "--config"])
            .arg(&self.config)
            .output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    /// The value of one series in `/metrics`, named with its labels.
    pub fn metric(&self, series: &str) -> Result<f64> {
        api::metric(self.http, series)
    }
}
