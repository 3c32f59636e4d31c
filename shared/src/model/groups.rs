//! The user's groups, and calls to them.

use super::{Model, directory};
use crate::{Call, Command, EmergencyKind, Group, Priority, Transmit};

/// What kind of call a group is asked to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct GroupOptions {
    /// How urgent it is.
    pub priority: Priority,
    /// Whether only this user may transmit.
    pub broadcast: bool,
    /// Whether to transmit hands-free from the start of a new call.
    pub transmit: bool,
}

impl Model {
    pub(super) fn set_groups(&mut self, groups: Vec<Group>) {
        self.groups = groups;
        self.groups.sort_by_cached_key(|it| (directory::sort_key(&it.display_name), it.id.clone()));
    }

    pub(super) fn put_group(&mut self, group: Group) {
        let mut groups = std::mem::take(&mut self.groups);
        groups.retain(|known| known.id != group.id);
        groups.push(group);
        self.set_groups(groups);
    }

    /// The group with this ID, if the user is a member.
    pub fn group(&self, id: &str) -> Option<&Group> {
        self.groups.iter().find(|group| group.id == id)
    }

    /// The groups whose names hold every word of `query`, by name.
    pub fn search_groups(&self, query: &str) -> impl Iterator<Item = &Group> {
        let matches = directory::matcher(query);
        self.groups.iter().filter(move |group| matches([&group.display_name, &group.name]))
    }

    /// The name to show for the ID of a person, a group, an alias or this user.
    pub fn name_of(&self, id: &str) -> String {
        let me = self.me.as_ref().filter(|me| me.id == id).map(|me| &me.display_name);
        let known = me.or_else(|| Some(&self.group(id)?.display_name));
        let known = known.or_else(|| Some(&self.alias(id)?.display_name));
        let peers = self
            .off_network
            .iter()
            .flat_map(|it| &it.peers)
            .filter(|_| self.people.get(id).is_none());
        let known =
            known.or_else(|| peers.into_iter().find(|it| it.id == id).map(|it| &it.display_name));
        known.cloned().unwrap_or_else(|| self.people.display_name(id))
    }

    /// Whether the gateway is told who can be reached.
    pub fn knows_presence(&self) -> bool {
        self.me.as_ref().is_none_or(|me| me.outside.is_none())
    }

    /// How many of a group's members can be reached, this user too.
    pub fn members_online(&self, group: &Group) -> usize {
        let online = |id: &&String| {
            self.is_me(id) || self.people.get(id).is_some_and(|it| it.availability.is_online())
        };
        group.members.iter().filter(online).count()
    }

    /// The group's call, if this user is in it or is being asked to.
    pub fn group_call(&self, group: &str) -> Option<&Call> {
        self.calls.iter().find(|call| call.group.is_some() && call.peer == group)
    }

    /// The IDs of those who transmit in a call, this user first.
    pub fn senders<'a>(&'a self, call: &'a Call) -> impl Iterator<Item = &'a str> {
        let me = self.me.as_ref().filter(|_| matches!(call.transmit, Transmit::Granted { .. }));
        let others = call.streams.iter().map(|stream| stream.sender.as_str());
        me.map(|me| me.id.as_str()).into_iter().chain(others)
    }

    /// The IDs of everyone in a group call, by name.
    pub fn participants(&self, call: &Call) -> Vec<String> {
        let mut ids = call.group.as_ref().map(|it| it.participants.clone()).unwrap_or_default();
        ids.sort_by_cached_key(|id| directory::sort_key(&self.name_of(id)));
        ids
    }

    /// The state of a call's group, or whether there is an emergency between its two parties.
    pub fn priority(&self, call: &Call) -> Priority {
        if call.group.is_some() {
            return self.group(&call.peer).map(|it| it.priority).unwrap_or_default();
        }
        let mut declared = self.emergencies.iter().filter(|it| it.kind == EmergencyKind::Emergency);
        match declared.any(|it| it.private && it.group == call.peer) {
            true => Priority::Emergency,
            false => Priority::Normal,
        }
    }

    /// Starts, joins, answers or raises a group's call. It becomes the selected call, unless the
    /// user is transmitting in another.
    pub fn call_group(&mut self, group: &str, options: GroupOptions) {
        let GroupOptions { priority, broadcast, transmit } = options;
        let running = self.group_call(group).map(|call| call.id);
        let transmit = transmit && running.is_none();
        self.dialled_hands_free = transmit.then(|| group.to_owned());
        self.send(Command::CallGroup { group: group.to_owned(), priority, broadcast, transmit });
        if running.is_some() && self.talk.is_none() {
            self.selected = running;
        }
    }

    pub(super) fn is_me(&self, id: &str) -> bool {
        self.me.as_ref().is_some_and(|me| me.id == id)
    }
}
