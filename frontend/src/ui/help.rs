//! The list of keys.

use leptos::prelude::*;

use super::{
    controls::Switch,
    icon::{self, icon},
};
use crate::keys::{KEYS, Keys};

/// The dialog that `?` opens.
#[component]
pub fn Help(keys: Keys) -> impl IntoView {
    let off = keys.shortcuts_off;
    let on = Signal::derive(move || off.read().is_none());
    let toggle = Callback::new(move |()| off.set(on.get().then(|| "yes".into())));
    let rows = KEYS
        .iter()
        .map(|&(key, action)| view! { <dt><kbd>{key}</kbd></dt> <dd>{action}</dd> })
        .collect_view();
    view! {
        <dialog class="help" node_ref=keys.help aria-labelledby="keys">
            <div class="title">
                <h2 id="keys">"Keys"</h2>
                <button
                    class="tool"
                    aria-label="Close the list of keys"
                    on:click=move |_| keys.help.get().iter().for_each(|dialog| dialog.close())
                >
                    {icon(icon::CLOSE)}
                </button>
            </div>
            <dl>{rows}</dl>
            <Switch label="Letter, number and symbol keys" on toggle />
        </dialog>
    }
}
