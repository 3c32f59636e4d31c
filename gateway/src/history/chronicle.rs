//! The queue between the server and the store. No call waits for it.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, SystemTime},
};

use sightline_calls::HistoryNote;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch},
    time::sleep,
};

use super::{rows::Scribe, tidy::Janitor};
use crate::{
    config::Config,
    service::Roster,
    store::{Store, history::stamp},
};

/// Notes that wait for the store. SIP messages take half of it at most.
const QUEUE: usize = 40_000;
/// The bytes of the SIP messages among them.
const QUEUE_BYTES: usize = 16 * 1024 * 1024;
/// Notes in one write. An emergency's write may have to wait for it.
const BATCH: usize = 512;
/// The pause after a write that was not full, so that a call's notes go together.
const GATHER: Duration = Duration::from_millis(200);
/// The wait before a failed write is tried again.
const RETRY: Duration = Duration::from_secs(2);
/// Calls whose dropped messages are counted.
const MAX_COUNTED: usize = 10_000;

/// Notes that were dropped because the store was too slow.
pub static DROPPED: AtomicU64 = AtomicU64::new(0);

type Queued = (HistoryNote, Option<OwnedSemaphorePermit>);

/// The way into the call history.
pub struct Chronicle {
    queue: mpsc::Sender<Queued>,
    room: Arc<Semaphore>,
    /// How many messages of each running call were dropped.
    dropped: HashMap<u64, u32>,
    /// Whether SIP messages are wanted.
    pub signalling: bool,
}

impl Chronicle {
    /// The future writes the notes and deletes what is old. It ends when the chronicle is gone and
    /// all are written, or when the store fails after `stop`.
    pub fn new(
        config: &Config,
        store: Store,
        roster: Arc<Roster>,
        stop: watch::Receiver<bool>,
    ) -> (Self, impl Future<Output = ()> + use<>) {
        let (queue, notes) = mpsc::channel(QUEUE);
        let clustered = config.cluster.database.is_some();
        let janitor = Janitor::new(store.clone(), config.history, clustered);
        let work = async move {
            tokio::select! {
                () = write(&store, notes, Scribe::new(roster, clustered), &janitor, stop) => {}
                _ = async { tokio::join!(janitor.watch_calls(), janitor.forget()) } => {}
            }
        };
        let (room, signalling) = (Semaphore::new(QUEUE_BYTES), config.history.signalling_days > 0);
        (Self { queue, room: room.into(), dropped: HashMap::new(), signalling }, work)
    }

    pub fn note(&mut self, mut note: HistoryNote) {
        let mut permit = None;
        match &mut note {
            HistoryNote::Signal(call, signal) => {
                let bytes = u32::try_from(signal.bytes.len()).unwrap_or(u32::MAX);
                permit = self.room.clone().try_acquire_many_owned(bytes).ok();
                if permit.is_none() || self.queue.capacity() < QUEUE / 2 {
                    // A message after its call's end leaves a count that nothing takes.
                    if self.dropped.len() >= MAX_COUNTED {
                        self.dropped.clear();
                    }
                    *self.dropped.entry(*call).or_default() += 1;
                    DROPPED.fetch_add(1, Ordering::Relaxed);
                    return;
                }
            }
            HistoryNote::Call(call, record) if record.ended.is_some() => {
                record.omitted += self.dropped.remove(call).unwrap_or_default();
            }
            _ => {}
        }
        if self.queue.try_send((note, permit)).is_err()
            && DROPPED.fetch_add(1, Ordering::Relaxed).is_multiple_of(1000)
        {
            tracing::error!("calls are missing from the history: the store is too slow");
        }
    }
}

async fn write(
    store: &Store,
    mut queue: mpsc::Receiver<Queued>,
    mut scribe: Scribe,
    janitor: &Janitor,
    stop: watch::Receiver<bool>,
) {
    let mut notes = Vec::new();
    while queue.recv_many(&mut notes, BATCH).await > 0 {
        let (full, taken) = (notes.len() == BATCH, std::mem::take(&mut notes));
        // Masking takes long enough to delay a call that shares its thread.
        let rows = tokio::task::spawn_blocking(move || {
            (scribe.batch(taken.into_iter().map(|it| it.0)), scribe)
        });
        let Ok((batch, returned)) = rows.await else {
            return tracing::error!("the call history has stopped");
        };
        scribe = returned;
        while let Err(error) =
            store.add_history(janitor.run, stamp(SystemTime::now()), &batch).await
        {
            tracing::error!(%error, "the call history cannot be written");
            if *stop.borrow() {
                return;
            }
            sleep(RETRY).await;
        }
        janitor.count(batch.messages.iter().map(|it| it.text.len()).sum());
        if !full && !queue.is_closed() {
            sleep(GATHER).await;
        }
    }
}
