//! Key management: the gateway's KMS, a unit at another KMS, encrypted calls, and outside readers of both.

mod calls;
mod dissector;
mod outside;
mod own;

use std::{
    net::UdpSocket,
    process::Command,
    time::{SystemTime, UNIX_EPOCH},
};

use anyhow::Result;
use sightline_e2e::{Process, binary};

const ANN: &str = "sip:ann@demo.example";
const PATH: &str = "/keymanagement/identity/v1";

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// Starts Ann's unit at a KMS. Its SIP server is the socket, which never answers.
fn unit(kms: &str, token: &str) -> Result<(Process, UdpSocket)> {
    let sip = UdpSocket::bind("127.0.0.1:0")?;
    let mut command = Command::new(binary()?);
    command.args(["unit", "--id", ANN, "--receive-only", "--kms", kms, "--server"]);
    command.arg(sip.local_addr()?.to_string());
    command.env("SIGHTLINE_PASSWORD", "unused").env("SIGHTLINE_TOKEN", token);
    Ok((Process::spawn(&mut command)?, sip))
}
