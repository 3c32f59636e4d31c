//! The left panel: the search, groups, people and roles, and how calls are placed.

use leptos::{html, prelude::*};
use sightline_shared::{
    Commencement,
    model::{CallOptions, Model},
};

use super::{
    aliases::Roles,
    controls::Switch,
    groups::Groups,
    icon::{self, icon},
    peers::Peers,
    people::People,
    private::{Picked, RingAll},
};
use crate::{console::Console, keys::Keys};

/// Rows that are drawn in each list. The search finds the others.
pub const MAX_ROWS: usize = 500;

/// Stands under a list that has more rows than that.
pub const MORE: &str = "There are more. Search to find them.";

/// The left panel.
#[component]
pub fn Directory(keys: Keys) -> impl IntoView {
    let query = RwSignal::new(String::new());
    let options = RwSignal::new(CallOptions::default());
    let picked = Picked::new(None);
    let on_network = Console::current().watch(Model::is_on_network);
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
            <div class="scroll">
                <Peers query options />
                <Show when=move || on_network.get()>
                    <Groups query options />
                    <People query options picked />
                    <Roles query options />
                </Show>
            </div>
            <Options options picked />
        </aside>
    }
}

#[component]
fn Options(options: RwSignal<CallOptions>, picked: Picked) -> impl IntoView {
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
    let on_network = Console::current().watch(Model::is_on_network);
    let picking = move || picked.read().is_some();
    let several = NodeRef::<html::Button>::new();
    let done = Callback::new(move |()| {
        picked.set(None);
        let _ = several.get().map(|button| button.focus());
    });
    view! {
        <section class="options">
            <div class="row">
                <h2>"Call options"</h2>
                <button
                    class="button"
                    node_ref=several
                    disabled=move || !on_network.get()
                    aria-pressed=move || picking().to_string()
                    on:click=move |_| picked.set((!picking()).then(Vec::new))
                >
                    {icon(icon::GROUP)} "Ring several"
                </button>
            </div>
            <RingAll picked options done />
            {ring_first}
            {control}
            {transmit}
        </section>
    }
}
