//! The pages besides the wall, and the tabs that choose one.

use leptos::prelude::*;
use sightline_shared::Right;

use super::icon::{self, icon};
use crate::console::{Console, Page};

/// Each page's name and icon, and the right without which it is not offered.
const PAGES: [(Page, &str, &str, Option<Right>); 5] = [
    (Page::Wall, "Wall", icon::CAMERA, None),
    (Page::Map, "Map", icon::PLACE, Some(Right::ViewLocations)),
    (Page::Recordings, "Recordings", icon::RECORD, Some(Right::ViewRecordings)),
    (Page::History, "History", icon::CLOCK, Some(Right::ViewHistory)),
    (Page::Admin, "Admin", icon::ROLE, Some(Right::Administer)),
];

/// The chosen page, unless that is the wall, which is always there.
#[component]
pub fn Chosen() -> impl IntoView {
    let console = Console::current();
    let page = Memo::new(move |_| console.page.get());
    // An enlarged tile needs the whole stage.
    Effect::new(move || {
        if console.enlarged.read().is_some() {
            console.page.set(Page::Wall);
        }
    });
    move || match page.get() {
        Page::Wall => ().into_any(),

        Page::Map => super::map::MapPage().into_any(),

        Page::Recordings => super::recordings::page(),

        Page::History => super::history::page(),

        Page::Admin => untrack(super::admin::page),
    }
}

/// A button for each page that the user may see.
#[component]
pub fn Tabs() -> impl IntoView {
    let console = Console::current();
    let tab =
        move |(page, name, outline, right): (Page, &'static str, &'static str, Option<Right>)| {
            let offered = right.map(|right| console.may(right));
            let hidden = move || offered.is_some_and(|offered| !offered.get());
            Effect::new(move || {
                if hidden() && console.page.get() == page {
                    console.page.set(Page::Wall);
                }
            });
            let choose = move |_| {
                console.enlarged.set(None);
                console.page.set(page);
            };
            view! {
                <button
                    hidden=hidden
                    aria-current=move || (console.page.get() == page).then_some("page")
                    on:click=choose
                >
                    {icon(outline)} {name}
                </button>
            }
        };
    view! { <nav class="tabs" aria-label="Pages">{PAGES.map(tab)}</nav> }
}
