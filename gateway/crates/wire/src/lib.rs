//! MCVideo's formats, from bytes to types and back. Nothing here opens a socket or reads a clock.

mod body;
pub mod connect;
pub mod control;
mod identity;
mod mikey;
pub mod monp;
mod protection;
pub mod sdp;
pub mod sip;
pub mod xml;

#[cfg(test)]
mod testing;

pub use body::{Body, BodyError, Content};
pub use identity::{InvalidId, McVideoId};
pub use mikey::Mikey;
pub use protection::{Opened, Protection};
