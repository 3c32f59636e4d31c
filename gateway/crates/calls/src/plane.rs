//! The media plane, as the procedures see it. A driver implements it on sockets.

use std::net::{IpAddr, SocketAddr};

use sightline_media::{MemberId, RelayCommand, SessionCommand};
use sightline_wire::McVideoId;

use crate::Priority;

/// Names a call at the controlling function. Never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub u64);

/// Names one of a client's calls. Never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId(pub u64);

/// The UDP ports of one call leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ports {
    /// Audio RTP. RTCP has the next.
    pub audio: u16,
    /// Video RTP, likewise.
    pub video: u16,
    /// Transmission control.
    pub control: u16,
}

/// The controlling function's media distribution. No method may wait.
pub trait RelayPlane: 'static {
    /// Opens a member's ports on a local address. [`RelayCommand::Remove`] closes them.
    fn open(&mut self, session: SessionId, member: MemberId, ip: IpAddr) -> Result<Ports, String>;
    /// Opens ports that outlast calls. Their control port is that of member 0 of `id`, also while
    /// they are lent. [`Self::close`] closes them.
    fn reserve(&mut self, id: SessionId, ip: IpAddr) -> Result<Ports, String>;
    /// As [`Self::open`], with the ports that are reserved under `id`.
    fn lend(
        &mut self,
        id: SessionId,
        session: SessionId,
        member: MemberId,
    ) -> Result<Ports, String>;
    /// Passes on an order.
    fn command(&mut self, session: SessionId, command: RelayCommand);
    /// Sends a datagram from a member's control port.
    fn send_control(&mut self, session: SessionId, member: MemberId, to: SocketAddr, bytes: &[u8]);
    /// Marks all that a call sends from now on, also to later members, as of this priority.
    fn mark(&mut self, session: SessionId, priority: Priority);
    /// Says whose media a member sends, and in which group's call, for a plane that records.
    fn name(&mut self, _: SessionId, _: MemberId, _user: &McVideoId, _group: Option<&McVideoId>) {}
    /// Closes all that is left of a call.
    fn close(&mut self, session: SessionId);
}

/// A client's media. No method may wait.
pub trait SessionPlane: 'static {
    /// Opens a call's ports on a local address.
    fn open(&mut self, call: CallId, ip: IpAddr) -> Result<Ports, String>;
    /// Opens ports that outlast calls. Their control port is that of `id`, also while they are
    /// lent. [`Self::close`] closes them.
    fn reserve(&mut self, id: CallId, ip: IpAddr) -> Result<Ports, String>;
    /// As [`Self::open`], with the ports that are reserved under `id`.
    fn lend(&mut self, id: CallId, call: CallId) -> Result<Ports, String>;
    /// Passes on an order.
    fn command(&mut self, call: CallId, command: SessionCommand);
    /// Sends a datagram from a call's control port.
    fn send_control(&mut self, call: CallId, to: SocketAddr, bytes: &[u8]);
    /// Marks all that a call sends from now on as of this priority.
    fn mark(&mut self, call: CallId, priority: Priority);
    /// Closes a call's ports.
    fn close(&mut self, call: CallId);
}
