//! The dispatcher console.
//!
//! [`console::Console`] joins the model in `sightline_shared` to the browser's socket, WebRTC
//! connection, devices and loudspeaker. The components in [`ui`] only show it and call it.

mod atlas;
mod browser;
mod capture;
mod console;
mod http;
mod keys;
mod rtc;
mod session;
mod socket;
mod sound;
mod ui;

fn main() {
    if let Some(placeholder) = leptos::prelude::document().get_element_by_id("loading") {
        placeholder.remove();
    }
    leptos::mount::mount_to_body(ui::App);
}
