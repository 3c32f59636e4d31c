//! Keeps outstanding emergencies and alerts in the store, so that they outlast a restart.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Result, bail};
use sightline_calls::{Distress, Outstanding};
use sightline_wire::{Content, McVideoId, xml::Location};
use tokio::sync::watch;

use crate::store::{self, Store};

/// The wait before a failed write is tried again.
const RETRY: Duration = Duration::from_secs(1);
const KINDS: [(Distress, &str); 3] = [
    (Distress::Emergency, "emergency"),
    (Distress::ImminentPeril, "imminent-peril"),
    (Distress::Alert, "alert"),
];

/// The latest state of each group that has changed in this run. It never queues, so it never fills.
type Latest = BTreeMap<McVideoId, Vec<Outstanding>>;

pub struct Keeper(watch::Sender<Latest>);

impl Keeper {
    /// The future does the writing, and ends when the keeper is gone.
    pub fn new(store: Store) -> (Self, impl Future<Output = ()>) {
        let (sender, mut latest) = watch::channel(Latest::new());
        let writer = async move {
            let mut written = Latest::new();
            loop {
                let open = latest.has_changed().is_ok();
                let next = latest
                    .borrow_and_update()
                    .iter()
                    .find(|(group, list)| written.get(*group) != Some(*list))
                    .map(|(group, list)| (group.clone(), list.clone()));
                let Some((group, list)) = next else {
                    if latest.changed().await.is_err() {
                        return;
                    }
                    continue;
                };
                match store
                    .set_outstanding(
                        &group,
                        &list.iter().map(|it| row(&group, it)).collect::<Vec<store::Outstanding>>(),
                    )
                    .await
                {
                    Ok(()) => _ = written.insert(group, list),
                    Err(error) => {
                        tracing::error!(%group, %error, "a group's emergencies are not stored yet");
                        if !open {
                            return;
                        }
                        tokio::time::sleep(RETRY).await;
                    }
                }
            }
        };
        (Self(sender), writer)
    }

    pub fn keep(&self, group: McVideoId, list: Vec<Outstanding>) {
        self.0.send_modify(|latest| _ = latest.insert(group, list));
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
