//! Shares the consoles' sessions, so that a browser whose node is lost stays signed in at the next.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    sync::{Notify, watch},
    time::{sleep, timeout},
};

use super::pulse::INTERVAL;
use crate::store::{Session, SessionKey, Store};

/// How long a session outlasts its last socket. An open console is never signed out by time.
pub const IDLE_LIMIT: Duration = Duration::from_secs(60 * 60);
/// Sessions that wait for the database. A further one is known only to this node until its next use.
const QUEUE: usize = 100_000;
/// How long a request waits to hear of its session.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Sessions {
    store: Store,
    away: watch::Receiver<bool>,
    unwritten: Mutex<HashMap<SessionKey, Session>>,
    wake: Notify,
    /// Anyone can send a cookie, so lookups take turns and leave the other connections free.
    turn: tokio::sync::Mutex<()>,
}

impl Sessions {
    pub(super) fn new(store: Store, away: watch::Receiver<bool>) -> Self {
        let (unwritten, wake, turn) = Default::default();
        Self { store, away, unwritten, wake, turn }
    }

    /// Takes note of a session's start, use or end.
    pub fn note(&self, key: SessionKey, session: Session) {
        let mut unwritten = self.unwritten();
        if unwritten.len() < QUEUE && unwritten.get(&key) != Some(&Session::Ended) {
            unwritten.insert(key, session);
        }
        self.wake.notify_one();
    }

    /// What the cluster knows of a session. Nothing, while the database is away.
    pub async fn recall(&self, key: SessionKey) -> Option<Session> {
        if self.unwritten().get(&key) == Some(&Session::Ended) {
            return Some(Session::Ended);
        }
        if *self.away.borrow() {
            return None;
        }
        let lookup = async {
            let _turn = self.turn.lock().await;
            self.store.session(key, IDLE_LIMIT).await
        };
        timeout(PATIENCE, lookup).await.ok()?.ok()?
    }

    pub(super) async fn write_all(&self) {
        loop {
            self.wake.notified().await;
            let news: Vec<_> = self.unwritten().clone().into_iter().collect();
            if self.store.note_sessions(&news, IDLE_LIMIT).await.is_err() {
                sleep(INTERVAL).await;
                self.wake.notify_one();
                continue;
            }
            let mut unwritten = self.unwritten();
            for (key, session) in news {
                if unwritten.get(&key) == Some(&session) {
                    unwritten.remove(&key);
                }
            }
        }
    }

    fn unwritten(&self) -> MutexGuard<'_, HashMap<SessionKey, Session>> {
        self.unwritten.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
