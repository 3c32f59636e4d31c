//! Pictures to RTP packets and back.

mod assembler;
mod fan;
mod health;
mod history;
mod keyframe;
mod receiver;
mod sender;

pub use fan::{Payloads, SharedSender};
pub use health::{VideoFault, VideoHealth};
pub(crate) use history::History;
pub(crate) use keyframe::KeyframeRequests;
pub use receiver::{Repair, VideoReceiver};
pub use sender::VideoSender;
