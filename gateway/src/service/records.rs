//! Between the server and the store, so that no call waits for the disk.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, SystemTime},
};

use sightline_calls::{Audit, Directory};
use sightline_wire::McVideoId;
use tokio::sync::{Mutex, mpsc, watch};

use super::Roster;
use crate::{
    signalling::{Backlog, Order, Ticket},
    store::{self, AuditEntry, Store, User},
};

/// How soon a change by the command line takes effect.
const POLL: Duration = Duration::from_millis(250);
/// Audit entries that wait for the disk. Past this they go to the log instead.
const QUEUE: usize = 10_000;
/// Audit entries in one write.
const BATCH: usize = 100;
/// The wait before a failed write is tried again.
pub const RETRY: Duration = Duration::from_secs(1);

/// Becomes true when the server has stopped, and the writers have their last chance.
pub type Stop = watch::Receiver<bool>;

/// The way into the audit log.
pub struct Auditor {
    /// Each with its receipt.
    queue: mpsc::Sender<(i64, AuditEntry, Ticket)>,
    backlog: Backlog,
}

impl Auditor {
    /// The future writes the entries. It ends when the auditor is gone and all are written, or when
    /// the store fails after `stop`.
    pub fn new(store: Store, backlog: Backlog, stop: Stop) -> (Self, impl Future<Output = ()>) {
        let (queue, mut entries) = mpsc::channel::<(i64, AuditEntry, Ticket)>(QUEUE);
        let writer = async move {
            let mut batch = Vec::new();
            while entries.recv_many(&mut batch, BATCH).await > 0 {
                let rows: Vec<_> = batch.iter().map(|it| (it.0, &it.1)).collect();
                while let Err(error) = store.record_once(&rows).await {
                    if *stop.borrow() {
                        let rest = std::iter::from_fn(|| entries.try_recv().ok());
                        for (_, entry, _) in batch.into_iter().chain(rest) {
                            tracing::error!(?entry, %error, "an audit entry was not stored");
                        }
                        return;
                    }
                    tracing::error!(%error, "audit entries are not stored yet");
                    tokio::time::sleep(RETRY).await;
                }
                batch.clear();
            }
        };
        (Self { queue, backlog }, writer)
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
        if let Err(error) = self.queue.try_send((rand::random(), entry, self.backlog.ticket())) {
            tracing::error!(entry = ?error.into_inner().1, "an audit entry was not stored: the store is too slow");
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

pub fn group_ids(stored: &store::Directory) -> Arc<BTreeSet<McVideoId>> {
    Arc::new(stored.groups.iter().map(|it| it.id.clone()).collect())
}

/// Passes on each new directory.
pub struct Follower {
    pub store: Store,
    /// That of the last one.
    pub revision: Mutex<i64>,
    pub roster: Arc<Roster>,
    pub orders: mpsc::Sender<Order>,
    /// The groups of the last one.
    pub groups: watch::Sender<Arc<BTreeSet<McVideoId>>>,
    /// Whether a cluster's database is out of reach.
    pub away: watch::Receiver<bool>,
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
        self.unless_away(self.look()).await;
    }

    /// Does something with the store, unless that is or goes out of reach.
    pub async fn unless_away<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut away = self.away.clone();
        tokio::select! {
            biased;
            true = async { away.wait_for(|it| *it).await.is_ok() } => None,
            outcome = work => Some(outcome),
        }
    }

    async fn look(&self) {
        let mut revision = self.revision.lock().await;
        let loaded = match self.store.revision().await {
            Ok(latest) if latest == *revision => return,
            Ok(_) => self.store.load_directory().await,
            Err(error) => Err(error),
        };
        match (loaded, self.orders.reserve().await) {
            (Ok(stored), Ok(order)) => {
                *revision = stored.revision;
                let groups = group_ids(&stored);
                order.send(Order::Directory(apply(stored, &self.roster).into()));
                self.groups.send_replace(groups);
            }
            (Err(error), _) => {
                tracing::warn!(%error, "cannot read the directory; the last one stays in use")
            }
            (_, Err(_)) => {}
        }
    }
}
