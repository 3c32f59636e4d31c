//! A table that can be searched, and that an editor covers.

use leptos::prelude::*;
use sightline_shared::admin::{Directory, sort_key};

use super::{Admin, short};
use crate::ui::icon::{self, icon};

/// The rows that show at first, and the further ones that each click adds.
const FIRST_ROWS: usize = 100;
const MORE_ROWS: usize = 500;

/// A user, a group or an alias.
#[derive(Clone, PartialEq)]
pub struct Row {
    pub id: String,
    pub name: String,
    /// Those after the name and the ID.
    pub cells: [String; 3],
}

/// What a section lists.
#[derive(Clone, Copy)]
pub struct Listing {
    /// Such as `user` and `users`.
    pub nouns: [&'static str; 2],
    /// Those of [`Row::cells`].
    pub headings: [&'static str; 3],
    pub rows: fn(&Directory) -> Vec<Row>,
    /// The editor of an ID, which is empty for something new. None if that is gone.
    pub editor: fn(&Directory, &str) -> Option<AnyView>,
}

/// Whether each word of `search` is in one of `texts`, in any letter case.
pub fn matches(search: &str, texts: &[&str]) -> bool {
    let all = texts.join("\n").to_lowercase();
    search.to_lowercase().split_whitespace().all(|word| all.contains(word))
}

/// A field to search with.
pub fn search_field(label: String, search: RwSignal<String>) -> AnyView {
    view! {
        <input
            type="search"
            class="find"
            placeholder=label.clone()
            aria-label=label
            on:input=move |event| search.set(event_target_value(&event))
            // Enter would save the form that this may be in.
            on:keydown=|event| {
                if event.key() == "Enter" {
                    event.prevent_default();
                }
            }
        />
    }
    .into_any()
}

/// A cell whose whole text shows on hovering.
pub fn cell(text: String) -> AnyView {
    view! { <td title=text.clone()>{text.clone()}</td> }.into_any()
}

/// A table's head.
pub fn head(headings: &[&'static str]) -> AnyView {
    let cells = headings.iter().map(|&it| view! { <th scope="col">{it}</th> }).collect_view();
    view! { <thead><tr>{cells}</tr></thead> }.into_any()
}

/// The whole section.
pub fn section(Listing { nouns: [one, many], headings, rows, editor }: Listing) -> AnyView {
    let admin = Admin::current();
    let (search, limit) = (RwSignal::new(String::new()), RwSignal::new(FIRST_ROWS));
    let all = Memo::new(move |_| {
        let mut all = rows(&admin.directory.read());
        all.sort_by_cached_key(|it| sort_key(&it.name));
        all
    });
    let found = Memo::new(move |_| {
        let (search, directory) = (search.read(), admin.directory.read());
        let wanted = |Row { id, name, cells: [a, b, c] }: &&Row| {
            matches(&search, &[short(&directory, id), name, a, b, c])
        };
        all.read().iter().filter(wanted).cloned().collect::<Vec<Row>>()
    });
    let loaded = move || !admin.directory.read().domain.is_empty();
    let count = move || match (found.read().len(), all.read().len()) {
        _ if !loaded() => String::new(),
        (1, 1) => format!("1 {one}"),
        (found, all) if found == all => format!("{all} {many}"),
        (found, all) => format!("{found} of {all}"),
    };
    let shown = move || {
        let rows: Vec<Row> = found.read().iter().take(limit.get()).cloned().collect();
        rows.into_iter().map(|it| row(admin, it)).collect_view()
    };
    let foot = move || match found.read().len() {
        0 if !loaded() => ().into_any(),
        0 if all.read().is_empty() => format!("There are no {many} yet.").into_any(),
        0 => "Nothing matches the search.".into_any(),
        count if count > limit.get() => {
            let more = move |_| limit.update(|it| *it += MORE_ROWS);
            view! { <button class="button" on:click=more>"Show more"</button> }.into_any()
        }
        _ => ().into_any(),
    };
    let open = move || {
        let id = admin.editing.get()?;
        untrack(|| editor(&admin.directory.get(), &id))
    };
    let [a, b, c] = headings;
    view! {
        <div class=format!("listing of-{many}")>
            <div class="bar">
                {search_field(format!("Search {many}"), search)}
                <span class="detail count">{count}</span>
                <button class="button primary end" on:click=move |_| admin.edit(String::new())>
                    {icon(icon::PLUS)} {format!("Add {one}")}
                </button>
            </div>
            <div class="scroll">
                <table class="table">{head(&["Name", "ID", a, b, c])} <tbody>{shown}</tbody></table>
                <p class="empty">{foot}</p>
            </div>
        </div>
        {open}
    }
    .into_any()
}

fn row(admin: Admin, Row { id, name, cells }: Row) -> AnyView {
    let handle = short(&admin.directory.read_untracked(), &id).to_owned();
    view! {
        <tr on:click=move |_| admin.edit(id.clone())>
            <td>
                <button class="name" aria-label=format!("Edit {name}")>
                    {name.clone()}
                </button>
            </td>
            {cell(handle)}
            {cells.map(cell)}
        </tr>
    }
    .into_any()
}
