//! The components.

mod activity;
mod admin;
mod aliases;
mod banners;
mod calls;
mod controls;
mod directory;
mod figures;
mod groups;
mod header;
mod help;
mod history;
mod icon;
mod incidents;
mod map;
mod menu;
mod pages;
mod patches;
mod peers;
mod people;
mod picture;
mod private;
mod recordings;
mod replay;
mod settings;
mod sign_in;
mod tile;
mod transmit;
mod wall;

use leptos::prelude::*;
use sightline_shared::model::Model;

use crate::{
    console::{Console, Link},
    keys::Keys,
};

/// Which screen shows.
#[derive(Clone, Copy, PartialEq)]
enum Screen {
    SignIn,
    Waiting,
    Replaced,
    Desk,
}

/// The whole console.
#[component]
pub fn App() -> impl IntoView {
    let console = Console::provide();
    let page = console.watch(move |model| match console.link.get() {
        Link::SignedOut(_) => Screen::SignIn,
        Link::Replaced => Screen::Replaced,
        _ if model.me.is_none() => Screen::Waiting,
        _ => Screen::Desk,
    });
    let title = console.watch(Model::title);
    Effect::new(move || document().set_title(&title.read()));
    move || match page.get() {
        Screen::SignIn => sign_in::SignInPage().into_any(),
        Screen::Waiting => sign_in::WaitingPage().into_any(),
        Screen::Replaced => sign_in::ReplacedPage().into_any(),
        Screen::Desk => Desk().into_any(),
    }
}

/// The one screen of a signed-in user.
#[component]
fn Desk() -> impl IntoView {
    let console = Console::current();
    let keys = Keys::listen(console);
    let live = console.watch(Model::may_send);
    view! {
        <div class="desk" class:live=live class:offline=move || console.is_offline()>
            <header::Header keys />
            <incidents::Incidents />
            <directory::Directory keys />
            <main class="stage">
                <banners::Banners />
                <pages::Chosen />
                <wall::Wall />
                <pages::Tabs />
            </main>
            <aside class="side" aria-label="Calls and activity">
                <calls::Calls />
                <activity::ActivityLog />
                <incidents::Simulator />
            </aside>
            <transmit::TransmitBar />
            <help::Help keys />
            <incidents::Confirmation />
        </div>
    }
}
