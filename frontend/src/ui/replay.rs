//! A tile's instant replay, and stills.

use leptos::{html, prelude::*, task::spawn_local};
use sightline_shared::{REPLAY_PATH, REPLAY_SECONDS, model::age};
use wasm_bindgen::JsCast;
use wasm_bindgen_futures::JsFuture;
use web_sys::{CanvasRenderingContext2d, HtmlCanvasElement, HtmlVideoElement, Url};

use super::{
    icon::{self, icon},
    picture::message,
};
use crate::{browser, console::Console, http};

/// Where the browser keeps a slot's clip.
async fn fetch(slot: u8) -> Result<String, String> {
    let response = http::accepted("GET", &format!("{REPLAY_PATH}/{slot}"), None).await?;
    let clip = JsFuture::from(response.blob().map_err(|_| http::UNREACHABLE)?).await;
    let url = clip.and_then(|clip| Url::create_object_url_with_blob(clip.unchecked_ref()));
    url.map_err(|_| http::UNREACHABLE.into())
}

/// The last seconds of `slot`, over its tile until `open` is cleared. It starts silent, since the
/// live sound goes on.
pub fn replay(slot: u8, open: RwSignal<Option<u8>>, label: String) -> AnyView {
    let (console, asked) = (Console::current(), browser::now());
    let (clip, video) = (RwSignal::new(None), NodeRef::<html::Video>::new());
    let forget = |clip: Option<Result<String, String>>| {
        let _ = clip.and_then(Result::ok).map(|url| Url::revoke_object_url(&url));
    };
    spawn_local(async move { forget(clip.try_set(Some(fetch(slot).await)).flatten()) });
    on_cleanup(move || forget(clip.try_get_untracked().flatten()));
    let behind = move || {
        age(console.now.get().saturating_sub(video.get().map_or(asked, |it| taken(&it))) / 1000)
    };
    let step_back = move |_| {
        if let Some(video) = video.get_untracked() {
            video.set_current_time((video.duration() - f64::from(REPLAY_SECONDS)).max(0.0));
        }
    };
    let unplayable = move |_| {
        forget(
            clip.try_update(|it| it.replace(Err("This browser cannot play the replay.".into())))
                .flatten(),
        )
    };
    let content = move || match clip.get() {
        None => message(icon::CLOCK, "Fetching the replay…", ()),
        Some(Err(problem)) => message(icon::WARNING, problem, ()),
        Some(Ok(url)) => view! {
            <video
                node_ref=video
                data-ends=asked
                src=url
                aria-label=format!("Replay of {label}")
                controls
                autoplay
                playsinline
                prop:muted=true
                on:loadedmetadata=step_back
                on:error=unplayable
            ></video>
        }
        .into_any(),
    };
    view! {
        <div class="replay">
            {content}
            <div class="replay-bar">
                <p class="chip">{icon(icon::REPLAY)} "Replay" <span class="detail">{behind} " ago"</span></p>
                <button class="button" on:click=move |_| open.set(None)>"Back to live"</button>
            </div>
        </div>
    }
    .into_any()
}

/// When the picture that a tile's `video` shows was live, by [`browser::now`]. Its `data-ends` is
/// when its newest one was.
pub fn taken(video: &HtmlVideoElement) -> u64 {
    let ends: Option<u64> = video.get_attribute("data-ends").and_then(|it| it.parse().ok());
    let left = Some(video.duration() - video.current_time()).filter(|it| it.is_finite());
    ends.unwrap_or_else(browser::now).saturating_sub((left.unwrap_or(0.0) * 1000.0) as u64)
}

/// Saves what `video` shows as a PNG file, named for `who` and the moment `at`.
pub fn save_still(video: &HtmlVideoElement, who: &str, at: u64) -> Option<()> {
    let canvas: HtmlCanvasElement = document().create_element("canvas").ok()?.unchecked_into();
    canvas.set_width(Some(video.video_width()).filter(|it| *it > 2)?);
    canvas.set_height(video.video_height());
    let context: CanvasRenderingContext2d = canvas.get_context("2d").ok()??.unchecked_into();
    context.draw_image_with_html_video_element(video, 0.0, 0.0).ok()?;
    let name = format!("{who} {}.png", browser::date_and_time(at).replace(':', "."));
    browser::save(&canvas.to_data_url().ok()?, &name);
    Some(())
}
