//! H.264 and AMR-WB over RTP. Nothing here opens a socket or reads a clock.

mod control;
mod format;
mod frame;

pub use control::*;
pub use format::*;
pub use frame::*;
