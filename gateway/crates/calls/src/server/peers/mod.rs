//! The other servers that this one works with: partner systems, and the nodes of its own cluster.
//! Both speak the SIP that the standard has between a participating and a controlling function.

mod forwarding;
mod probes;
mod requests;
mod rights;
mod ties;
mod visitors;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::IpAddr,
    time::Instant,
};

use sightline_wire::{
    McVideoId,
    sip::{ICSI, Request, Response, Status, uri_address},
};

use self::{forwarding::Watches, probes::Probe, ties::Tie, visitors::Visitors};
use super::{Context, Server, patches};
use crate::{
    Flow, RelayPlane, Transport,
    sip::{LegId, ReplyId, RequestId},
};

/// Another MCVideo system with which there is mutual aid.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Partner {
    /// The domain of its users and groups. It may speak for no others.
    pub domain: String,
    /// The way to it. Over TLS, the host has to check that the far end is `domain`.
    pub flow: Flow,
    /// The hosts whose requests are taken for its own without [`Server::prove`].
    pub addresses: Vec<IpAddr>,
    /// Our groups that it may patch.
    pub shares: Vec<McVideoId>,
    /// Whether we take part in its patches as the non-controlling function. If not, it is told the
    /// members to invite by itself.
    pub hosts_patches: bool,
    /// Whether its users may force ours to answer.
    pub may_force: bool,
}

/// A server that has a role in a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Host {
    Here,
    /// By its place in the configuration.
    Partner(usize),
    Node(u64),
}

/// What a request to another server was for.
pub(super) enum Errand {
    Probe(usize),
    /// Whether a node still knows this one.
    Standing,
    /// A user's affiliation to a group.
    Tie(McVideoId, McVideoId),
    /// Its response is passed on.
    Forward(ReplyId),
    /// The patch of this anchor.
    Regroup(McVideoId),
    /// Whether the caller on this leg may start this constituent's call.
    Check(LegId, McVideoId),
}

pub(super) struct Peers {
    /// The connections on which a partner has shown its certificate.
    proven: HashMap<Flow, usize>,
    probes: Vec<Probe>,
    /// By user and group.
    ties: BTreeMap<(McVideoId, McVideoId), Tie>,
    /// When to publish a refused tie again.
    retries: BTreeSet<(Instant, (McVideoId, McVideoId))>,
    pub visitors: Visitors,
    errands: HashMap<RequestId, Errand>,
    watches: Watches,
}

impl Peers {
    pub fn new(partners: usize, now: Instant) -> Self {
        Self {
            proven: HashMap::new(),
            probes: (0..partners).map(|_| Probe::new(now)).collect(),
            ties: BTreeMap::new(),
            retries: BTreeSet::new(),
            visitors: Visitors::default(),
            errands: HashMap::new(),
            watches: Watches::default(),
        }
    }

    pub fn flow_failed(&mut self, flow: Flow) {
        self.proven.remove(&flow);
    }
}

impl Context {
    /// The server at the far end of `flow`, if it is one that we know.
    pub(super) fn host_at(&self, flow: Flow) -> Option<Host> {
        if flow.transport == Transport::Memory {
            return Some(Host::Here);
        }
        let is_there = |it: &Partner| it.flow == flow || it.addresses.contains(&flow.remote.ip());
        let listed = || self.config.partners.iter().position(is_there);
        let partner = self.peers.proven.get(&flow).copied().or_else(listed);
        partner.map(Host::Partner).or_else(|| self.cluster.node_at(flow).map(Host::Node))
    }

    /// The server that a Contact in a redirection names.
    pub(super) fn host_named(&self, uri: &str) -> Option<Host> {
        let Some(address) = uri_address(uri) else { return self.home_of(&uri.parse().ok()?) };
        let partner = self.config.partners.iter().position(|it| it.flow.remote == address);
        partner.map(Host::Partner).or_else(|| self.cluster.node_named(address))
    }

    pub(super) fn partner(&self, host: Host) -> Option<&Partner> {
        let Host::Partner(index) = host else { return None };
        self.config.partners.get(index)
    }

    pub(super) fn flow_to(&self, host: Host) -> Option<Flow> {
        match host {
            Host::Here => Some(Flow::MEMORY),
            Host::Partner(_) => self.partner(host).map(|it| it.flow),
            Host::Node(node) => self.cluster.flow_to(node),
        }
    }

    pub(super) fn domain_of(&self, host: Host) -> &str {
        self.partner(host).map_or(&self.config.domain, |it| &it.domain)
    }

    /// The public service identity of one of a server's roles.
    pub(super) fn role_at(&self, host: Host, role: &str) -> String {
        format!("sip:{role}@{}", self.domain_of(host))
    }

    /// The system that an ID belongs to.
    pub(super) fn home_of(&self, id: &McVideoId) -> Option<Host> {
        match id.domain() == self.config.domain {
            true => Some(Host::Here),
            false => self
                .config
                .partners
                .iter()
                .position(|it| it.domain == id.domain())
                .map(Host::Partner),
        }
    }

    pub(super) fn is_partners(&self, id: &McVideoId) -> bool {
        matches!(self.home_of(id), Some(Host::Partner(_)))
    }

    /// Who controls a group. `None` while no node has its lease. One that nobody knows is ours to refuse.
    pub(super) fn controller(&self, group: &McVideoId) -> Option<Host> {
        let group = patches::anchor_of(group).unwrap_or_else(|| group.clone());
        match self.home_of(&group) {
            Some(Host::Here) if self.config.cluster && self.directory.group(&group).is_some() => {
                self.cluster.holder(&group)
            }
            home => home.or(Some(Host::Here)),
        }
    }

    pub(super) fn controls(&self, group: &McVideoId) -> bool {
        self.controller(group) == Some(Host::Here)
    }

    /// Where an invitation can reach a user, or reach them as a member of `group`.
    pub(super) fn server_of(&self, user: &McVideoId, group: Option<&McVideoId>) -> Option<Host> {
        match self.home_of(user)? {
            Host::Here => self
                .cluster
                .node_of(user)
                .or_else(|| self.registrar.is_reachable(user).then_some(Host::Here))
                .or_else(|| Some(self.peers.visitors.get(group?, user)?.host)),
            partner => Some(partner),
        }
    }

    /// Sends a request outside any dialog to a role of another server, in the name of `from`.
    pub(super) fn send_to(
        &mut self,
        (host, role): (Host, &str),
        from: &str,
        mut request: Request,
        errand: Option<Errand>,
    ) -> Option<RequestId> {
        let (flow, to) = (self.flow_to(host)?, self.role_at(host, role));
        request.uri.clone_from(&to);
        request.headers.set("P-Asserted-Identity", format_args!("<{from}>"));
        request.headers.set("P-Asserted-Service", ICSI);
        request.headers.remove("Accept-Contact");
        request.headers.ask_for_mcvideo();
        let id = self.sip.send(request, from, &to, flow);
        self.peers.errands.extend(errand.map(|it| (id, it)));
        Some(id)
    }

    pub(super) fn on_errand_done(&mut self, id: RequestId, response: &Response) {
        match self.peers.errands.remove(&id) {
            Some(Errand::Probe(partner)) => self.on_probed(partner, response),
            Some(Errand::Tie(user, group)) => self.on_tied((user, group), id, response),
            Some(Errand::Standing) => self.cluster.disowned |= response.status == Status::FORBIDDEN,
            Some(Errand::Forward(reply)) => self.pass_back(reply, response),
            Some(Errand::Regroup(anchor)) => self.on_regroup_answered(&anchor, id, response),
            Some(Errand::Check(leg, group)) => self.on_checked(leg, &group, response),
            None => {}
        }
    }
}

/// Whether a refusal says only that the server is away or overloaded.
pub(super) fn is_passing(response: &Response) -> bool {
    [Status::REQUEST_TIMEOUT, Status::SERVER_INTERNAL_ERROR, Status::SERVICE_UNAVAILABLE]
        .contains(&response.status)
        || (response.status == Status::FORBIDDEN && response.headers.get("Retry-After").is_some())
}

impl<P: RelayPlane> Server<P> {
    /// The far end of a TLS connection has shown a certificate of this partner's.
    pub fn prove(&mut self, flow: Flow, domain: &str) {
        let partner = self.cx.config.partners.iter().position(|it| it.domain == domain);
        self.cx.peers.proven.extend(partner.map(|it| (flow, it)));
    }
}
