//! The queue of emergencies across the top of the screen, and the question before cancelling one.

use leptos::{ev, html, prelude::*};
use sightline_shared::{
    Command, EmergencyKind,
    model::{Incident, IncidentId, coordinates, stopwatch},
};

use super::{
    controls::{distress_look, role},
    icon::{self, icon},
};
use crate::console::Console;

/// Everything that is outstanding, most urgent first.
#[component]
pub fn Incidents() -> impl IntoView {
    let console = Console::current();
    let rows = console.watch(|model| model.incidents());
    let summary = move || {
        let rows = rows.read();
        let waiting = rows.iter().filter(|row| !row.acknowledged).count();
        (rows.len() > 1).then(|| {
            let state = match waiting {
                0 => "all acknowledged".to_owned(),
                _ => format!("{waiting} to acknowledge"),
            };
            view! { <p class="summary"><strong>{rows.len()} " outstanding"</strong> " · " {state}</p> }
        })
    };
    view! {
        <section class="incidents" aria-label="Emergencies" hidden=move || rows.read().is_empty()>
            <ul class="scroll">
                <For
                    each=move || rows.get()
                    key=|row| row.id.clone()
                    children=|first| view! { <Row first /> }
                />
            </ul>
            {summary}
        </section>
    }
}

#[component]
fn Row(first: Incident) -> impl IntoView {
    let console = Console::current();
    let id = StoredValue::new(first.id.clone());
    let row = console
        .watch(move |model| model.incident(&id.read_value()).unwrap_or_else(|| first.clone()));
    let who = console.watch(move |model| model.name_of(&id.read_value().user));
    let alias = console.watch(move |model| model.role_behind(&id.read_value()));
    let group = console.watch(move |model| match &*id.read_value() {
        IncidentId { private: false, group, .. } => model.name_of(group),
        IncidentId { group, user, .. } if group == user => "Private, to you".into(),
        IncidentId { group, .. } => format!("Private, to {}", model.name_of(group)),
    });
    let is = move |other: Option<Incident>| other.is_some_and(|it| it.id == *id.read_value());
    let next = console.watch(move |model| is(model.unacknowledged()));
    let at_hand = console.watch(move |model| is(model.incident_at_hand()));
    let kind = Memo::new(move |_| row.read().kind);
    let acknowledged = Memo::new(move |_| row.read().acknowledged);
    let key = move |applies: Memo<bool>, key: &'static str| move || applies.get().then_some(key);
    let about = move || format!("{}, {}", who.get(), group.get());

    // Keys act on this row, so a long queue must show it.
    let element = NodeRef::<html::Li>::new();
    Effect::new(move || {
        if let Some(element) = element.get().filter(|_| at_hand.get() && !next.get()) {
            request_animation_frame(move || element.scroll_into_view_with_bool(false));
        }
    });
    // In a long queue another row takes its place, which a double click must not silence unread.
    let acknowledge = move |event: ev::MouseEvent| {
        if event.detail() < 2 {
            console.act(|model| model.acknowledge(&id.get_value()));
        }
    };
    let place = move || {
        row.read().location.map(|location| {
            view! { <span class="place">{icon(icon::PLACE)} {coordinates(location)}</span> }
        })
    };
    let with_alert = move || {
        (row.read().alert && kind.get() != EmergencyKind::Alert)
            .then(|| view! { <span class="place">{icon(icon::BELL)} "with alert"</span> })
    };
    view! {
        <li
            class="incident"
            node_ref=element
            class:next=next
            class:acknowledged=acknowledged
            data-level=move || distress_look(kind.get()).0
        >
            {move || icon(distress_look(kind.get()).1)}
            <p role="alert">
                <strong class="kind">{move || kind.get().label()}</strong>
                <strong class="name">{who}</strong>
                <span class="name in">{group}</span>
                {role(alias)}
                {with_alert}
                {place}
            </p>
            <time>{move || stopwatch(console.gateway_time().saturating_sub(row.read().since))}</time>
            <div class="responses" role="group" aria-label=about>
                // It stays in place once used, so that it keeps the focus.
                <button
                    class="button acknowledge"
                    aria-keyshortcuts=key(next, "E")
                    aria-disabled=move || acknowledged.get().to_string()
                    on:click=acknowledge
                >
                    {move || acknowledged.get().then(|| icon(icon::CHECK))}
                    {move || if acknowledged.get() { "Acknowledged" } else { "Acknowledge" }}
                </button>
                <button
                    class="button"
                    aria-keyshortcuts=key(at_hand, "W")
                    disabled=move || console.is_offline()
                    on:click=move |_| console.watch_incident(&id.get_value())
                >
                    "Watch"
                </button>
                <button
                    class="button"
                    aria-keyshortcuts=key(at_hand, "C")
                    aria-haspopup="dialog"
                    disabled=move || console.is_offline()
                    on:click=move |_| console.cancelling.set(Some(id.get_value()))
                >
                    "Cancel…"
                </button>
            </div>
        </li>
    }
}

/// Asks before [`Console::cancelling`] is cancelled. It closes if that ends meanwhile.
#[component]
pub fn Confirmation() -> impl IntoView {
    let console = Console::current();
    let dialog = NodeRef::<html::Dialog>::new();
    let row = console.watch(move |model| model.incident(console.cancelling.read().as_ref()?));
    let asking = Memo::new(move |_| row.read().is_some());
    Effect::new(move || match (dialog.get(), asking.get()) {
        (Some(dialog), true) => drop(dialog.show_modal()),
        (Some(dialog), false) => dialog.close(),
        (None, _) => {}
    });
    let what = move || row.read().as_ref().map(|row| row.kind.label().to_ascii_lowercase());
    let effect = console.watch(move |model| {
        let row = row.get()?;
        let (who, group) = (model.name_of(&row.id.user), model.name_of(&row.id.group));
        let mut text = match (row.kind, row.alert) {
            (EmergencyKind::Alert, _) => format!("The alert from {who} ends"),
            (_, true) => format!("The emergency and the alert from {who} end"),
            (kind, false) => format!("The {} from {who} ends", kind.label().to_ascii_lowercase()),
        };
        let (whom, what) =
            if row.id.private { ("you and", "call") } else { ("everyone in", "group") };
        text += &format!(" for {whom} {group}.");
        let others = model.others_declaring(&row).join(", ");
        if !others.is_empty() {
            text += &format!(" A {what} has one state, so this also ends it for {others}.");
        }
        Some(text)
    });
    let dismiss = move || console.cancelling.set(None);
    let confirm = move |act: fn(Console, IncidentId)| {
        row.get().into_iter().for_each(|row| act(console, row.id));
        dismiss();
    };
    let has_both = move || row.get().is_some_and(|it| it.alert && it.kind != EmergencyKind::Alert);
    view! {
        <dialog
            class="confirm"
            role="alertdialog"
            aria-labelledby="question"
            aria-describedby="consequence"
            data-level=move || row.get().map(|row| distress_look(row.kind).0)
            node_ref=dialog
            on:close=move |_: web_sys::Event| {
                // The event comes late, so the dialog may be asking about another row by now.
                if dialog.get().is_some_and(|dialog| !dialog.open()) {
                    dismiss();
                }
            }
        >
            <h2 id="question">"Cancel the " {what} "?"</h2>
            <p id="consequence">{effect}</p>
            <div class="responses">
                <button class="button" autofocus on:click=move |_| dismiss()>"Keep it"</button>
                <button
                    class="button"
                    hidden=move || !has_both()
                    disabled=move || console.is_offline()
                    on:click=move |_| confirm(|console, IncidentId { group, user, .. }| {
                        console.send(Command::CancelAlert { group, user })
                    })
                >
                    "Cancel only the alert"
                </button>
                <button
                    class="button grave"
                    disabled=move || console.is_offline()
                    on:click=move |_| confirm(|console, id| console.act(|it| it.cancel_incident(&id)))
                >
                    "Cancel the " {what}
                </button>
            </div>
        </dialog>
    }
}

/// In the demo, a way to see an emergency.
#[component]
pub fn Simulator() -> impl IntoView {
    let console = Console::current();
    let demo = console.watch(|model| model.me.as_ref().is_some_and(|me| me.demo));
    move || {
        demo.get().then(|| {
            view! {
                <div class="simulator">
                    <span class="detail">"Demo"</span>
                    <button
                        class="button"
                        disabled=move || console.is_offline()
                        on:click=move |_| console.send(Command::SimulateEmergency)
                    >
                        {icon(icon::SIREN)} "Simulate an emergency"
                    </button>
                </div>
            }
        })
    }
}
