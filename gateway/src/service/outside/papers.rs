//! One person's documents, and the directory that follows from them.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use anyhow::{Result, ensure};
use sightline_calls::{DocumentTags, Group, Membership, Rights};
use sightline_wire::{
    McVideoId,
    xml::{Document, Entry, GroupDocument, ServiceConfiguration, UserProfile},
};

use super::{
    Enrolment,
    xcap::{Held, Withheld},
};
use crate::store::{Directory, Role, User};

/// The groups of one person that are listed.
const MAX_GROUPS: usize = 1000;
/// The people who are listed for one person.
const MAX_PEOPLE: usize = 50_000;
/// How long a document is believed without a NOTIFY about it. The profile is checked each time.
const MAX_AGE: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Papers {
    pub profile: Option<Held<UserProfile>>,
    pub service: Option<Held<ServiceConfiguration>>,
    groups: BTreeMap<McVideoId, Option<Held<GroupDocument>>>,
    /// Those that the log has named as withheld.
    withheld: BTreeSet<Document>,
    /// The directory is not the one that was last taken.
    changed: bool,
}

impl Papers {
    /// Checks the profile, and the service configuration if there is cause to.
    pub async fn read_profile(&mut self, of: &Enrolment, told: &DocumentTags) -> Result<()> {
        let (system, document) = (&of.system, Document::Profile(of.id.clone()));
        self.changed |= system.fetch(&of.tokens, &document, &mut self.profile).await?;
        let foreign = self.profile.take_if(|it| it.content.user.id != of.id);
        ensure!(foreign.is_none(), "the user profile is another user's");
        if is_in_doubt(&self.service, told.get(&Document::Service)) {
            let fetched = system.fetch(&of.tokens, &Document::Service, &mut self.service).await;
            self.do_without(Document::Service, fetched)?;
        }
        Ok(())
    }

    /// Fetches the documents of the profile's groups that are new or in doubt. Safe to cancel.
    pub async fn read_groups(&mut self, of: &Enrolment, told: &DocumentTags) -> Result<()> {
        let listed: Vec<McVideoId> = self.listed().map(|it| it.id.clone()).collect();
        self.groups.retain(|id, _| listed.contains(id));
        for id in listed {
            let (document, held) =
                (Document::Group(id.clone()), self.groups.entry(id).or_default());
            if is_in_doubt(held, told.get(&document)) {
                let fetched = of.system.fetch(&of.tokens, &document, held).await;
                self.do_without(document, fetched)?;
            }
        }
        Ok(())
    }

    /// The paths of all that is to be followed, the most needed first.
    pub fn paths(&self) -> Vec<String> {
        let own = self.profile.iter().map(|it| it.path.clone());
        let groups = self.listed().flat_map(|it| Document::Group(it.id.clone()).paths());
        own.chain(self.service.iter().map(|it| it.path.clone())).chain(groups).collect()
    }

    /// The person, their contacts, their groups and those groups' members, if that has changed.
    pub fn take_directory(&mut self) -> Option<Directory> {
        std::mem::take(&mut self.changed).then_some(())?;
        let profile = &self.profile.as_ref()?.content;
        let documents = self.groups.values().flatten().map(|it| &it.content);
        let members = documents.flat_map(|it| &it.members).map(|(id, it)| (id, &it.name));
        let contacts = [&profile.user].into_iter().chain(&profile.contacts);
        let mut names: BTreeMap<&McVideoId, Option<&String>> = BTreeMap::new();
        for (id, name) in contacts.map(|it| (&it.id, &it.name)).chain(members) {
            if names.len() < MAX_PEOPLE {
                let known = names.entry(id).or_default();
                *known = known.or(name.as_ref());
            }
        }
        // Only the person's own rights are known, and nobody's password.
        let blank = User {
            rights: Default::default(),
            ..User::new(profile.user.id.clone(), "", Role::Unit, "")
        };
        let users = names.into_iter().map(|(id, name)| {
            let name = name.map_or(id.name(), String::as_str).to_owned();
            let user = User { id: id.clone(), name, ..blank.clone() };
            if *id == profile.user.id { with_rights(user, profile) } else { user }
        });
        let groups = self.listed().map(|it| self.group(it, profile)).collect();
        Some(Directory { revision: 0, users: users.collect(), groups, aliases: Vec::new() })
    }

    /// A console works without any document but the profile.
    fn do_without(&mut self, document: Document, fetched: Result<bool>) -> Result<()> {
        match fetched {
            Ok(changed) => self.changed |= changed,
            Err(error) if !error.is::<Withheld>() => return Err(error),
            Err(error) if self.withheld.len() < MAX_GROUPS && self.withheld.insert(document) => {
                tracing::warn!("the outside system withholds a document: {error}")
            }
            Err(_) => {}
        }
        Ok(())
    }

    fn listed(&self) -> impl Iterator<Item = &Entry> {
        self.profile.iter().flat_map(|it| &it.content.groups).take(MAX_GROUPS)
    }

    /// A group whose document is withheld, or does not list its members, can still be called.
    fn group(&self, entry: &Entry, profile: &UserProfile) -> Group {
        let me = &profile.user.id;
        let implicit = profile.implicit_affiliations.iter().any(|it| it.id == entry.id);
        let mut group = match self.groups.get(&entry.id).and_then(Option::as_ref) {
            Some(held) => Group::from_document(&held.content, |it| implicit && it == me),
            None => Group::new(entry.id.clone(), entry.name.as_deref().unwrap_or(entry.id.name())),
        };
        group.members.entry(me.clone()).or_insert_with(Membership::default);
        Group { id: entry.id.clone(), ..group }
    }
}

fn with_rights(user: User, profile: &UserProfile) -> User {
    let mut rights = Rights::from_actions(&profile.actions);
    let granted = Rights::named().filter(|(_, right)| *right(&mut rights)).map(|it| it.0);
    let private_call_list = profile.contacts.iter().map(|it| it.id.clone()).collect();
    User { rights: granted.collect(), private_call_list, ..user }
}

/// `told` is what the last NOTIFY said of it, if any did.
fn is_in_doubt<T>(held: &Option<Held<T>>, told: Option<&Option<String>>) -> bool {
    held.as_ref().is_none_or(|held| {
        held.checked.elapsed() > MAX_AGE || told.is_some_and(|it| !held.has_tag(it.as_deref()))
    })
}
