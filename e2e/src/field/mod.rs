//! Equipment as it is found in the field, with none of Sightline's packet code.

mod footage;
mod handset;
mod rtsp;
mod speech;

pub use footage::{Footage, PERIOD, Packet};
pub use handset::{Handset, Heard, Request};
pub use rtsp::RtspServer;
pub use speech::{LEVEL, speech};
