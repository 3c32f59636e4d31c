//! The paths that SIP messages take.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use sightline_wire::sip::{Headers, uri_address};

/// How messages travel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Transport {
    /// In datagrams.
    Udp,
    /// On a connection.
    Tcp,
    /// On a connection under TLS. Only a client dials one.
    Tls,
    /// Between two roles of one server, without leaving it. A driver never sees such a flow.
    Memory,
}

impl Transport {
    /// Whether it has connections, which deliver in order and can close.
    pub fn is_stream(self) -> bool {
        matches!(self, Self::Tcp | Self::Tls)
    }

    /// Its name in a Via field.
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp | Self::Memory => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
        }
    }
}

/// A transport and its two addresses (RFC 5626 3.3). Answering over it works through any NAT.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Flow {
    /// The transport.
    pub transport: Transport,
    /// Our end. Never the unspecified address.
    pub local: SocketAddr,
    /// The peer's end, as we see it.
    pub remote: SocketAddr,
}

/// Bytes to send. A TCP flow that is not open has to be dialled.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transmit {
    /// Which way.
    pub flow: Flow,
    /// One message, or a keep-alive.
    pub bytes: Vec<u8>,
}

impl Flow {
    const NOWHERE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);
    /// The way to another role of this server.
    pub(crate) const MEMORY: Self =
        Self { transport: Transport::Memory, local: Self::NOWHERE, remote: Self::NOWHERE };

    /// As [`Self::MEMORY`], on behalf of this flow's peer. The addresses tell the next role which
    /// of the host's interfaces that peer can reach.
    pub(crate) fn inward(self) -> Self {
        Self { transport: Transport::Memory, ..self }
    }

    /// Our address as the peer knows it.
    pub(crate) fn visible(self, advertised: Option<IpAddr>) -> SocketAddr {
        let same_host = self.remote.ip().is_loopback() || self.remote.ip() == self.local.ip();
        match advertised {
            Some(ip) if !same_host && ip.is_ipv4() == self.local.is_ipv4() => {
                SocketAddr::new(ip, self.local.port())
            }
            _ => self.local,
        }
    }

    /// Where the responses to a request that came this way go (RFC 3261 18.2.2, RFC 3581).
    pub(crate) fn for_responses(mut self, request: &Headers) -> Self {
        if let (Transport::Udp, Some(via)) = (self.transport, request.via())
            && via.ip == Some(self.remote.ip())
            && !via.params.has("rport")
        {
            self.remote.set_port(via.port);
        }
        self
    }

    /// Where the sender of a request listens, if that can be trusted: at its Contact, when no NAT
    /// or proxy is between us and the Contact is on the host that sent the request. A client that
    /// came over TLS has no certificate to be dialled by.
    pub(crate) fn to_contact(self, request: &Headers) -> Option<Self> {
        let via = request.via().filter(|_| self.transport != Transport::Tls)?;
        let contact = uri_address(&request.address("Contact")?.uri)?;
        let port_kept = self.transport == Transport::Tcp
            || via.port == self.remote.port()
            || !via.params.has("rport");
        let direct =
            via.ip == Some(self.remote.ip()) && port_kept && request.get("Record-Route").is_none();
        (direct && contact.ip() == self.remote.ip()).then_some(Self { remote: contact, ..self })
    }

    /// Where the proxy that a request came from listens, if it has put itself first in that field
    /// under the address that it sends from.
    pub(crate) fn to_proxy(self, request: &Headers, field: &str) -> Option<Self> {
        let proxy = uri_address(&request.address(field)?.uri)?;
        (self.transport != Transport::Tls && proxy.ip() == self.remote.ip())
            .then_some(Self { remote: proxy, ..self })
    }

    /// Where later requests to the sender of a request go.
    pub(crate) fn for_requests(self, request: &Headers) -> Self {
        match self.transport {
            Transport::Udp => self.to_contact(request).unwrap_or(self),
            Transport::Tcp | Transport::Tls | Transport::Memory => self,
        }
    }
}
