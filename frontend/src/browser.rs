//! Small services of the browser.

use js_sys::{Date, JSON, Reflect};
use leptos::prelude::*;
use wasm_bindgen::JsValue;
use web_sys::Storage;

/// Milliseconds on a clock that never jumps.
pub fn now() -> u64 {
    window().performance().map_or_else(Date::now, |performance| performance.now()) as u64
}

/// Milliseconds since 1970 as the local time of day, such as `14:02:11`.
pub fn time_of_day(at: u64) -> String {
    let date = Date::new(&JsValue::from_f64(at as f64));
    format!("{:02}:{:02}:{:02}", date.get_hours(), date.get_minutes(), date.get_seconds())
}

/// A property of a JavaScript object, or `undefined`.
pub fn property(object: &JsValue, name: &str) -> JsValue {
    Reflect::get(object, &name.into()).unwrap_or_default()
}

/// A text property of a JavaScript object, or nothing.
pub fn text_property(object: &JsValue, name: &str) -> String {
    property(object, name).as_string().unwrap_or_default()
}

/// JSON as a JavaScript object.
pub fn object(json: &serde_json::Value) -> JsValue {
    JSON::parse(&json.to_string()).unwrap_or_default()
}

/// Where a value is remembered. Where the browser forbids storage, nothing is.
#[derive(Clone, Copy)]
pub enum Memory {
    /// In this browser, for good.
    Browser,
    /// In this tab, across reloads.
    Tab,
}

impl Memory {
    fn storage(self) -> Option<Storage> {
        match self {
            Self::Browser => window().local_storage().ok()?,
            Self::Tab => window().session_storage().ok()?,
        }
    }

    /// What is remembered under `key`.
    pub fn get(self, key: &str) -> Option<String> {
        self.storage()?.get_item(key).ok()?
    }

    /// Remembers `value` under `key`, or forgets the key.
    pub fn set(self, key: &str, value: Option<&str>) {
        let _ = self.storage().map(|storage| match value {
            Some(value) => storage.set_item(key, value),
            None => storage.remove_item(key),
        });
    }

    /// A signal that starts with what is remembered under `key`, and keeps that up to date.
    pub fn signal(self, key: &'static str) -> RwSignal<Option<String>> {
        let signal = RwSignal::new(self.get(key));
        Effect::new(move || self.set(key, signal.read().as_deref()));
        signal
    }
}
