//! The drawing of the map. `static/map.js` does it with Leaflet, and both load when it first opens.

use js_sys::{Function, Promise};
use serde::Serialize;
use sightline_shared::{Location, MapSettings};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use web_sys::HtmlElement;

use crate::browser;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = "import")]
    fn import_module(path: &str) -> Promise;

    type Module;
    #[wasm_bindgen(method)]
    fn open(this: &Module, into: &HtmlElement, settings: &str, listener: &Function) -> Promise;

    /// An open map.
    #[derive(Clone)]
    pub type Atlas;
    #[wasm_bindgen(method, js_name = "draw")]
    fn draw_json(this: &Atlas, marks: &str);
    /// Keeps one user in sight, or with `None` everyone, until the map is moved by hand.
    #[wasm_bindgen(method)]
    pub fn follow(this: &Atlas, id: Option<String>);
    /// Zooms in or out by so many levels.
    #[wasm_bindgen(method)]
    pub fn zoom(this: &Atlas, levels: i32);
    /// Frees it.
    #[wasm_bindgen(method)]
    pub fn close(this: &Atlas);
}

/// How one user is drawn. `Mark` in `static/map.js` describes the fields.
#[derive(Serialize)]
pub struct Mark {
    pub id: String,
    pub name: String,
    pub location: Location,
    pub age: String,
    pub old: bool,
    pub tone: &'static str,
    pub state: &'static str,
    pub distress: Option<(&'static str, &'static str)>,
    pub raised_at: Option<Location>,
    pub chosen: bool,
}

/// What the map tells.
pub enum News {
    /// These users were clicked: one, or several at one spot, or nobody.
    Picked(Vec<String>),
    /// Whether tiles come.
    Tiles(bool),
}

impl Atlas {
    /// Draws a map in `element`. `None` if its files cannot be loaded.
    pub async fn open(
        element: &HtmlElement,
        settings: &MapSettings,
        attempt: u32,
        listen: impl Fn(News) + 'static,
    ) -> Option<Self> {
        let listener = Closure::<dyn Fn(JsValue)>::new(move |news: JsValue| {
            listen(match browser::property(&news, "tiles").as_bool() {
                Some(come) => News::Tiles(come),
                None => {
                    let ids = js_sys::Array::from(&browser::property(&news, "picked"));
                    News::Picked(ids.iter().filter_map(|id| id.as_string()).collect())
                }
            })
        });
        // A browser remembers for good that an address has failed to import.
        let module = JsFuture::from(import_module(&format!("/map.js?{attempt}"))).await.ok()?;
        let (settings, listener) =
            (serde_json::to_string(settings).ok()?, listener.into_js_value());
        let opening =
            module.unchecked_into::<Module>().open(element, &settings, listener.unchecked_ref());
        Some(JsFuture::from(opening).await.ok()?.unchecked_into())
    }

    /// Shows these, and nobody else.
    pub fn draw(&self, marks: &[Mark]) {
        self.draw_json(&serde_json::to_string(marks).unwrap_or_default());
    }
}
