//! Who holds each functional alias (TS 24.281 20.2.2).

use std::collections::{BTreeMap, BTreeSet, HashMap};

use sightline_wire::{
    McVideoId,
    sip::{Request, Response, Status},
    xml::{AliasStatus, Aliases, Info},
};

use super::{Context, ServerEvent, devices::Device, watchers::Topic};
use crate::{Flow, refusal::Refusal};

#[derive(Debug, Default)]
struct Record {
    held: BTreeSet<McVideoId>,
    /// By the client ID of each device. An alias is held while any of them wants it.
    wishes: BTreeMap<Option<String>, Wish>,
}

/// One client's last PUBLISH.
#[derive(Debug, Default)]
struct Wish {
    /// Less those that the user was refused, or has lost.
    granted: BTreeSet<McVideoId>,
    /// Those that the user could have had by taking them over.
    contested: Vec<McVideoId>,
    publication: Option<String>,
}

#[derive(Debug, Default)]
pub(super) struct Holders {
    by_alias: BTreeMap<McVideoId, McVideoId>,
    /// The same for holders at other nodes.
    elsewhere: BTreeMap<McVideoId, McVideoId>,
    records: HashMap<McVideoId, Record>,
}

impl Holders {
    pub fn of(&self, alias: &McVideoId) -> Option<&McVideoId> {
        self.by_alias.get(alias).or(self.elsewhere.get(alias))
    }

    /// One of the aliases that a user holds.
    pub fn any(&self, user: &McVideoId) -> Option<McVideoId> {
        let elsewhere = || self.elsewhere.iter().find(|it| it.1 == user).map(|it| it.0);
        self.records.get(user).and_then(|it| it.held.first()).or_else(elsewhere).cloned()
    }

    /// An alias that a request claims for `user`, unless they do not hold it.
    pub fn verified(&self, user: &McVideoId, alias: Option<McVideoId>) -> Option<McVideoId> {
        alias.filter(|it| self.of(it) == Some(user))
    }
}

impl Context {
    /// 20.2.2.2.3: a PUBLISH with all the aliases that the client wants.
    pub(super) fn publish_aliases(
        &mut self,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
        mut wanted: Aliases,
    ) -> Result<Response, Refusal> {
        self.check_own(user, request)?;
        let expires = request.headers.number("Expires").unwrap_or(u32::MAX);
        wanted.entries.retain(|_| expires > 0);
        let ids: BTreeSet<McVideoId> = wanted.entries.into_iter().map(|it| it.0).collect();
        let mut contested = Vec::new();
        for id in ids.iter().cloned() {
            let Some(alias) = self.directory.alias(&id).filter(|it| it.users.contains(user)) else {
                continue;
            };
            // A holder who is offline must not block the role.
            match self
                .aliases
                .of(&id)
                .filter(|it| *it != user && self.server_of(it, None).is_some())
            {
                None => self.set_holder(&id, Some(user)),
                Some(_) if !alias.allow_takeover || !self.rights(user).take_over_alias => {}
                Some(_) if wanted.take_over => {
                    self.audit(user, "take-over-alias", &id, None);
                    self.set_holder(&id, Some(user));
                }
                Some(_) => contested.push(id),
            }
        }
        let record = self.aliases.records.entry(user.clone()).or_default();
        let client = self.registrar.sender(user, flow).and_then(|it| it.settings.client_id.clone());
        let granted = &ids & &record.held;
        record.wishes.insert(client, Wish { granted, contested, publication: wanted.publication });
        self.release_unwanted_aliases(user);
        self.watchers.unnotified.insert((user.clone(), Topic::Aliases));
        Ok(Response::new(Status::OK).with("SIP-ETag", self.random.token()).with("Expires", expires))
    }

    /// 20.2.2.2.5.
    pub(super) fn aliases_for(&self, user: &McVideoId, device: &Device) -> Aliases {
        let untouched = Record::default();
        let record = self.aliases.records.get(user).unwrap_or(&untouched);
        let held = record.held.iter().map(|it| (it.clone(), Some(AliasStatus::Activated)));
        let wish = record.wishes.get(&device.settings.client_id);
        let contested = wish
            .into_iter()
            .flat_map(|it| &it.contested)
            .filter(|it| !record.held.contains(it))
            .map(|it| (it.clone(), Some(AliasStatus::TakeOverPossible)));
        Aliases {
            user: user.to_string(),
            client_id: device.settings.client_id.clone().unwrap_or_default(),
            entries: held.chain(contested).collect(),
            take_over: false,
            publication: wish.and_then(|it| it.publication.clone()),
        }
    }

    /// Frees the user's aliases that none of their present devices wants.
    pub(super) fn release_unwanted_aliases(&mut self, user: &McVideoId) {
        let Some(Record { held, wishes }) = self.aliases.records.get_mut(user) else { return };
        wishes.retain(|client, _| {
            self.registrar.devices(user).any(|it| it.settings.client_id == *client)
        });
        let unwanted = |alias: &&McVideoId| !wishes.values().any(|it| it.granted.contains(alias));
        for alias in held.iter().filter(unwanted).cloned().collect::<Vec<McVideoId>>() {
            self.set_holder(&alias, None);
        }
    }

    /// Frees each alias for which `free` says so, given the alias and its holder.
    pub(super) fn release_aliases(&mut self, free: impl Fn(&McVideoId, &McVideoId) -> bool) {
        let freed: Vec<McVideoId> = self
            .aliases
            .by_alias
            .iter()
            .filter(|(alias, holder)| free(alias, holder))
            .map(|it| it.0.clone())
            .collect();
        freed.iter().for_each(|alias| self.set_holder(alias, None));
    }

    /// What a user's request becomes: it names them, and only an alias that they hold.
    pub(super) fn vouch(&self, user: &McVideoId, info: Info) -> Info {
        Info {
            calling_user: Some(user.clone()),
            alias: self.aliases.verified(user, info.alias),
            // Only a server speaks for a group.
            calling_group: None,
            ..info
        }
    }

    /// Another node has given an alias to `holder`, or has freed it.
    pub(super) fn cede_alias(&mut self, alias: McVideoId, holder: Option<McVideoId>) {
        if holder.is_some() && self.aliases.by_alias.get(&alias) != holder.as_ref() {
            self.set_holder(&alias, None);
        }
        match holder {
            Some(holder) => self.aliases.elsewhere.insert(alias, holder),
            None => self.aliases.elsewhere.remove(&alias),
        };
    }

    fn set_holder(&mut self, alias: &McVideoId, user: Option<&McVideoId>) {
        let Holders { by_alias, elsewhere, records } = &mut self.aliases;
        elsewhere.retain(|it, _| user.is_none() || it != alias);
        if by_alias.get(alias) == user {
            return;
        }
        if let Some(old) = by_alias.remove(alias) {
            let record = records.entry(old.clone()).or_default();
            record.held.remove(alias);
            record.wishes.values_mut().for_each(|it| _ = it.granted.remove(alias));
            self.watchers.unnotified.insert((old, Topic::Aliases));
        }
        if let Some(new) = user {
            by_alias.insert(alias.clone(), new.clone());
            records.entry(new.clone()).or_default().held.insert(alias.clone());
        }
        self.events.push_back(ServerEvent::Alias(alias.clone(), user.cloned()));
    }
}
