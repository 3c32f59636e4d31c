//! The server's settings, and the public service identities that follow from them.

use std::{net::IpAddr, time::Duration};

use sightline_wire::{
    Protection,
    sip::{Request, Via},
};

use crate::{
    Encryption, Partner,
    sip::{Flow, Transport},
};

/// The user part of the participating function's public service identity.
pub const PARTICIPATING: &str = "mcvideo";
/// The same for the controlling function. Only servers may address it.
pub(super) const CONTROLLING: &str = "mcvideo-controlling";
/// The same for the terminating participating function. Only servers may address it.
pub(super) const TERMINATING: &str = "mcvideo-terminating";

/// The same for the non-controlling function of a patched group.
pub(super) const NON_CONTROLLING: &str = "mcvideo-non-controlling";
/// The same for setting up a pre-established session, and the start of each one's identity.
pub(crate) const PRE_ESTABLISHED: &str = "mcvideo-pre-established";
/// How the user part of every MCVideo session identity starts.
pub(super) const SESSION: &str = "mcvideo-session-";

/// How one MCVideo system behaves.
#[derive(Debug, Clone)]
pub struct ServerConfig {
    /// The domain of its users, which is also the digest realm.
    pub domain: String,
    /// The address that peers on other hosts reach it at, if not the one it is bound to.
    pub advertised: Option<IpAddr>,
    /// Hosts whose `P-Asserted-Identity` is believed.
    pub trusted_peers: Vec<IpAddr>,
    /// Hosts that relay for clients, and assert nothing. Their clients' media is where its SDP says.
    pub proxies: Vec<IpAddr>,
    /// The systems with which there is mutual aid.
    pub partners: Vec<Partner>,
    /// Whether it is one node of several, and controls only the groups of its [`crate::Placement`].
    pub cluster: bool,
    /// Whether there is a controlling function for private calls.
    pub private_calls: bool,
    /// Past this many calls, new ones get 500.
    pub max_calls: usize,
    /// The parties that there are media ports for. The last tenth is kept for priority calls.
    pub max_parties: usize,
    /// The longest private call of a user whose profile sets none.
    pub max_private_call: Duration,
    /// How long an invited user may ring.
    pub no_answer: Duration,
    /// T1 of TS 24.581: a call in which nobody transmits for this long is released.
    pub inactivity: Duration,
    /// N2: how many groups one user can be affiliated to.
    pub max_affiliations: usize,
    /// N6: how many group calls one user can be in. Priority calls may go beyond.
    pub max_group_calls: usize,
    /// TNG2: how long a group's emergency lasts unless someone cancels it.
    pub emergency: Duration,
    /// Which calls must be encrypted.
    pub encryption: Encryption,
    /// How the XML of each device that has uploaded a CSK must be protected.
    pub protection: Protection,
    /// When clients are to report their location.
    pub location: crate::LocationPolicy,
    /// The session interval of RFC 4028, in seconds.
    pub session_expires: u32,
    /// The documents whose changes a client can subscribe to.
    pub library: Option<std::sync::Arc<dyn crate::Library>>,
}

impl ServerConfig {
    /// The public service identity with that user part.
    pub(super) fn identity(&self, role: &str) -> String {
        format!("sip:{role}@{}", self.domain)
    }

    /// The host that a request comes from. Behind a proxy, that is what the proxy has noted in the
    /// Via below its own.
    pub(super) fn origin(&self, request: &Request, flow: Flow) -> IpAddr {
        let relayed = self.proxies.contains(&flow.remote.ip());
        let via = request.headers.list("Via").nth(1).filter(|_| relayed).and_then(Via::parse);
        let noted = via.and_then(|it| {
            let received =
                it.params.get("received").and_then(|it| it.trim_matches(['[', ']']).parse().ok());
            received.or(it.ip)
        });
        noted.unwrap_or(flow.remote.ip())
    }

    /// Whether the peer is another role of this server, or a host that speaks for others.
    pub(super) fn trusts(&self, flow: Flow) -> bool {
        flow.transport == Transport::Memory || self.trusted_peers.contains(&flow.remote.ip())
    }
}
