//! A change to the directory in words: for the audit log, and for an import's preview.

use std::collections::BTreeMap;

use sightline_calls::{Group, Membership};
use sightline_shared::{Right, admin::Change};
use sightline_wire::McVideoId;

use super::{
    Draft,
    listing::{Settings, of_group, of_member},
};
use crate::store::{AuditEntry, Difference, Pair, User, pairs};

/// An entry for each thing that differs.
pub fn audit(difference: &Difference<'_>, actor: &str) -> Vec<AuditEntry> {
    let mut log = Vec::new();
    let mut enter = |action: String, target: &McVideoId| {
        log.push(AuditEntry::allowed(actor, &action, target.as_str()));
    };
    for pair @ &(id, old, new) in &difference.users {
        if old.is_none() || new.is_none() {
            enter(format!("{}-user", verb(pair)), id);
        }
        new.iter().flat_map(|new| of_user(old, new)).for_each(|(action, _)| enter(action, id));
    }
    for pair @ &(id, old, new) in &difference.groups {
        let bare = |it: &Group| Group { members: BTreeMap::new(), ..it.clone() };
        if old.map(bare) != new.map(bare) {
            enter(format!("{}-group", verb(pair)), id);
        }
        for member in new.iter().flat_map(|new| members(old, new)) {
            enter(format!("{}-member:{}", verb(&member), id.name()), member.0);
        }
    }
    difference.aliases.iter().for_each(|it| enter(format!("{}-alias", verb(it)), it.0));
    log
}

/// A line for each user, group and alias that is added, changed or removed.
pub fn describe(before: &Draft, after: &Draft) -> Vec<Change> {
    let line = |kind: &str, id: &McVideoId, known: bool, name: &str, details| Change {
        action: if known { "change" } else { "add" }.into(),
        kind: kind.into(),
        id: id.to_string(),
        name: name.into(),
        details,
    };
    let (mut lines, mut users) = (Vec::new(), BTreeMap::<&McVideoId, Vec<String>>::new());
    for (id, old, new) in pairs(&before.users, &after.users) {
        let Some(new) = new else { continue };
        let details = users.entry(id).or_default();
        if old.is_none() {
            details.push(new.role.as_str().into());
            details.extend(new.passwordless.then(|| "no password yet".into()));
        }
        details.extend(of_user(old, new).into_iter().map(|it| it.1));
    }
    for (id, old, new) in pairs(&before.groups, &after.groups) {
        let Some(new) = new else { continue };
        let mut details = renamed(old.map(|it| &it.name), &new.name);
        details
            .extend(differing(of_group(old.unwrap_or(&Group::new(id.clone(), ""))), of_group(new)));
        for (user, was, is) in members(old, new) {
            let was = (was.is_some(), of_member(&was.copied().unwrap_or_default()));
            let settings = is.map(|is| differing(was.1, of_member(is)).join(", "));
            let settings = settings.filter(|it| !it.is_empty()).map(|it| format!(" with {it}"));
            let verb = if is.is_none() {
                "leaves"
            } else if was.0 {
                "stays in"
            } else {
                "joins"
            };
            let words = format!("{verb} {}{}", id.name(), settings.unwrap_or_default());
            match after.users.contains_key(user) {
                true => users.entry(user).or_default().push(words),
                false if before.users.contains_key(user) => {}
                false => details.push(format!("{user} {words}")),
            }
        }
        if old.is_none() || !details.is_empty() {
            lines.push(line("group", id, old.is_some(), &new.name, details));
        }
    }
    for (id, old, new) in pairs(&before.aliases, &after.aliases) {
        let Some(new) = new else { continue };
        let held = old.map(|it| it.users.clone()).unwrap_or_default();
        let allowed = new.users.difference(&held).map(|it| format!("{} may hold it", it.name()));
        let denied = held.difference(&new.users).map(|it| format!("{} may not hold it", it.name()));
        lines.push(line("alias", id, old.is_some(), &new.name, allowed.chain(denied).collect()));
    }
    lines.extend(users.into_iter().filter_map(|(id, details)| {
        Some(line("user", id, before.users.contains_key(id), &after.users.get(id)?.name, details))
    }));
    let users = before
        .users
        .values()
        .map(|it| ("user", &it.id, &it.name, after.users.contains_key(&it.id)));
    let groups = before
        .groups
        .values()
        .map(|it| ("group", &it.id, &it.name, after.groups.contains_key(&it.id)));
    let aliases = before
        .aliases
        .values()
        .map(|it| ("alias", &it.id, &it.name, after.aliases.contains_key(&it.id)));
    for (kind, id, name, _) in groups.chain(aliases).chain(users).filter(|it| !it.3) {
        lines.push(Change { action: "remove".into(), ..line(kind, id, true, name, Vec::new()) });
    }
    lines
}

fn verb<T>(pair: &Pair<'_, T>) -> &'static str {
    match pair {
        (_, None, _) => "add",
        (_, _, None) => "remove",
        _ => "change",
    }
}

fn members<'a>(old: Option<&'a Group>, new: &'a Group) -> Vec<Pair<'a, Membership>> {
    static NOBODY: BTreeMap<McVideoId, Membership> = BTreeMap::new();
    pairs(old.map_or(&NOBODY, |it| &it.members), &new.members)
}

fn renamed(old: Option<&String>, new: &String) -> Vec<String> {
    old.filter(|it| *it != new).map(|it| format!("was named {it}")).into_iter().collect()
}

fn differing(old: Settings, new: Settings) -> Vec<String> {
    let changed = new.into_iter().filter(|it| !old.contains(it));
    changed.map(|(key, value)| format!("{key}={value}").replace('"', "")).collect()
}

/// Each audit action with its words. What a role brings with it goes without saying.
fn of_user(old: Option<&User>, new: &User) -> Vec<(String, String)> {
    let mut all: Vec<(String, String)> = Vec::new();
    let mut note = |happened: bool, action: &str, words: &str| {
        all.extend(happened.then(|| (action.into(), words.into())));
    };
    let (role, mut expected) = (new.role.as_str(), new.role.default_rights());
    // A new administrator does not.
    expected.0.remove(Right::Administer.name());
    if let Some(old) = old {
        note(old.name != new.name, "rename-user", &format!("was named {}", old.name));
        let words = format!("{role} instead of {}", old.role.as_str());
        note(old.role != new.role, &format!("set-role:{role}"), &words);
        let revoked = old.revoked_ms != new.revoked_ms && old.disabled == new.disabled;
        note(old.secret != new.secret || revoked, "set-password", "new password");
        note(old.disabled && !new.disabled, "enable-user", "enabled");
        let mut in_role = old.clone();
        in_role.set_role(new.role);
        expected = in_role.rights;
    }
    note(new.disabled && !old.is_some_and(|it| it.disabled), "disable-user", "disabled");
    for name in new.rights.0.difference(&expected.0) {
        note(true, &format!("grant:{name}"), &format!("gets {name}"));
    }
    for name in expected.0.difference(&new.rights.0) {
        note(true, &format!("revoke:{name}"), &format!("without {name}"));
    }
    let callees = old.map_or(&[][..], |it| &it.private_call_list);
    let words = format!("{} on the private call list", new.private_call_list.len());
    note(callees != new.private_call_list, "set-private-call-list", &words);
    all
}
