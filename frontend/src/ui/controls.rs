//! Small parts that several panels use.

use leptos::prelude::*;

use super::icon::{self, icon};

/// An on-off setting. It is a button, since Space is taken during a call and Enter must work.
#[component]
pub fn Switch(label: &'static str, on: Signal<bool>, toggle: Callback<()>) -> impl IntoView {
    view! {
        <button
            class="switch"
            role="switch"
            aria-checked=move || on.get().to_string()
            on:click=move |_| toggle.run(())
        >
            {label}
            <span class="track"></span>
        </button>
    }
}

/// Marks a forced call.
pub fn forced_badge() -> impl IntoView {
    view! { <span class="badge forced">{icon(icon::BOLT)} "Forced"</span> }
}

/// The SIP status and warning of a refusal.
pub fn code(text: Option<String>) -> impl IntoView {
    text.map(|text| view! { " " <span class="code">{text}</span> })
}

/// The product's mark and name.
pub fn brand() -> impl IntoView {
    view! { <h1 class="brand">{icon(icon::LOGO)} "Sightline"</h1> }
}
