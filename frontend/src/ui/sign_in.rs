//! The pages that show while there is no console.

use leptos::{ev::SubmitEvent, html, prelude::*, task::spawn_local};
use sightline_shared::SignIn;

use super::{
    controls::brand,
    icon::{self, icon},
};
use crate::{
    console::{Console, Link},
    session,
};

fn card(content: AnyView) -> impl IntoView {
    view! {
        <main class="gate">
            <div class="card">
                {brand()} <p class="tagline">"Mission-critical video dispatch"</p> {content}
            </div>
        </main>
    }
}

/// Asks for a name and a password, and offers the identity provider if there is one.
#[component]
pub fn SignInPage() -> impl IntoView {
    let console = Console::current();
    let (user, password) = (NodeRef::<html::Input>::new(), NodeRef::<html::Input>::new());
    let (busy, problem) = (RwSignal::new(false), RwSignal::new(session::take_provider_failure()));
    let provider = RwSignal::new(None);
    spawn_local(async move { _ = provider.try_set(session::provider().await) });
    let visit = move |_| {
        spawn_local(async move { _ = problem.try_set(session::visit_provider().await.err()) })
    };
    let offer = move |name: String| {
        view! { <button type="button" class="button" on:click=visit>{format!("Sign in with {name}")}</button> }
    };
    let message = move || match console.link.get() {
        Link::SignedOut(why) => problem.get().or(why.map(String::from)),
        _ => None,
    };
    user.on_load(|field| request_animation_frame(move || drop(field.focus())));
    let submit = move |event: SubmitEvent| {
        event.prevent_default();
        let (Some(user), Some(password)) = (user.get(), password.get()) else { return };
        if busy.get() {
            return;
        }
        busy.set(true);
        spawn_local(async move {
            let credentials = SignIn { user: user.value(), password: password.value() };
            match session::sign_in(&credentials).await {
                Ok(()) => console.connect(),
                Err(text) => {
                    problem.set(Some(text));
                    busy.set(false);
                    password.set_value("");
                    let _ = password.focus();
                }
            }
        });
    };
    let form = view! {
        <form on:submit=submit>
            <label for="user">"User name"</label>
            <input
                id="user"
                node_ref=user
                autocomplete="username"
                autocapitalize="none"
                spellcheck="false"
                required
            />
            <label for="password">"Password"</label>
            <input
                id="password"
                node_ref=password
                type="password"
                autocomplete="current-password"
                required
            />
            <div role="alert">
                {move || {
                    message().map(|text| view! { <p class="problem">{icon(icon::WARNING)} {text}</p> })
                }}
            </div>
            <button class="button primary" aria-disabled=move || busy.get().to_string()>
                "Sign in"
            </button>
            {move || provider.get().map(offer)}
        </form>
    };
    card(form.into_any())
}

/// Shows until the first snapshot.
#[component]
pub fn WaitingPage() -> impl IntoView {
    let console = Console::current();
    let text = move || match console.link.get() {
        Link::Reconnecting { .. } => "The gateway cannot be reached. Trying again…",
        _ => "Connecting…",
    };
    card(view! { <p role="status">{text}</p> }.into_any())
}

/// Shows when another window has taken over.
#[component]
pub fn ReplacedPage() -> impl IntoView {
    let console = Console::current();
    let content = view! {
        <p role="alert">"Your console is open in another window, which now has your calls."</p>
        <button class="button primary" on:click=move |_| console.connect()>
            "Use this window"
        </button>
    };
    card(content.into_any())
}
