//! Functional aliases: who holds each, and under which one someone is in a call.

use super::{IncidentId, Model, directory};
use crate::{Alias, Call};

/// What this user can do about an alias.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Claim {
    /// Nobody holds it.
    Activate,
    /// This user holds it.
    Deactivate,
    /// Another holds it.
    TakeOver,
    /// Nothing: it is not open to this user, or cannot be taken from its holder.
    Barred,
}

impl Model {
    pub(super) fn set_aliases(&mut self, aliases: Vec<Alias>) {
        self.aliases = aliases;
        self.aliases
            .sort_by_cached_key(|it| (directory::sort_key(&it.display_name), it.id.clone()));
    }

    pub(super) fn put_alias(&mut self, alias: Alias) {
        let mut aliases = std::mem::take(&mut self.aliases);
        aliases.retain(|known| known.id != alias.id);
        aliases.push(alias);
        self.set_aliases(aliases);
    }

    /// The alias with this ID.
    pub fn alias(&self, id: &str) -> Option<&Alias> {
        self.aliases.iter().find(|alias| alias.id == id)
    }

    /// The aliases whose names hold every word of `query`, by name.
    pub fn search_aliases(&self, query: &str) -> impl Iterator<Item = &Alias> {
        let matches = directory::matcher(query);
        self.aliases.iter().filter(move |alias| matches([&alias.display_name, &alias.name]))
    }

    /// The aliases that `user` holds, by name.
    pub fn aliases_of<'a>(&'a self, user: &'a str) -> impl Iterator<Item = &'a Alias> {
        self.aliases.iter().filter(move |alias| alias.holder.as_deref() == Some(user))
    }

    /// What this user can do about an alias.
    pub fn claim(&self, id: &str) -> Claim {
        let Some(alias) = self.alias(id) else { return Claim::Barred };
        match &alias.holder {
            Some(holder) if self.is_me(holder) => Claim::Deactivate,
            Some(_) if alias.may_hold && alias.may_take_over => Claim::TakeOver,
            None if alias.may_hold => Claim::Activate,
            _ => Claim::Barred,
        }
    }

    /// The name of the alias under which `user` made `call`, or was reached by it.
    pub fn role_in(&self, call: &Call, user: &str) -> Option<String> {
        let alias = match &call.group {
            Some(group) => call.alias.as_ref().filter(|_| group.caller.as_deref() == Some(user)),
            None if call.peer != user => None,
            None if call.incoming => call.alias.as_ref(),
            None => call.called_alias.as_ref().filter(|alias| *alias != user),
        };
        alias.map(|alias| self.name_of(alias))
    }

    /// The name of the alias of who raised a row: the one in its call, or else one that they hold.
    pub fn role_behind(&self, row: &IncidentId) -> Option<String> {
        let mut calls = self.calls.iter().filter(|call| call.peer == row.group);
        let held = || self.aliases_of(&row.user).next().map(|it| it.display_name.clone());
        calls.find_map(|call| self.role_in(call, &row.user)).or_else(held)
    }
}
