//! H.264 and AMR-WB over RTP. Nothing here opens a socket or reads a clock.

mod arrivals;
mod control;
mod format;
mod frame;
mod h264;
mod latch;
mod link;
mod outgoing;
mod relay;
mod reorder;
mod rtcp;
mod rtp;
mod session;
mod speech;
mod timeline;
mod video;

pub use control::*;
pub use format::*;
pub use frame::*;
pub use h264::{START_CODE, split_annex_b};
pub use latch::Latch;
pub use link::{Drops, Port, Transmit};
pub use relay::Relay;
pub use rtcp::{ReportBlock, Rtcp, SenderInfo, is_rtcp};
pub use rtp::{Malformed, RtpPacket, extend_sequence};
pub use session::Session;
pub use timeline::{SPEECH_CLOCK, VIDEO_CLOCK, ticks};
pub use video::{Repair, VideoReceiver, VideoSender};
