//! A unit's lines about its groups, emergencies and aliases.

use sightline_calls::{
    Attempt, CallState, Direction, Distress, Failure, GroupState, Outstanding, Priority,
};
use sightline_wire::McVideoId;

/// One line for each thing that has changed.
pub fn group_changes(before: Option<&GroupState>, now: &GroupState) -> Vec<String> {
    let old: &[Outstanding] = before.map_or(&[], |it| &it.outstanding);
    let mut lines = Vec::new();
    if now.affiliated != before.is_some_and(|it| it.affiliated) {
        lines.push(if now.affiliated { "affiliated" } else { "not affiliated" }.to_owned());
    }
    if now.machines != before.map(|it| it.machines).unwrap_or_default() {
        lines.push(now.machines.to_string());
    }
    for entry in now.outstanding.iter().filter(|it| !old.contains(it)) {
        let place = entry
            .location
            .as_ref()
            .and_then(|it| it.point())
            .map(|it| format!(" at {:.4},{:.4}", it.latitude, it.longitude));
        lines.push(name(entry) + &place.unwrap_or_default());
    }
    let stands = |entry: &Outstanding| {
        now.outstanding.iter().any(|it| (it.kind, &it.user) == (entry.kind, &entry.user))
    };
    lines.extend(old.iter().filter(|it| !stands(it)).map(|it| name(it) + " is over"));
    let noun = if now.machines.private { "user" } else { "group" };
    lines.into_iter().map(|line| format!("{noun} {}: {line}", now.id)).collect()
}

pub fn aliases(held: &[McVideoId]) -> String {
    let ids: Vec<&str> = held.iter().map(McVideoId::as_str).collect();
    format!("aliases: {}", if ids.is_empty() { "none".into() } else { ids.join(", ") })
}

/// What sets a call apart from an ordinary one.
pub fn form(call: &CallState) -> Option<String> {
    let marks = [
        (call.direction == Direction::Pull).then(|| "video pull".to_owned()),
        (call.direction == Direction::Push).then(|| "video push".to_owned()),
        (!call.also.is_empty()).then(|| "first to answer".to_owned()),
        call.off_network.then(|| "off-network".to_owned()),
        call.location
            .as_ref()
            .and_then(|it| it.point())
            .map(|it| format!("from {:.4},{:.4}", it.latitude, it.longitude)),
        call.pre_established.then(|| "by REFER".to_owned()),
        call.alias.as_ref().map(|it| format!("from the alias {it}")),
        call.called_alias.as_ref().map(|it| format!("to the alias {it}")),
    ];
    marks.into_iter().flatten().reduce(|line, mark| format!("{line}, {mark}"))
}

pub fn refusal(
    about: &McVideoId,
    private: bool,
    attempt: &Attempt,
    failure: Option<&Failure>,
) -> String {
    let what = match attempt {
        Attempt::Alias { held: true } => {
            return format!("alias {about}: refused, but can be taken over");
        }
        Attempt::Alias { held: false } => return format!("alias {about}: refused"),
        Attempt::Patch(_) | Attempt::Dissolve => "patch",
        Attempt::Affiliate => "affiliate",
        Attempt::Raise { priority: Priority::Emergency, .. } => "emergency",
        Attempt::Raise { .. } => "imminent-peril",
        Attempt::Cancel(_) => "cancel",
        Attempt::Alert => "alert",
        Attempt::CancelAlert(_) => "cancel-alert",
        Attempt::Revoke(_) => "revoke",
    };
    format!(
        "{} {about}: {what} refused{}",
        if private { "user" } else { "group" },
        failure.map(|it| format!(" with {it}")).unwrap_or_default()
    )
}

fn name(entry: &Outstanding) -> String {
    let kind = match entry.kind {
        Distress::Emergency => "emergency",
        Distress::ImminentPeril => "imminent peril",
        Distress::Alert => "alert",
    };
    format!("{kind} from {}", entry.user)
}
