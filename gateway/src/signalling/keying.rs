//! Brings a client or the server its keyrings, and runs its key jobs on another thread.

use std::{future::pending, sync::Arc};

use sightline_calls::{KeyJob, KeyOutcome};
use sightline_security::Keyring;
use tokio::task::JoinSet;

use crate::keys::{Supply, compute, compute_unhurried, unix_now};

pub enum KeyNews {
    Keyring(Arc<Keyring>),
    Outcome(Box<KeyOutcome>),
}

#[derive(Default)]
pub struct Keying {
    supply: Option<Supply>,
    running: JoinSet<KeyOutcome>,
}

impl Keying {
    pub fn set_supply(&mut self, mut supply: Supply) {
        supply.mark_changed();
        self.supply = Some(supply);
    }

    pub fn start(&mut self, job: KeyJob) {
        let urgent = job.is_for_a_call();
        let work = move || job.run(unix_now());
        self.running.spawn(async move {
            if urgent { compute(work).await } else { compute_unhurried(work).await }
        });
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> KeyNews {
        let renewed = async {
            while let Some(supply) = &mut self.supply
                && supply.changed().await.is_ok()
            {
                if let Some(keyring) = supply.borrow_and_update().clone() {
                    return keyring;
                }
            }
            pending().await
        };
        tokio::select! {
            keyring = renewed => KeyNews::Keyring(keyring),
            Some(Ok(outcome)) = self.running.join_next() => KeyNews::Outcome(outcome.into()),
        }
    }
}
