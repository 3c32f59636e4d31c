//! A button of the top bar that opens a panel.

use leptos::{html, prelude::*};

use super::icon::{self, icon};
use crate::console::Console;

/// `name` and `value` together name the button. Esc, a click outside or a new alarm closes the
/// panel, which would cover part of the queue.
#[component]
pub fn Menu(
    id: &'static str,
    name: &'static str,
    outline: &'static str,
    value: Memo<String>,
    children: Children,
) -> impl IntoView {
    let panel = NodeRef::<html::Div>::new();
    let alarm = Console::current().watch(|model| model.unacknowledged().map(|row| row.id));
    Effect::new(move || {
        if alarm.read().is_some() {
            let _ = panel.get_untracked().map(|panel| panel.hide_popover());
        }
    });
    let label = move || format!("{name}: {}", value.get());
    view! {
        <button class="button opener" popovertarget=id aria-label=label title=label>
            {icon(outline)} <span class="name">{value}</span> {icon(icon::CHEVRON)}
        </button>
        <div class="menu" id=id popover="auto" role="group" aria-label=name node_ref=panel>
            {children()}
        </div>
    }
}
