//! The list of groups.

use leptos::prelude::*;
use sightline_shared::{
    Command, EmergencyKind, Group, Priority,
    model::{CallOptions, GroupOptions, Model},
};

use super::{
    controls::{Disclosure, priority_badge},
    directory::{MAX_ROWS, MORE},
    icon::{self, icon},
    patches::{PatchActions, PatchLine},
};
use crate::console::Console;

/// The user's groups that match `query`. Without any, it takes no room.
#[component]
pub fn Groups(query: RwSignal<String>, options: RwSignal<CallOptions>) -> impl IntoView {
    let console = Console::current();
    let found = console.watch(move |model| {
        model.search_groups(&query.read()).take(MAX_ROWS + 1).cloned().collect::<Vec<_>>()
    });
    let affiliated =
        console.watch(|model| model.search_groups("").filter(|it| it.affiliated).count());
    view! {
        <section class="groups" hidden=move || found.read().is_empty()>
            <h2>"Groups" <span class="count">{affiliated} " affiliated"</span></h2>
            <ul>
                <For
                    each=move || found.get().into_iter().take(MAX_ROWS)
                    key=|group| (group.id.clone(), group.display_name.clone())
                    children=move |group| view! { <Row group options /> }
                />
            </ul>
            {move || (found.read().len() > MAX_ROWS).then(|| view! { <p class="empty">{MORE}</p> })}
        </section>
    }
}

/// The second line of a row. There always is one, so that no row moves from under the pointer.
#[derive(Clone, PartialEq)]
enum Standing {
    Quiet(&'static str),
    /// The names of those who transmit.
    Live(Vec<String>),
}

fn standing(model: &Model, group: &str) -> Standing {
    let partner = model.group(group).and_then(|it| it.partner.as_ref());
    let call = model.group_call(group);
    let senders = call.into_iter().flat_map(|call| model.senders(call));
    let names: Vec<_> = senders.map(|id| model.name_of(id)).collect();
    Standing::Quiet(match (call, model.group(group).map(|it| (it.affiliated, it.chat))) {
        _ if !names.is_empty() => return Standing::Live(names),
        (Some(call), _) if call.awaits_answer() => "Ringing",
        (Some(_), _) => "Nobody is transmitting",
        _ if partner.is_some_and(|it| it.away) => "Partner's · out of reach",
        (None, Some((true, _))) if partner.is_some() => "Partner's · affiliated",
        _ if partner.is_some() => "Partner's · not affiliated",
        (None, Some((true, true))) => "Affiliated · chat group",
        (None, Some((true, false))) => "Affiliated",
        (None, _) => "Not affiliated",
    })
}

#[component]
fn Row(group: Group, options: RwSignal<CallOptions>) -> impl IntoView {
    let console = Console::current();
    let Group { id, name, display_name, .. } = group;
    let group = StoredValue::new(id.clone());
    let affiliated = console
        .watch(move |model| model.group(&group.read_value()).is_some_and(|it| it.affiliated));
    let priority = console.watch(move |model| {
        model.group(&group.read_value()).map(|it| it.priority).unwrap_or_default()
    });
    let online = console.watch(move |model| {
        let group = model.group(&group.read_value()).filter(|it| it.partner.is_none())?;
        Some(match (model.knows_presence(), group.members.len()) {
            (true, all) => format!("{}/{all} online", model.members_online(group)),
            (false, 1) => String::new(),
            (false, all) => format!("{all} members"),
        })
    });
    let standing = console.watch(move |model| standing(model, &group.read_value()));
    let status = move || match standing.get() {
        Standing::Quiet(words) => view! { <span>{words}</span> }.into_any(),
        Standing::Live(names) => view! {
            <strong class="senders">{icon(icon::CAMERA)} {names.len()} " live"</strong>
            <span title=names.join(", ")>{names.join(", ")}</span>
        }
        .into_any(),
    };
    let in_call = console.watch(move |model| model.group_call(&group.read_value()).is_some());
    let call = move |broadcast| {
        let options =
            GroupOptions { broadcast, transmit: options.get().transmit, ..Default::default() };
        console.act(|model| model.call_group(&group.read_value(), options));
    };
    let affiliate = move |_| {
        console.send(Command::Affiliate { group: group.get_value(), affiliated: !affiliated.get() })
    };
    let open = RwSignal::new(false);
    let (call_label, more_label) = (format!("Call {name}"), format!("More for {name}"));
    let switch_label = format!("Affiliate to {name}");
    let more = move || {
        open.get().then(|| {
            view! {
                <div class="actions">
                    <button
                        class="button"
                        aria-label=format!("Broadcast to {name}")
                        disabled=move || console.is_offline() || in_call.get()
                        on:click=move |_| call(true)
                    >
                        {icon(icon::BROADCAST)} "Broadcast"
                    </button>
                    <UrgentActions group=group.get_value() />
                    <PatchActions group />
                </div>
            }
        })
    };
    view! {
        <li class="group" class:affiliated=affiliated>
            <div class="row">
                <button
                    class="switch"
                    role="switch"
                    title="Affiliation: get this group's calls and alerts"
                    aria-label=switch_label
                    aria-checked=move || affiliated.get().to_string()
                    disabled=move || console.is_offline()
                    on:click=affiliate
                >
                    <span class="track"></span>
                </button>
                <p class="heading" title=id>
                    <span class="name">{display_name}</span>
                    <span class="detail">{online}</span>
                </p>
                <button
                    class="button"
                    aria-label=call_label
                    disabled=move || console.is_offline()
                    on:click=move |_| call(false)
                >
                    "Call"
                </button>
                <Disclosure label=more_label open />
            </div>
            <p class="status detail">{move || priority_badge(priority.get())} {status}</p>
            <PatchLine group />
            {more}
        </li>
    }
}

/// Buttons for the user's own alert, imminent peril and emergency in a group.
#[component]
pub fn UrgentActions(group: String) -> impl IntoView {
    let console = Console::current();
    let group = StoredValue::new(group);
    let state = console.watch(move |model| {
        model
            .group(&group.read_value())
            .map(|it| (it.name.clone(), it.priority))
            .unwrap_or_default()
    });
    let alerting =
        console.watch(move |model| model.has_own(EmergencyKind::Alert, &group.read_value()));
    let alert_words = move || if alerting.get() { "Cancel my alert" } else { "Send alert" };
    let alert = move |_| {
        let user = console.model.read().me.as_ref().map(|me| me.id.clone());
        console.send(match user.filter(|_| alerting.get()) {
            Some(user) => Command::CancelAlert { group: group.get_value(), user },
            None => Command::Alert { group: group.get_value(), location: None },
        });
    };
    let declare = move |priority: Priority, class: &'static str, outline, words: &'static str| {
        let options = GroupOptions { priority, ..Default::default() };
        let outranked = move || state.read().1 > priority;
        view! {
            <button
                class=class
                aria-label=move || format!("Declare {} in {}", words.to_ascii_lowercase(), state.read().0)
                disabled=move || console.is_offline() || outranked()
                on:click=move |_| console.act(|model| model.call_group(&group.read_value(), options))
            >
                {icon(outline)} {words}
            </button>
        }
    };
    view! {
        {declare(Priority::ImminentPeril, "button peril", icon::WARNING, "Imminent peril")}
        <button
            class="button emergency"
            aria-label=move || format!("{} to {}", alert_words(), state.read().0)
            disabled=move || console.is_offline()
            on:click=alert
        >
            {icon(icon::BELL)} {alert_words}
        </button>
        {declare(Priority::Emergency, "button emergency", icon::SIREN, "Emergency")}
    }
}
