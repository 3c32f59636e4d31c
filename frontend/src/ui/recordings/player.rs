//! One recording: its video, its facts, and what may be done with it.

use leptos::{html, prelude::*, task::spawn_local};
use sightline_shared::{RECORDINGS_PATH, Recording, Right};

use super::{Search, marks, problem};
use crate::{
    browser,
    console::Console,
    http,
    ui::{
        icon::{self, icon},
        replay::save_still,
    },
};

/// Plays the chosen recording, which has this `id`.
pub(super) fn player(id: String, search: Search) -> AnyView {
    let Some(first) = search.chosen.get_untracked() else { return ().into_any() };
    let console = Console::current();
    let Recording { sender_name, target_name, started, recorded_by, .. } = first.clone();
    let now = Memo::new(move |_| search.chosen.get().unwrap_or_else(|| first.clone()));
    let path = StoredValue::new(format!("{RECORDINGS_PATH}/{id}"));
    let (video, failure) = (NodeRef::<html::Video>::new(), RwSignal::new(None::<String>));
    let position = RwSignal::new(0_u64);
    let ask = move |method: &'static str, route: &'static str, then: Box<dyn FnOnce()>| {
        let path = format!("{}/{route}", path.read_value());
        spawn_local(async move {
            let outcome = http::accepted(method, &path, None).await;
            if failure.try_set(outcome.as_ref().err().cloned()).is_none() && outcome.is_ok() {
                then();
            }
        });
    };
    // The check comes first, since a browser does not say why a download failed.
    let export = move |route: &'static str| {
        let url = format!("{}/{route}", path.read_value());
        ask("GET", "sha256", Box::new(move || browser::save(&url, "")));
    };
    let hold = move |_| {
        let held = !now.read().held;
        let done = move || {
            search.chosen.update(|it| it.iter_mut().for_each(|it| it.held = held));
            search.fetch();
        };
        ask(if held { "PUT" } else { "DELETE" }, "hold", Box::new(done));
    };
    let explain = move |_| {
        let unplayable =
            move || failure.set(Some("This browser cannot play the recording.".into()));
        ask("GET", "video", Box::new(unplayable));
    };
    let still = move |_| {
        video
            .get()
            .and_then(|it| save_still(&it, &now.read().sender_name, started + position.get()));
    };
    let follow =
        move |_| position.set(video.get().map_or(0.0, |it| it.current_time() * 1000.0) as u64);
    let recorder = match recorded_by {
        Some(party) => format!("The console of {}", console.model.read_untracked().name_of(&party)),
        None => "The server".into(),
    };
    let fact = |name: &'static str, value: Signal<String>| {
        view! { <dt>{name}</dt> <dd>{value}</dd> }.into_any()
    };
    let digest = move || now.read().sha256.clone().unwrap_or_else(|| "Taken when it ends".into());
    let (may_export, may_hold) =
        (console.may(Right::ExportRecordings), console.may(Right::HoldRecordings));
    let unfinished = move || now.read().sha256.is_none();
    view! {
        <section class="player" aria-label="Player">
            <header>
                <h3>{format!("{sender_name} to {target_name}")}</h3>
                {move || marks(&now.read())}
                <button class="tool" aria-label="Close the player" on:click=move |_| search.chosen.set(None)>
                    {icon(icon::CLOSE)}
                </button>
            </header>
            <video
                node_ref=video
                src=format!("{}/video", path.read_value())
                aria-label=format!("Recording of {sender_name}")
                controlslist="nodownload"
                controls
                autoplay
                playsinline
                on:timeupdate=follow
                on:error=explain
            ></video>
            {move || failure.get().map(problem)}
            <div class="deeds">
                <button class="button" on:click=still>{icon(icon::STILL)} "Save a still"</button>
                <button class="button" hidden=move || !may_export.get() disabled=unfinished on:click=move |_| export("export")>
                    {icon(icon::PULL)} "Export"
                </button>
                <button class="button" hidden=move || !may_export.get() disabled=unfinished on:click=move |_| export("sha256")>
                    {icon(icon::CHECK)} "Save the digest"
                </button>
                <button class="button" hidden=move || !may_hold.get() on:click=hold>
                    {icon(icon::PIN)} {move || if now.read().held { "Release the hold" } else { "Hold" }}
                </button>
            </div>
            <dl>
                {fact("Showing", Signal::derive(move || browser::date_and_time(started + position.get())))}
                {fact("Recorded by", recorder.into())}
                {fact("SHA-256", Signal::derive(digest))}
            </dl>
        </section>
    }
    .into_any()
}
