//! The topmost Via header field.

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
};

use rsipstack::sip::{Host, HostWithPort};

use super::Params;

/// One hop of a request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Via {
    /// The protocol and the sent-by address, as written.
    pub head: String,
    /// The sent-by host, if it is an IP address.
    pub ip: Option<IpAddr>,
    /// The sent-by port.
    pub port: u16,
    /// The parameters.
    pub params: Params,
}

impl Via {
    /// Reads one hop of a Via field.
    pub fn parse(text: &str) -> Option<Self> {
        let (head, params) = Params::split_off(text);
        let (_transport, sent_by) = head.rsplit_once('/')?.1.trim().split_once([' ', '\t'])?;
        let sent_by = HostWithPort::try_from(sent_by.replace([' ', '\t'], "")).ok()?;
        let ip = match sent_by.host {
            Host::IpAddr(ip) => Some(ip),
            Host::Domain(name) => name.0.parse().ok(),
        };
        Some(Self { head: head.to_owned(), ip, port: sent_by.port.map_or(5060, |it| it.0), params })
    }

    /// The `branch` parameter.
    pub fn branch(&self) -> Option<String> {
        self.params.get("branch")
    }

    /// Records where the request really came from (RFC 3261 18.2.1, RFC 3581).
    pub fn stamp(&mut self, source: SocketAddr) {
        let wants_port = self.params.has("rport");
        if wants_port {
            self.params.set("rport", source.port());
        }
        if wants_port || self.ip != Some(source.ip()) {
            self.params.set("received", source.ip());
        }
    }

    /// Whether the next hop saw the request come from another address than the one written here.
    pub fn shows_nat(&self) -> bool {
        self.params.parsed::<IpAddr>("received").is_some_and(|ip| Some(ip) != self.ip)
    }
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.head, self.params)
    }
}
