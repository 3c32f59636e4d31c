//! A unit's lines about its groups.

use sightline_calls::{Attempt, Distress, Failure, GroupState, Outstanding, Priority};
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
    lines.into_iter().map(|line| format!("group {}: {line}", now.id)).collect()
}

pub fn refusal(group: &McVideoId, attempt: &Attempt, failure: Option<&Failure>) -> String {
    let what = match attempt {
        Attempt::Affiliate => "affiliate",
        Attempt::Raise { priority: Priority::Emergency, .. } => "emergency",
        Attempt::Raise { .. } => "imminent-peril",
        Attempt::Cancel(_) => "cancel",
        Attempt::Alert => "alert",
        Attempt::CancelAlert(_) => "cancel-alert",
        Attempt::Revoke(_) => "revoke",
    };
    format!(
        "group {group}: {what} refused{}",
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
