//! The client sessions in this process, which a relay can reach without a socket.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use sightline_media::Sources;
use tokio::sync::mpsc::UnboundedSender;

use super::feed::Tap;
use super::session::Order;

/// By the address of their video port, which is the process's own while they are here.
static SESSIONS: Mutex<BTreeMap<SocketAddr, UnboundedSender<Order>>> = Mutex::new(BTreeMap::new());

/// A transmission as frames, in the place of its packets.
pub(super) struct Share {
    /// The port that its video would have come from.
    pub from: SocketAddr,
    /// The SSRCs that it would have had.
    pub sources: Sources,
    pub tap: Tap,
}

/// A session's entry, until it is dropped.
#[derive(Debug)]
pub(super) struct Listing(SocketAddr);

impl Listing {
    pub fn new(video: SocketAddr, orders: UnboundedSender<Order>) -> Self {
        sessions().insert(video, orders);
        Self(video)
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        sessions().remove(&self.0);
    }
}

/// The session whose video port has this address.
pub(super) fn find(video: SocketAddr) -> Option<UnboundedSender<Order>> {
    sessions().get(&video).cloned()
}

fn sessions() -> MutexGuard<'static, BTreeMap<SocketAddr, UnboundedSender<Order>>> {
    SESSIONS.lock().unwrap_or_else(PoisonError::into_inner)
}
