//! The wall of tiles.

use leptos::{html, prelude::*};
use sightline_shared::model::{Model, grid};

use super::{
    icon::{self, icon},
    tile::Tile,
};
use crate::console::Console;

/// Every tile, as large as they fit.
#[component]
pub fn Wall() -> impl IntoView {
    let console = Console::current();
    let tiles = console.watch(Model::tiles);
    let wall = NodeRef::<html::Section>::new();
    // The wall's size also changes with the banners above it, so it is read on each tick.
    let shape = Memo::new(move |_| {
        console.now.track();
        let size = |pixels: i32| usize::try_from(pixels).unwrap_or_default();
        let (width, height) =
            wall.get().map_or((16, 9), |wall| (wall.client_width(), wall.client_height()));
        grid(tiles.read().len(), size(width), size(height))
    });
    Effect::new(move || {
        let tiles = tiles.read();
        console.enlarged.maybe_update(|it| it.take_if(|tile| !tiles.contains(tile)).is_some());
    });
    view! {
        <section
            class="wall"
            aria-label="Video wall"
            node_ref=wall
            style=("--columns", move || shape.get().0.to_string())
            style=("--rows", move || shape.get().1.to_string())
            style=("--others", move || (tiles.read().len().max(2) - 1).to_string())
        >
            <For each=move || tiles.get() key=Clone::clone children=|id| view! { <Tile id /> } />
            <Show when=move || tiles.read().is_empty()>
                <div class="idle">
                    {icon(icon::LOGO)}
                    <p class="headline">"Standing by"</p>
                    <p>"Video appears here as soon as someone in one of your calls transmits."</p>
                    <p class="hints">
                        <span><kbd>"/"</kbd> "Search"</span>
                        <span><kbd>"Space"</kbd> "Transmit"</span>
                        <span><kbd>"?"</kbd> "All keys"</span>
                    </p>
                </div>
            </Show>
        </section>
    }
}
