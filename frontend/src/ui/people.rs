//! The people list, and how calls are placed.

use leptos::prelude::*;
use sightline_shared::{Availability, Commencement, Person, model::CallOptions};

use super::{
    controls::Switch,
    icon::{self, icon},
};
use crate::{console::Console, keys::Keys};

/// Rows that are drawn. The search finds the others.
const MAX_ROWS: usize = 500;

/// The left panel.
#[component]
pub fn People(keys: Keys) -> impl IntoView {
    let console = Console::current();
    let query = RwSignal::new(String::new());
    let options = RwSignal::new(CallOptions::default());
    let found = console.watch(move |model| {
        model.people.search(&query.read()).take(MAX_ROWS + 1).cloned().collect::<Vec<_>>()
    });
    let online = console.watch(|model| model.people.online());
    let may_force = console.watch(|model| model.me.as_ref().is_some_and(|me| me.may_force));
    // With every button disabled, the keyboard could not scroll the list.
    let nobody_to_call = move || {
        console.is_offline()
            || found.read().iter().all(|person| person.availability == Availability::Offline)
    };
    let remark = move || match found.read().len() {
        0 if query.read().is_empty() => Some("Nobody else has an account yet."),
        0 => Some("Nobody matches."),
        rows if rows > MAX_ROWS => Some("There are more. Search to find them."),
        _ => None,
    };
    view! {
        <aside class="directory" aria-label="Directory">
            <div class="search">
                {icon(icon::SEARCH)}
                <input
                    type="search"
                    node_ref=keys.search
                    aria-label="Search people"
                    placeholder="Search"
                    autocomplete="off"
                    on:input=move |event| query.set(event_target_value(&event))
                />
                <kbd aria-hidden="true">"/"</kbd>
            </div>
            <h2>"People" <span class="count">{online} " online"</span></h2>
            <div class="scroll" tabindex=move || nobody_to_call().then_some("0")>
                <ul class="people">
                    <For
                        each=move || found.get().into_iter().take(MAX_ROWS)
                        key=|person| (person.id.clone(), person.display_name.clone())
                        children=move |person| view! { <Row person options may_force /> }
                    />
                </ul>
                {move || remark().map(|text| view! { <p class="empty">{text}</p> })}
            </div>
            <Options options />
        </aside>
    }
}

#[component]
fn Row(person: Person, options: RwSignal<CallOptions>, may_force: Memo<bool>) -> impl IntoView {
    let console = Console::current();
    let Person { id, name, display_name, .. } = person;
    let availability = console.watch({
        let id = id.clone();
        move |model| model.people.get(&id).map_or(Availability::Offline, |it| it.availability)
    });
    let state = move || match availability.get() {
        Availability::Offline => ("off", "Offline"),
        Availability::Available => ("good", "Available"),
        Availability::InCall => ("busy", "In a call"),
    };
    let disabled = move || availability.get() == Availability::Offline || console.is_offline();
    let to = StoredValue::new(id.clone());
    let dial = move |options| console.act(|model| model.dial(&to.read_value(), options));
    let account =
        (!display_name.replace(' ', "").eq_ignore_ascii_case(&name)).then(|| format!(" · {name}"));
    let force_label = format!("Force call {name}");
    let force = move || {
        may_force.get().then(|| {
            view! {
                <button
                    class="button force"
                    aria-label=force_label.clone()
                    disabled=disabled
                    on:click=move |_| dial(CallOptions { mode: Commencement::Forced, ..options.get() })
                >
                    {icon(icon::BOLT)} "Force"
                </button>
            }
        })
    };
    view! {
        <li class="person" data-tone=move || state().0>
            <span class="dot"></span>
            <div class="who" title=id>
                <span class="name">{display_name}</span>
                <span class="detail">{move || state().1} {account}</span>
            </div>
            <button
                class="button"
                aria-label=format!("Call {name}")
                disabled=disabled
                on:click=move |_| dial(options.get())
            >
                "Call"
            </button>
            {force}
        </li>
    }
}

#[component]
fn Options(options: RwSignal<CallOptions>) -> impl IntoView {
    let switch = move |label, get: fn(CallOptions) -> bool, set: fn(&mut CallOptions, bool)| {
        let on = Signal::derive(move || get(options.get()));
        let toggle = Callback::new(move |()| options.update(|it| set(it, !get(*it))));
        view! { <Switch label on toggle /> }
    };
    let ring_first = switch(
        "Always ring first (manual)",
        |options| options.mode == Commencement::Manual,
        |options, on| {
            options.mode = if on { Commencement::Manual } else { Commencement::Automatic }
        },
    );
    let control = switch(
        "Transmission control",
        |options| options.transmission_control,
        |options, on| options.transmission_control = on,
    );
    let transmit = switch(
        "Send my camera at once",
        |options| options.transmit,
        |options, on| options.transmit = on,
    );
    view! {
        <section class="options">
            <h2>"Call options"</h2>
            {ring_first}
            {control}
            {transmit}
        </section>
    }
}
