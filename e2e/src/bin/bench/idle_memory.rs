//! The resident memory of a gateway with no calls.

use std::{fs, thread, time::Duration};

use anyhow::{Context, Result};
use sightline_e2e::{Demo, browser::Console};

use crate::Figure;

/// How long the gateway is left alone before each reading.
const SETTLE: Duration = Duration::from_secs(3);

/// Measures the demo, whose process also holds its four units.
#[tokio::main]
pub async fn run() -> Result<Vec<Figure>> {
    let mut demo = Demo::start(4)?;
    let fresh = resident(&demo, "Idle gateway, 4 units")?;
    let _console = Console::signed_in(demo.http, "supervisor").await?;
    let watched = resident(&demo, "Idle gateway, 4 units and a console")?;
    demo.process.silence();
    Ok(vec![fresh, watched])
}

fn resident(demo: &Demo, what: &str) -> Result<Figure> {
    thread::sleep(SETTLE);
    let status = fs::read_to_string(format!("/proc/{}/status", demo.process.id()))?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).context("no VmRSS")?;
    let kibibytes: f64 = line.trim_end_matches("kB").trim().parse()?;
    Ok(Figure {
        what: what.into(),
        value: kibibytes * 1024.0 / 1e6,
        unit: "MB",
        target: Some(50.0),
    })
}
