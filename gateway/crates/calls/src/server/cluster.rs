//! The server as one node of several. Who controls which group is decided outside it, by leases in
//! a database, and the host passes the outcome in.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::SocketAddr,
    time::Instant,
};

use sightline_wire::{
    McVideoId,
    sip::{Method, Request},
};

use super::{
    Context, Outstanding, Server,
    config::CONTROLLING,
    peers::{Errand, Host},
};
use crate::{Flow, RelayPlane};

/// On a call's messages to a client: it is to check every so many seconds that its server is still
/// there, and to come back by itself if not.
pub(crate) const HEARTBEAT: (&str, u32) = ("Sightline-Heartbeat", 2);

/// The nodes and the leases at one moment. A group that is in neither list has no controlling node.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Placement {
    /// The other nodes, each with the UDP flow to it. A request is a node's if it comes from exactly
    /// that address and port.
    pub nodes: BTreeMap<u64, Flow>,
    /// The groups that this node controls.
    pub own: BTreeSet<McVideoId>,
    /// The node of each other group.
    pub groups: HashMap<McVideoId, u64>,
}

#[derive(Default)]
pub(super) struct Cluster {
    placement: Placement,
    /// The users who are online at other nodes.
    users: HashMap<McVideoId, u64>,
    pub draining: bool,
    /// A node has answered that it does not know this one.
    pub disowned: bool,
}

impl Cluster {
    pub fn node_at(&self, flow: Flow) -> Option<u64> {
        let mut nodes = self.placement.nodes.iter();
        nodes
            .rfind(|(_, it)| (it.transport, it.remote) == (flow.transport, flow.remote))
            .map(|it| *it.0)
    }

    /// The node that listens at `address`.
    pub fn node_named(&self, address: SocketAddr) -> Option<Host> {
        let mut nodes = self.placement.nodes.iter();
        let other = nodes.clone().rfind(|it| it.1.remote == address).map(|it| Host::Node(*it.0));
        other.or_else(|| nodes.any(|it| it.1.local == address).then_some(Host::Here))
    }

    pub fn flow_to(&self, node: u64) -> Option<Flow> {
        self.placement.nodes.get(&node).copied()
    }

    pub fn holder(&self, group: &McVideoId) -> Option<Host> {
        match self.placement.own.contains(group) {
            true => Some(Host::Here),
            false => self.living(self.placement.groups.get(group)),
        }
    }

    pub fn node_of(&self, user: &McVideoId) -> Option<Host> {
        self.living(self.users.get(user))
    }

    fn living(&self, node: Option<&u64>) -> Option<Host> {
        node.filter(|it| self.placement.nodes.contains_key(it)).map(|it| Host::Node(*it))
    }
}

impl<P: RelayPlane> Server<P> {
    /// Takes the present nodes and leases. Calls that depended on a node that is gone, or on a lease
    /// that has moved, end in a way that makes their clients come back.
    ///
    /// Call [`Self::restore`] and [`Self::restore_patch`] for each newly won group just before.
    pub fn set_placement(&mut self, now: Instant, placement: Placement) {
        if placement == self.cx.cluster.placement {
            return;
        }
        // Ahead of the step, whose timers may concern what has just been restored.
        let before = Cluster {
            placement: std::mem::replace(&mut self.cx.cluster.placement, placement),
            ..Cluster::default()
        };
        self.step(now, |server| {
            let cx: &mut Context = &mut server.cx;
            let Placement { own, nodes, .. } = cx.cluster.placement.clone();
            let is_gone = |host: Host| matches!(host, Host::Node(it) if !nodes.contains_key(&it));
            for group in before.placement.own.difference(&own) {
                cx.conditions.forget(group);
                cx.forget_patch(group);
                cx.forget_group_key(group);
                server.controlling.hand_over(cx, group);
            }
            own.difference(&before.placement.own).for_each(|group| cx.replace_group_key(group));
            server.participating.abandon(cx, is_gone, crate::Release::Moved);
            server.controlling.abandon(cx, is_gone);
            cx.peers.visitors.retain(|group, _, host| own.contains(group) && !is_gone(host));
            cx.renew_ties(|cx, group| cx.cluster.holder(group) != before.holder(group));
            cx.renew_patches();
        });
    }

    /// Says at which other node a user has last come online, or that it is at none. Their calls go
    /// there, even if they have a device here too.
    pub fn locate(&mut self, _: Instant, user: McVideoId, node: Option<u64>) {
        match node {
            Some(node) => self.cx.cluster.users.insert(user, node),
            None => self.cx.cluster.users.remove(&user),
        };
    }

    /// Says who holds an alias at another node, or that nobody does. A holder here loses it to them.
    pub fn set_holder_elsewhere(
        &mut self,
        now: Instant,
        alias: McVideoId,
        holder: Option<McVideoId>,
    ) {
        self.step(now, |server| Context::cede_alias(&mut server.cx, alias, holder));
    }

    /// Takes the stored private emergencies and alerts, each with its callee, that a user who has
    /// just come online here is a party to, in place of those known here. The user is told of them.
    pub fn restore_private(
        &mut self,
        now: Instant,
        user: &McVideoId,
        stored: Vec<(McVideoId, Outstanding)>,
    ) {
        self.step(now, |server| {
            Context::replace_private(&mut server.cx, user, stored);
            Context::owe_private(&mut server.cx, user);
        });
    }

    /// Whether a group's call runs here, so that its lease should stay.
    pub fn has_call(&self, group: &McVideoId) -> bool {
        self.controlling.has_call(group)
    }

    /// Asks the other nodes whether they still count this one among them. True if one has said no
    /// since the last call.
    pub fn ask_nodes(&mut self, now: Instant) -> bool {
        self.step(now, |server| {
            let cx: &mut Context = &mut server.cx;
            let from: String = cx.config.identity(CONTROLLING);
            for node in cx.cluster.placement.nodes.keys().copied().collect::<Vec<u64>>() {
                cx.send_to(
                    (Host::Node(node), CONTROLLING),
                    &from,
                    Request::new(Method::Options, ""),
                    Some(Errand::Standing),
                );
            }
        });
        std::mem::take(&mut self.cx.cluster.disowned)
    }

    /// From now on an OPTIONS gets 503, so that a dispatcher sends its clients elsewhere.
    pub fn set_draining(&mut self) {
        self.cx.cluster.draining = true;
    }
}
