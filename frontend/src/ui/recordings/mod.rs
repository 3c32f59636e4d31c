//! The page of recordings: a search, its results and a player.

mod player;

use std::time::Duration;

use leptos::{html, prelude::*, task::spawn_local};
use sightline_shared::{RECORDINGS_PATH, Recording, RecordingState, Recordings, model::stopwatch};

use self::player::player;
use super::{
    controls::badge,
    icon::{self, icon},
};
use crate::{browser, http};

/// How often the first page is fetched again, for recordings that have begun or ended.
const REFRESH: Duration = Duration::from_secs(3);

/// The search and what it found.
#[derive(Clone, Copy)]
struct Search {
    from: RwSignal<String>,
    until: RwSignal<String>,
    person: RwSignal<String>,
    group: RwSignal<String>,
    emergency: RwSignal<bool>,
    held: RwSignal<bool>,
    /// The `page` of each page after the first, up to the one that is shown.
    pages: RwSignal<Vec<String>>,
    found: RwSignal<Option<Recordings>>,
    problem: RwSignal<Option<String>>,
    /// The one in the player, which stays there whatever is searched for.
    chosen: RwSignal<Option<Recording>>,
    /// Counts the requests. Only the last one's answer is taken.
    asked: StoredValue<u64>,
}

impl Search {
    fn conditions(self) -> Vec<(&'static str, String)> {
        let flag = |on: RwSignal<bool>| if on.get() { "true".into() } else { String::new() };
        vec![
            ("from", browser::moment(&self.from.get())),
            ("to", browser::moment(&self.until.get())),
            ("person", self.person.get()),
            ("group", self.group.get()),
            ("emergency", flag(self.emergency)),
            ("held", flag(self.held)),
        ]
    }

    fn fetch(self) {
        let mut fields = untrack(|| self.conditions());
        fields.extend(self.pages.get_untracked().pop().map(|it| ("page", it)));
        let number = self.asked.get_value() + 1;
        self.asked.set_value(number);
        spawn_local(async move {
            let answer = http::ask("GET", &http::with_query(RECORDINGS_PATH, &fields), None).await;
            if self.asked.try_get_value() == Some(number) {
                self.problem.set(answer.map(|it| self.take(it)).err());
            }
        });
    }

    fn take(self, found: Recordings) {
        let chosen = self.chosen.get_untracked().map(|it| it.id);
        if let Some(newer) = found.items.iter().find(|it| Some(&it.id) == chosen.as_ref()) {
            self.chosen.set(Some(newer.clone()));
        }
        self.found.set(Some(found));
    }
}

/// The page.
pub fn page() -> AnyView {
    let search = Search {
        from: RwSignal::default(),
        until: RwSignal::default(),
        person: RwSignal::default(),
        group: RwSignal::default(),
        emergency: RwSignal::default(),
        held: RwSignal::default(),
        pages: RwSignal::default(),
        found: RwSignal::default(),
        problem: RwSignal::default(),
        chosen: RwSignal::default(),
        asked: StoredValue::default(),
    };
    Effect::new(move || {
        search.conditions();
        search.pages.set(Vec::new());
        search.fetch();
    });
    let timer = set_interval_with_handle(move || search.fetch(), REFRESH);
    on_cleanup(move || timer.into_iter().for_each(|it| it.clear()));

    let field = |label: &'static str, kind: &'static str, value: RwSignal<String>| {
        view! { <label class="field">{label} <input type=kind maxlength="128" bind:value=value /></label> }
            .into_any()
    };
    let check = |label: &'static str, value: RwSignal<bool>| {
        view! { <label class="check"><input type="checkbox" bind:checked=value /> {label}</label> }
            .into_any()
    };
    let rows = move || search.found.get().unwrap_or_default().items;
    let next = move || search.found.read().as_ref()?.next.clone();
    let list = NodeRef::<html::Div>::new();
    let turn = move |older: bool| {
        list.get().iter().for_each(|it| it.set_scroll_top(0));
        search.pages.update(|pages| if older { pages.extend(next()) } else { _ = pages.pop() });
        search.fetch();
    };
    let empty = move || {
        let none = search.found.read().as_ref()?.items.is_empty();
        none.then(|| match search.conditions().iter().all(|it| it.1.is_empty()) {
            true => "There are no recordings. The operator decides which calls are recorded.",
            false => "No recording matches.",
        })
    };
    let playing = Memo::new(move |_| search.chosen.read().as_ref().map(|it| it.id.clone()));
    view! {
        <section class="page wide recordings" aria-label="Recordings">
            <div class="bar" role="search" aria-label="Recordings">
                <h2>"Recordings"</h2>
                {field("Person", "search", search.person)}
                {field("Group", "search", search.group)}
                {field("From", "datetime-local", search.from)}
                {field("To", "datetime-local", search.until)}
                {check("Emergencies", search.emergency)}
                {check("On hold", search.held)}
            </div>
            {move || search.problem.get().map(problem)}
            <div class="split">
                <div class="scroll" node_ref=list>
                    <table class="table">
                        <thead>
                            <tr>
                                <th class="when">"Started"</th>
                                <th>"From"</th>
                                <th>"To"</th>
                                <th class="number length">"Length"</th>
                                <th class="marks">"Notes"</th>
                            </tr>
                        </thead>
                        <tbody>
                            <For each=rows key=|it| it.id.clone() children=move |it| row(it, search, playing) />
                        </tbody>
                    </table>
                    {move || empty().map(|text| view! { <p class="empty">{text}</p> })}
                    <div class="turn">
                        <button class="button" hidden=move || search.pages.read().is_empty() on:click=move |_| turn(false)>
                            "Newer"
                        </button>
                        <button class="button" hidden=move || next().is_none() on:click=move |_| turn(true)>
                            "Older"
                        </button>
                    </div>
                </div>
                {move || playing.get().map(|id| player(id, search))}
            </div>
        </section>
    }
    .into_any()
}

fn problem(text: String) -> AnyView {
    view! { <p class="problem" role="alert">{icon(icon::WARNING)} {text}</p> }.into_any()
}

fn row(first: Recording, search: Search, playing: Memo<Option<String>>) -> AnyView {
    let Recording { id, sender_name, target_name, group, started, .. } = first.clone();
    let now = Memo::new(move |_| {
        let found = search.found.read();
        let mut all = found.iter().flat_map(|it| &it.items);
        all.find(|it| it.id == first.id).unwrap_or(&first).clone()
    });
    let when = browser::date_and_time(started);
    let length = move || Some(now.read().duration_ms).filter(|it| *it > 0).map(stopwatch);
    view! {
        <tr class:chosen=move || playing.read().as_ref() == Some(&id) on:click=move |_| search.chosen.set(Some(now.get()))>
            <td>
                <button class="play" aria-label=format!("Play {sender_name} from {when}")>
                    {icon(icon::PLAY)} <time>{when.clone()}</time>
                </button>
            </td>
            <td title=sender_name.clone()>{sender_name.clone()}</td>
            <td title=target_name.clone()>{icon(if group { icon::GROUP } else { icon::PERSON })} {target_name.clone()}</td>
            <td class="number">{length}</td>
            <td class="marks">{move || marks(&now.read())}</td>
        </tr>
    }
    .into_any()
}

fn marks(recording: &Recording) -> Vec<AnyView> {
    let emergency = || {
        view! { <span class="badge" data-level="emergency">{icon(icon::SIREN)} "Emergency"</span> }
            .into_any()
    };
    let state = match recording.state {
        RecordingState::Recording => Some(badge(icon::RECORD, "Recording")),
        RecordingState::Interrupted => Some(badge(icon::WARNING, "Interrupted")),
        RecordingState::Complete => None,
    };
    let held = recording.held.then(|| badge(icon::PIN, "On hold"));
    [recording.emergency.then(emergency), held, state].into_iter().flatten().collect()
}
