//! The real binary against programs that we did not write.

mod conformance;
mod ffmpeg;
mod groups;
mod odd_sip;
mod off_network;
mod partner;
mod private;
mod protection;
mod refer;
mod schemas;
mod service;
mod sip_core;
mod sipp;
pub mod site;
mod xcap;

use std::{net::SocketAddr, process::Command};

use anyhow::Result;
use sightline_e2e::{PASSWORD, Process, binary, sip::bodies::id};

/// Starts `sightline unit` with a demo account.
pub fn unit(server: SocketAddr, name: &str, flags: &[&str]) -> Result<Process> {
    Process::spawn(&mut unit_command(server, name, flags)?)
}

/// The same, for a unit that takes its orders from [`Process::tell`].
pub fn steered_unit(server: SocketAddr, name: &str, flags: &[&str]) -> Result<Process> {
    Process::spawn_with_input(unit_command(server, name, flags)?.arg("--stdin"))
}

fn unit_command(server: SocketAddr, name: &str, flags: &[&str]) -> Result<Command> {
    let mut command = Command::new(binary()?);
    command.args(["unit", "--id", &id(name), "--server", &server.to_string()]).args(flags);
    command.env("SIGHTLINE_PASSWORD", PASSWORD);
    Ok(command)
}
