//! The left panel: the search, groups and people, and how calls are placed.

use leptos::prelude::*;
use sightline_shared::{Availability, Commencement, model::CallOptions};

use super::{
    controls::Switch,
    groups::Groups,
    icon::{self, icon},
    people::People,
};
use crate::{console::Console, keys::Keys};

/// Rows that are drawn in each list. The search finds the others.
pub const MAX_ROWS: usize = 500;

/// Stands under a list that has more rows than that.
pub const MORE: &str = "There are more. Search to find them.";

/// The left panel.
#[component]
pub fn Directory(keys: Keys) -> impl IntoView {
    let console = Console::current();
    let query = RwSignal::new(String::new());
    let options = RwSignal::new(CallOptions::default());
    // With every button disabled, the keyboard could not scroll the lists.
    let nobody_to_call = console.watch(move |model| {
        console.is_offline()
            || model.people.search(&query.read()).all(|it| it.availability == Availability::Offline)
    });
    view! {
        <aside class="directory" aria-label="Directory">
            <div class="search">
                {icon(icon::SEARCH)}
                <input
                    type="search"
                    node_ref=keys.search
                    aria-label="Search groups and people"
                    placeholder="Search"
                    autocomplete="off"
                    on:input=move |event| query.set(event_target_value(&event))
                />
                <kbd aria-hidden="true">"/"</kbd>
            </div>
            <div class="scroll" tabindex=move || nobody_to_call.get().then_some("0")>
                <Groups query options />
                <People query options />
            </div>
            <Options options />
        </aside>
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
