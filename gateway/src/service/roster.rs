//! Who there is and who can be reached, for all consoles to read.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use sightline_calls::{Alias, Group, Rights};
use sightline_shared::{self as shared, Availability, Person};
use sightline_wire::{
    McVideoId,
    xml::{Entry, Point},
};
use tokio::sync::broadcast;

use super::locations::{Bookmark, Locations};
use crate::{
    config::PartnerSystem,
    store::{Directory, User},
};

/// Changes that wait for one console. One that falls further behind starts from a snapshot.
const BACKLOG: usize = 512;

/// What a console has to look at again.
#[derive(Debug, Clone)]
pub enum Change {
    Person(McVideoId),
    Alias(McVideoId),
    /// A fault has come or gone, such as a cluster's database or the disk of the recordings.
    Condition,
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
    aliases: BTreeMap<McVideoId, Alias>,
    holders: HashMap<McVideoId, McVideoId>,
    availability: HashMap<McVideoId, Availability>,
    /// Those who have a device at another node of the cluster.
    at_other_nodes: HashSet<McVideoId>,
    locations: Locations,
    /// Nobody tells who can be reached.
    blind: bool,
    /// The partners' groups, without members, and the names of their people.
    partner_groups: BTreeMap<McVideoId, Arc<Group>>,
    partner_people: BTreeMap<McVideoId, String>,
    /// The domains of the partners that do not answer.
    away: HashSet<String>,
    database_away: bool,
}

impl Roster {
    pub fn new() -> Self {
        Self { state: Mutex::default(), changes: broadcast::Sender::new(BACKLOG) }
    }

    /// One in which everyone's availability is unknown.
    pub fn without_presence() -> Self {
        Self { state: State { blind: true, ..State::default() }.into(), ..Self::new() }
    }

    pub fn set_directory(&self, Directory { users, groups, aliases, .. }: Directory) {
        let new = (
            aliases.into_iter().map(|it| (it.id.clone(), it)).collect(),
            groups.into_iter().map(|it| (it.id.clone(), Arc::new(it))).collect(),
            users.into_iter().map(|it| (it.id.clone(), it)).collect(),
        );
        // All at once, since a group's document is kept with the names that its members had then.
        let mut state = self.lock();
        (state.aliases, state.groups, state.users) = new;
        let State { locations, users, .. } = &mut *state;
        locations.retain(|it| users.contains_key(it));
        drop(state);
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

    /// Consoles learn of it with the availability that is set next.
    pub fn set_at_another_node(&self, id: &McVideoId, there: bool) {
        match there {
            true => self.lock().at_other_nodes.insert(id.clone()),
            false => self.lock().at_other_nodes.remove(id),
        };
    }

    pub fn is_at_another_node(&self, id: &McVideoId) -> bool {
        self.lock().at_other_nodes.contains(id)
    }

    /// Notes where a user was at `at`, in milliseconds since 1970. Consoles fetch it in batches.
    pub fn set_location(&self, id: McVideoId, Point { latitude, longitude }: Point, at: u64) {
        let location = shared::Location { latitude, longitude };
        let position = shared::Position { user: id.to_string(), location, at };
        let mut state = self.lock();
        if state.users.contains_key(&id) {
            state.locations.put(id, position, crate::console::clock(std::time::Instant::now()));
        }
    }

    /// The last location that a user has reported. It is for those with `Right::ViewLocations`.
    pub fn location(&self, id: &McVideoId) -> Option<shared::Position> {
        self.lock().locations.get(id).cloned()
    }

    /// The same of all who have reported since `read`, which moves on.
    pub fn locations(&self, read: &mut Bookmark) -> Vec<shared::Position> {
        self.lock().locations.since(read)
    }

    pub fn set_partners(&self, partners: &[PartnerSystem]) {
        let group =
            |(id, name): &(McVideoId, String)| (id.clone(), Group::new(id.clone(), name).into());
        self.lock().partner_groups = partners.iter().flat_map(|it| &it.groups).map(group).collect();
        self.lock().partner_people = partners.iter().flat_map(|it| it.people.clone()).collect();
    }

    pub fn set_partner_away(&self, domain: String, away: bool) {
        if if away { self.lock().away.insert(domain) } else { self.lock().away.remove(&domain) } {
            let _ = self.changes.send(Change::Everything);
        }
    }

    /// Whether `id` is of a partner that does not answer.
    pub fn is_away(&self, id: &McVideoId) -> bool {
        self.lock().away.contains(id.domain())
    }

    /// The partners' groups that consoles list. Who belongs to one is for the partner to say.
    pub fn partner_groups(&self) -> Vec<Arc<Group>> {
        self.lock().partner_groups.values().cloned().collect()
    }

    pub fn partner_group(&self, id: &McVideoId) -> Option<Arc<Group>> {
        self.lock().partner_groups.get(id).cloned()
    }

    pub fn set_database_away(&self, away: bool) {
        self.lock().database_away = away;
        self.announce_condition();
    }

    /// See [`Change::Condition`].
    pub fn announce_condition(&self) {
        let _ = self.changes.send(Change::Condition);
    }

    pub fn is_database_away(&self) -> bool {
        self.lock().database_away
    }

    pub fn set_holder(&self, alias: McVideoId, holder: Option<McVideoId>) {
        match holder {
            Some(holder) => self.lock().holders.insert(alias.clone(), holder),
            None => self.lock().holders.remove(&alias),
        };
        let _ = self.changes.send(Change::Alias(alias));
    }

    /// An alias, as `me` is to see it.
    pub fn alias(&self, id: &McVideoId, me: &McVideoId) -> Option<shared::Alias> {
        let state = self.lock();
        state.aliases.get(id).map(|it| state.alias(it, me))
    }

    pub fn aliases(&self, me: &McVideoId) -> Vec<shared::Alias> {
        let state = self.lock();
        state.aliases.values().map(|it| state.alias(it, me)).collect()
    }

    /// The aliases that `user` may hold.
    pub fn aliases_open_to(&self, user: &McVideoId) -> Vec<Entry> {
        let entry = |it: &Alias| Entry { id: it.id.clone(), name: Some(it.name.clone()) };
        self.lock().aliases.values().filter(|it| it.users.contains(user)).map(entry).collect()
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Change> {
        self.changes.subscribe()
    }

    pub fn user(&self, id: &McVideoId) -> Option<User> {
        self.lock().users.get(id).cloned()
    }

    /// A user's display name.
    pub fn name(&self, id: &McVideoId) -> Option<String> {
        self.lock().users.get(id).map(|it| it.name.clone())
    }

    /// See [`User::revoked_ms`].
    pub fn revoked_ms(&self, id: &McVideoId) -> Option<i64> {
        self.lock().users.get(id).map(|it| it.revoked_ms)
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

    /// The name to show for any user, group or alias, also from another system.
    pub fn display_name(&self, id: &McVideoId) -> String {
        let state = self.lock();
        let name =
            state.users.get(id).map(|it| &it.name).or(state.groups.get(id).map(|it| &it.name));
        name.or(state.aliases.get(id).map(|it| &it.name))
            .or(state.partner_groups.get(id).map(|it| &it.name))
            .or(state.partner_people.get(id))
            .cloned()
            .unwrap_or_else(|| format!("{}@{}", id.name(), id.domain()))
    }

    pub fn person(&self, id: &McVideoId) -> Option<Person> {
        let state = self.lock();
        state.users.get(id).map(|it| state.person(it))
    }

    /// Everyone but `me`.
    pub fn people(&self, me: &McVideoId) -> Vec<Person> {
        let state = self.lock();
        let abroad = state.partner_people.iter().map(|(id, name)| Person {
            id: id.to_string(),
            name: format!("{}@{}", id.name(), id.domain()),
            display_name: name.clone(),
            availability: if state.away.contains(id.domain()) {
                Availability::Offline
            } else {
                Availability::Unknown
            },
        });
        state
            .users
            .values()
            .filter(|it| it.id != *me)
            .map(|it| state.person(it))
            .chain(abroad)
            .collect()
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn alias(&self, alias: &Alias, me: &McVideoId) -> shared::Alias {
        let may_hold = alias.users.contains(me);
        let has_right =
            || self.users.get(me).is_some_and(|it| Rights::from(&it.rights).take_over_alias);
        shared::Alias {
            id: alias.id.to_string(),
            name: alias.id.name().to_owned(),
            display_name: alias.name.clone(),
            holder: self.holders.get(&alias.id).map(ToString::to_string),
            may_hold,
            may_take_over: may_hold && alias.allow_takeover && has_right(),
        }
    }

    fn person(&self, user: &User) -> Person {
        let otherwise = if self.blind { Availability::Unknown } else { Availability::Offline };
        Person {
            id: user.id.to_string(),
            name: user.id.name().to_owned(),
            display_name: user.name.clone(),
            availability: self.availability.get(&user.id).copied().unwrap_or(otherwise),
        }
    }
}
