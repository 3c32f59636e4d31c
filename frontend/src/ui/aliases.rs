//! Functional aliases: the user's own in the top bar, and the list of roles to call.

use leptos::{html, prelude::*};
use sightline_shared::{
    Alias, Command,
    model::{CallOptions, Claim},
};

use super::{
    controls::Disclosure,
    directory::{MAX_ROWS, MORE},
    icon::{self, icon},
    menu::Menu,
    private::CallActions,
};
use crate::console::Console;

/// The aliases that are open to the user. Without any, it takes no room.
#[component]
pub fn AliasMenu() -> impl IntoView {
    let console = Console::current();
    let offered = console.watch(|model| {
        model.search_aliases("").filter(|it| it.may_hold).cloned().collect::<Vec<_>>()
    });
    let held = console.watch(|model| {
        let held = model.me.iter().flat_map(|me| model.aliases_of(&me.id));
        let names: Vec<_> = held.map(|alias| alias.display_name.as_str()).collect();
        if names.is_empty() { "No alias".into() } else { names.join(", ") }
    });
    view! {
        <div class="alias" hidden=move || offered.read().is_empty()>
            <Menu id="aliases" name="My alias" outline=icon::ROLE value=held>
                <p class="detail">"Those you call see the alias that you activated last."</p>
                <ul>
                    <For
                        each=move || offered.get()
                        key=|alias| (alias.id.clone(), alias.display_name.clone())
                        children=|alias| view! { <Offer alias /> }
                    />
                </ul>
            </Menu>
        </div>
    }
}

/// The name of who holds an alias.
fn holder(id: StoredValue<String>) -> Memo<String> {
    Console::current().watch(move |model| {
        match model.alias(&id.read_value()).and_then(|alias| alias.holder.as_ref()) {
            Some(_) if model.claim(&id.read_value()) == Claim::Deactivate => "You".into(),
            Some(holder) => model.name_of(holder),
            None => "Nobody".into(),
        }
    })
}

#[component]
fn Offer(alias: Alias) -> impl IntoView {
    let console = Console::current();
    let (id, name) = (StoredValue::new(alias.id), alias.name);
    let holder = holder(id);
    let claim = console.watch(move |model| model.claim(&id.read_value()));
    // The question is about one holder, and goes with them.
    let asking = RwSignal::new(false);
    Effect::new(move || {
        holder.track();
        asking.set(false);
    });
    let set = move |active, take_over| {
        console.send(Command::SetAlias { alias: id.get_value(), active, take_over })
    };
    let words = move || match claim.get() {
        Claim::Activate => "Activate",
        Claim::Deactivate => "Deactivate",
        Claim::TakeOver | Claim::Barred => "Take over",
    };
    let button = NodeRef::<html::Button>::new();
    let close = move || {
        asking.set(false);
        let _ = button.get().map(|button| button.focus());
    };
    view! {
        <li class="entry">
            <div class="row">
                <p class="who">
                    <span class="name">{alias.display_name}</span>
                    <span class="detail">{holder}</span>
                </p>
                <button
                    class="button"
                    node_ref=button
                    aria-label=move || format!("{} {name}", words())
                    aria-expanded=move || (claim.get() == Claim::TakeOver).then(|| asking.get().to_string())
                    disabled=move || console.is_offline() || claim.get() == Claim::Barred
                    on:click=move |_| match claim.get() {
                        Claim::TakeOver => asking.set(!asking.get()),
                        claim => set(claim == Claim::Activate, false),
                    }
                >
                    {words}
                </button>
            </div>
            <div class="question" hidden=move || !asking.get()>
                <p role="alert">"Take it from " {holder} "? Its calls will come to you instead."</p>
                <button class="button" on:click=move |_| close()>"Leave it"</button>
                <button
                    class="button primary"
                    disabled=move || console.is_offline()
                    on:click=move |_| {
                        set(true, true);
                        close();
                    }
                >
                    "Take it over"
                </button>
            </div>
        </li>
    }
}

/// The aliases that match `query`, each with its holder. Without any, it takes no room.
#[component]
pub fn Roles(query: RwSignal<String>, options: RwSignal<CallOptions>) -> impl IntoView {
    let console = Console::current();
    let found = console.watch(move |model| {
        model.search_aliases(&query.read()).take(MAX_ROWS + 1).cloned().collect::<Vec<_>>()
    });
    let held =
        console.watch(|model| model.search_aliases("").filter(|it| it.holder.is_some()).count());
    view! {
        <section class="roles" hidden=move || found.read().is_empty()>
            <h2>"Roles" <span class="count">{held} " held"</span></h2>
            <ul>
                <For
                    each=move || found.get().into_iter().take(MAX_ROWS)
                    key=|alias| (alias.id.clone(), alias.display_name.clone())
                    children=move |alias| view! { <Role alias options /> }
                />
            </ul>
            {move || (found.read().len() > MAX_ROWS).then(|| view! { <p class="empty">{MORE}</p> })}
        </section>
    }
}

#[component]
fn Role(alias: Alias, options: RwSignal<CallOptions>) -> impl IntoView {
    let console = Console::current();
    let Alias { id, name, display_name, .. } = alias;
    let to = StoredValue::new(id.clone());
    let holder = holder(to);
    // One that seems free can be called too: the server knows best who holds it.
    let disabled = console.watch(move |model| {
        console.is_offline() || model.claim(&to.read_value()) == Claim::Deactivate
    });
    let open = RwSignal::new(false);
    let (call_label, more_label) = (format!("Call {name}"), format!("More for {name}"));
    view! {
        <li class="role">
            <div class="row">
                {icon(icon::ROLE)}
                <p class="who" title=id>
                    <span class="name">{display_name}</span>
                    <span class="detail">{holder}</span>
                </p>
                <button
                    class="button"
                    aria-label=call_label
                    disabled=disabled
                    on:click=move |_| console.act(|it| it.dial(&to.read_value(), options.get()))
                >
                    "Call"
                </button>
                <Disclosure label=more_label open />
            </div>
            {move || open.get().then(|| view! { <CallActions to name=name.clone() options disabled /> })}
        </li>
    }
}
