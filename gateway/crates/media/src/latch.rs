//! Finding a peer behind NAT without letting a stranger take its place (RFC 7362).

use std::net::SocketAddr;

/// Whom one of our ports listens to and answers.
///
/// Only the IP address that signalling named is heard. The first packet from another of its ports
/// moves the latch there, and no further port is heard, except the named one, which always wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Latch {
    named: SocketAddr,
    heard: Option<SocketAddr>,
}

impl Latch {
    /// For a peer that signalling places at `named`.
    pub fn new(named: SocketAddr) -> Self {
        Self { named, heard: None }
    }

    /// Follows a new offer and answer. Only a changed address opens the latch again.
    pub fn configure(&mut self, named: SocketAddr) {
        if named != self.named {
            *self = Self::new(named);
        }
    }

    /// Whether a packet from `from` is the peer's. Call it for well-formed packets only, so that
    /// noise cannot move the latch.
    pub fn accept(&mut self, from: SocketAddr) -> bool {
        let accepted = from.ip().to_canonical() == self.named.ip().to_canonical()
            && (from.port() == self.named.port() || self.heard.is_none_or(|heard| heard == from));
        if accepted {
            self.heard = Some(from);
        }
        accepted
    }

    /// Where to send.
    pub fn target(&self) -> SocketAddr {
        self.heard.unwrap_or(self.named)
    }
}
