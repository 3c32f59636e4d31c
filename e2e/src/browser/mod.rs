//! Headless Chromium, and the console as its user sees it.

mod chromium;
mod console;

pub use chromium::Chromium;
pub use console::{Console, Received, Tone};
