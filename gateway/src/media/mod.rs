//! The sockets and tasks that carry the media of calls.

mod feed;

pub use feed::{Feed, Frame, Viewer};
