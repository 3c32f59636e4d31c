//! The Differentiated Services code points (RFC 2474) of a call's packets.

use std::net::SocketAddr;

use sightline_calls::Priority;
use socket2::SockRef;

/// A code point, from 0 to 63.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Dscp(pub u8);

/// The code points by a call's priority.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Marks {
    /// For an ordinary call.
    pub normal: Dscp,
    /// For an emergency or imminent peril.
    pub emergency: Dscp,
}

impl Default for Marks {
    /// AF41, which RFC 4594 gives to interactive video, and EF.
    fn default() -> Self {
        Self { normal: Dscp(34), emergency: Dscp(46) }
    }
}

impl Marks {
    pub fn of(self, priority: Priority) -> Dscp {
        if priority == Priority::Normal { self.normal } else { self.emergency }
    }
}

impl Dscp {
    /// Marks all that a bound socket sends from now on.
    pub fn apply(self, socket: SockRef<'_>) {
        let class = u32::from(self.0) << 2;
        let outcome = socket.local_addr().and_then(|address| match address.as_socket() {
            Some(SocketAddr::V6(_)) => socket.set_tclass_v6(class),
            _ => socket.set_tos_v4(class),
        });
        if let Err(error) = outcome {
            tracing::warn!(%error, "a call's packets go unmarked");
        }
    }
}
