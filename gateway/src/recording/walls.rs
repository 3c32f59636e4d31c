//! What each console is showing, so that its user can have it replayed.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use sightline_wire::McVideoId;
use tokio::sync::Semaphore;

use crate::media::{Budget, Feed};

/// Replays that are put together at once. Others wait their turn.
const AT_ONCE: usize = 2;

type Shown = HashMap<McVideoId, HashMap<u8, Feed>>;

pub struct Walls {
    shown: Mutex<Shown>,
    budget: Arc<Budget>,
    turns: Arc<Semaphore>,
}

/// One user's slots, until it is dropped.
pub struct Wall(Arc<Walls>, McVideoId);

impl Walls {
    /// With so many bytes for all replays.
    pub fn new(bytes: u64) -> Arc<Self> {
        let budget = Budget::new(usize::try_from(bytes).unwrap_or(usize::MAX));
        Arc::new(Self { shown: Mutex::default(), budget, turns: Semaphore::new(AT_ONCE).into() })
    }

    pub fn open(self: &Arc<Self>, user: &McVideoId) -> Wall {
        Wall(self.clone(), user.clone())
    }

    /// What one of a user's slots has lately shown, as an MP4 file.
    pub async fn replay(&self, user: &McVideoId, slot: u8) -> Option<Vec<u8>> {
        let feed = self.lock().get(user)?.get(&slot)?.clone();
        let turn = self.turns.clone().acquire_owned().await.ok()?;
        tokio::task::spawn_blocking(move || (feed.replay(), turn)).await.ok()?.0
    }

    fn lock(&self) -> MutexGuard<'_, Shown> {
        self.shown.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Wall {
    pub fn show(&self, slot: u8, feed: Option<&Feed>) {
        feed.iter().for_each(|it| it.keep_past(&self.0.budget));
        let mut shown = self.0.lock();
        let slots = shown.entry(self.1.clone()).or_default();
        slots.remove(&slot);
        slots.extend(feed.map(|it| (slot, it.clone())));
    }
}

impl Drop for Wall {
    fn drop(&mut self) {
        self.0.lock().remove(&self.1);
    }
}
