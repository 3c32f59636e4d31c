//! Everyone whom the server knows.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use sightline_wire::McVideoId;

use crate::{Alias, Group, Membership, Profile};

/// The users and groups of one system.
#[derive(Debug, Clone, Default)]
pub struct Directory {
    users: HashMap<McVideoId, Profile>,
    groups: BTreeMap<McVideoId, Arc<Group>>,
    aliases: HashMap<McVideoId, Alias>,
    /// The groups that each user is a member of.
    memberships: HashMap<McVideoId, Vec<McVideoId>>,
    /// The groups that each user is affiliated to from the start.
    implicit: HashMap<McVideoId, Vec<McVideoId>>,
}

impl Directory {
    /// A directory of these users and groups.
    pub fn new(
        users: impl IntoIterator<Item = Profile>,
        groups: impl IntoIterator<Item = Group>,
    ) -> Self {
        let mut directory = Self {
            users: users.into_iter().map(|it| (it.id.clone(), it)).collect(),
            ..Self::default()
        };
        for group in groups {
            for (user, _) in group.members.iter().filter(|it| it.1.implicitly_affiliated) {
                directory.implicit.entry(user.clone()).or_default().push(group.id.clone());
            }
            for user in group.members.keys() {
                directory.memberships.entry(user.clone()).or_default().push(group.id.clone());
            }
            directory.groups.insert(group.id.clone(), Arc::new(group));
        }
        directory
    }

    /// The same with these functional aliases.
    pub fn with_aliases(self, aliases: impl IntoIterator<Item = Alias>) -> Self {
        Self { aliases: aliases.into_iter().map(|it| (it.id.clone(), it)).collect(), ..self }
    }

    pub(crate) fn alias(&self, id: &McVideoId) -> Option<&Alias> {
        self.aliases.get(id)
    }

    pub(crate) fn user(&self, id: &McVideoId) -> Option<&Profile> {
        self.users.get(id)
    }

    pub(crate) fn group(&self, id: &McVideoId) -> Option<Arc<Group>> {
        self.groups.get(id).cloned()
    }

    pub(crate) fn groups(&self) -> impl Iterator<Item = &Arc<Group>> {
        self.groups.values()
    }

    pub(crate) fn groups_of(&self, user: &McVideoId) -> &[McVideoId] {
        self.memberships.get(user).map_or(&[], Vec::as_slice)
    }

    /// A user's standing in a group that is in use.
    pub(crate) fn membership(&self, group: &McVideoId, user: &McVideoId) -> Option<Membership> {
        self.groups.get(group).filter(|it| !it.disabled)?.members.get(user).copied()
    }

    pub(crate) fn implicit_affiliations(&self, user: &McVideoId) -> &[McVideoId] {
        self.implicit.get(user).map_or(&[], Vec::as_slice)
    }
}
