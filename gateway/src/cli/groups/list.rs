//! `sightline groups list`. Each setting has the name of its flag.

use std::io::{self, Write};

use serde_json::{Value, json};
use sightline_calls::{Group, GroupKind, Membership, OnTimeout};

type Settings = Vec<(&'static str, Value)>;

fn of_group(group: &Group) -> Settings {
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

fn of_member(member: &Membership) -> Settings {
    vec![
        ("priority", json!(member.priority)),
        ("required", json!(member.required)),
        ("receive_only", json!(member.receive_only)),
        ("affiliated", json!(member.implicitly_affiliated)),
        ("may_initiate", json!(member.may_initiate)),
        ("may_join", json!(member.may_join)),
    ]
}

/// Prints every setting.
pub fn json(groups: &[Group]) -> anyhow::Result<()> {
    let object = |head: Settings, rest| head.into_iter().chain(rest).collect::<Value>();
    let groups = groups.iter().map(|group| {
        let members = group.members.iter();
        let members =
            members.map(|(id, it)| object(vec![("id", json!(id.as_str()))], of_member(it)));
        let head = vec![
            ("id", json!(group.id.as_str())),
            ("name", json!(group.name)),
            ("members", members.collect()),
        ];
        object(head, of_group(group))
    });
    Ok(writeln!(io::stdout(), "{:#}", groups.collect::<Value>())?)
}

/// Prints each group and its members, with the settings that are not the default.
pub fn text(groups: &[Group]) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    for group in groups {
        let plain = of_group(&Group::new(group.id.clone(), ""));
        writeln!(out, "{}  {}{}", group.id, group.name, flags(of_group(group), &plain))?;
        for (id, member) in &group.members {
            writeln!(
                out,
                "  {id}{}",
                flags(of_member(member), &of_member(&Membership::default()))
            )?;
        }
    }
    Ok(())
}

fn flags(settings: Settings, defaults: &Settings) -> String {
    let unusual = settings.into_iter().filter(|setting| !defaults.contains(setting));
    let flags = unusual.map(|(key, value)| {
        let flag = format!("  --{}", key.replace('_', "-"));
        match value {
            Value::Bool(true) => flag,
            Value::String(word) => format!("{flag}={word}"),
            other => format!("{flag}={other}"),
        }
    });
    flags.collect()
}
