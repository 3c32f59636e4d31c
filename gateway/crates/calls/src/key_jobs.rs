//! Work with MIKEY-SAKKE. It takes milliseconds, so the procedures hand it to their host.

use std::{collections::VecDeque, sync::Arc};

use sightline_security::{GroupTerms, KeyError, Keyring, Opened, Purpose, TrafficKey};
use sightline_wire::Mikey;

use crate::random::Random;

/// Something to [run](Self::run) on another thread. There is one at a time.
pub struct KeyJob {
    keyring: Arc<Keyring>,
    work: Work,
}

/// What a [`KeyJob`] came to.
pub struct KeyOutcome(Result<Done, KeyError>);

pub(crate) enum Work {
    Seal { to: String, key: TrafficKey, terms: GroupTerms, seed: [u8; 32] },
    Open { message: Mikey, from: String, purpose: Purpose },
}

pub(crate) enum Done {
    Sealed(Mikey),
    Opened(Opened),
}

impl Work {
    pub fn seal(to: &str, key: &TrafficKey, random: &mut Random) -> Self {
        Self::seal_group(to, key, GroupTerms::default(), random)
    }

    pub fn seal_group(to: &str, key: &TrafficKey, terms: GroupTerms, random: &mut Random) -> Self {
        Self::Seal { to: to.into(), key: key.clone(), terms, seed: random.bytes() }
    }
}

impl KeyJob {
    /// Whether a private call waits for it.
    pub fn is_for_a_call(&self) -> bool {
        match &self.work {
            Work::Seal { key, .. } => key.id.is_for(Purpose::Private),
            Work::Open { purpose, .. } => *purpose == Purpose::Private,
        }
    }

    /// Does the work, at this many seconds since 1970.
    pub fn run(self, unix_now: u64) -> KeyOutcome {
        KeyOutcome(match &self.work {
            Work::Seal { to, key, terms, seed } => self
                .keyring
                .seal_on(to, key, terms.clone(), unix_now, *seed)
                .map(|message| Done::Sealed(Mikey(message))),
            Work::Open { message, from, purpose } => {
                self.keyring.open(&message.0, from, *purpose, unix_now).map(Done::Opened)
            }
        })
    }
}

/// The jobs of one identity, each with the task `T` that it is for.
pub(crate) struct KeyJobs<T> {
    pub keyring: Option<Arc<Keyring>>,
    pub waiting: VecDeque<(T, Work)>,
    running: Option<T>,
}

impl<T> Default for KeyJobs<T> {
    fn default() -> Self {
        Self { keyring: None, waiting: VecDeque::new(), running: None }
    }
}

impl<T> KeyJobs<T> {
    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub fn poll(&mut self) -> Option<KeyJob> {
        let keyring = self.keyring.as_ref().filter(|_| self.running.is_none())?;
        let (task, work) = self.waiting.pop_front()?;
        self.running = Some(task);
        Some(KeyJob { keyring: keyring.clone(), work })
    }

    pub fn finish(&mut self, outcome: KeyOutcome) -> Option<(T, Result<Done, KeyError>)> {
        Some((self.running.take()?, outcome.0))
    }
}
