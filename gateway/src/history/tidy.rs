//! Retention, and the end of the calls whose gateway has died.

use std::{
    sync::atomic::{AtomicI64, Ordering},
    time::{Duration, Instant, SystemTime},
};

use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};

use crate::{
    config::History,
    store::{
        Store, StoreError,
        history::{DAY, stamp},
    },
};

/// How often a gateway vouches for its running calls. After a crash, their ends are this exact.
const PULSE: Duration = Duration::from_secs(10);
/// How long a node of a cluster may fail to do so.
const SILENCE: Duration = Duration::from_secs(60);
/// How often old rows are looked for.
const ROUND: Duration = Duration::from_secs(600);
/// The pause between two deletions, in which others can write.
const BREATH: Duration = Duration::from_millis(10);

pub struct Janitor {
    store: Store,
    limits: History,
    clustered: bool,
    /// Names this process in the rows of its calls.
    pub run: i64,
    /// The bytes of the messages since the last round.
    added: AtomicI64,
    crowded: Notify,
}

impl Janitor {
    pub fn new(store: Store, limits: History, clustered: bool) -> Self {
        let (run, added, crowded) = (rand::random(), AtomicI64::new(0), Notify::new());
        Self { store, limits, clustered, run, added, crowded }
    }

    /// Messages of so many bytes were written. A tenth of the limit starts a round.
    pub fn count(&self, bytes: usize) {
        if self.added.fetch_add(bytes as i64, Ordering::Relaxed) + bytes as i64 > self.room() / 10 {
            self.crowded.notify_one();
        }
    }

    /// Keeps vouching for this process's calls, and ending those of the dead.
    pub async fn watch_calls(&self) {
        let mut vouching = None;
        loop {
            if let Err(error) = self.pulse(SystemTime::now(), Instant::now(), &mut vouching).await {
                tracing::debug!(%error, "cannot look after the running calls in the history");
            }
            sleep(PULSE).await;
        }
    }

    /// `vouching` is the time since which no pulse has failed.
    async fn pulse(
        &self,
        time: SystemTime,
        now: Instant,
        vouching: &mut Option<Instant>,
    ) -> Result<(), StoreError> {
        let since = vouching.take();
        self.store.vouch_for_calls(self.run, stamp(time)).await?;
        // The other nodes may have been silent only because the database was away.
        if now - *vouching.insert(since.unwrap_or(now)) < SILENCE && self.clustered {
            return Ok(());
        }
        // A lone gateway's earlier runs are all over.
        let silent_since = if self.clustered { stamp(time - SILENCE) } else { i64::MAX };
        self.store.end_orphaned_calls(self.run, silent_since).await
    }

    /// Keeps deleting what is too old, or too much.
    pub async fn forget(&self) {
        loop {
            self.added.store(0, Ordering::Relaxed);
            if let Err(error) = self.round(stamp(SystemTime::now())).await {
                tracing::warn!(%error, "cannot delete old calls from the history");
            }
            let _ = timeout(ROUND, self.crowded.notified()).await;
        }
    }

    async fn round(&self, now: i64) -> Result<(), StoreError> {
        let History { keep_days, signalling_days, .. } = self.limits;
        let before = |days: usize| now - days as i64 * DAY;
        while self.store.forget_calls(before(keep_days)).await? {
            sleep(BREATH).await;
        }
        while self.store.forget_messages(before(signalling_days.min(keep_days))).await? > 0 {
            sleep(BREATH).await;
        }
        let mut excess = self.store.message_bytes().await? - self.room();
        while excess > 0
            && let freed @ 1.. = self.store.forget_messages(i64::MAX).await?
        {
            excess -= freed;
            sleep(BREATH).await;
        }
        Ok(())
    }

    fn room(&self) -> i64 {
        self.limits.signalling_megabytes as i64 * 1_000_000
    }
}

#[cfg(test)]
mod tests {
    use sightline_shared::history::{Outcome, PastCall};

    use super::*;
    use crate::store::history::{Batch, Message, Search};

    #[tokio::test]
    async fn a_node_ends_no_others_call_until_it_has_had_the_database_for_a_minute() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::create(&folder.path().join("store")).await.unwrap();
        let call = serde_json::json!({
            "id": "1", "started": 1, "caller": "", "caller_name": "", "target": "",
            "target_name": "", "kind": "", "priority": "normal", "broadcast": false,
            "forced": false, "encrypted": false, "outcome": "active", "reason": "",
            "participants": [],
        });
        let call: PastCall = serde_json::from_value(call).unwrap();
        let batch = Batch { calls: [(1, (call, 0))].into(), ..Batch::default() };
        store.add_history(1, 1, &batch).await.unwrap();

        let limits = History { keep_days: 9, signalling_days: 2, signalling_megabytes: 1 };
        let (janitor, start) = (Janitor::new(store.clone(), limits, true), Instant::now());
        let mut vouching = None;
        for (seconds, outcome) in
            [(0, Outcome::Active), (59, Outcome::Active), (60, Outcome::Interrupted)]
        {
            let now = start + Duration::from_secs(seconds);
            janitor.pulse(SystemTime::now(), now, &mut vouching).await.unwrap();
            let (calls, _) = store.search::<PastCall>(&Search::default(), None, 1).await.unwrap();
            assert_eq!(calls[0].outcome, outcome, "after {seconds} s");
        }
    }

    #[tokio::test]
    async fn the_oldest_messages_go_when_all_are_too_big_or_too_old() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::create(&folder.path().join("store")).await.unwrap();
        let message = |number: i64| Message {
            call: 1,
            number,
            at_us: number * DAY,
            link: None,
            sent: true,
            node: String::new(),
            peer: String::new(),
            address: String::new(),
            text: "x".repeat(1000),
        };
        // A thousand a day, for two days.
        let batch = Batch { messages: (0..2000).map(message).collect(), ..Batch::default() };
        store.add_history(1, 0, &batch).await.unwrap();
        store.add_history(1, 0, &batch).await.unwrap();
        assert_eq!(store.message_bytes().await.unwrap(), 2_000_000);

        let limits = History { keep_days: 9, signalling_days: 2, signalling_megabytes: 1 };
        let janitor = Janitor::new(store.clone(), limits, false);
        janitor.round(2 * DAY).await.unwrap();
        assert_eq!(store.message_bytes().await.unwrap(), 1_000_000);
        assert_eq!(store.forget_messages(DAY).await.unwrap(), 0, "the first day's have gone");
        janitor.round(3 * DAY + DAY / 4).await.unwrap();
        assert_eq!(store.message_bytes().await.unwrap(), 750_000);
    }
}
