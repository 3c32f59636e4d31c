//! One tile of the wall.

use leptos::{html, prelude::*};
use sightline_shared::{
    Command, Commencement, Direction, Reception,
    model::{Feed, TileId},
};
use wasm_bindgen::JsCast;
use web_sys::HtmlVideoElement;

use super::{
    controls::{
        direction_badge, distress_look, encryption_badge, forced_badge, off_network_badge,
        recording_badge, role,
    },
    icon::{self, icon},
    picture::{Picture, message},
    replay::{replay, save_still, taken},
};
use crate::console::Console;

/// A transmission with its name and tools, or the reason why there is none.
#[component]
pub fn Tile(id: TileId) -> impl IntoView {
    let console = Console::current();
    let call = id.call;
    let id = StoredValue::new(id);
    let sender = move || id.read_value().sender.clone();
    let feed = console.watch(move |model| model.feed(&id.read_value()));
    let name = console.watch(move |model| match model.call(call) {
        Some(call) if call.peer == sender() => model.call_name(call),
        _ => model.name_of(&sender()),
    });
    let alias = console.watch(move |model| model.role_in(model.call(call)?, &sender()));
    let (direction, send_only) = console.model.with_untracked(|model| {
        model.call(call).map_or((Direction::Both, false), |it| (it.direction, it.is_send_only()))
    });
    let in_group = console.model.read_untracked().call(call).is_some_and(|it| it.group.is_some());
    let group = console.watch(move |model| {
        let call = model.call(call).filter(|call| in_group && call.peer != sender())?;
        Some(model.name_of(&call.peer))
    });
    // A sender may be in two calls, so the group tells the two tiles apart.
    let label = Memo::new(move |_| match group.get() {
        Some(group) => format!("{} in {group}", name.get()),
        None => name.get(),
    });
    let distress = console.watch(move |model| model.tile_distress(&id.read_value()));
    // An emergency that this user declared must not read as the sender's.
    let own = console.watch(move |model| model.distress(&sender()));
    let mark = move || {
        let kind = distress.get()?;
        let words = if own.get() == Some(kind) { kind.label() } else { "Emergency call" };
        let (level, outline) = distress_look(kind);
        Some(view! { <span class="badge" data-level=level>{icon(outline)} {words}</span> })
    };
    let volume = console.watch(move |model| model.volume(call));
    let revocable = console.watch(move |model| {
        model.me.as_ref().is_some_and(|me| me.may_revoke)
            && model.call(call).is_some_and(|call| call.transmission_control)
            && matches!(feed.get(), Some(Feed::Stream(_)))
    });
    let enlarged = Memo::new(move |_| console.enlarged.read().as_ref() == Some(&*id.read_value()));
    let forced = console
        .watch(move |model| model.call(call).is_some_and(|it| it.mode == Commencement::Forced));
    let selected = console.watch(move |model| model.selected().is_some_and(|it| it.id == call));
    let receiving =
        Memo::new(move |_| matches!(feed.get(), Some(Feed::Stream(Reception::Receiving { .. }))));
    let (pinned, muted) = (RwSignal::new(false), RwSignal::new(false));
    let fault = console.watch(move |model| model.fault(&id.read_value()));
    let figures = RwSignal::new(false);
    Effect::new(move || figures.set(console.figures.get()));
    let silent = Memo::new(move |_| muted.get() || volume.get() == 0);

    let recorded = console.watch(move |model| {
        let streams = model.call(call).map_or(&[][..], |it| &it.streams);
        streams.iter().any(|it| it.recorded && it.sender == sender())
    });
    let replayed = RwSignal::new(None::<u8>);
    let replayable = console
        .watch(move |model| receiving.get() && model.me.as_ref().is_some_and(|me| !me.no_replay));
    let replaying = Signal::derive(move || replayed.get().is_some());
    let screen = NodeRef::<html::Div>::new();

    let reopen = move || {
        view! {
            <button
                class="button"
                aria-label=move || format!("Reopen {}", label.get())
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
            Feed::Quiet if in_group => message(icon::GROUP, "Nobody else is transmitting", ()),
            Feed::Quiet if send_only => {
                message(icon::CAMERA, "One-way call: only you send video", ())
            }
            Feed::Quiet => {
                message(icon::CAMERA_OFF, move || format!("{} is not transmitting", name.get()), ())
            }
            Feed::Stream(Reception::Requesting) => message(icon::CLOCK, "Asking for video…", ()),
            Feed::Stream(Reception::Closed { reason }) => {
                let text = reason.unwrap_or_else(|| "Closed. The transmission goes on.".into());
                message(icon::CAMERA_OFF, text, reopen())
            }
            Feed::Stream(Reception::Receiving { slot }) => {
                view! { <Picture sender=sender() index=slot muted volume fault figures /> }
                    .into_any()
            }
        })
    };
    let tool =
        move |verb: &'static str, outline, pressed: Option<Signal<bool>>, act: Callback<()>| {
            view! {
                <button
                    class="tool"
                    title=move || format!("{verb} {}", label.get())
                    aria-label=move || format!("{verb} {}", label.get())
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
    let step_back = Callback::new(move |()| match feed.get() {
        Some(Feed::Stream(Reception::Receiving { slot })) if !replaying.get() => {
            replayed.set(Some(slot));
        }
        _ => replayed.set(None),
    });
    let still = Callback::new(move |()| {
        let shown = if replaying.get() { ".replay video" } else { ".picture video" };
        let video = screen.get().and_then(|it| it.query_selector(shown).ok()?);
        if let Some(video) = video.map(JsCast::unchecked_into::<HtmlVideoElement>) {
            // A picture says when it was taken, which is not now if it is replayed or stale.
            let age = crate::browser::now().saturating_sub(taken(&video));
            save_still(&video, &name.get(), console.gateway_time().saturating_sub(age));
        }
    });
    let revoke = Callback::new(move |()| console.send(Command::Revoke { call, sender: sender() }));
    view! {
        <article
            class="tile"
            class:pinned=pinned
            class:enlarged=enlarged
            class:selected=selected
            class:forced=forced
            data-level=move || distress.get().map(|kind| distress_look(kind).0)
            aria-label=label
        >
            <div class="screen" node_ref=screen>
                {content}
                {move || replayed.get().map(|slot| replay(slot, replayed, label.get_untracked()))}
            </div>
            <div class="caption">
                {mark}
                <span class="name">{name}</span>
                {role(alias)}
                {move || group.get().map(|group| view! { <span class="name in">{group}</span> })}
                {move || forced.get().then(forced_badge)}
                {direction_badge(direction)}
                {encryption_badge(call)}
                {recording_badge(recorded)}
                {off_network_badge(call)}
                {move || {
                    silent.get().then(|| view! { <span class="badge">{icon(icon::SPEAKER_OFF)} "Muted"</span> })
                }}
                <div class="tools">
                    {move || replayable.get().then(|| tool("Replay 30 s of", icon::REPLAY, Some(replaying), step_back))}
                    {move || receiving.get().then(|| tool("Save a still of", icon::STILL, None, still))}
                    {tool("Mute", icon::SPEAKER, Some(muted.into()), flip(muted))}
                    {move || receiving.get().then(|| tool("Figures for", icon::FIGURES, Some(figures.into()), flip(figures)))}
                    {tool("Pin", icon::PIN, Some(pinned.into()), flip(pinned))}
                    {tool("Enlarge", icon::ENLARGE, Some(enlarged.into()), resize)}
                    {move || revocable.get().then(|| tool("End the transmission of", icon::REVOKE, None, revoke))}
                    {move || receiving.get().then(|| tool("Close", icon::CLOSE, None, close))}
                </div>
            </div>
        </article>
    }
}
