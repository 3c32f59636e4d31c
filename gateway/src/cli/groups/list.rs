//! `sightline groups list`. Each setting has the name of its flag.

use std::io::{self, Write};

use serde_json::{Value, json};
use sightline_calls::{Group, Membership};

use crate::admin::listing::{Settings, of_group, of_member};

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
