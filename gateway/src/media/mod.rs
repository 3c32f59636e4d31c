//! The sockets and tasks that carry the media of calls.

mod feed;

pub use feed::{Feed, Viewer};
pub use sightline_media::Frame;
