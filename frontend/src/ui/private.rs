//! The further forms of a private call: one-way, emergency, and first-to-answer.

use leptos::prelude::*;
use sightline_shared::{
    CallId, Command, Direction, EmergencyKind, Phase,
    model::{CallOptions, MAX_CALLEES},
};

use super::icon::{self, icon};
use crate::console::Console;

/// The IDs of the people who are picked to be rung together, while the user is picking.
pub type Picked = RwSignal<Option<Vec<String>>>;

/// Buttons that call the person or alias `to`, whose bare name is `name`.
#[component]
pub fn CallActions(
    to: StoredValue<String>,
    name: String,
    options: RwSignal<CallOptions>,
    disabled: Memo<bool>,
) -> impl IntoView {
    let console = Console::current();
    let dial = move |options| console.act(|model| model.dial(&to.read_value(), options));
    let one_way = |direction, outline, words: &'static str, link: &str, title: &'static str| {
        view! {
            <button
                class="button"
                title=title
                aria-label=format!("{words} {link} {name}")
                disabled=disabled
                on:click=move |_| dial(CallOptions { direction, ..options.get() })
            >
                {icon(outline)} {words}
            </button>
        }
    };
    let declare = move |alert| dial(CallOptions { emergency: true, alert, ..options.get() });
    view! {
        <div class="actions">
            {one_way(Direction::Pull, icon::PULL, "Pull video", "from", "Show me your camera")}
            {one_way(Direction::Push, icon::PUSH, "Push video", "to", "Look at this: sends your camera at once")}
            {[false, true].map(|alert| emergency(alert, &format!("to {name}"), disabled, Callback::new(declare)))}
        </div>
    }
}

/// Buttons that make a running private call an emergency call.
#[component]
pub fn Upgrade(call: CallId, name: String) -> impl IntoView {
    let console = Console::current();
    let declare = Callback::new(move |alert| console.send(Command::Upgrade { call, alert }));
    let button = |alert| {
        let kind = if alert { EmergencyKind::Alert } else { EmergencyKind::Emergency };
        let disabled = console.watch(move |model| {
            let call = model.call(call).filter(|call| call.phase == Phase::Active);
            console.is_offline() || call.is_none_or(|call| model.has_own(kind, &call.peer))
        });
        emergency(alert, &format!("in the call with {name}"), disabled, declare)
    };
    view! { <div class="actions">{[false, true].map(button)}</div> }
}

fn emergency(alert: bool, place: &str, disabled: Memo<bool>, declare: Callback<bool>) -> AnyView {
    let (outline, words, label) = match alert {
        true => (icon::BELL, "With alert", format!("Declare emergency with alert {place}")),
        false => (icon::SIREN, "Emergency", format!("Declare emergency {place}")),
    };
    view! {
        <button
            class="button emergency"
            title=label.clone()
            aria-label=label
            disabled=disabled
            on:click=move |_| declare.run(alert)
        >
            {icon(outline)} {words}
        </button>
    }
    .into_any()
}

/// Picks the person `id` for a first-to-answer call, or drops them.
#[component]
pub fn Pick(
    id: StoredValue<String>,
    name: String,
    picked: Picked,
    disabled: Memo<bool>,
) -> impl IntoView {
    let on = move || picked.read().iter().flatten().any(|it| *it == *id.read_value());
    let full = move || picked.read().iter().flatten().count() >= MAX_CALLEES;
    let toggle = move |_| {
        let was_on = on();
        if let Some(ids) = picked.write().as_mut() {
            ids.retain(|it| *it != *id.read_value());
            ids.extend((!was_on).then(|| id.get_value()));
        }
    };
    view! {
        <button
            class="tick"
            role="checkbox"
            aria-label=format!("Pick {name}")
            aria-checked=move || on().to_string()
            disabled=move || !on() && (disabled.get() || full())
            on:click=toggle
        >
            {icon(icon::CHECK)}
        </button>
    }
}

/// Who is picked, and the button that rings them. `done` ends the picking.
#[component]
pub fn RingAll(
    picked: Picked,
    options: RwSignal<CallOptions>,
    done: Callback<()>,
) -> impl IntoView {
    let console = Console::current();
    let ids = move || picked.get().unwrap_or_default();
    let names = console.watch(move |model| match &ids()[..] {
        [] => "Pick people above. The first to answer gets the call.".to_owned(),
        ids => ids.iter().map(|id| model.name_of(id)).collect::<Vec<_>>().join(", "),
    });
    let ring = move |_| {
        console.act(|model| model.dial_all(&ids(), options.get()));
        done.run(());
    };
    view! {
        <div class="ring-all" hidden=move || picked.read().is_none()>
            <p class="detail" role="status" title=names>{names}</p>
            <button
                class="button primary"
                disabled=move || console.is_offline() || ids().len() < 2
                on:click=ring
            >
                "Ring all"
            </button>
        </div>
    }
}
