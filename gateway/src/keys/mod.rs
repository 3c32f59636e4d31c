//! Key management: the gateway's own KMS, and a client for any KMS (TS 33.180 5.3, annex D).

mod centre;
mod client;
mod compute;
mod kept;
mod partners;
mod secrets;
mod server;

use std::{
    ops::RangeInclusive,
    path::PathBuf,
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use sightline_security::{Certificate, Keyring};
use sightline_wire::McVideoId;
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

/// A unit's keys: from its KMS, from a file, or from both. The file then follows the KMS.
pub fn supply(
    kms: Option<Client>,
    file: Option<PathBuf>,
    user: &McVideoId,
) -> anyhow::Result<Option<Supply>> {
    let kept = file
        .as_ref()
        .filter(|it| kms.is_none() || it.exists())
        .map(|it| kept::load(it, user.as_str()));
    let Some(kms) = kms else {
        return Ok(kept.transpose()?.map(|it| watch::channel(Some(it.into())).1));
    };
    // A file that is not ours must not be overwritten, but expired keys are what the KMS is for.
    let kept = match kept {
        Some(Err(error)) if error.is::<kept::Expired>() => None,
        other => other.transpose()?,
    };
    Ok(Some(kms.keep_in(file).supply_after(kept)))
}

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
