//! The protocol between the console and the gateway, and the console's [`model`].
//!
//! The console signs in at [`SESSION_PATH`] and then opens a WebSocket at [`CONSOLE_PATH`]. Each
//! text frame is one JSON [`Command`] upwards or one [`Event`] downwards. Released messages only
//! ever gain optional fields, and a reader skips the fields and events that it does not know.

pub mod admin;
mod command;
mod event;
mod group;
pub mod history;
mod map;
pub mod model;
mod provider;
mod recording;
mod right;
mod view;

pub use command::*;
pub use event::*;
pub use group::*;
pub use map::*;
pub use provider::*;
pub use recording::*;
pub use right::*;
pub use view::*;

/// `POST` a [`SignIn`] to sign in, `GET` to ask whether the cookie is good, `DELETE` to sign out.
pub const SESSION_PATH: &str = "/api/session";

/// The console's WebSocket.
pub const CONSOLE_PATH: &str = "/api/console";

/// How many streams a console can show at once.
///
/// The console opens one WebRTC connection when it signs in, so that no call waits for ICE or
/// DTLS. Its offer has one audio and one video line to send on, then an audio and a video line to
/// receive on for each slot, in that order.
pub const SLOTS: u8 = 16;
