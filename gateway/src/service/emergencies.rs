//! Keeps outstanding emergencies, alerts and patches in the store, so that they outlast a restart.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Instant, SystemTime},
};

use anyhow::{Result, bail};
use sightline_calls::{Distress, Outstanding};
use sightline_wire::{Content, McVideoId, xml::Location};
use tokio::sync::Notify;

use super::records::{RETRY, Stop};
use crate::{
    signalling::{Backlog, Ticket},
    store::{self, NodeId, Store},
};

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

/// The other group of a patch, and its requestor.
type Patch = Option<(McVideoId, McVideoId)>;

#[derive(Debug, Clone, Default, PartialEq)]
struct Record {
    rows: Vec<store::Outstanding>,
    patch: Patch,
    /// In a cluster, that of the group's lease when this was so.
    term: Option<i64>,
}

/// The state of a group that this node of a cluster controls, or last did.
#[derive(Clone)]
pub struct Holding {
    /// See [`store::Lease::term`].
    term: i64,
    pub outstanding: Vec<Outstanding>,
    pub patch: Patch,
}

impl Holding {
    pub fn new(term: i64) -> Self {
        Self { term, outstanding: Vec::new(), patch: None }
    }
}

#[derive(Default)]
struct State {
    /// Each with the ticket of the oldest change that it stands for.
    unwritten: BTreeMap<Key, (Record, Ticket)>,
    holdings: HashMap<McVideoId, Holding>,
    node: Option<NodeId>,
}

/// The way into the store. It holds only the latest state of each subject, so it never fills.
#[derive(Clone)]
pub struct Keeper {
    state: Arc<Mutex<State>>,
    backlog: Backlog,
    wake: Arc<Notify>,
}

impl Keeper {
    /// The future does the writing. It ends after `stop`, when all is written or the store fails.
    pub fn new(store: Store, backlog: Backlog, stop: Stop) -> (Self, impl Future<Output = ()>) {
        let keeper = Self { state: Arc::default(), backlog, wake: Arc::default() };
        (keeper.clone(), keeper.write_all(store, stop))
    }

    /// Replaces all that is outstanding in a group.
    pub fn keep(&self, group: McVideoId, list: Vec<Outstanding>) {
        let rows = list.iter().map(|it| row(&group, it)).collect();
        let term = self.lock().holdings.get_mut(&group).map(|it| {
            it.outstanding = list;
            it.term
        });
        self.put(Key::Group(group), Record { rows, patch: None, term });
    }

    /// Replaces what one user has outstanding towards another.
    pub fn keep_private(&self, caller: McVideoId, callee: McVideoId, list: Vec<Outstanding>) {
        let rows = list.iter().map(|it| row(&callee, it)).collect();
        self.put(Key::Private { caller, callee }, Record { rows, ..Record::default() });
    }

    /// Sets the other group and the requestor of a patch, or dissolves it.
    pub fn keep_patch(&self, anchor: McVideoId, patch: Patch) {
        self.lock().holdings.entry(anchor.clone()).and_modify(|it| it.patch = patch.clone());
        self.put(Key::Patch(anchor), Record { patch, ..Record::default() });
    }

    /// Makes the writes those of this node of a cluster.
    pub fn set_node(&self, node: NodeId) {
        self.lock().node = Some(node);
    }

    /// Takes note of a group that this node has won.
    pub fn hold(&self, group: McVideoId, holding: Holding) {
        self.lock().holdings.insert(group, holding);
    }

    pub fn holding(&self, group: &McVideoId) -> Option<Holding> {
        self.lock().holdings.get(group).cloned()
    }

    /// Whether a change to a private emergency of `user` waits for the store.
    pub fn has_unwritten_of(&self, user: &McVideoId) -> bool {
        let is_theirs = |key: &Key| matches!(key, Key::Private { caller, callee } if caller == user || callee == user);
        self.lock().unwritten.keys().any(is_theirs)
    }

    /// Whether a change to any emergency or alert waits for the store.
    pub fn has_unwritten(&self) -> bool {
        self.lock().unwritten.keys().any(|it| !matches!(it, Key::Patch(_)))
    }

    fn put(&self, key: Key, record: Record) {
        let new = || (Record::default(), self.backlog.ticket());
        self.lock().unwritten.entry(key).or_insert_with(new).0 = record;
        self.wake.notify_one();
    }

    async fn write_all(self, store: Store, mut stop: Stop) {
        loop {
            let (stopping, mut failure) = (*stop.borrow(), None);
            let keys: Vec<_> = self.lock().unwritten.keys().cloned().collect();
            for key in keys {
                failure = self.write(&store, &key).await.err().or(failure);
                if *stop.borrow() && failure.is_some() {
                    break;
                }
            }
            match failure {
                Some(error) if stopping => {
                    for (key, (record, _)) in &self.lock().unwritten {
                        tracing::error!(?key, ?record, %error, "an emergency or a patch was not stored");
                    }
                    return;
                }
                Some(error) => {
                    tracing::error!(%error, "an emergency or a patch is not stored yet");
                    tokio::time::sleep(RETRY).await;
                }
                None if stopping => return,
                None => tokio::select! {
                    () = self.wake.notified() => {}
                    changed = stop.changed() => if changed.is_err() { return },
                },
            }
        }
    }

    async fn write(&self, store: &Store, key: &Key) -> Result<(), store::StoreError> {
        let (record, node) = {
            let state = self.lock();
            (state.unwritten.get(key).map(|it| it.0.clone()), state.node)
        };
        let Some(record) = record else { return Ok(()) };
        let (rows, patch) = (&record.rows, record.patch.as_ref().map(|it| (&it.0, &it.1)));
        match (key, record.term, node) {
            (Key::Group(id), Some(term), _) => store.set_leased_outstanding(id, term, rows).await?,
            (Key::Group(id), None, _) => store.set_outstanding(id, rows).await?,
            (Key::Patch(id), _, Some(node)) => store.set_leased_patch(id, node, patch).await?,
            (Key::Patch(id), _, None) => store.set_patch(id, patch).await?,
            (Key::Private { caller, callee }, ..) => {
                store.set_private_outstanding(caller, callee, rows).await?
            }
        }
        let mut state = self.lock();
        if state.unwritten.get(key).is_some_and(|it| it.0 == record) {
            state.unwritten.remove(key);
        }
        Ok(())
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What the store has outstanding, each with its group.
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
