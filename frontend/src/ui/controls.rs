//! Small parts that several panels use.

use leptos::prelude::*;
use sightline_shared::{Availability, CallId, Direction, EmergencyKind, Phase, Priority};

use super::icon::{self, icon};
use crate::console::Console;

/// An on-off setting. It is a button, since Space is taken during a call and Enter must work.
#[component]
pub fn Switch(label: &'static str, on: Signal<bool>, toggle: Callback<()>) -> impl IntoView {
    view! {
        <button
            class="switch"
            role="switch"
            aria-checked=move || on.get().to_string()
            on:click=move |_| toggle.run(())
        >
            {label}
            <span class="track"></span>
        </button>
    }
}

/// Marks a forced call.
pub fn forced_badge() -> impl IntoView {
    view! { <span class="badge forced">{icon(icon::BOLT)} "Forced"</span> }
}

/// Marks a broadcast.
pub fn broadcast_badge() -> impl IntoView {
    badge(icon::BROADCAST, "Broadcast")
}

/// Marks a call, or someone in it, with these words.
pub fn badge(outline: &'static str, words: &'static str) -> AnyView {
    view! { <span class="badge">{icon(outline)} {words}</span> }.into_any()
}

/// Marks a call as encrypted or clear, once that is settled.
pub fn encryption_badge(call: CallId) -> impl IntoView {
    let encrypted = Console::current().watch(move |model| {
        model
            .call(call)
            .filter(|it| it.incoming || it.phase == Phase::Active)
            .map(|it| it.encrypted)
    });
    move || {
        let (class, outline, words, title) = match encrypted.get()? {
            true => (
                "badge encrypted",
                icon::LOCK,
                "Encrypted",
                "Encrypted from the gateway to the other side",
            ),
            false => ("badge clear", icon::UNLOCKED, "Clear", "Not encrypted beyond the gateway"),
        };
        Some(view! { <span class=class title=title>{icon(outline)} {words}</span> })
    }
}

/// Marks a call or a stream for as long as it is being recorded.
pub fn recording_badge(recorded: Memo<bool>) -> AnyView {
    view! {
        <span class="badge recording" title="This is being recorded" hidden=move || !recorded.get()>
            {icon(icon::RECORD)} "Recording"
        </span>
    }
    .into_any()
}

/// Marks a call that has no server.
pub fn off_network_badge(call: CallId) -> Option<AnyView> {
    let direct = Console::current().model.read_untracked().call(call)?.off_network;
    direct.then(|| badge(icon::BROADCAST, "Off-network"))
}

/// Marks a one-way call.
pub fn direction_badge(direction: Direction) -> Option<AnyView> {
    match direction {
        Direction::Both => None,
        Direction::Pull => Some(badge(icon::PULL, "Pull")),
        Direction::Push => Some(badge(icon::PUSH, "Push")),
    }
}

/// The functional alias that stands beside someone's name.
pub fn role(name: Memo<Option<String>>) -> impl IntoView {
    move || {
        name.get().map(|name| {
            view! { <span class="as" title=name.clone()>{icon(icon::ROLE)} <span class="name">{name.clone()}</span></span> }
        })
    }
}

/// The tone's name in the style sheet, and the words.
pub fn availability_look(availability: Availability) -> (&'static str, &'static str) {
    match availability {
        Availability::Offline => ("off", "Offline"),
        Availability::Available => ("good", "Available"),
        Availability::InCall => ("busy", "In a call"),
        Availability::Unknown => ("unknown", "Status unknown"),
    }
}

/// The level's name in the style sheet, and the icon.
pub fn distress_look(kind: EmergencyKind) -> (&'static str, &'static str) {
    match kind {
        EmergencyKind::Emergency => ("emergency", icon::SIREN),
        EmergencyKind::Alert => ("emergency", icon::BELL),
        EmergencyKind::ImminentPeril => ("peril", icon::WARNING),
    }
}

/// Marks someone who has this outstanding.
pub fn distress_badge(kind: EmergencyKind) -> impl IntoView {
    let (level, outline) = distress_look(kind);
    view! { <span class="badge" data-level=level>{icon(outline)} {kind.label()}</span> }
}

/// Marks a group or its call, unless its state is normal.
pub fn priority_badge(priority: Priority) -> impl IntoView {
    match priority {
        Priority::Normal => None,
        Priority::ImminentPeril => Some(distress_badge(EmergencyKind::ImminentPeril)),
        Priority::Emergency => Some(distress_badge(EmergencyKind::Emergency)),
    }
}

/// Shows and hides the rest of a row.
#[component]
pub fn Disclosure(label: String, open: RwSignal<bool>) -> impl IntoView {
    view! {
        <button
            class="tool disclosure"
            title=label.clone()
            aria-label=label
            aria-expanded=move || open.get().to_string()
            on:click=move |_| open.set(!open.get())
        >
            {icon(icon::CHEVRON)}
        </button>
    }
}

/// The SIP status and warning of a refusal.
pub fn code(text: Option<String>) -> impl IntoView {
    text.map(|text| view! { " " <span class="code">{text}</span> })
}

/// The product's mark and name.
pub fn brand() -> impl IntoView {
    view! { <h1 class="brand">{icon(icon::LOGO)} "Sightline"</h1> }
}
