//! Between the server and the store, so that no call waits for the disk.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use sightline_calls::{Audit, Directory};
use tokio::sync::{Mutex, mpsc};

use super::Roster;
use crate::{
    signalling::Order,
    store::{self, AuditEntry, Store, User},
};

/// How soon a change by the command line takes effect.
const POLL: Duration = Duration::from_millis(250);
/// Audit entries that wait for the disk. Past this they go to the log instead.
const QUEUE: usize = 10_000;

/// The way into the audit log.
pub struct Auditor(mpsc::Sender<AuditEntry>);

impl Auditor {
    /// The future writes the entries, and ends when the auditor is gone and all are written.
    pub fn new(store: Store) -> (Self, impl Future<Output = ()>) {
        let (sender, mut entries) = mpsc::channel::<AuditEntry>(QUEUE);
        let writer = async move {
            while let Some(entry) = entries.recv().await {
                if let Err(error) = store.record(&entry).await {
                    tracing::error!(?entry, %error, "an audit entry was not stored");
                }
            }
        };
        (Self(sender), writer)
    }

    pub fn record(&self, Audit { actor, action, target, refusal }: Audit) {
        let entry = AuditEntry {
            at: SystemTime::now(),
            actor: actor.to_string(),
            action: action.to_owned(),
            target: target.map(|it| it.to_string()).unwrap_or_default(),
            allowed: refusal.is_none(),
            status: refusal.map(|(status, _)| status.0),
            warning: refusal.and_then(|(_, warning)| warning).map(|it| it.0),
        };
        if let Err(error) = self.0.try_send(entry) {
            tracing::error!(entry = ?error.into_inner(), "an audit entry was not stored: the store is too slow");
        }
    }
}

/// Shows a directory to the consoles, and returns the server's part of it.
pub fn apply(stored: store::Directory, roster: &Roster) -> Directory {
    let stored = stored.without_disabled();
    let directory =
        Directory::new(stored.users.iter().map(User::profile), stored.groups.iter().cloned())
            .with_aliases(stored.aliases.iter().cloned());
    roster.set_directory(stored);
    directory
}

/// Passes on each new directory.
pub struct Follower {
    pub store: Store,
    /// That of the last one.
    pub revision: Mutex<i64>,
    pub roster: Arc<Roster>,
    pub orders: mpsc::Sender<Order>,
}

impl Follower {
    /// Keeps looking for changes.
    pub async fn run(self: Arc<Self>) {
        loop {
            tokio::time::sleep(POLL).await;
            self.catch_up().await;
        }
    }

    /// Looks now, so that a user can sign in as soon as the command line has finished.
    pub async fn catch_up(&self) {
        let mut revision = self.revision.lock().await;
        let loaded = match self.store.revision().await {
            Ok(latest) if latest == *revision => return,
            Ok(_) => self.store.load_directory().await,
            Err(error) => Err(error),
        };
        match (loaded, self.orders.reserve().await) {
            (Ok(stored), Ok(order)) => {
                *revision = stored.revision;
                order.send(Order::Directory(apply(stored, &self.roster).into()));
            }
            (Err(error), _) => {
                tracing::warn!(%error, "cannot read the directory; the last one stays in use")
            }
            (_, Err(_)) => {}
        }
    }
}
