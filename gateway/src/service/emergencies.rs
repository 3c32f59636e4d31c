//! Keeps outstanding emergencies, alerts and patches in the store, so that they outlast a restart.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Result, bail};
use sightline_calls::{Distress, Outstanding};
use sightline_wire::{Content, McVideoId, xml::Location};
use tokio::sync::mpsc;

use crate::store::{self, Store};

/// The wait before a failed write is tried again.
const RETRY: Duration = Duration::from_secs(1);
const KINDS: [(Distress, &str); 3] = [
    (Distress::Emergency, "emergency"),
    (Distress::ImminentPeril, "imminent-peril"),
    (Distress::Alert, "alert"),
];

/// What one write replaces.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Group(McVideoId),
    Private { caller: McVideoId, callee: McVideoId },
    Patch(McVideoId),
}

#[derive(Debug, Clone, Default, PartialEq)]
struct Record {
    rows: Vec<store::Outstanding>,
    /// The other group, and the requestor.
    patch: Option<(McVideoId, McVideoId)>,
}

/// The way into the store. It holds only the latest state of each subject, so it never fills.
#[derive(Clone)]
pub struct Keeper {
    unwritten: Arc<Mutex<BTreeMap<Key, Record>>>,
    wake: mpsc::Sender<()>,
}

impl Keeper {
    /// The future does the writing, and ends when the keeper is gone.
    pub fn new(store: Store) -> (Self, impl Future<Output = ()>) {
        let (wake, mut woken) = mpsc::channel(1);
        let unwritten = Arc::<Mutex<BTreeMap<Key, Record>>>::default();
        let keeper = Self { unwritten: unwritten.clone(), wake };
        let writer = async move {
            loop {
                let next = lock(&unwritten).pop_first();
                let Some((key, record)) = next else {
                    if woken.recv().await.is_none() {
                        return;
                    }
                    continue;
                };
                if let Err(error) = write(&store, &key, &record).await {
                    tracing::error!(?key, %error, "an emergency or a patch is not stored yet");
                    if woken.is_closed() {
                        return;
                    }
                    lock(&unwritten).entry(key).or_insert(record);
                    tokio::time::sleep(RETRY).await;
                }
            }
        };
        (keeper, writer)
    }

    /// Replaces all that is outstanding in a group.
    pub fn keep(&self, group: McVideoId, list: Vec<Outstanding>) {
        let rows = list.iter().map(|it| row(&group, it)).collect();
        self.put(Key::Group(group), Record { rows, patch: None });
    }

    /// Replaces what one user has outstanding towards another.
    pub fn keep_private(&self, caller: McVideoId, callee: McVideoId, list: Vec<Outstanding>) {
        let rows = list.iter().map(|it| row(&callee, it)).collect();
        self.put(Key::Private { caller, callee }, Record { rows, patch: None });
    }

    /// Sets the other group and the requestor of a patch, or dissolves it.
    pub fn keep_patch(&self, anchor: McVideoId, patch: Option<(McVideoId, McVideoId)>) {
        self.put(Key::Patch(anchor), Record { rows: Vec::new(), patch });
    }

    fn put(&self, key: Key, record: Record) {
        lock(&self.unwritten).insert(key, record);
        let _ = self.wake.try_send(());
    }
}

fn lock<T>(state: &Mutex<T>) -> MutexGuard<'_, T> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

async fn write(store: &Store, key: &Key, record: &Record) -> Result<(), store::StoreError> {
    let Record { rows, patch } = record;
    match key {
        Key::Group(group) => store.set_outstanding(group, rows).await,
        Key::Private { caller, callee } => {
            store.set_private_outstanding(caller, callee, rows).await
        }
        Key::Patch(anchor) => {
            store.set_patch(anchor, patch.as_ref().map(|it| (&it.0, &it.1))).await
        }
    }
}

/// What the last run left outstanding, each with its group.
pub async fn load(store: &Store) -> Result<Vec<(McVideoId, Outstanding)>> {
    let read = |row: store::Outstanding| {
        let Some(&(kind, _)) = KINDS.iter().find(|it| it.1 == row.kind) else {
            bail!("the store has an emergency of the unknown kind {:?}", row.kind);
        };
        let since = Instant::now()
            .checked_sub(row.since.elapsed().unwrap_or_default())
            .unwrap_or_else(Instant::now);
        let location = row.location.and_then(|it| Location::decode(&it).ok());
        Ok((row.group, Outstanding { user: row.user, kind, since, location }))
    };
    store.load_outstanding().await?.into_iter().map(read).collect()
}

fn row(group: &McVideoId, entry: &Outstanding) -> store::Outstanding {
    store::Outstanding {
        group: group.clone(),
        user: entry.user.clone(),
        kind: KINDS.iter().filter(|it| it.0 == entry.kind).map(|it| it.1).collect(),
        since: SystemTime::now() - entry.since.elapsed(),
        location: entry.location.as_ref().map(|it| it.encode().into_bytes()),
    }
}
