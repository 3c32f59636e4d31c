//! The Map page: what lies over the map, and the bar of the chosen unit.

use std::collections::BTreeSet;

use leptos::{html, prelude::*, task::spawn_local};
use sightline_shared::{
    Availability, Direction, EmergencyKind,
    model::{CallOptions, Model, Pin, coordinates},
};

use super::{
    controls::{availability_look, distress_badge, distress_look},
    icon::{self, icon},
};
use crate::{
    atlas::{Atlas, Mark, News},
    console::Console,
};

/// The rows of the list under the search field.
const MAX_LISTED: usize = 50;

/// What the parts of the page share.
#[derive(Clone, Copy)]
struct Sheet {
    atlas: RwSignal<Option<Atlas>, LocalStorage>,
    pins: Memo<Vec<Pin>>,
    /// The gateway's clock, in whole seconds' milliseconds.
    now: Memo<u64>,
    chosen: RwSignal<Option<String>>,
    /// Those under the marker that was clicked last, if they are several.
    stacked: RwSignal<Vec<String>>,
}

/// Where everyone is.
#[component]
pub fn MapPage() -> impl IntoView {
    let console = Console::current();
    let now = Memo::new(move |_| console.gateway_time() / 1000 * 1000);
    let incidents = console.watch(Model::incidents);
    // A fleet changes the model all the time. Only an emergency cannot wait for the next second.
    let pins = Memo::new(move |_| {
        now.track();
        incidents.track();
        console.model.with_untracked(Model::pins)
    });
    let (chosen, stacked) = (RwSignal::new(None), RwSignal::default());
    let sheet = Sheet { atlas: RwSignal::new_local(None), pins, now, chosen, stacked };
    let (element, failed, tiles) = (NodeRef::new(), RwSignal::new(false), RwSignal::new(true));
    keep_open(sheet, element, failed, tiles);
    keep_drawn(sheet);

    let with_atlas = move |act: fn(&Atlas)| move |_| sheet.atlas.read().iter().for_each(act);
    let credit = console.watch(|model| model.map.attribution.clone());
    let remark = move || match (failed.get(), pins.read().is_empty(), tiles.get()) {
        (true, ..) => {
            "The map cannot be loaded. If this lasts, reload the page. The search still works."
        }
        (_, true, _) => "No unit has reported its location yet.",
        (.., false) => "The map's tiles cannot be loaded. Positions are not affected.",
        _ => "",
    };
    view! {
        <section class="page map" aria-label="Map">
            <div class="sheet">
                <Finder sheet />
                <div class="zoom">
                    <button class="button" on:click=with_atlas(|it| it.follow(None))>"Show all"</button>
                    <button class="button" aria-label="Zoom in" on:click=with_atlas(|it| it.zoom(1))>"+"</button>
                    <button class="button" aria-label="Zoom out" on:click=with_atlas(|it| it.zoom(-1))>"−"</button>
                </div>
                <div class="atlas" role="group" aria-label="Units. Arrow keys move the map." node_ref=element></div>
                <p class="remark" role="status" hidden=move || remark().is_empty()>{remark}</p>
                <p class="credit" hidden=move || credit.read().is_none()>{credit}</p>
            </div>
            <ChosenUnit sheet />
        </section>
    }
    .into_any()
}

/// Opens the map, and again if its settings change or after a failure to load it.
fn keep_open(
    sheet: Sheet,
    element: NodeRef<html::Div>,
    failed: RwSignal<bool>,
    tiles: RwSignal<bool>,
) {
    /// Milliseconds between two attempts.
    const RETRY: u64 = 2000;
    let settings = Console::current().watch(|model| model.map.clone());
    let attempt = Memo::new(move |before: Option<&u32>| match failed.get() {
        true => (sheet.now.get() / RETRY) as u32,
        false => before.copied().unwrap_or_default(),
    });
    let close = move || {
        sheet.atlas.try_update_untracked(Option::take).flatten().iter().for_each(Atlas::close)
    };
    let listen = move |news: News| match news {
        News::Tiles(come) => _ = tiles.try_set(come),
        News::Picked(ids) => {
            sheet.chosen.try_set(ids.first().cloned());
            sheet.stacked.try_set(if ids.len() > 1 { ids } else { Vec::new() });
        }
    };
    Effect::new(move || {
        let (Some(element), settings, attempt) = (element.get(), settings.get(), attempt.get())
        else {
            return;
        };
        close();
        spawn_local(async move {
            let opened = Atlas::open(&element, &settings, attempt, listen).await;
            match (opened, failed.try_get_untracked()) {
                // The page was left meanwhile.
                (opened, None) => opened.iter().for_each(Atlas::close),
                (None, _) => failed.set(true),
                (opened, _) => {
                    failed.set(false);
                    sheet.atlas.set(opened);
                }
            }
        });
    });
    on_cleanup(close);
}

fn keep_drawn(sheet: Sheet) {
    let old_after = Console::current().watch(|model| model.map.old_after);
    Effect::new(move || {
        let Some(atlas) = sheet.atlas.get() else { return };
        let (now, chosen, old_after) = (sheet.now.get(), sheet.chosen.get(), old_after.get());
        let mark = |pin: Pin| {
            let (tone, state) = availability_look(pin.availability);
            Mark {
                age: pin.age(now),
                old: pin.is_older(old_after, now),
                tone,
                state: pin.distress.map_or(state, EmergencyKind::label),
                distress: pin.distress.map(distress_look),
                chosen: chosen.as_ref() == Some(&pin.id),
                id: pin.id,
                name: pin.name,
                location: pin.location,
                raised_at: pin.raised_at,
            }
        };
        atlas.draw(&sheet.pins.get().into_iter().map(mark).collect::<Vec<_>>());
    });
}

/// The search. While it is empty, its list has those in distress, who may be out of sight.
#[component]
fn Finder(sheet: Sheet) -> impl IntoView {
    let query = RwSignal::new(String::new());
    let listed = Memo::new(move |_| {
        let (query, stacked, pins) =
            (query.read().trim().to_lowercase(), sheet.stacked.get(), sheet.pins.read());
        let rank = |pin: &Pin| match query.is_empty() {
            true => (pin.distress.is_some() || stacked.contains(&pin.id)).then_some(0),
            false => pin.rank(&query),
        };
        let found: BTreeSet<(usize, usize)> =
            pins.iter().enumerate().filter_map(|(index, pin)| Some((rank(pin)?, index))).collect();
        let row = |pin: &Pin| (pin.id.clone(), pin.name.clone(), pin.distress);
        found.iter().take(MAX_LISTED + 1).map(|it| row(&pins[it.1])).collect::<Vec<_>>()
    });
    let show = move |id: String| {
        sheet.atlas.read().iter().for_each(|it| it.follow(Some(id.clone())));
        sheet.chosen.set(Some(id));
        query.set(String::new());
    };
    let row = move |(id, name, distress): (String, String, Option<EmergencyKind>)| {
        let label =
            format!("Show on the map: {name} {}", distress.map_or("", EmergencyKind::label))
                .trim_end()
                .to_owned();
        view! {
            <li>
                <button aria-label=label title=name.clone() on:click=move |_| show(id.clone())>
                    <span class="name">{name.clone()}</span> " "
                    {distress.map(distress_badge)}
                </button>
            </li>
        }
        .into_any()
    };
    let remark = move || match listed.read().len() {
        0 if !query.read().trim().is_empty() => "Nobody on the map matches.",
        rows if rows > MAX_LISTED => "There are more. Search to find them.",
        _ => "",
    };
    let enter = move |event: web_sys::KeyboardEvent| {
        if event.key() == "Enter" {
            listed.get().into_iter().take(1).for_each(|row| show(row.0));
        }
    };
    view! {
        <div class="finder">
            <input
                type="search"
                aria-label="Find a unit on the map"
                placeholder="Find a unit"
                autocomplete="off"
                prop:value=query
                on:input=move |event| query.set(event_target_value(&event))
                on:keydown=enter
            />
            <ul class="scroll" hidden=move || listed.read().is_empty()>
                <For each=move || listed.get().into_iter().take(MAX_LISTED) key=Clone::clone children=row />
            </ul>
            <p class="detail" hidden=move || remark().is_empty()>{remark}</p>
        </div>
    }
    .into_any()
}

/// Who is chosen and how to reach them, or else how many there are.
#[component]
fn ChosenUnit(sheet: Sheet) -> impl IntoView {
    let console = Console::current();
    let pin = console.watch(move |model| model.pin(sheet.chosen.read().as_ref()?));
    let old_after = console.watch(|model| model.map.old_after);
    let is_old = move |pin: &Pin| pin.is_older(old_after.get(), sheet.now.get());
    let text = move |part: fn(&Pin, u64) -> String| {
        move || pin.read().as_ref().map(|it| part(it, sheet.now.get()))
    };
    let count = move || {
        // First: Leptos misses a memo's change if one that depends on it is read before it.
        sheet.now.track();
        let pins = sheet.pins.read();
        match pins.iter().filter(|it| is_old(it)).count() {
            0 => format!("{} on the map", pins.len()),
            old => format!("{} on the map, {old} not up to date", pins.len()),
        }
    };
    let distress = Memo::new(move |_| pin.read().as_ref()?.distress);
    let availability =
        Memo::new(move |_| pin.read().as_ref().map_or(Availability::Offline, |it| it.availability));
    let button = move |direction: Direction,
                       outline: &'static str,
                       words: &'static str,
                       link: &'static str| {
        let dial = move |_| {
            let options = CallOptions { direction, ..CallOptions::default() };
            sheet.chosen.get().iter().for_each(|to| console.act(|model| model.dial(to, options)));
        };
        view! {
            <button
                class="button"
                aria-label=move || pin.read().as_ref().map(|it| format!("On the map: {words} {link}{}", it.name))
                disabled=move || availability.get() == Availability::Offline || console.is_offline()
                on:click=dial
            >
                {icon(outline)} {words}
            </button>
        }
        .into_any()
    };
    view! {
        <p class="foot detail" hidden=move || pin.read().is_some()>
            <span>"Click a unit to call it or to pull its video."</span>
            <span class="count">{count}</span>
        </p>
        <div class="foot" hidden=move || pin.read().is_none() data-tone=move || availability_look(availability.get()).0>
            <span class="dot"></span>
            <div class="who">
                <span class="line">
                    <span class="name" title=text(|it, _| it.name.clone())>{text(|it, _| it.name.clone())}</span>
                    {move || distress.get().map(distress_badge)}
                </span>
                <span class="detail">
                    {move || availability_look(availability.get()).1} " · "
                    {text(|it, _| coordinates(it.location))} " · "
                    <span class:old=move || pin.read().as_ref().is_some_and(is_old)>
                        {text(|it, now| format!("{} ago", it.age(now)))}
                    </span>
                </span>
            </div>
            {button(Direction::Both, icon::CAMERA, "Call", "")}
            {button(Direction::Pull, icon::PULL, "Pull video", "from ")}
        </div>
    }
    .into_any()
}
