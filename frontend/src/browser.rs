//! Small services of the browser.

use js_sys::{Date, JSON, Reflect};
use leptos::prelude::*;
use wasm_bindgen::{JsCast, JsValue};

/// Milliseconds on a clock that never jumps.
pub fn now() -> u64 {
    window().performance().map_or_else(Date::now, |performance| performance.now()) as u64
}

/// Milliseconds since 1970 as the local time of day, such as `14:02:11`.
pub fn time_of_day(at: u64) -> String {
    let date = Date::new(&JsValue::from_f64(at as f64));
    format!("{:02}:{:02}:{:02}", date.get_hours(), date.get_minutes(), date.get_seconds())
}

/// The same with the date, such as `2026-03-01 14:02:11`.
pub fn date_and_time(at: u64) -> String {
    let date = Date::new(&JsValue::from_f64(at as f64));
    let (year, month, day) = (date.get_full_year(), date.get_month() + 1, date.get_date());
    format!("{year}-{month:02}-{day:02} {}", time_of_day(at))
}

/// The value of a `datetime-local` field in milliseconds since 1970, or nothing if it is empty.
pub fn moment(field: &str) -> String {
    let at = Date::parse(field);
    if at >= 0.0 { (at as u64).to_string() } else { String::new() }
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

/// A signal whose value the browser keeps under `key`, unless it forbids storage.
pub fn remembered(key: &'static str) -> RwSignal<Option<String>> {
    let storage = window().local_storage().ok().flatten();
    let signal = RwSignal::new(storage.as_ref().and_then(|storage| storage.get_item(key).ok()?));
    Effect::new(move || {
        let _ = storage.as_ref().map(|storage| match &*signal.read() {
            Some(value) => storage.set_item(key, value),
            None => storage.remove_item(key),
        });
    });
    signal
}

/// Has the browser save what is at `url` as a file.
pub fn save(url: &str, name: &str) {
    let Ok(link) = document().create_element("a") else { return };
    let _ = (link.set_attribute("href", url), link.set_attribute("download", name));
    link.unchecked_into::<web_sys::HtmlElement>().click();
}
