//! Records calls by policy. Whatever fails here raises an alarm, and leaves the calls alone.
//!
//! The server records the calls that it controls and can read. Any other is recorded by the
//! client of a console that is a party to it.

mod file;
mod folder;
mod housekeeping;
mod take;
mod unfinished;
mod walls;

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use sightline_wire::McVideoId;
use tokio::sync::{Semaphore, watch};

pub use self::{
    folder::Folder,
    take::Take,
    walls::{Wall, Walls},
};
use crate::{config, service::Roster, store::Store};

/// Bytes that may wait for the disk. A file whose next fragment does not fit is ended.
const BACKLOG: usize = 256 << 20;
/// How long a stop waits for the files to be ended. The next start ends those that were not.
const FAREWELL: Duration = Duration::from_secs(10);

/// Whose transmission, and to whom.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Subject {
    pub sender: McVideoId,
    /// The group, or the other party of a private call.
    pub target: McVideoId,
    pub group: bool,
}

pub struct Recorder {
    pub settings: config::Recording,
    pub folder: Folder,
    store: Store,
    roster: Arc<Roster>,
    state: Mutex<State>,
    backlog: Arc<Semaphore>,
    /// Set when the service stops. Each task that has a file to end holds a receiver.
    closing: watch::Sender<bool>,
    /// Files that are open, and that have been ended.
    open: AtomicU64,
    ended: AtomicU64,
}

#[derive(Default)]
struct State {
    /// Whose client is recording what, and in how many calls, so that no other needs to.
    claims: HashMap<Subject, (McVideoId, usize)>,
    /// Why the disk takes nothing.
    unusable: Option<String>,
    /// Why a file was last given up, and when.
    failure: Option<(String, Instant)>,
}

impl Recorder {
    pub fn new(settings: &config::Recording, store: Store, roster: Arc<Roster>) -> Arc<Self> {
        Arc::new(Self {
            settings: settings.clone(),
            folder: Folder::new(&settings.folder),
            store,
            roster,
            state: Mutex::default(),
            backlog: Arc::new(Semaphore::new(BACKLOG)),
            closing: watch::Sender::new(false),
            open: AtomicU64::new(0),
            ended: AtomicU64::new(0),
        })
    }

    /// Whether a console's client is recording this.
    pub fn is_claimed(&self, subject: &Subject) -> bool {
        self.lock().claims.contains_key(subject)
    }

    /// False if another party's client has it. Two people can have several calls at once.
    fn claim(&self, subject: &Subject, party: &McVideoId) -> bool {
        let mut state = self.lock();
        let (holder, calls) = state.claims.entry(subject.clone()).or_insert((party.clone(), 0));
        *calls += usize::from(holder == party);
        holder == party
    }

    fn release(&self, subject: &Subject) {
        let claims = &mut self.lock().claims;
        match claims.get_mut(subject) {
            Some((_, calls @ 2..)) => *calls -= 1,
            _ => _ = claims.remove(subject),
        }
    }

    /// A sentence on why calls go unrecorded.
    pub fn fault(&self) -> Option<String> {
        let state = self.lock();
        state.unusable.clone().or_else(|| Some(state.failure.as_ref()?.0.clone()))
    }

    /// The files that are being written.
    pub fn open_files(&self) -> u64 {
        self.open.load(Ordering::Relaxed)
    }

    /// Ends every file.
    pub async fn finish(&self) {
        self.closing.send_replace(true);
        let _ = tokio::time::timeout(FAREWELL, self.closing.closed()).await;
    }

    fn fail(&self, cause: String) {
        self.change_fault(|state| state.failure = Some((cause, Instant::now())));
    }

    /// Tells the log and the consoles if the fault comes, changes or goes.
    fn change_fault(&self, change: impl FnOnce(&mut State)) {
        let before = self.fault();
        change(&mut self.lock());
        match self.fault() {
            same if same == before => return,
            Some(fault) => tracing::error!("calls are not being recorded. {fault}"),
            None => tracing::info!("calls are being recorded again"),
        }
        self.roster.announce_condition();
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Does work on the disk where it holds up no call.
pub async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> std::io::Result<T> + Send + 'static,
) -> std::io::Result<T> {
    // A disk that hangs must not take the threads that keys and passwords need.
    static TURNS: Semaphore = Semaphore::const_new(32);
    let turn = TURNS.acquire().await;
    tokio::task::spawn_blocking(move || (work(), turn).0).await?
}
