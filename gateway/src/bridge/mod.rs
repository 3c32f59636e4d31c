//! WebRTC between browsers and [`Feed`]s. All browsers share one port, on UDP and TCP.
//!
//! A connection is fixed by one offer, and RTP and RTCP are `sightline_media`'s, as on the MCVideo
//! side. So this stacks the layers of `rtc` (SDP, STUN, DTLS, SRTP) without its peer connection.

mod answer;
mod camera;
mod connection;
mod counters;
mod offer;
mod port;
mod ration;
mod secure;
mod slots;
mod tcp;
mod udp;

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use sightline_shared::SLOTS;
use tokio::sync::watch;
use tokio::task::JoinSet;

use self::answer::Answer;
use self::connection::Connection;
use self::offer::Offer;
use self::port::Port;
use self::secure::Identity;
use crate::media::Feed;

/// What each slot of a browser is to show.
type Programme = [Option<Feed>; SLOTS as usize];

/// The browsers' media port. Clones share it, and it stops reading when the last is dropped.
#[derive(Clone)]
pub struct Bridge(Arc<Shared>);

struct Shared {
    port: Arc<Port>,
    identity: Identity,
    advertised: Option<IpAddr>,
    /// Whether the port could be opened for TCP too.
    tcp: bool,
    _readers: JoinSet<()>,
}

/// One browser's connection. Dropping it closes the connection.
pub struct Peer(watch::Sender<Programme>);

/// Why there is no bridge, or no connection.
#[derive(Debug, thiserror::Error)]
pub enum BridgeError {
    /// The port cannot be opened.
    #[error("cannot listen for WebRTC on UDP {0} (media.webrtc_listen): {1}")]
    Bind(SocketAddr, io::Error),
    /// The offer is not one that the console makes.
    #[error("cannot use the browser's media offer: {0}")]
    Offer(String),
    /// The browser came by IPv6, and the port is IPv4 only.
    #[error("media.webrtc_listen does not cover {0}; change it, or set media.advertised_address")]
    Unreachable(IpAddr),
    /// The limit of connections is reached.
    #[error("the gateway has its limit of {} media connections", port::MAX_PEERS)]
    Full,
    /// The cryptographic library failed.
    #[error("cannot set up DTLS: {0}")]
    Crypto(String),
}

impl Bridge {
    /// Opens the port, within a Tokio runtime. Browsers are told to send to `advertised`, if given.
    pub fn bind(listen: SocketAddr, advertised: Option<IpAddr>) -> Result<Self, BridgeError> {
        let identity = Identity::new()?;
        let port = Port::bind(listen, identity.crypto());
        let (port, listener) = port.map_err(|error| BridgeError::Bind(listen, error))?;
        let (port, mut readers, tcp) = (Arc::new(port), JoinSet::new(), listener.is_ok());
        readers.spawn(Arc::clone(&port).read());
        match listener {
            Ok(listener) => _ = readers.spawn(tcp::listen(listener, Arc::clone(&port))),
            Err(error) => tracing::warn!(
                "cannot listen for WebRTC on TCP {listen} (media.webrtc_listen), so browsers \
                 whose UDP is blocked get no media: {error}"
            ),
        }
        Ok(Self(Arc::new(Shared { port, identity, advertised, tcp, _readers: readers })))
    }

    /// The address that was bound.
    pub fn local_addr(&self) -> SocketAddr {
        self.0.port.address
    }

    /// Answers the offer of a browser that reached the web server at `local_ip`. Whatever the
    /// browser sends is published in `camera`. Never waits.
    pub fn connect(
        &self,
        offer: &str,
        local_ip: IpAddr,
        camera: Feed,
    ) -> Result<(Peer, String), BridgeError> {
        let Shared { port, identity, tcp, .. } = &*self.0;
        let offer = Offer::parse(offer).map_err(BridgeError::Offer)?;
        let candidate = SocketAddr::new(self.candidate_ip(local_ip)?, port.address.port());
        let secure = identity.expect_peer(offer.fingerprints.clone())?;
        let route = port.add_route()?;
        let answer =
            Answer::new(&offer, candidate, *tcp, &route.credentials, &identity.fingerprint);
        let sdp = answer.to_string();
        let connection = Connection::new(&answer, secure, camera);
        let (programme, changes) = watch::channel(Programme::default());
        tokio::spawn(connection.run(route, changes, candidate));
        Ok((Peer(programme), sdp))
    }

    fn candidate_ip(&self, reached: IpAddr) -> Result<IpAddr, BridgeError> {
        let (bound, reached) = (self.local_addr().ip(), reached.to_canonical());
        match self.0.advertised {
            Some(advertised) => Ok(advertised),
            None if !bound.is_unspecified() => Ok(bound),
            None if bound.is_ipv6() || reached.is_ipv4() => Ok(reached),
            None if reached.is_loopback() => Ok(Ipv4Addr::LOCALHOST.into()),
            None => Err(BridgeError::Unreachable(reached)),
        }
    }

    /// The bridge's counters, as Prometheus text.
    pub fn metrics(&self) -> String {
        self.0.port.counters.text(self.0.port.peers())
    }
}

impl Peer {
    /// Shows a feed in a slot, or nothing. Never waits, and may precede the connection. A slot
    /// that the offer did not have shows nothing.
    pub fn show(&self, slot: u8, feed: Option<Feed>) {
        self.0.send_modify(|programme| {
            if let Some(shown) = programme.get_mut(usize::from(slot)) {
                *shown = feed;
            }
        });
    }
}

#[cfg(test)]
mod tests;
