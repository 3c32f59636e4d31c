//! The directory as the command line and the API show it.

use std::collections::{BTreeSet, HashMap};

use serde_json::{Value, json};
use sightline_calls::{Alias, Group, GroupKind, Membership, OnTimeout};
use sightline_shared::admin as shown;
use sightline_wire::McVideoId;

use super::{Draft, Fault, excerpt};
use crate::store::{Directory, Role, User};

/// Each setting by the name of its flag.
pub type Settings = Vec<(&'static str, Value)>;

pub fn of_group(group: &Group) -> Settings {
    let kind = match group.kind {
        GroupKind::Prearranged => "prearranged",
        GroupKind::Chat => "chat",
    };
    let after_wait = match group.on_acknowledgement_timeout {
        OnTimeout::Proceed => "proceed",
        OnTimeout::Abandon => "abandon",
    };
    vec![
        ("kind", json!(kind)),
        ("disabled", json!(group.disabled)),
        ("broadcast", json!(group.broadcast)),
        ("max_transmitters", json!(group.max_transmitters)),
        ("max_participants", json!(group.max_participants)),
        ("minimum_to_start", json!(group.minimum_to_start)),
        ("unconfirmed_start", json!(group.unconfirmed_start)),
        ("ends_with_caller", json!(group.ends_with_caller)),
        ("max_call_seconds", json!(group.max_duration.map(|it| it.as_secs()))),
        ("max_transmission_seconds", json!(group.max_transmission.map(|it| it.as_secs()))),
        ("encrypted", json!(group.encrypted)),
        ("automatic_reception", json!(group.automatic_reception)),
        ("wait_seconds", json!(group.acknowledgement_timeout.as_secs())),
        ("after_wait", json!(after_wait)),
        ("emergency_calls", json!(group.allow_emergency_call)),
        ("imminent_peril_calls", json!(group.allow_imminent_peril_call)),
        ("alerts", json!(group.allow_emergency_alert)),
    ]
}

pub fn of_member(member: &Membership) -> Settings {
    vec![
        ("priority", json!(member.priority)),
        ("required", json!(member.required)),
        ("receive_only", json!(member.receive_only)),
        ("affiliated", json!(member.implicitly_affiliated)),
        ("may_initiate", json!(member.may_initiate)),
        ("may_join", json!(member.may_join)),
    ]
}

/// All that the Admin page shows.
pub fn show(directory: &Directory, domain: &str) -> shown::Directory {
    let mut joined = HashMap::<&McVideoId, BTreeSet<String>>::new();
    for group in &directory.groups {
        for member in group.members.keys() {
            joined.entry(member).or_default().insert(group.id.to_string());
        }
    }
    let users =
        directory.users.iter().map(|it| user(it, joined.remove(&it.id).unwrap_or_default()));
    let roles = <Role as clap::ValueEnum>::value_variants().iter();
    let plain = McVideoId::new("group", domain).map(|id| of_group(&Group::new(id, "")));
    shown::Directory {
        domain: domain.into(),
        users: users.collect(),
        groups: directory.groups.iter().map(group).collect(),
        aliases: directory.aliases.iter().map(alias).collect(),
        roles: roles.map(|it| (it.as_str().into(), it.default_rights().0)).collect(),
        new_group: object(plain.unwrap_or_default()),
        new_member: object(of_member(&Membership::default())),
    }
}

/// Refuses to change `id` if a field of `was` is no longer shown with that value.
pub fn refuse_stale(draft: &Draft, id: &McVideoId, was: &shown::Settings) -> Result<(), Fault> {
    let now = match (draft.users.get(id), draft.groups.get(id), draft.aliases.get(id)) {
        (Some(it), ..) => {
            let joined = draft.groups.values().filter(|group| group.members.contains_key(id));
            json!(user(it, joined.map(|group| group.id.to_string()).collect()))
        }
        (_, Some(it), _) => json!(group(it)),
        (.., Some(it)) => json!(alias(it)),
        _ => return Ok(()),
    };
    was.iter().try_for_each(|(field, was)| match now.get(field) {
        None => Err(Fault::Invalid(format!("was has the unknown field {}", excerpt(field)))),
        Some(now) if shown::still_holds(was, now) => Ok(()),
        Some(_) => Err(Fault::Stale(match field.as_str() {
            "disabled" | "take_over" | "has_password" => "settings".into(),
            other => other.replace('_', " "),
        })),
    })
}

fn object(settings: Settings) -> shown::Settings {
    settings.into_iter().map(|(key, value)| (key.into(), value)).collect()
}

fn user(it: &User, groups: BTreeSet<String>) -> shown::User {
    shown::User {
        id: it.id.to_string(),
        name: it.name.clone(),
        role: it.role.as_str().into(),
        groups,
        rights: it.rights.0.clone(),
        private_call_list: it.private_call_list.iter().map(ToString::to_string).collect(),
        disabled: it.disabled,
        has_password: !it.passwordless,
    }
}

fn group(it: &Group) -> shown::Group {
    let members = it.members.iter().map(|(id, it)| (id.to_string(), object(of_member(it))));
    shown::Group {
        id: it.id.to_string(),
        name: it.name.clone(),
        settings: object(of_group(it)),
        members: members.collect(),
    }
}

fn alias(it: &Alias) -> shown::Alias {
    shown::Alias {
        id: it.id.to_string(),
        name: it.name.clone(),
        take_over: it.allow_takeover,
        users: it.users.iter().map(ToString::to_string).collect(),
    }
}
