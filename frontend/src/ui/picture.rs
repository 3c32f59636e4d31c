//! A received stream, which never passes off an old picture as a new one.

use js_sys::Function;
use leptos::{html, prelude::*, task::spawn_local};
use sightline_shared::model::{FULL_VOLUME, Freshness, age};
use wasm_bindgen::{JsCast, prelude::Closure};
use wasm_bindgen_futures::JsFuture;
use web_sys::{HtmlMediaElement, HtmlVideoElement};

use super::{
    figures::Figures,
    icon::{self, icon},
};
use crate::{browser, console::Console, sound::Sound};

/// Words in the middle of a tile.
pub fn message(
    outline: &'static str,
    text: impl IntoView + 'static,
    action: impl IntoView + 'static,
) -> AnyView {
    view! { <div class="message">{icon(outline)} <p>{text}</p> {action}</div> }.into_any()
}

/// Plays the slot with this `index`, at a `volume` in percent, under its `fault` and its `figures`.
#[component]
pub fn Picture(
    sender: String,
    index: u8,
    muted: RwSignal<bool>,
    volume: Memo<u8>,
    fault: Memo<Option<String>>,
    figures: RwSignal<bool>,
) -> impl IntoView {
    let console = Console::current();
    let (video, audio) = (NodeRef::<html::Video>::new(), NodeRef::<html::Audio>::new());
    let opened = browser::now();
    let last_picture = RwSignal::new(None);
    let freshness =
        Memo::new(move |_| Freshness::of(opened, last_picture.get(), console.now.get()));
    let lines = Memo::new(move |_| {
        last_picture.track();
        console.now.track();
        video.get().map_or(0, |video| video.video_height().min(video.video_width()))
    });
    Effect::new(move || {
        if let Some(video) = video.get() {
            watch_frames(video, last_picture);
        }
    });
    Effect::new(move || {
        if let Some(video) = video.get() {
            video.set_src_object(console.rtc.stream(index, true).as_ref());
            play(&video, muted, volume, console.sound);
        }
    });
    // A video element stays silent until its first picture, and a sender may have no camera.
    let pictureless = Memo::new(move |_| lines.get() == 0);
    on_cleanup(move || {
        if let Some(audio) = audio.try_get_untracked().flatten() {
            audio.set_src_object(None);
        }
    });
    Effect::new(move || {
        if let Some(audio) = audio.get() {
            let stream = console.rtc.stream(index, false).filter(|_| pictureless.get());
            audio.set_src_object(stream.as_ref());
            if stream.is_some() {
                play(&audio, muted, volume, console.sound);
            }
        }
    });

    let state = move || match freshness.get() {
        Freshness::Starting => "starting",
        Freshness::Missing(_) => "missing",
        Freshness::Live => "live",
        Freshness::Stale(_) => "stale",
    };
    let stopped = move || {
        matches!(freshness.get(), Freshness::Stale(_)).then(|| last_picture.get_untracked())?
    };
    let overlay = move || {
        match freshness.get() {
        Freshness::Starting => message(icon::CLOCK, "Waiting for the first picture…", ()),
        Freshness::Missing(seconds) => {
            message(icon::CAMERA_OFF, format!("No picture has come in {}", age(seconds)), ())
        }
        Freshness::Stale(seconds) => {
            message(icon::WARNING, format!("Video stopped. Last picture {} ago", age(seconds)), ())
        }
        Freshness::Live => view! {
            <p class="chip"><span class="dot"></span> "Live" <span class="detail">{lines} "p"</span></p>
        }
        .into_any(),
    }
    };
    view! {
        <div class="picture" data-freshness=state>
            <video node_ref=video data-sender=sender data-ends=stopped autoplay playsinline></video>
            <audio node_ref=audio></audio>
            {overlay}
            <div class="notes">
                {move || fault.get().map(|text| view! { <p class="fault" role="status">{text}</p> })}
                {move || figures.get().then(|| view! { <Figures index /> })}
            </div>
        </div>
    }
}

/// Plays `element` until the calling effect runs again: aloud if the user and the browser allow.
fn play(element: &HtmlMediaElement, muted: RwSignal<bool>, volume: Memo<u8>, sound: Sound) {
    let played = element.clone();
    Effect::new(move || played.set_volume(f64::from(volume.get()) / f64::from(FULL_VOLUME)));
    let element = element.clone();
    Effect::new(move || {
        element.set_muted(muted.get() || sound.streams_blocked.get());
        let (Ok(playing), aloud) = (element.play(), !element.muted()) else { return };
        spawn_local(async move {
            if let Err(error) = JsFuture::from(playing).await
                && aloud
                && browser::text_property(&error, "name") == "NotAllowedError"
            {
                sound.streams_blocked.set(true);
            }
        });
    });
}

/// Notes the time of each picture that is shown, for as long as the calling effect lives.
fn watch_frames(video: HtmlVideoElement, last_picture: RwSignal<Option<u64>>) {
    let method = |name| browser::property(&video, name).dyn_into::<Function>().ok();
    let (Some(request), Some(cancel)) =
        (method("requestVideoFrameCallback"), method("cancelVideoFrameCallback"))
    else {
        return;
    };
    let pending = StoredValue::new_local(None::<Pending>);
    let ask = move || {
        pending.update_value(|pending| pending.iter_mut().for_each(Pending::ask));
    };
    let shown = video.clone();
    let callback = Closure::new(move || {
        // Chromium presents a black frame of 2 by 2 pixels when a track ends.
        if shown.video_width() > 2 {
            last_picture.set(Some(browser::now()));
        }
        ask();
    });
    let handle = Default::default();
    pending.set_value(Some(Pending { video, request, cancel, callback, handle }));
    ask();
}

/// A request to be told of the next picture. Dropping it withdraws it and frees the element.
struct Pending {
    video: HtmlVideoElement,
    request: Function,
    cancel: Function,
    callback: Closure<dyn Fn()>,
    handle: wasm_bindgen::JsValue,
}

impl Pending {
    fn ask(&mut self) {
        self.handle = self.request.call1(&self.video, self.callback.as_ref()).unwrap_or_default();
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        let _ = self.cancel.call1(&self.video, &self.handle);
        self.video.set_src_object(None);
    }
}
