//! The directory while it is being changed, and the rules that it has to keep.

use std::collections::{BTreeMap, BTreeSet};

use sightline_calls::{Alias, Group, PARTICIPATING};
use sightline_shared::Right;
use sightline_wire::McVideoId;

use super::{Fault, excerpt, settings::MemberFlags};
use crate::store::{Difference, Directory, Role, StoreError, User, check_name, pairs};

/// For some users, all the groups or aliases that each is to have.
pub type Belonging = BTreeMap<McVideoId, BTreeSet<McVideoId>>;

#[derive(Clone)]
pub struct Draft {
    pub domain: String,
    revision: i64,
    pub users: BTreeMap<McVideoId, User>,
    pub groups: BTreeMap<McVideoId, Group>,
    pub aliases: BTreeMap<McVideoId, Alias>,
}

impl Draft {
    pub fn new(Directory { revision, users, groups, aliases }: Directory, domain: &str) -> Self {
        Self {
            domain: domain.into(),
            revision,
            users: users.into_iter().map(|it| (it.id.clone(), it)).collect(),
            groups: groups.into_iter().map(|it| (it.id.clone(), it)).collect(),
            aliases: aliases.into_iter().map(|it| (it.id.clone(), it)).collect(),
        }
    }

    /// Reads a bare name or a SIP URI.
    pub fn id(&self, input: &str) -> Result<McVideoId, Fault> {
        McVideoId::from_input(input, &self.domain)
            .map_err(|error| Fault::Invalid(format!("{}: {error}", excerpt(input))))
    }

    /// Reads several.
    pub fn ids(&self, inputs: &[String]) -> Result<BTreeSet<McVideoId>, Fault> {
        inputs.iter().map(|it| self.id(it)).collect()
    }

    pub fn user(&mut self, id: &McVideoId) -> Result<&mut User, Fault> {
        Ok(self.users.get_mut(id).ok_or_else(|| StoreError::NoSuchUser(id.clone()))?)
    }

    pub fn group(&mut self, id: &McVideoId) -> Result<&mut Group, Fault> {
        Ok(self.groups.get_mut(id).ok_or_else(|| StoreError::NoSuchGroup(id.clone()))?)
    }

    pub fn alias(&mut self, id: &McVideoId) -> Result<&mut Alias, Fault> {
        Ok(self.aliases.get_mut(id).ok_or_else(|| StoreError::NoSuchAlias(id.clone()))?)
    }

    /// Adds one who has the role's rights and no password.
    pub fn add_user(&mut self, id: &McVideoId, role: Role) -> Result<&mut User, Fault> {
        self.admit(id)?;
        let user = User::without_password(id.clone(), id.name(), role);
        Ok(self.users.entry(id.clone()).or_insert(user))
    }

    pub fn add_group(&mut self, id: &McVideoId) -> Result<&mut Group, Fault> {
        self.admit(id)?;
        Ok(self.groups.entry(id.clone()).or_insert(Group::new(id.clone(), id.name())))
    }

    pub fn add_alias(&mut self, id: &McVideoId) -> Result<&mut Alias, Fault> {
        self.admit(id)?;
        let (name, users) = (id.name().into(), BTreeSet::new());
        let alias = Alias { id: id.clone(), name, users, allow_takeover: true };
        Ok(self.aliases.entry(id.clone()).or_insert(alias))
    }

    /// Private call lists keep the ID, since a list that became empty would allow every call.
    pub fn remove_user(&mut self, input: &str) -> Result<McVideoId, Fault> {
        let id = self.id(input)?;
        self.users.remove(&id).ok_or_else(|| StoreError::NoSuchUser(id.clone()))?;
        self.groups.values_mut().for_each(|it| _ = it.members.remove(&id));
        self.aliases.values_mut().for_each(|it| _ = it.users.remove(&id));
        Ok(id)
    }

    pub fn remove_group(&mut self, input: &str) -> Result<McVideoId, Fault> {
        let id = self.id(input)?;
        Ok(self.groups.remove(&id).ok_or(StoreError::NoSuchGroup(id))?.id)
    }

    pub fn remove_alias(&mut self, input: &str) -> Result<McVideoId, Fault> {
        let id = self.id(input)?;
        Ok(self.aliases.remove(&id).ok_or(StoreError::NoSuchAlias(id))?.id)
    }

    /// Adds or changes a member, or removes them if there are no flags. Tells whether they were one.
    pub fn set_member(
        &mut self,
        group: &McVideoId,
        user: &McVideoId,
        flags: Option<&MemberFlags>,
    ) -> Result<bool, Fault> {
        let Some(flags) = flags else {
            return Ok(self.group(group)?.members.remove(user).is_some());
        };
        self.refuse_stranger(user)?;
        let members = &mut self.group(group)?.members;
        let was_member = members.contains_key(user);
        flags.apply(members.entry(user.clone()).or_default());
        Ok(was_member)
    }

    /// Puts each of these users in just their groups. Who stays in a group keeps their settings.
    pub fn set_groups(&mut self, wanted: &Belonging) -> Result<(), Fault> {
        for (id, group) in &mut self.groups {
            group.members.retain(|user, _| wanted.get(user).is_none_or(|it| it.contains(id)));
        }
        for (user, groups) in wanted {
            for id in groups {
                self.group(id)?.members.entry(user.clone()).or_default();
            }
        }
        Ok(())
    }

    /// Replaces a user's private call list.
    pub fn set_callees(&mut self, user: &McVideoId, inputs: &[String]) -> Result<(), Fault> {
        let given = inputs.iter().filter(|it| !it.trim().is_empty());
        let callees: BTreeSet<McVideoId> = given.map(|it| self.id(it)).collect::<Result<_, _>>()?;
        let listed: BTreeSet<McVideoId> = self.user(user)?.private_call_list.drain(..).collect();
        callees.difference(&listed).try_for_each(|it| self.refuse_stranger(it))?;
        self.user(user)?.private_call_list.extend(callees);
        Ok(())
    }

    /// Whether the ID is of this system and names no user. Other systems' users cannot be checked.
    pub fn is_stranger(&self, id: &McVideoId) -> bool {
        id.domain() == self.domain && !self.users.contains_key(id)
    }

    fn refuse_stranger(&self, id: &McVideoId) -> Result<(), StoreError> {
        if self.is_stranger(id) { Err(StoreError::NoSuchUser(id.clone())) } else { Ok(()) }
    }

    /// Refuses the ID of a new user, group or alias.
    fn admit(&self, id: &McVideoId) -> Result<(), Fault> {
        let (name, domain) = (id.name().to_ascii_lowercase(), &self.domain);
        if id.domain() != domain {
            return Err(Fault::Invalid(format!("{id} is not in this system's domain, {domain}")));
        }
        if name.strip_prefix(PARTICIPATING).is_some_and(|it| it.is_empty() || it.starts_with('-')) {
            return Err(Fault::Invalid(format!(
                "{id} is the server's own identity, like every name that starts with mcvideo-"
            )));
        }
        let taken = self.users.contains_key(id)
            || self.groups.contains_key(id)
            || self.aliases.contains_key(id);
        if taken { Err(StoreError::Exists(id.clone()).into()) } else { Ok(()) }
    }

    /// One without a password counts only where all have none, and sign in at a provider.
    pub(super) fn keeps_an_administrator(&self, before: &Self) -> bool {
        let best = |draft: &Self| {
            let all = draft.users.values().filter(|it| it.rights.has(Right::Administer));
            all.filter(|it| !it.disabled).map(|it| !it.passwordless).max()
        };
        best(self) >= best(before)
    }

    /// What is to be written, unless a display name in it is refused.
    pub(super) fn difference_from<'a>(&'a self, before: &'a Self) -> Result<Difference<'a>, Fault> {
        let difference = Difference {
            revision: before.revision,
            users: pairs(&before.users, &self.users),
            groups: pairs(&before.groups, &self.groups),
            aliases: pairs(&before.aliases, &self.aliases),
        };
        let users = difference.users.iter().filter_map(|it| Some((it.0, &it.2?.name)));
        let groups = difference.groups.iter().filter_map(|it| Some((it.0, &it.2?.name)));
        let aliases = difference.aliases.iter().filter_map(|it| Some((it.0, &it.2?.name)));
        users.chain(groups).chain(aliases).try_for_each(|(id, name)| check_name(id, name))?;
        Ok(difference)
    }
}
