//! One tile of the wall.

use leptos::prelude::*;
use sightline_shared::{
    Command, Commencement, Reception,
    model::{Feed, TileId},
};

use super::{
    controls::forced_badge,
    icon::{self, icon},
    picture::{Picture, message},
};
use crate::console::Console;

/// A transmission with its name and tools, or the reason why there is none.
#[component]
pub fn Tile(id: TileId) -> impl IntoView {
    let console = Console::current();
    let call = id.call;
    let (for_feed, for_name, for_size) = (id.clone(), id.sender.clone(), id.clone());
    let feed = console.watch(move |model| model.feed(&for_feed));
    let name = console.watch(move |model| model.people.display_name(&for_name));
    let enlarged = Memo::new(move |_| console.enlarged.read().as_ref() == Some(&for_size));
    let forced = console
        .watch(move |model| model.call(call).is_some_and(|it| it.mode == Commencement::Forced));
    let selected = console.watch(move |model| model.selected().is_some_and(|it| it.id == call));
    let receiving =
        Memo::new(move |_| matches!(feed.get(), Some(Feed::Stream(Reception::Receiving { .. }))));
    let (pinned, muted) = (RwSignal::new(false), RwSignal::new(false));
    let id = StoredValue::new(id);
    let sender = move || id.read_value().sender.clone();

    let reopen = move || {
        view! {
            <button
                class="button"
                aria-label=move || format!("Reopen {}", name.get())
                disabled=move || console.is_offline()
                on:click=move |_| console.send(Command::Receive { call, sender: sender() })
            >
                "Reopen"
            </button>
        }
    };
    // `feed` changes only with the reception, so nothing else redraws the video element.
    let content = move || {
        Some(match feed.get()? {
            Feed::Calling => message(icon::OUTGOING, "Calling…", ()),
            Feed::Ringing => message(icon::BELL, "Ringing…", ()),
            Feed::Quiet => {
                message(icon::CAMERA_OFF, move || format!("{} is not transmitting", name.get()), ())
            }
            Feed::Stream(Reception::Requesting) => message(icon::CLOCK, "Asking for video…", ()),
            Feed::Stream(Reception::Closed { reason }) => {
                let text = reason.unwrap_or_else(|| "Closed. The transmission goes on.".into());
                message(icon::CAMERA_OFF, text, reopen())
            }
            Feed::Stream(Reception::Receiving { slot }) => {
                view! { <Picture sender=sender() index=slot muted /> }.into_any()
            }
        })
    };
    let tool =
        move |verb: &'static str, outline, pressed: Option<Signal<bool>>, act: Callback<()>| {
            view! {
                <button
                    class="tool"
                    title=verb
                    aria-label=move || format!("{verb} {}", name.get())
                    aria-pressed=move || pressed.map(|pressed| pressed.get().to_string())
                    on:click=move |_| act.run(())
                >
                    {icon(outline)}
                </button>
            }
        };
    let flip = |flag: RwSignal<bool>| Callback::new(move |()| flag.set(!flag.get()));
    let resize =
        Callback::new(move |()| console.enlarged.set((!enlarged.get()).then(|| id.get_value())));
    let close =
        Callback::new(move |()| console.send(Command::EndReceive { call, sender: sender() }));
    view! {
        <article
            class="tile"
            class:pinned=pinned
            class:enlarged=enlarged
            class:selected=selected
            class:forced=forced
            aria-label=name
        >
            <div class="screen">{content}</div>
            <div class="caption">
                <span class="name">{name}</span>
                {move || forced.get().then(forced_badge)}
                {move || {
                    muted.get().then(|| view! { <span class="badge">{icon(icon::SPEAKER_OFF)} "Muted"</span> })
                }}
                <div class="tools">
                    {tool("Mute", icon::SPEAKER, Some(muted.into()), flip(muted))}
                    {tool("Pin", icon::PIN, Some(pinned.into()), flip(pinned))}
                    {tool("Enlarge", icon::ENLARGE, Some(enlarged.into()), resize)}
                    {move || receiving.get().then(|| tool("Close", icon::CLOSE, None, close))}
                </div>
            </div>
        </article>
    }
}
