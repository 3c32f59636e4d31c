//! The real binary against programs that we did not write.

mod ffmpeg;
mod schemas;
mod service;
mod sipp;

use std::{net::SocketAddr, process::Command};

use anyhow::Result;
use sightline_e2e::{PASSWORD, Process, binary, sip::bodies::id};

/// Starts `sightline unit` with a demo account.
pub fn unit(server: SocketAddr, name: &str, flags: &[&str]) -> Result<Process> {
    let mut command = Command::new(binary()?);
    command.args(["unit", "--id", &id(name), "--server", &server.to_string()]).args(flags);
    Process::spawn(command.env("SIGHTLINE_PASSWORD", PASSWORD))
}
