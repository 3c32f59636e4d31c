//! The Admin page. Nothing on it is modal, so an emergency stays in reach.

mod aliases;
mod form;
mod groups;
mod import;
mod list;
mod picker;
mod tokens;
mod users;

use std::sync::Arc;

use leptos::{html, prelude::*, task::spawn_local};
use serde::de::DeserializeOwned;
use sightline_shared::admin::Directory;

use super::icon::{self, icon};
use crate::http;

/// A section's name, and what it shows below the page's bar.
type Section = (&'static str, fn() -> AnyView);

const SECTIONS: &[Section] = &[
    ("Users", users::section),
    ("Groups", groups::section),
    ("Aliases", aliases::section),
    ("Import", import::section),
    ("API tokens", tokens::section),
];

/// What has come of the last request.
#[derive(Clone)]
enum Outcome {
    Done(String),
    /// With a password that is shown this once.
    Password(String, String),
    /// With an API token, likewise.
    Token(String, String),
    Failed(String),
}

/// What the sections share.
#[derive(Clone, Copy)]
struct Admin {
    directory: RwSignal<Arc<Directory>>,
    /// The ID of what is being edited. It is empty for something new.
    editing: RwSignal<Option<String>>,
    outcome: RwSignal<Option<Outcome>>,
    busy: RwSignal<bool>,
    /// Takes the focus when an editor closes.
    body: NodeRef<html::Div>,
}

impl Admin {
    fn current() -> Self {
        expect_context()
    }

    /// Makes a request, unless one is under way.
    fn ask<T: DeserializeOwned>(
        self,
        (method, path, body): (&'static str, String, http::Body),
        then: impl FnOnce(T) + 'static,
    ) {
        if self.busy.get_untracked() {
            return;
        }
        self.busy.set(true);
        self.outcome.set(None);
        spawn_local(async move {
            let answer = http::ask(method, &path, body).await;
            if answer.is_ok() {
                self.load().await;
            }
            // The user may have left the page.
            if self.busy.try_set(false).is_none() {
                answer.map_or_else(|text| self.outcome.set(Some(Outcome::Failed(text))), then);
            }
        });
    }

    async fn load(self) -> bool {
        let answer = http::ask("GET", "/api/admin/directory", None).await;
        let loaded = answer.is_ok();
        match answer {
            Ok(directory) => _ = self.directory.try_set(Arc::new(directory)),
            Err(text) => _ = self.outcome.try_set(Some(Outcome::Failed(text))),
        }
        loaded
    }

    /// Opens an editor on the directory as it is now, since others may have changed it.
    fn edit(self, id: String) {
        self.outcome.set(None);
        spawn_local(async move {
            // The second click of a double click must not start the editor afresh.
            if self.load().await && self.editing.try_get_untracked().flatten().as_ref() != Some(&id)
            {
                self.editing.try_set(Some(id));
            }
        });
    }

    fn close(self, outcome: Option<Outcome>) {
        self.editing.set(None);
        self.outcome.set(outcome);
        let _ = self.body.get_untracked().map(|body| body.focus());
    }
}

/// An ID as people write it: without `sip:`, and without the domain if that is this system's.
fn short<'a>(directory: &Directory, id: &'a str) -> &'a str {
    let id = id.strip_prefix("sip:").unwrap_or(id);
    id.split_once('@').filter(|it| it.1 == directory.domain).map_or(id, |it| it.0)
}

/// The path of one of `collection`, such as `users`.
fn path(collection: &str, id: &str) -> String {
    format!("/api/admin/{collection}/{}", js_sys::encode_uri_component(id))
}

/// The page.
pub fn page() -> AnyView {
    let admin = Admin {
        directory: RwSignal::default(),
        editing: RwSignal::new(None),
        outcome: RwSignal::new(None),
        busy: RwSignal::new(false),
        body: NodeRef::new(),
    };
    provide_context(admin);
    let chosen = RwSignal::new(0);
    let choose = move |index: usize| {
        admin.editing.set(None);
        admin.outcome.set(None);
        chosen.set(index);
        spawn_local(async move { _ = admin.load().await });
    };
    spawn_local(async move { _ = admin.load().await });
    let tabs = SECTIONS.iter().enumerate().map(|(index, &(name, _))| {
        let current = move || (chosen.get() == index).then_some("true");
        view! { <button aria-current=current on:click=move |_| choose(index)>{name}</button> }
    });
    let done = move || match admin.outcome.get()? {
        Outcome::Done(text) => Some(told(text, None)),
        Outcome::Password(text, password) => Some(told(text, Some(("password", password)))),
        Outcome::Token(text, token) => Some(told(text, Some(("token", token)))),
        Outcome::Failed(_) => None,
    };
    let failed = move || {
        let Outcome::Failed(text) = admin.outcome.get()? else { return None };
        let lines = view! { <div class="scroll" tabindex="0">{text}</div> };
        Some(view! { <div class="problem">{icon(icon::WARNING)} {lines}</div> })
    };
    view! {
        <section class="page wide admin" aria-labelledby="admin-title">
            <div class="bar">
                <h2 id="admin-title">"Admin"</h2>
                <nav class="sections" aria-label="Sections">{tabs.collect_view()}</nav>
            </div>
            <div role="status">{done}</div>
            <div role="alert">{failed}</div>
            <div class="body" tabindex="-1" node_ref=admin.body>
                // Keyed, so that no section inherits another's typed text or scrolling.
                <For each=move || SECTIONS.get(chosen.get()).copied() key=|it| it.0 children=|it| untrack(it.1) />
            </div>
        </section>
    }
    .into_any()
}

fn told(text: String, secret: Option<(&'static str, String)>) -> AnyView {
    let secret = secret.map(|(noun, it)| {
        view! { " The " {noun} " is " <code>{it}</code> " and is shown only now." }
    });
    view! { <p class="done">{icon(icon::CHECK)} <span>{text} {secret}</span></p> }.into_any()
}
