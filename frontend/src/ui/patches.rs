//! Patching a group with another.

use leptos::prelude::*;
use sightline_shared::{Command, Group, model::Model};

use super::icon::{self, icon};
use crate::console::Console;

const GATEWAY: &str = "The key is shared with a security gateway. Encryption ends there, and not at the other group's devices.";

/// The line under a group that is patched.
#[component]
pub fn PatchLine(group: StoredValue<String>) -> impl IntoView {
    let patch = Console::current().watch(move |model| {
        let patch = model.group(&group.read_value())?.patch.as_ref()?;
        Some((model.name_of(&patch.with), patch.security_gateway))
    });
    move || {
        patch.get().map(|(with, gateway)| {
            view! {
                <p class="patch detail">
                    <span class="with" title=with.clone()>{icon(icon::LINK)} "Patched with " {with.clone()}</span>
                    {gateway.then(|| view! { <span class="badge clear" title=GATEWAY>{icon(icon::UNLOCKED)} "Security gateway"</span> })}
                </p>
            }
        })
    }
}

/// The ID and the display name of each group that `own` could be patched with.
fn candidates(model: &Model, own: &Group) -> Vec<(String, String)> {
    let free =
        model.search_groups("").filter(|it| it.id != own.id && !it.chat && it.patch.is_none());
    free.map(|it| (it.id.clone(), it.display_name.clone())).collect()
}

/// For a user who may: a button for each group to patch with, or one that dissolves the patch.
#[component]
pub fn PatchActions(group: StoredValue<String>) -> impl IntoView {
    let console = Console::current();
    let choice = console.watch(move |model| {
        model.me.as_ref().filter(|me| me.may_patch)?;
        let own = model.group(&group.read_value()).filter(|it| !it.chat && it.partner.is_none())?;
        Some((own.name.clone(), own.patch.is_none().then(|| candidates(model, own))))
    });
    let button = move |label: String, words: String, command: Command| {
        view! {
            <button
                class="button patching"
                aria-label=label
                title=words.clone()
                disabled=move || console.is_offline()
                on:click=move |_| console.send(command.clone())
            >
                {icon(icon::LINK)}
                <span>{words.clone()}</span>
            </button>
        }
    };
    let open = RwSignal::new(false);
    move || {
        let (name, others) = choice.get()?;
        let Some(others) = others else {
            let dissolve = Command::Dissolve { group: group.get_value() };
            return Some(
                button(
                    format!("Dissolve the patch of {name}"),
                    "Dissolve the patch".into(),
                    dissolve,
                )
                .into_any(),
            );
        };
        let own = name.clone();
        let offer = move |(with, shown): (String, String)| {
            button(
                format!("Patch {own} with {shown}"),
                shown,
                Command::Patch { group: group.get_value(), with },
            )
        };
        Some(
            view! {
                <button
                    class="button patching"
                    hidden=others.is_empty()
                    aria-label=format!("Patch {name}")
                    aria-expanded=move || open.get().to_string()
                    on:click=move |_| open.set(!open.get())
                >
                    {icon(icon::LINK)}
                    <span>"Patch"</span>
                </button>
                <div class="candidates" hidden=move || !open.get()>{others.iter().cloned().map(offer).collect_view()}</div>
            }
            .into_any(),
        )
    }
}
