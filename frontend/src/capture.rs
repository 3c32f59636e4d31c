//! The user's camera and microphone.

use js_sys::Array;
use leptos::{prelude::*, task::spawn_local};
use serde_json::{Value, json};
use wasm_bindgen::{JsCast, JsValue, prelude::Closure};
use wasm_bindgen_futures::JsFuture;
use web_sys::{
    MediaDeviceInfo, MediaDeviceKind, MediaDevices, MediaStream, MediaStreamTrack,
    MediaStreamTrackState,
};

use crate::browser;

/// A camera or a microphone.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Device {
    /// The browser's name for it.
    pub id: String,
    /// The name to show.
    pub label: String,
}

/// The devices of one kind, and the user's choice among them.
#[derive(Clone, Copy)]
pub struct Choice {
    /// Browsers list none until the user has allowed one.
    pub devices: RwSignal<Vec<Device>>,
    /// The chosen device's ID, or none for the system's default.
    pub chosen: RwSignal<Option<String>>,
}

impl Choice {
    fn new(key: &'static str) -> Self {
        Self { devices: RwSignal::new(Vec::new()), chosen: browser::remembered(key) }
    }

    /// Narrows `constraints` to the chosen device, if that is plugged in.
    fn narrow(self, mut constraints: Value) -> Value {
        if let Some(id) = self.chosen.get_untracked()
            && self.devices.read_untracked().iter().any(|device| device.id == id)
        {
            constraints["deviceId"] = json!({ "exact": id });
        }
        constraints
    }
}

/// Open devices. Dropping this turns them off.
pub struct Opened(pub MediaStream);

impl Opened {
    fn tracks(&self) -> impl Iterator<Item = MediaStreamTrack> {
        self.0.get_tracks().into_iter().map(JsCast::unchecked_into)
    }

    /// What is open, to start a sentence with.
    pub fn description(&self) -> &'static str {
        match (self.0.get_video_tracks().length(), self.0.get_audio_tracks().length()) {
            (0, _) => "Microphone",
            (_, 0) => "Camera",
            _ => "Camera and microphone",
        }
    }
}

impl Drop for Opened {
    fn drop(&mut self) {
        self.tracks().for_each(|track| track.stop());
    }
}

/// Something that the user should know about their devices.
pub struct Trouble {
    /// A sentence that says what, and what to do.
    pub text: String,
    /// Whether nothing at all can be sent.
    pub fatal: bool,
}

/// The camera and the microphone.
#[derive(Clone, Copy)]
pub struct Capture {
    /// Which camera.
    pub camera: Choice,
    /// Which microphone.
    pub microphone: Choice,
    /// The devices, while they are on.
    pub opened: RwSignal<Option<Opened>, LocalStorage>,
    /// Counts requests, so that devices which open too late are turned off again.
    request: StoredValue<u64>,
}

impl Capture {
    /// Lists the devices, and opens none.
    pub fn new() -> Self {
        let capture = Self {
            camera: Choice::new("camera"),
            microphone: Choice::new("microphone"),
            opened: RwSignal::new_local(None),
            request: StoredValue::new(0),
        };
        if let Some(devices) = media_devices() {
            let on_change = Closure::<dyn Fn()>::new(move || spawn_local(capture.list()));
            devices.set_ondevicechange(Some(on_change.into_js_value().unchecked_ref()));
        }
        spawn_local(capture.list());
        capture
    }

    async fn list(self) {
        let Some(Ok(listing)) = media_devices().map(|it| it.enumerate_devices()) else { return };
        let Ok(all) = JsFuture::from(listing).await else { return };
        let of_kind = |kind| {
            let all = Array::from(&all).into_iter().map(MediaDeviceInfo::unchecked_from_js);
            all.filter(|info| info.kind() == kind && !info.label().is_empty())
                .map(|info| Device { id: info.device_id(), label: info.label() })
                .filter(|device| device.id != "default")
                .collect()
        };
        self.camera.devices.set(of_kind(MediaDeviceKind::Videoinput));
        self.microphone.devices.set(of_kind(MediaDeviceKind::Audioinput));
    }

    /// Turns the devices off.
    pub fn close(self) {
        self.request.update_value(|request| *request += 1);
        self.opened.set(None);
    }

    /// Turns on the chosen devices, or whichever of the two works.
    pub fn open(self, report: impl Fn(Trouble) + 'static) {
        self.close();
        let request = self.request.get_value();
        spawn_local(async move {
            let (opened, text) = self.acquire().await;
            let (fatal, current) = (opened.is_none(), self.request.get_value() == request);
            if current {
                self.opened.set(opened);
            } else {
                drop(opened);
            }
            if let Some(text) = text {
                report(Trouble { text, fatal: fatal && current });
            }
            self.list().await;
        });
    }

    async fn acquire(self) -> (Option<Opened>, Option<String>) {
        let Some(devices) = media_devices() else {
            let text = "The browser allows a camera and microphone only on a page that is served \
                over HTTPS. You can still watch and listen.";
            return (None, Some(text.into()));
        };
        let video = self.camera.narrow(json!({
            "width": { "ideal": 960, "max": 1280 },
            "height": { "ideal": 540, "max": 720 },
            "frameRate": { "ideal": 25, "max": 30 },
        }));
        let audio = self.microphone.narrow(json!({ "echoCancellation": true }));
        let cause = match user_media(&devices, json!({ "video": video, "audio": audio })).await {
            Ok(opened) => return (Some(opened), None),
            Err(error) => cause(&error),
        };
        if let Ok(opened) = user_media(&devices, json!({ "audio": audio })).await {
            (Some(opened), Some(format!("Only your voice is sent. The camera {cause}")))
        } else if let Ok(opened) = user_media(&devices, json!({ "video": video })).await {
            (Some(opened), Some(format!("Only your picture is sent. The microphone {cause}")))
        } else {
            (None, Some(format!("You cannot transmit. The camera or microphone {cause}")))
        }
    }

    /// Whether an open device was unplugged, or its permission withdrawn.
    pub fn is_lost(self) -> bool {
        let ended = |track: MediaStreamTrack| track.ready_state() == MediaStreamTrackState::Ended;
        self.opened.read_untracked().as_ref().is_some_and(|opened| opened.tracks().any(ended))
    }
}

/// Browsers hide this from pages that are neither HTTPS nor local.
fn media_devices() -> Option<MediaDevices> {
    window().navigator().media_devices().ok().filter(|devices| !devices.is_undefined())
}

async fn user_media(devices: &MediaDevices, constraints: Value) -> Result<Opened, JsValue> {
    let constraints = browser::object(&constraints);
    let request = devices.get_user_media_with_constraints(constraints.unchecked_ref())?;
    Ok(Opened(JsFuture::from(request).await?.unchecked_into()))
}

/// Ends a sentence that starts with the device.
fn cause(error: &JsValue) -> &'static str {
    match browser::text_property(error, "name").as_str() {
        "NotAllowedError" | "SecurityError" => {
            "is blocked: allow it for this site in the browser's address bar."
        }
        "NotFoundError" | "OverconstrainedError" => "was not found: check that it is plugged in.",
        _ => "would not start: another program may be using it.",
    }
}
