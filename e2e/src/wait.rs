//! Waiting for a condition, never for a fixed time.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};

/// How long anything may take. It is generous, since it only matters when a test fails.
pub const PATIENCE: Duration = Duration::from_secs(30);

const POLL: Duration = Duration::from_millis(40);

/// Polls until `probe` gives a value. `what` names it in the error.
pub fn blocking<T>(what: &str, mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(value) = probe()? {
            return Ok(value);
        }
        std::thread::sleep(POLL);
    }
    bail!("gave up waiting for {what}")
}

/// As [`blocking`], for an asynchronous probe.
pub async fn until<T>(what: &str, mut probe: impl AsyncFnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(value) = probe().await? {
            return Ok(value);
        }
        tokio::time::sleep(POLL).await;
    }
    bail!("gave up waiting for {what}")
}
