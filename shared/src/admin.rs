//! What the Admin page and its routes exchange.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The largest file that is imported.
pub const MAX_IMPORT_BYTES: usize = 8 << 20;

/// Settings by their names in `sightline groups list --json`.
pub type Settings = serde_json::Map<String, Value>;

/// All users, groups and aliases, each in the order of their IDs.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Directory {
    /// What a bare name is completed with.
    pub domain: String,
    /// The users, the disabled ones included.
    pub users: Vec<User>,
    /// The groups.
    pub groups: Vec<Group>,
    /// The functional aliases.
    pub aliases: Vec<Alias>,
    /// The rights that each role starts with.
    pub roles: BTreeMap<String, BTreeSet<String>>,
    /// The settings that a group starts with.
    pub new_group: Settings,
    /// Those that a member starts with.
    pub new_member: Settings,
}

/// A user.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct User {
    /// The MCVideo ID.
    pub id: String,
    /// The display name.
    pub name: String,
    /// `unit`, `dispatcher`, `supervisor` or `admin`.
    pub role: String,
    /// The IDs of the user's groups.
    pub groups: BTreeSet<String>,
    /// The names of the user's rights.
    pub rights: BTreeSet<String>,
    /// Whom the user may call without `allow-private-call-to-any-user`. Empty sets no limit.
    pub private_call_list: BTreeSet<String>,
    /// Whether the user is shut out.
    pub disabled: bool,
    /// An imported user may have none yet.
    pub has_password: bool,
}

/// A group.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Group {
    /// The MCVideo group ID.
    pub id: String,
    /// The display name.
    pub name: String,
    /// All its settings.
    pub settings: Settings,
    /// Each member's, by their ID.
    pub members: BTreeMap<String, Settings>,
}

/// A functional alias.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Alias {
    /// Its URI.
    pub id: String,
    /// The display name.
    pub name: String,
    /// Whether it can be taken from its holder.
    pub take_over: bool,
    /// The IDs of those who may hold it.
    pub users: BTreeSet<String>,
}

/// What an import has changed, or would.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// Whether this is only a preview.
    pub dry_run: bool,
    /// Groups, then aliases, then users.
    pub changes: Vec<Change>,
    /// Sentences on how the files were read.
    pub notes: Vec<String>,
}

/// What happens to one user, group or alias.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Change {
    /// `add` or `change`. A restore can also `remove`.
    pub action: String,
    /// `user`, `group` or `alias`. A restore also lists each API `token`.
    pub kind: String,
    /// Its ID.
    pub id: String,
    /// Its display name afterwards.
    pub name: String,
    /// Phrases such as `joins fire`.
    pub details: Vec<String>,
}

impl Report {
    /// Such as `Imported: 2 users added, 1 group changed.`
    pub fn summary(&self) -> String {
        self.summary_as("Imported")
    }

    /// The same with another first word.
    pub fn summary_as(&self, outcome: &str) -> String {
        let mut parts = Vec::new();
        for (kind, plural) in
            [("user", "users"), ("group", "groups"), ("alias", "aliases"), ("token", "tokens")]
        {
            for (action, done) in [("add", "added"), ("change", "changed"), ("remove", "removed")] {
                let all = self.changes.iter().filter(|it| it.kind == kind && it.action == action);
                let verb = if self.dry_run { format!("to {action}") } else { done.into() };
                match all.count() {
                    0 => {}
                    1 => parts.push(format!("1 {kind} {verb}")),
                    count => parts.push(format!("{count} {plural} {verb}")),
                }
            }
        }
        match (parts.is_empty(), self.dry_run) {
            (true, _) => "No user, group or alias differs.".into(),
            (false, true) => format!("Preview: {}.", parts.join(", ")),
            (false, false) => format!("{outcome}: {}.", parts.join(", ")),
        }
    }
}

/// What differs in `new`, as a merge patch (RFC 7396). Two who edit different fields keep both.
fn patch(old: &Value, new: &Value) -> Value {
    let (Value::Object(old), Value::Object(new)) = (old, new) else { return new.clone() };
    let gone = old.keys().filter(|it| !new.contains_key(*it)).map(|it| (it.clone(), Value::Null));
    let changed = new.iter().filter(|it| old.get(it.0) != Some(it.1));
    let changed =
        changed.map(|(key, it)| (key.clone(), patch(old.get(key).unwrap_or(&Value::Null), it)));
    Value::Object(changed.chain(gone).collect())
}

/// The body that saves an editor: what differs, and under `was` what its fields held at first.
pub fn edit(old: &Value, new: &Value) -> Value {
    let (mut changes, mut was) = (patch(old, new), patch(new, old));
    // The gateway would give the new role's rights, and not those that the form shows.
    if changes.get("role").is_some() {
        (changes["rights"], was["rights"]) = (new["rights"].clone(), old["rights"].clone());
    }
    if let Value::Object(was) = &mut was {
        was.remove("password");
    }
    if old["id"] != "" {
        changes["was"] = was;
    }
    changes
}

/// Whether `now` has all that `was` has. Null stands for absence, and a list's order does not count.
pub fn still_holds(was: &Value, now: &Value) -> bool {
    let set = |all: &[Value]| -> BTreeSet<String> { all.iter().map(Value::to_string).collect() };
    match (was, now) {
        (Value::Object(was), Value::Object(_)) => {
            was.iter().all(|(key, it)| still_holds(it, &now[key]))
        }
        (Value::Array(was), Value::Array(now)) => set(was) == set(now),
        _ => was == now,
    }
}

/// What names are sorted by: without their case, and with Engine 9 before Engine 10.
pub fn sort_key(name: &str) -> String {
    let (name, mut key) = (name.to_lowercase(), String::new());
    let mut rest = name.as_str();
    while let Some(start) = rest.find(|it: char| it.is_ascii_digit()) {
        let after = rest[start..].trim_start_matches(|it: char| it.is_ascii_digit());
        key += &format!("{}{:0>12}", &rest[..start], &rest[start..rest.len() - after.len()]);
        rest = after;
    }
    key + rest
}

/// Grants and revokes the rights in which the `new` role differs from the `old`. The rest stay.
pub fn change_role(rights: &mut BTreeSet<String>, old: &BTreeSet<String>, new: &BTreeSet<String>) {
    rights.retain(|it| new.contains(it) || !old.contains(it));
    rights.extend(new.difference(old).cloned());
}

/// Every right's name and its plain words, under headings.
pub const RIGHTS: [(&str, &[(&str, &str)]); 4] = [
    (
        "Private calls",
        &[
            ("allow-private-call", "Make private calls"),
            ("allow-private-call-participation", "Receive private calls"),
            ("allow-private-call-to-any-user", "Call anyone, whatever the call list says"),
            ("allow-manual-commencement", "Ask for a call to ring first"),
            ("allow-automatic-commencement", "Ask for a call to be answered automatically"),
            ("allow-force-auto-answer", "Force a unit to answer"),
            ("allow-failure-restriction", "Keep from callers why a call failed"),
        ],
    ),
    (
        "Groups and aliases",
        &[
            ("allow-prearranged-group-call", "Start prearranged group calls"),
            ("allow-chat-group-call", "Start and join chat group calls"),
            ("allow-revoke-transmit", "Stop another person's transmission"),
            ("allow-regroup", "Patch groups together"),
            ("allow-takeover-functional-alias-other-user", "Take an alias from its holder"),
        ],
    ),
    (
        "Emergencies",
        &[
            ("allow-activate-emergency-alert", "Send an emergency alert"),
            ("allow-cancel-emergency-alert", "Cancel an emergency alert"),
            ("allow-emergency-group-call", "Declare an emergency in a group"),
            ("allow-cancel-group-emergency", "Cancel a group's emergency"),
            ("allow-imminent-peril-call", "Declare imminent peril"),
            ("allow-cancel-imminent-peril", "Cancel imminent peril"),
            ("allow-emergency-private-call", "Make a private emergency call"),
            ("allow-cancel-private-emergency-call", "Cancel a private emergency"),
        ],
    ),
    (
        "Pages",
        &[
            ("allow-view-locations", "See where units are"),
            ("allow-view-recordings", "Search and play recordings"),
            ("allow-export-recordings", "Export recordings"),
            ("allow-hold-recordings", "Put recordings on hold"),
            ("allow-view-history", "Read the call history and the audit log"),
            ("allow-administration", "Administer users, groups and rights"),
        ],
    ),
];

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn names_sort_by_the_value_of_their_numbers() {
        let mut names = ["engine 10", "Zoë", "Engine 9b", "Engine", "7", "Engine 9"];
        names.sort_by_key(|it| sort_key(it));
        assert_eq!(names, ["7", "Engine", "Engine 9", "Engine 9b", "engine 10", "Zoë"]);
    }

    #[test]
    fn an_edit_is_stale_only_if_a_field_that_it_sends_has_changed() {
        let old = json!({ "id": "a", "name": "A", "role": "unit", "rights": ["x", "y"],
            "password": "", "members": { "b": { "p": 1, "q": 1 } } });
        let with = |at: &str, value: Value| {
            let mut new = old.clone();
            *new.pointer_mut(at).unwrap() = value;
            new
        };
        for (mine, theirs, holds) in [
            (with("/rights", json!(["x"])), with("/name", json!("B")), true),
            (with("/rights", json!(["x"])), with("/rights", json!(["y", "x"])), true),
            (with("/rights", json!(["x"])), with("/rights", json!(["y"])), false),
            (with("/role", json!("admin")), with("/rights", json!(["y"])), false),
            (with("/password", json!("new")), with("/password", Value::Null), true),
            (with("/members/b/p", json!(2)), with("/members/b/q", json!(2)), true),
            (with("/members/b/p", json!(2)), with("/members", json!({})), false),
        ] {
            assert_eq!(still_holds(&edit(&old, &mine)["was"], &theirs), holds, "{mine} {theirs}");
        }
        assert_eq!(edit(&with("/id", json!("")), &old), json!({ "id": "a" }));
    }

    #[test]
    fn a_patch_has_only_what_differs() {
        let old =
            json!({ "name": "A", "limit": 5, "members": { "a": { "p": 1, "q": 1 }, "b": {} } });
        let new =
            json!({ "name": "A", "limit": null, "members": { "a": { "p": 2, "q": 1 }, "c": {} } });
        let members = json!({ "a": { "p": 2 }, "b": null, "c": {} });
        assert_eq!(patch(&old, &new), json!({ "limit": null, "members": members }));
    }
}
