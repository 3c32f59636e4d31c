//! Key management: the gateway's own KMS, and a client for any KMS (TS 33.180 5.3, annex D).

mod centre;
mod client;
mod compute;
mod partners;
mod secrets;
mod server;

use std::{
    ops::RangeInclusive,
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use sightline_security::{Certificate, Keyring};
use tokio::sync::watch;

pub use self::{
    centre::Centre,
    client::Client,
    compute::{compute, compute_unhurried},
    server::Server,
};

/// Where a KMS's requests are, below its host.
const PATH: &str = "/keymanagement/identity/v1/";

/// One identity's keys: none at first, then renewed ahead of each key period.
pub type Supply = watch::Receiver<Option<Arc<Keyring>>>;

/// The time, in Unix seconds.
pub fn unix_now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// Resolves when other periods than `held` are needed. It keeps looking at the clock, which may be
/// set meanwhile.
async fn outdated(kms: &Certificate, held: RangeInclusive<u64>) {
    let pause = (Duration::from_secs(kms.period) / 4).min(Duration::from_secs(10));
    while kms.periods_around(unix_now()) == held {
        tokio::time::sleep(pause).await;
    }
}

#[cfg(test)]
mod tests;
