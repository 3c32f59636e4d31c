//! The people list.

use leptos::prelude::*;
use sightline_shared::{Availability, Commencement, Person, model::CallOptions};

use super::{
    controls::{Disclosure, availability_look, distress_badge},
    directory::{MAX_ROWS, MORE},
    icon::{self, icon},
    private::{CallActions, Pick, Picked},
};
use crate::console::Console;

/// Everyone who matches `query`.
#[component]
pub fn People(
    query: RwSignal<String>,
    options: RwSignal<CallOptions>,
    picked: Picked,
) -> impl IntoView {
    let console = Console::current();
    let found = console.watch(move |model| {
        model.people.search(&query.read()).take(MAX_ROWS + 1).cloned().collect::<Vec<_>>()
    });
    let online = console
        .watch(|model| model.knows_presence().then(|| format!("{} online", model.people.online())));
    let may_force = console.watch(|model| model.me.as_ref().is_some_and(|me| me.may_force));
    let remark = move || match found.read().len() {
        0 if query.read().is_empty() && online.read().is_none() => Some("You have no contacts."),
        0 if query.read().is_empty() => Some("Nobody else has an account yet."),
        0 => Some("Nobody matches."),
        rows if rows > MAX_ROWS => Some(MORE),
        _ => None,
    };
    view! {
        <section class="people">
            <h2>"People" <span class="count">{online}</span></h2>
            <ul>
                <For
                    each=move || found.get().into_iter().take(MAX_ROWS)
                    key=|person| (person.id.clone(), person.display_name.clone())
                    children=move |person| view! { <Row person options picked may_force /> }
                />
            </ul>
            {move || remark().map(|text| view! { <p class="empty">{text}</p> })}
        </section>
    }
}

#[component]
fn Row(
    person: Person,
    options: RwSignal<CallOptions>,
    picked: Picked,
    may_force: Memo<bool>,
) -> impl IntoView {
    let console = Console::current();
    let Person { id, name, display_name, .. } = person;
    let availability = console.watch({
        let id = id.clone();
        move |model| model.people.get(&id).map_or(Availability::Offline, |it| it.availability)
    });
    let state = move || availability_look(availability.get());
    let disabled =
        Memo::new(move |_| availability.get() == Availability::Offline || console.is_offline());
    let to = StoredValue::new(id.clone());
    let distress = console.watch(move |model| model.distress(&to.read_value()));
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
    let (call_label, more_label) = (format!("Call {name}"), format!("More for {name}"));
    let name = StoredValue::new(name);
    let picking = Memo::new(move |_| picked.read().is_some());
    let lead = move || match picking.get() {
        true => view! { <Pick id=to name=name.get_value() picked disabled /> }.into_any(),
        false => view! { <span class="dot"></span> }.into_any(),
    };
    let open = RwSignal::new(false);
    view! {
        <li class="person" data-tone=move || state().0>
            <div class="row">
                {lead}
                <div class="who" title=id>
                    <span class="name">{display_name}</span>
                    <span class="line detail">
                        {move || distress.get().map(distress_badge)}
                        <span>{move || state().1} {account}</span>
                    </span>
                </div>
                <button
                    class="button"
                    aria-label=call_label
                    disabled=disabled
                    on:click=move |_| dial(options.get())
                >
                    "Call"
                </button>
                {force}
                <Disclosure label=more_label open />
            </div>
            {move || open.get().then(|| view! { <CallActions to name=name.get_value() options disabled /> })}
        </li>
    }
}
