//! MCVideo's formats, from bytes to types and back. Nothing here opens a socket or reads a clock.

mod identity;

pub use identity::{InvalidId, McVideoId};
