//! Importing and exporting user profiles (TS 24.484 9.3) and group documents (TS 24.481 7.2).

use std::collections::{BTreeSet, HashMap};

use sightline_calls::{Alias, Group, Rights};
use sightline_shared::Right;
use sightline_wire::{
    Content, McVideoId,
    xml::{Entry, Fields, GroupDocument, Imported, UserProfile},
};

use super::{Draft, Fault, draft::Belonging, excerpt, roster::taken, settings, text};
use crate::store::{Role, StoreError, User, check_name};

/// The standard has no element for the role, nor for the gateway's own rights.
const ROLE: &str = "sightline-role";

fn extension(right: &str) -> String {
    format!("sightline-{right}")
}

/// A document as a file.
pub struct Exported {
    pub file: String,
    pub media_type: &'static str,
    pub text: String,
}

/// Writes the documents of a directory.
pub struct Exporter<'a> {
    draft: &'a Draft,
    /// Each user's groups and aliases.
    belonging: HashMap<&'a McVideoId, (Vec<&'a Group>, Vec<&'a Alias>)>,
}

impl<'a> Exporter<'a> {
    pub fn new(draft: &'a Draft) -> Self {
        let mut belonging = HashMap::<_, (Vec<_>, Vec<_>)>::new();
        for group in draft.groups.values() {
            group.members.keys().for_each(|it| belonging.entry(it).or_default().0.push(group));
        }
        for alias in draft.aliases.values() {
            alias.users.iter().for_each(|it| belonging.entry(it).or_default().1.push(alias));
        }
        Self { draft, belonging }
    }

    /// That of a user or of a group.
    pub fn document(&self, id: &McVideoId) -> Result<Exported, Fault> {
        let name_of = |id: &McVideoId| self.draft.users.get(id).map(|it| it.name.clone());
        let file = |kind: &str| format!("{kind}-{}.xml", id.name());
        if let Some(group) = self.draft.groups.get(id) {
            let text = group.to_document(name_of).encode();
            return Ok(Exported { file: file("group"), media_type: GroupDocument::TYPE, text });
        }
        let user = self.draft.users.get(id).ok_or_else(|| StoreError::NoSuchUser(id.clone()))?;
        let (groups, aliases) = self.belonging.get(id).cloned().unwrap_or_default();
        let kms = format!("kms.{}", self.draft.domain);
        let mut profile = user.profile().to_document(groups.into_iter(), name_of, &kms);
        let entry = |it: &Alias| Entry { id: it.id.clone(), name: Some(it.name.clone()) };
        (profile.enabled, profile.aliases) =
            (!user.disabled, aliases.into_iter().map(entry).collect());
        let actions = profile.actions.with(ROLE, Some(user.role.as_str()));
        profile.actions = (Right::ALL.into_iter())
            .fold(actions, |all, it| all.with(&extension(it.name()), Some(user.rights.has(it))));
        Ok(Exported { file: file("user"), media_type: UserProfile::TYPE, text: profile.encode() })
    }
}

/// Adds and updates the users and groups of these files, each with its name. Gives notes.
pub fn import(draft: &mut Draft, files: &[(String, Vec<u8>)]) -> Result<Vec<String>, Fault> {
    let (mut problems, mut notes) = (Vec::new(), Vec::new());
    let (mut profiles, mut groups, mut seen) = (Vec::new(), Vec::new(), HashMap::new());
    for (file, bytes) in files {
        let document = read(bytes).map_err(|cause| problems.push(format!("{file}: {cause}")));
        let Ok(document) = document else { continue };
        let id = document.id();
        problems
            .extend(seen.insert(id.clone(), file).map(|it| format!("{file}: {id} is in {it} too")));
        match document {
            Imported::Profile(it) => profiles.push((file, it)),
            Imported::Group(it) => groups.push((file, it)),
        }
    }
    let mut fail = |file: &str, fault: Fault| problems.push(format!("{file}: {}", taken(fault)));
    let (mut joined, mut held) = (Belonging::new(), Belonging::new());
    for (file, profile) in &profiles {
        match enter_profile(draft, profile, &mut notes) {
            Ok([groups, aliases]) => {
                joined.insert(profile.user.id.clone(), groups);
                held.insert(profile.user.id.clone(), aliases);
            }
            Err(fault) => fail(file, fault),
        }
    }
    draft.set_groups(&joined)?;
    for (id, alias) in &mut draft.aliases {
        alias.users.retain(|user| held.get(user).is_none_or(|it| it.contains(id)));
    }
    for (_, UserProfile { user, implicit_affiliations, .. }) in &profiles {
        let implicit: BTreeSet<&McVideoId> =
            implicit_affiliations.iter().map(|it| &it.id).collect();
        for id in joined.get(&user.id).into_iter().flatten() {
            let member = draft.group(id)?.members.entry(user.id.clone()).or_default();
            member.implicitly_affiliated = implicit.contains(id);
        }
        for id in held.get(&user.id).into_iter().flatten() {
            draft.alias(id)?.users.insert(user.id.clone());
        }
    }
    // Last, since a group's own document decides who is in it.
    for (file, document) in &groups {
        enter_group(draft, document, &mut notes).unwrap_or_else(|fault| fail(file, fault));
    }
    let callees = profiles.iter().flat_map(|it| &it.1.contacts).map(|it| &it.id);
    let strangers: BTreeSet<&McVideoId> = callees.filter(|it| draft.is_stranger(it)).collect();
    notes.extend(
        strangers.iter().map(|id| format!("{id} is on a private call list, and is no user.")),
    );
    if problems.is_empty() { Ok(notes) } else { Err(Fault::Problems(problems)) }
}

fn read(bytes: &[u8]) -> Result<Imported, String> {
    let (text, guessed) = text::decode(bytes)?;
    let declaration = text.trim_start().split("?>").next().unwrap_or_default().to_lowercase();
    let named = declaration.split(['"', '\'']).collect::<Vec<_>>();
    let western = ["iso-8859-1", "windows-1252", "latin1", "cp1252", "utf-8"];
    if guessed && declaration.contains("encoding") && !named.iter().any(|it| western.contains(it)) {
        return Err("its encoding is not supported; save the file as UTF-8".into());
    }
    Imported::read(&text)
}

/// Gives the user's groups and aliases in this system, which are added if need be.
fn enter_profile(
    draft: &mut Draft,
    profile: &UserProfile,
    notes: &mut Vec<String>,
) -> Result<[BTreeSet<McVideoId>; 2], Fault> {
    let UserProfile { user: Entry { id, name }, actions, .. } = profile;
    if !draft.users.contains_key(id) {
        draft.add_user(id, Role::Unit)?;
    }
    let user = draft.user(id)?;
    rename(id, &mut user.name, name)?;
    if let Some(word) = actions.value::<String>(ROLE) {
        let unknown =
            |_| Fault::Invalid(format!("<{ROLE}> is {}, which is no role", excerpt(&word)));
        user.set_role(word.parse().map_err(unknown)?);
    }
    let mut granted = Rights::from_actions(actions);
    // What an empty profile grants has no standard element, and so stays unless ours is there.
    let mut local = Rights::from_actions(&Fields::default());
    for (name, field) in Rights::named() {
        let is_stated = !*field(&mut local) || actions.flag(&extension(name)).is_some();
        grant(user, name, is_stated.then_some(*field(&mut granted)));
    }
    Right::ALL
        .into_iter()
        .for_each(|it| grant(user, it.name(), actions.flag(&extension(it.name()))));
    user.set_disabled(!profile.enabled);
    let callees: BTreeSet<McVideoId> = profile.contacts.iter().map(|it| it.id.clone()).collect();
    user.private_call_list = callees.into_iter().collect();

    let mut found = [BTreeSet::new(), BTreeSet::new()];
    let groups = profile.groups.iter().chain(&profile.implicit_affiliations).map(|it| (0, it));
    for (kind, Entry { id: other, name }) in groups.chain(profile.aliases.iter().map(|it| (1, it)))
    {
        let known = [draft.groups.contains_key(other), draft.aliases.contains_key(other)][kind];
        if !known && other.domain() != draft.domain {
            notes.push(format!(
                "{other}, in the profile of {id}, is another system's and is left out."
            ));
            continue;
        } else if !known {
            let shown = match kind {
                0 => &mut draft.add_group(other)?.name,
                _ => &mut draft.add_alias(other)?.name,
            };
            rename(other, shown, name)?;
        }
        found[kind].insert(other.clone());
    }
    Ok(found)
}

/// Members who are no users yet become units.
fn enter_group(
    draft: &mut Draft,
    document: &GroupDocument,
    notes: &mut Vec<String>,
) -> Result<(), Fault> {
    let id = &document.id;
    if !draft.groups.contains_key(id) {
        draft.add_group(id)?;
    }
    for (user, member) in &document.members {
        if draft.is_stranger(user) {
            rename(user, &mut draft.add_user(user, Role::Unit)?.name, &member.name)?;
        }
    }
    let group = draft.group(id)?;
    if document.members.iter().any(|(user, _)| !group.members.contains_key(user)) {
        notes.push(format!(
            "The new members of {id} are not \"Always affiliated\": a group document does not say \
             who is. Import their user profiles too, or set it in the group."
        ));
    }
    let implicit =
        |user: &McVideoId| group.members.get(user).is_some_and(|it| it.implicitly_affiliated);
    *group = Group { name: group.name.clone(), ..Group::from_document(document, implicit) };
    rename(id, &mut group.name, &document.name)?;
    settings::check(group)
}

fn rename(id: &McVideoId, name: &mut String, new: &Option<String>) -> Result<(), Fault> {
    new.iter().for_each(|new| name.clone_from(new));
    Ok(check_name(id, name)?)
}

fn grant(user: &mut User, right: &str, granted: Option<bool>) {
    match granted {
        Some(true) => _ = user.rights.0.insert(right.into()),
        Some(false) => _ = user.rights.0.remove(right),
        None => {}
    }
}
