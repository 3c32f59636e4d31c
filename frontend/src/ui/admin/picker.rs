//! Choosing some of many users or groups.

use std::collections::{BTreeMap, BTreeSet};

use leptos::prelude::*;
use serde_json::Value;
use sightline_shared::admin::{Directory, sort_key};

use super::{
    Admin,
    form::{Form, tick},
    list::{matches, search_field},
    short,
};

/// Those that show at first, and the further ones that each click adds.
const FIRST: usize = 50;
const MORE: usize = 250;

/// A list with a box for each.
pub struct Picker {
    /// What is searched, such as `users`.
    pub noun: &'static str,
    /// The form's list of IDs, or its object with IDs for keys.
    pub at: &'static str,
    /// The name of each ID that is offered.
    pub names: BTreeMap<String, String>,
    /// Whether another system's ID may be typed in.
    pub foreign: bool,
    /// The headings of `settings`.
    pub headings: &'static [&'static str],
    /// What stands beside one who is chosen, given their ID and name.
    pub settings: fn(Form, &str, &str) -> AnyView,
}

impl Picker {
    /// One of the directory's users.
    pub fn of_users(directory: &Directory, at: &'static str, foreign: bool) -> Self {
        let names = directory.users.iter().map(|it| (it.id.clone(), it.name.clone())).collect();
        Self { noun: "users", at, names, foreign, headings: &[], settings: |_, _, _| ().into_any() }
    }

    /// Those who were chosen at the start come first. Ticking a box moves no row.
    pub fn show(self, form: Form) -> AnyView {
        let Self { noun, at, mut names, foreign, headings, settings } = self;
        let (directory, search) = (Admin::current().directory.get(), RwSignal::new(String::new()));
        let chosen = move || -> BTreeSet<String> {
            form.with(at, |value| match value {
                Value::Object(items) => items.keys().cloned().collect(),
                other => serde_json::from_value(other.clone()).unwrap_or_default(),
            })
        };
        let new = Value::Object(directory.new_member.clone());
        let limit = RwSignal::new(FIRST);
        let rows = move || {
            let (search, chosen) = (search.get(), untrack(chosen));
            for id in &chosen {
                names.entry(id.clone()).or_insert_with(|| short(&directory, id).into());
            }
            let wanted =
                names.iter().filter(|it| matches(&search, &[short(&directory, it.0), it.1]));
            let mut found: Vec<(&String, &String)> = wanted.collect();
            found.sort_by_cached_key(|it| (!chosen.contains(it.0), sort_key(it.1)));
            let bare = search.trim().trim_start_matches("sip:").to_owned();
            let typed = format!("sip:{bare}");
            if foreign && found.is_empty() && bare.contains('@') {
                found.push((&typed, &bare));
            }
            let rows = found.iter().take(limit.get()).map(|&(id, name)| {
                let handle = short(&directory, id).to_owned();
                row(form, at, [id.clone(), name.clone(), handle], new.clone(), settings)
            });
            let more = move |_| limit.update(|it| *it += MORE);
            let rest = match found.len() {
                0 => Some(format!("No {noun} found.").into_any()),
                count => (count > limit.get()).then(|| {
                    view! { <button type="button" class="button quiet" on:click=more>"Show more"</button> }
                        .into_any()
                }),
            };
            (rows.collect_view(), rest.map(|it| view! { <li class="detail">{it}</li> }))
        };
        let headings = (!headings.is_empty()).then(|| {
            let all = headings.iter().map(|&it| view! { <span>{it}</span> }).collect_view();
            view! { <div class="headings" aria-hidden="true">{all}</div> }
        });
        view! {
            <div class="picker">
                <div class="finder">
                    {search_field(format!("Find {noun}"), search)}
                    <span class="detail count">{move || format!("{} chosen", chosen().len())}</span>
                </div>
                {headings}
                <ul class="scroll">{rows}</ul>
            </div>
        }
        .into_any()
    }
}

fn row(
    form: Form,
    at: &'static str,
    [id, name, handle]: [String; 3],
    new: Value,
    settings: fn(Form, &str, &str) -> AnyView,
) -> AnyView {
    let id = StoredValue::new(id);
    let on = Memo::new(move |_| form.has(at, &id.read_value()));
    let flip = Box::new(move || form.toggle(at, &id.read_value(), &new));
    let handle = (handle != name).then(|| view! { " " <span class="detail">{handle}</span> });
    let words = view! { <span class="name">{name.clone()} {handle}</span> }.into_any();
    let beside = move || on.get().then(|| settings(form, &id.read_value(), &name));
    view! { <li>{tick(words, None, on.into(), flip)} {beside}</li> }.into_any()
}
