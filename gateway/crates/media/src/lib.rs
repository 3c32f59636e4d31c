//! H.264, AMR-WB and G.722 over RTP. Nothing here opens a socket or reads a clock.

mod arrivals;
mod congestion;
mod control;
mod format;
mod frame;
mod g722;
mod h264;
mod latch;
mod link;
mod live;
mod mp4;
mod orientation;
mod outgoing;
mod relay;
mod reorder;
mod rtcp;
mod rtp;
mod session;
mod speech;
mod timeline;
mod video;

pub use congestion::{Congestion, MIN_BIT_RATE, common_limit};
pub use control::*;
pub use format::*;
pub use frame::*;
pub use g722::{G722Receiver, G722Sender};
pub use h264::{START_CODE, split_annex_b};
pub use latch::Latch;
pub use link::{Drops, Port, Transmit};
pub use live::LiveClock;
pub use mp4::{Mp4Piece, Mp4Writer, fragment_end};
pub use orientation::{Orientation, OrientationTag};
pub use relay::{Losses, Relay};
pub use rtcp::{ReportBlock, Rtcp, SenderInfo, is_rtcp};
pub use rtp::{Malformed, RtpPacket, extend_sequence};
pub use session::Session;
pub use timeline::{SPEECH_CLOCK, VIDEO_CLOCK, ticks};
pub use video::{
    Payloads, Repair, SharedSender, VideoFault, VideoHealth, VideoReceiver, VideoSender,
};
