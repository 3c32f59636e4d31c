//! The console in headless Chromium.

mod admin;
mod aliases;
mod calls;
mod emergencies;
mod encryption;
mod field;
mod groups;
mod history;
mod keyboard;
mod lacking;
mod map;
mod network;
mod off_network;
mod partners;
mod private;
mod recordings;
mod recovery;
mod screens;
mod tiles;

use std::process::Command;

use anyhow::Result;
use sightline_e2e::{Demo, PASSWORD, Process, binary, browser::Console};
use tokio::sync::{Mutex, MutexGuard};

/// Browsers that play video starve each other of processor time, so their tests take turns.
pub async fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::const_new(());
    TURN.lock().await
}

/// The supervisor's console, with unit1 playing in a forced call.
async fn watching_unit1(demo: &Demo) -> Result<Console> {
    let console = Console::signed_in(demo.http, "supervisor").await?;
    console.click("Force call unit1").await?;
    console.plays("unit1").await?;
    Ok(console)
}

/// A device of the demo's user `name`, once it is in service.
fn unit(demo: &Demo, name: &str, flags: &[&str]) -> Result<Process> {
    let (id, server) = (format!("sip:{name}@demo.example"), demo.sip.to_string());
    let mut unit = Command::new(binary()?);
    unit.args(["unit", "--id", &id, "--password", PASSWORD, "--server", &server]);
    let mut process = Process::spawn_with_input(unit.args(flags))?;
    process.line_after("in service")?;
    Ok(process)
}

/// One of the demo's phones, once it is affiliated to `drill`.
fn phone(demo: &Demo, name: &str, flags: &[&str]) -> Result<Process> {
    let mut process = unit(demo, name, &[&["--affiliate", "drill"], flags].concat())?;
    process.line_after(": affiliated")?;
    Ok(process)
}

/// Fails if the page has thrown, panicked or broken its content security policy.
async fn assert_faultless(console: &Console) -> Result<()> {
    assert_eq!(console.faults().await?, [""; 0]);
    Ok(())
}
