//! A call and an audit entry as rows of a table.

use leptos::prelude::*;
use sightline_shared::{
    history::{Audited, Outcome, PastCall},
    model::{refusal_code, stopwatch},
};

use crate::{
    browser,
    ui::{
        controls::{self, broadcast_badge, forced_badge, priority_badge},
        icon::{self, icon},
    },
};

pub const CALL_COLUMNS: &[(&str, &str)] = &[
    ("when", "Started"),
    ("", "From"),
    ("", "To"),
    ("kind", "Kind"),
    ("result", "Outcome"),
    ("number length", "Length"),
    ("actions", "Ladder"),
];

pub const AUDIT_COLUMNS: &[(&str, &str)] =
    &[("when", "Time"), ("", "Who"), ("", "Action"), ("", "Target"), ("verdict", "Outcome")];

pub fn outcome_name(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Calling => "Calling",
        Outcome::Active => "In progress",
        Outcome::Completed => "Completed",
        Outcome::Cancelled => "Cancelled",
        Outcome::Refused => "Refused",
        Outcome::Interrupted => "Interrupted",
    }
}

/// Choosing it puts its ID into `chosen`.
pub fn call(call: PastCall, chosen: RwSignal<Option<String>>) -> AnyView {
    let (when, id) = (browser::date_and_time(call.started), call.id.clone());
    let label = format!("Signalling of the call from {} at {when}", call.caller_name);
    view! {
        <tr>
            {moment(call.started)}
            {named(&call.caller, &call.caller_name)}
            {named(&call.target, &call.target_name)}
            <td>{kind(&call)}</td>
            <td title=call.reason.clone()>{outcome(&call)} <span class="detail">{call.reason.clone()}</span></td>
            <td class="number">{call.duration().map(stopwatch)}</td>
            <td class="actions">
                <button class="tool" id=format!("call-{id}") title="Signalling" aria-label=label on:click=move |_| chosen.set(Some(id.clone()))>
                    {icon(icon::LADDER)}
                </button>
            </td>
        </tr>
    }
    .into_any()
}

pub fn audited(entry: Audited) -> AnyView {
    let (tone, words) = if entry.allowed { ("good", "Allowed") } else { ("warn", "Refused") };
    view! {
        <tr>
            {moment(entry.at)}
            {named(&entry.actor, &entry.actor_name)}
            <td title=entry.action.clone()>{entry.action.clone()}</td>
            {named(&entry.target, &entry.target_name)}
            <td>{verdict(tone, words, refusal_code(entry.status, entry.warning))}</td>
        </tr>
    }
    .into_any()
}

/// Its kind, and what marks it out.
pub fn kind(call: &PastCall) -> AnyView {
    let name = match call.kind.as_str() {
        "private" => "Private",
        "pull" => "Pull",
        "push" => "Push",
        "first_to_answer" => "First to answer",
        "group" => "Group",
        "chat" => "Chat group",
        _ => "Unknown",
    };
    let lock = view! { <span role="img" title="Encrypted" aria-label="Encrypted">{icon(icon::LOCK)}</span> };
    view! {
        <span class="marks">{name} {(call.encrypted && call.answered.is_some()).then_some(lock)}</span>
        <span class="marks">
            {priority_badge(call.priority)} {call.forced.then(forced_badge)} {call.broadcast.then(broadcast_badge)}
        </span>
    }
    .into_any()
}

pub fn outcome(call: &PastCall) -> AnyView {
    let tone = match call.outcome {
        Outcome::Calling | Outcome::Active => "busy",
        Outcome::Completed => "good",
        Outcome::Cancelled => "off",
        Outcome::Refused | Outcome::Interrupted => "warn",
    };
    verdict(tone, outcome_name(call.outcome), refusal_code(call.status, call.warning))
}

fn verdict(tone: &'static str, words: &'static str, code: Option<String>) -> AnyView {
    view! { <span class="marks" data-tone=tone><span class="dot"></span> {words} {controls::code(code)}</span> }
        .into_any()
}

/// A cell with a time of day over its date.
fn moment(at: u64) -> AnyView {
    let text = browser::date_and_time(at);
    let (date, time) = text.split_once(' ').unwrap_or_default();
    view! { <td class="when">{time.to_owned()} <span class="detail">{date.to_owned()}</span></td> }
        .into_any()
}

/// A cell with a name over an ID, or with the ID alone.
fn named(id: &str, name: &str) -> AnyView {
    let bare = id.strip_prefix("sip:").unwrap_or(id).to_owned();
    let (first, second) =
        if name.is_empty() || name == bare { (bare, None) } else { (name.to_owned(), Some(bare)) };
    view! {
        <td title=format!("{name} {id}")><span class="name">{first}</span> <span class="detail">{second}</span></td>
    }
    .into_any()
}
