//! Pictures to RTP packets and back.

mod assembler;
mod fan;
mod history;
mod keyframe;
mod receiver;
mod sender;

pub use fan::{Payloads, SharedSender};
pub(crate) use history::History;
pub(crate) use keyframe::KeyframeRequests;
pub use receiver::{Repair, VideoReceiver};
pub use sender::VideoSender;
