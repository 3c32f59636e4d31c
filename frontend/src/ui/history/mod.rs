//! The History page: calls, the audit log, and each call's signalling.

mod ladder;
mod rows;

use leptos::{ev::SubmitEvent, prelude::*, task::spawn_local};
use serde::de::DeserializeOwned;
use sightline_shared::history::{Audited, Listing, Outcome, PastCall};

use super::icon::{self, icon};
use crate::{browser, http};

/// Rows that the page holds. Older ones are for a narrower search, or the export.
const MAX_ROWS: usize = 2000;

/// The form's fields, as the browser has them.
#[derive(Clone, Default, PartialEq)]
struct Filter {
    audit: bool,
    text: String,
    from: String,
    to: String,
    outcome: String,
    emergency: bool,
}

impl Filter {
    fn url(&self, suffix: &str, page: Option<String>) -> String {
        let fields = [
            ("search", self.text.trim().to_owned()),
            ("from", browser::moment(&self.from)),
            ("to", browser::moment(&self.to)),
            ("outcome", self.outcome.clone()),
            ("emergency", if self.emergency { "true".into() } else { String::new() }),
            ("page", page.unwrap_or_default()),
        ];
        let table = if self.audit { "audit" } else { "calls" };
        http::with_query(&format!("/api/history/{table}{suffix}"), &fields)
    }
}

/// The page.
pub fn page() -> AnyView {
    let (filter, chosen) = (RwSignal::new(Filter::default()), RwSignal::new(None::<String>));
    let audit = Memo::new(move |_| filter.read().audit);
    let list = move || match audit.get() {
        false => {
            table::<PastCall>(filter, "calls", rows::CALL_COLUMNS, move |it| rows::call(it, chosen))
        }
        true => table::<Audited>(filter, "entries", rows::AUDIT_COLUMNS, rows::audited),
    };
    // The list stays as it is behind a ladder.
    view! {
        <section class="page wide history" aria-label="History">
            <div class="listing" hidden=move || chosen.read().is_some()>{bar(filter, audit)} {list}</div>
            {move || chosen.get().map(|id| ladder::ladder(id, chosen))}
        </section>
    }
    .into_any()
}

fn bar(filter: RwSignal<Filter>, audit: Memo<bool>) -> AnyView {
    let choice = move |name: &'static str, wanted: bool| {
        let choose = move |_| {
            filter
                .update(|it| (it.audit, it.outcome, it.emergency) = (wanted, String::new(), false))
        };
        view! { <button type="button" aria-pressed=move || (audit.get() == wanted).to_string() on:click=choose>{name}</button> }
    };
    let field = move |label: &'static str,
                      kind: &'static str,
                      part: fn(&mut Filter) -> &mut String| {
        let change = move |event| filter.update(|it| *part(it) = event_target_value(&event));
        let hint = (kind == "search").then_some("Person, group or ID");
        view! { <label class="field" data-kind=kind><span>{label}</span> <input type=kind maxlength="256" placeholder=hint on:change=change /></label> }
    };
    let narrow = move || {
        let offered = Outcome::ALL.into_iter().filter(|it| !audit.get() || *it == Outcome::Refused);
        let options =
            offered.map(|it| view! { <option value=it.name()>{rows::outcome_name(it)}</option> });
        let select = move |event| filter.update(|it| it.outcome = event_target_value(&event));
        let tick = move |event| filter.update(|it| it.emergency = event_target_checked(&event));
        view! {
            <label class="field" data-kind="outcome">
                "Outcome" <select on:change=select><option value="">"Any"</option> {options.collect_view()}</select>
            </label>
            <label class="check" hidden=audit.get()><input type="checkbox" on:change=tick /> "Emergencies"</label>
        }
        .into_any()
    };
    let submit = move |event: SubmitEvent| {
        event.prevent_default();
        filter.notify();
    };
    view! {
        <div class="bar">
            <h2>"History"</h2>
            <div class="choice" role="group" aria-label="What to list">{choice("Calls", false)} {choice("Audit log", true)}</div>
            <a class="button end" download href=move || filter.read().url(".csv", None)>{icon(icon::PULL)} "Export CSV"</a>
        </div>
        <form class="bar" role="search" aria-label="History" on:submit=submit>
            {field("Find", "search", |it| &mut it.text)}
            {field("From", "datetime-local", |it| &mut it.from)}
            {field("To", "datetime-local", |it| &mut it.to)}
            {narrow}
            <button class="button end">{icon(icon::SEARCH)} "Search"</button>
        </form>
    }
    .into_any()
}

/// What `filter` finds, newest first. Each column has a class and a heading.
fn table<T: DeserializeOwned + Clone + Send + Sync + 'static>(
    filter: RwSignal<Filter>,
    noun: &'static str,
    columns: &'static [(&'static str, &'static str)],
    row: impl Fn(T) -> AnyView + Clone + Send + 'static,
) -> AnyView {
    // Each row has the number of the request that brought it.
    let found = RwSignal::new(None::<Listing<(u32, usize, T)>>);
    let (problem, asked) = (RwSignal::new(None::<String>), StoredValue::new(0_u32));
    let load = move |page: Option<String>| {
        asked.update_value(|it| *it += 1);
        let (serial, more) = (asked.get_value(), page.is_some());
        let url = filter.read_untracked().url("", page);
        spawn_local(async move {
            let reply = http::ask::<Listing<T>>("GET", &url, None).await;
            if asked.try_get_value() != Some(serial) {
                return;
            }
            problem.set(reply.as_ref().err().cloned());
            found.update(|found| match reply {
                Ok(Listing { items, next }) => {
                    let mut all =
                        found.take().filter(|_| more).map(|it| it.items).unwrap_or_default();
                    all.extend(
                        items.into_iter().enumerate().map(|(index, it)| (serial, index, it)),
                    );
                    *found = Some(Listing { items: all, next });
                }
                // What an earlier search found must not pass for this one's.
                Err(_) => *found = found.take().filter(|_| more),
            });
        });
    };
    Effect::new(move || {
        filter.track();
        load(None);
    });
    let foot = move || {
        let (count, next) =
            found.with(|it| it.as_ref().map(|it| (it.items.len(), it.next.clone())))?;
        Some(match next {
            None if count == 0 => note(format!("No {noun} were found.")),
            None => ().into_any(),
            Some(_) if count >= MAX_ROWS => note(format!("There are older {noun}. Narrow the search, or export them.")),
            next => view! {
                <p class="empty"><button class="button" on:click=move |_| load(next.clone())>"Show older"</button></p>
            }
            .into_any(),
        })
    };
    let head =
        columns.iter().map(|&(class, name)| view! { <th scope="col" class=class>{name}</th> });
    let items = move || found.with(|it| it.as_ref().map(|it| it.items.clone()).unwrap_or_default());
    view! {
        {move || problem.get().map(trouble)}
        <div class="scroll" tabindex="0" role="group" aria-label=format!("The {noun} that were found")>
            <table class="table">
                <thead><tr>{head.collect_view()}</tr></thead>
                <tbody><For each=items key=|it| (it.0, it.1) children=move |it| row(it.2) /></tbody>
            </table>
            {foot}
        </div>
    }
    .into_any()
}

fn note(text: String) -> AnyView {
    view! { <p class="empty" role="status">{text}</p> }.into_any()
}

fn trouble(text: String) -> AnyView {
    view! { <p class="problem" role="alert">{icon(icon::WARNING)} {text}</p> }.into_any()
}
