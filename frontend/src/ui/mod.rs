//! The components.

mod activity;
mod aliases;
mod banners;
mod calls;
mod controls;
mod directory;
mod figures;
mod groups;
mod header;
mod help;
mod icon;
mod incidents;
mod menu;
mod patches;
mod peers;
mod people;
mod picture;
mod private;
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

/// Which page shows.
#[derive(Clone, Copy, PartialEq)]
enum Page {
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
        Link::SignedOut(_) => Page::SignIn,
        Link::Replaced => Page::Replaced,
        _ if model.me.is_none() => Page::Waiting,
        _ => Page::Desk,
    });
    let title = console.watch(Model::title);
    Effect::new(move || document().set_title(&title.read()));
    move || match page.get() {
        Page::SignIn => sign_in::SignInPage().into_any(),
        Page::Waiting => sign_in::WaitingPage().into_any(),
        Page::Replaced => sign_in::ReplacedPage().into_any(),
        Page::Desk => Desk().into_any(),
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
                <wall::Wall />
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
