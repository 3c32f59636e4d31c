//! The sockets and tasks that carry the media of calls.

mod counters;
mod feed;
mod marks;
mod neighbours;
mod orders;
mod ports;
mod reader;
mod relay;
mod session;
mod sharing;
mod sockets;

pub use counters::Counters;
pub use feed::{Budget, Feed, KEYFRAME_INTERVAL, Parcel, Viewer};
pub use marks::{Dscp, Marks};
pub use ports::{LegPorts, LegSockets, MediaSockets, PortPool, enlarge_buffers};
pub use relay::RelayHandle;
pub use session::SessionHandle;
pub use sightline_media::Frame;
pub use sockets::{MAX_DATAGRAM, now, poll_datagram};

#[cfg(test)]
mod tests;
