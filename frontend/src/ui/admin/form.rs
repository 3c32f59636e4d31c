//! An editor and its fields. They work on JSON, and only what the user has changed is sent.

use leptos::{ev::SubmitEvent, html, prelude::*};
use serde_json::Value;
use sightline_shared::admin::edit;

use super::{Admin, Outcome, path};
use crate::{
    http,
    ui::icon::{self, icon},
};

/// A user, a group or an alias while it is edited. A field is named by its JSON pointer.
#[derive(Clone, Copy)]
pub struct Form {
    value: RwSignal<Value>,
    original: StoredValue<Value>,
}

impl Form {
    pub fn new(value: Value) -> Self {
        Self { original: StoredValue::new(value.clone()), value: RwSignal::new(value) }
    }

    /// Looks at a field, which is null if it is absent.
    pub fn with<T>(self, at: &str, look: impl FnOnce(&Value) -> T) -> T {
        look(self.value.read().pointer(at).unwrap_or(&Value::Null))
    }

    /// A field as it is typed.
    pub fn text(self, at: &str) -> String {
        self.with(at, |value| match value {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        })
    }

    pub fn update(self, at: &str, change: impl FnOnce(&mut Value)) {
        self.value.update(|value| _ = value.pointer_mut(at).map(change));
    }

    fn set(self, at: &str, new: Value) {
        self.update(at, |value| *value = new);
    }

    /// Whether a list has `item`, or an object has it as a key.
    pub fn has(self, at: &str, item: &str) -> bool {
        self.with(at, |value| match value {
            Value::Array(items) => items.iter().any(|it| it == item),
            other => other.get(item).is_some(),
        })
    }

    /// Takes `item` out of a list or an object, or puts it in. In an object it starts as `new`.
    pub fn toggle(self, at: &str, item: &str, new: &Value) {
        let had = untrack(|| self.has(at, item));
        self.update(at, |value| match value {
            Value::Array(items) if had => items.retain(|it| it != item),
            Value::Array(items) => items.push(item.into()),
            Value::Object(items) if had => _ = items.remove(item),
            other => other[item] = new.clone(),
        });
    }

    /// A field for text. `kind` is `id`, `password` or `text`.
    pub fn input(self, label: &'static str, at: &'static str, kind: &str, hint: &str) -> AnyView {
        let fixed = kind == "id" && !self.text(at).is_empty();
        view! {
            <label class="field">
                <span>{label}</span>
                <input
                    type=if kind == "password" { "password" } else { "text" }
                    autocomplete=if kind == "password" { "new-password" } else { "off" }
                    spellcheck="false"
                    required=kind == "id"
                    readonly=fixed
                    placeholder=hint.to_owned()
                    prop:value=self.text(at)
                    on:input=move |event| self.set(at, event_target_value(&event).into())
                />
            </label>
        }
        .into_any()
    }

    /// A field for a whole number, without a visible label. An `optional` one may be left empty.
    pub fn number(
        self,
        label: String,
        at: String,
        [min, max]: [u32; 2],
        optional: bool,
    ) -> AnyView {
        let value = untrack(|| self.text(&at));
        let enter = move |event| {
            let number = event_target_value(&event).parse::<f64>().ok();
            self.set(&at, number.map(|it| it as u32).into());
        };
        view! {
            <input
                type="number"
                aria-label=label
                min=min
                max=max
                required=!optional
                placeholder=optional.then_some("No limit")
                prop:value=value
                on:input=enter
            />
        }
        .into_any()
    }

    /// A choice of values, each with its words. `changed` hears of the old and the new one.
    pub fn choice(
        self,
        (label, at): (&'static str, &'static str),
        options: &[(&'static str, &'static str)],
        changed: impl Fn(&str, &str) + 'static,
    ) -> AnyView {
        let options = options.iter().map(|&(value, words)| {
            view! { <option value=value selected=self.text(at) == value>{words}</option> }
        });
        let options = options.collect_view();
        let choose = move |event| {
            let (old, new) = (untrack(|| self.text(at)), event_target_value(&event));
            self.set(at, new.as_str().into());
            changed(&old, &new);
        };
        view! {
            <label class="field"><span>{label}</span> <select on:change=choose>{options}</select></label>
        }
        .into_any()
    }

    /// A box for a boolean. With a `name`, that is its accessible name.
    pub fn flag(self, words: &str, name: Option<String>, at: String) -> AnyView {
        let pointer = at.clone();
        let on = Signal::derive(move || self.with(&pointer, |it| it == true));
        let flip = move || self.update(&at, |it| *it = (*it != true).into());
        tick(words.to_owned().into_any(), name, on, Box::new(flip))
    }

    /// The editor of one of `collection`, with `actions` for one that exists.
    pub fn editor(
        self,
        [noun, collection]: [&'static str; 2],
        actions: AnyView,
        columns: Vec<AnyView>,
    ) -> AnyView {
        let (admin, id, name) = (Admin::current(), self.text("/id"), self.text("/name"));
        let title = if id.is_empty() { format!("New {noun}") } else { name.clone() };
        let existing = (!id.is_empty()).then(|| {
            let (path, gone) = (path(collection, &id), format!("Removed {name}."));
            let remove = move || {
                let gone = Outcome::Done(gone.clone());
                admin.ask(("DELETE", path.clone(), None), move |()| admin.close(Some(gone)));
            };
            let also = if noun == "group" { ", with any emergency that is open in it" } else { "" };
            (actions, confirmed("Remove", format!("Remove this {noun} for good{also}?"), remove))
        });
        let save = move |event: SubmitEvent| {
            event.prevent_default();
            untrack(|| self.save(admin, collection, &id));
        };
        let heading = NodeRef::<html::H3>::new();
        heading.on_load(|it| request_animation_frame(move || drop(it.focus())));
        view! {
            <form class=format!("editor of-{collection}") aria-labelledby="editing" on:submit=save>
                <div class="bar">
                    <h3 id="editing" class="name" tabindex="-1" node_ref=heading>{title}</h3>
                    {existing}
                    <button type="button" class="button" on:click=move |_| admin.close(None)>
                        "Cancel"
                    </button>
                    <button class="button primary" aria-disabled=move || admin.busy.get().to_string()>
                        "Save"
                    </button>
                </div>
                <div class="columns">{columns}</div>
            </form>
        }
        .into_any()
    }

    fn save(self, admin: Admin, collection: &str, id: &str) {
        let changes = edit(&self.original.read_value(), &self.value.read());
        let name = Some(self.text("/name")).filter(|it| !it.is_empty());
        let name = name.unwrap_or_else(|| self.text("/id"));
        let (method, path, done) = match id {
            "" => ("POST", format!("/api/admin/{collection}"), format!("Added {name}.")),
            id => ("PATCH", path(collection, id), format!("Saved {name}.")),
        };
        admin.ask((method, path, http::json(&changes)), move |answer: Value| {
            admin.close(Some(match answer["password"].as_str() {
                Some(password) => Outcome::Password(done, password.into()),
                None => Outcome::Done(done),
            }));
        });
    }
}

/// A box to tick. It is a button, since Space is taken during a call and Enter must work.
pub fn tick(
    words: AnyView,
    name: Option<String>,
    on: Signal<bool>,
    flip: Box<dyn Fn()>,
) -> AnyView {
    view! {
        <button
            type="button"
            class="option"
            role="checkbox"
            aria-label=name
            aria-checked=move || on.get().to_string()
            on:click=move |_| flip()
        >
            {icon(icon::CHECK)} {words}
        </button>
    }
    .into_any()
}

/// Fields under a heading.
pub fn part(heading: &'static str, fields: Vec<AnyView>) -> AnyView {
    view! { <fieldset><legend>{heading}</legend> {fields}</fieldset> }.into_any()
}

/// A column of an editor, which scrolls by itself.
pub fn column(parts: Vec<AnyView>) -> AnyView {
    view! { <div class="scroll column">{parts}</div> }.into_any()
}

/// A link that saves the document of a user or a group.
pub fn export_link(id: &str) -> AnyView {
    view! { <a class="button" href=path("documents", id) download>"Export XML"</a> }.into_any()
}

/// A button that asks `question` before it acts.
pub fn confirmed(label: &'static str, question: String, act: impl Fn() + 'static) -> AnyView {
    let asking = RwSignal::new(false);
    let agree = move |_| {
        asking.set(false);
        act();
    };
    view! {
        <button
            type="button"
            class="button"
            aria-expanded=move || asking.get().to_string()
            on:click=move |_| asking.update(|it| *it = !*it)
        >
            {format!("{label}…")}
        </button>
        <div class="question" hidden=move || !asking.get()>
            <p>{question}</p>
            <button type="button" class="button" on:click=move |_| asking.set(false)>"No"</button>
            <button type="button" class="button primary" on:click=agree>{label}</button>
        </div>
    }
    .into_any()
}
