//! Who there is and who can be reached, for all consoles to read.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use sightline_calls::Group;
use sightline_shared::{Availability, Person};
use sightline_wire::McVideoId;
use tokio::sync::broadcast;

use crate::store::User;

/// Changes that wait for one console. One that falls further behind starts from a snapshot.
const BACKLOG: usize = 512;

/// What a console has to look at again.
#[derive(Debug, Clone)]
pub enum Change {
    Person(McVideoId),
    /// The directory was replaced.
    Everything,
}

pub struct Roster {
    state: Mutex<State>,
    changes: broadcast::Sender<Change>,
}

#[derive(Default)]
struct State {
    users: BTreeMap<McVideoId, User>,
    groups: BTreeMap<McVideoId, Arc<Group>>,
    availability: HashMap<McVideoId, Availability>,
}

impl Roster {
    pub fn new() -> Self {
        Self { state: Mutex::default(), changes: broadcast::Sender::new(BACKLOG) }
    }

    pub fn set_directory(&self, users: Vec<User>, groups: Vec<Group>) {
        self.lock().groups = groups.into_iter().map(|it| (it.id.clone(), Arc::new(it))).collect();
        self.lock().users = users.into_iter().map(|it| (it.id.clone(), it)).collect();
        let _ = self.changes.send(Change::Everything);
    }

    pub fn set_availability(&self, id: McVideoId, availability: sightline_calls::Availability) {
        match availability {
            sightline_calls::Availability::Offline => self.lock().availability.remove(&id),
            sightline_calls::Availability::Available => {
                self.lock().availability.insert(id.clone(), Availability::Available)
            }
            sightline_calls::Availability::InCall => {
                self.lock().availability.insert(id.clone(), Availability::InCall)
            }
        };
        let _ = self.changes.send(Change::Person(id));
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Change> {
        self.changes.subscribe()
    }

    pub fn user(&self, id: &McVideoId) -> Option<User> {
        self.lock().users.get(id).cloned()
    }

    /// A group, if `member` belongs to it.
    pub fn group(&self, id: &McVideoId, member: &McVideoId) -> Option<Arc<Group>> {
        self.lock().groups.get(id).filter(|it| it.members.contains_key(member)).cloned()
    }

    /// Every group that `member` belongs to.
    pub fn groups(&self, member: &McVideoId) -> Vec<Arc<Group>> {
        self.lock().groups.values().filter(|it| it.members.contains_key(member)).cloned().collect()
    }

    pub fn is_online(&self, id: &McVideoId) -> bool {
        self.lock().availability.contains_key(id)
    }

    /// The name to show for any user or group, also from another system.
    pub fn display_name(&self, id: &McVideoId) -> String {
        let state = self.lock();
        let name =
            state.users.get(id).map(|it| &it.name).or(state.groups.get(id).map(|it| &it.name));
        name.cloned().unwrap_or_else(|| format!("{}@{}", id.name(), id.domain()))
    }

    pub fn person(&self, id: &McVideoId) -> Option<Person> {
        let state = self.lock();
        state.users.get(id).map(|it| state.person(it))
    }

    /// Everyone but `me`.
    pub fn people(&self, me: &McVideoId) -> Vec<Person> {
        let state = self.lock();
        state.users.values().filter(|it| it.id != *me).map(|it| state.person(it)).collect()
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn person(&self, user: &User) -> Person {
        Person {
            id: user.id.to_string(),
            name: user.id.name().to_owned(),
            display_name: user.name.clone(),
            availability: self.availability.get(&user.id).copied().unwrap_or(Availability::Offline),
        }
    }
}
