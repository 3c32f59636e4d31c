//! Further servers in the simulated system: a partner's, or the nodes of a cluster.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::LazyLock,
};

use rand::RngExt;
use sightline_calls::*;
use sightline_security::Kms;

use super::{DOMAIN, SERVER, SIP_PORT, Sim, id, keyring, planes::Relays, secs};

pub const PARTNER_DOMAIN: &str = "b.example";
pub const PARTNER: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 51, 100, 1));

pub struct Other {
    pub server: Server<Relays>,
    config: ServerConfig,
}

/// The partner's, which says that it is a security gateway.
pub(super) fn kms() -> &'static Kms {
    static KMS: LazyLock<Kms> = LazyLock::new(|| {
        let mut kms = Kms::generate(PARTNER_DOMAIN, 2_592_000, [9; 32]);
        kms.certificate_mut().security_gateway = true;
        kms
    });
    &KMS
}

/// Node 0 is the system's first server.
pub fn node_ip(node: u64) -> IpAddr {
    if node == 0 { SERVER } else { IpAddr::from([192, 0, 2, 100 + node as u8]) }
}

fn flow(from: IpAddr, to: IpAddr) -> Flow {
    Flow {
        transport: Transport::Udp,
        local: SocketAddr::new(from, SIP_PORT),
        remote: SocketAddr::new(to, SIP_PORT),
    }
}

impl Sim {
    /// Two systems that list each other's address. `adjust` changes how the partner sees us. It shares
    /// `rescue@b`, and we `fire`.
    pub fn with_partner(seed: u64, policy: Policy, adjust: impl FnOnce(&mut Partner)) -> Self {
        let partner = |domain: &str, (from, to), shared: &str| Partner {
            domain: domain.into(),
            flow: flow(from, to),
            addresses: vec![to],
            shares: vec![id(shared)],
            hosts_patches: true,
            may_force: false,
        };
        let mut sim = Self::with(seed, |it| {
            it.encryption.policy = policy;
            it.encryption.clear_emergencies = policy == Policy::Preferred;
            it.partners = vec![partner(PARTNER_DOMAIN, (SERVER, PARTNER), "fire")];
        });
        let mut us = partner(DOMAIN, (PARTNER, SERVER), "rescue@b");
        adjust(&mut us);
        let config = ServerConfig {
            domain: PARTNER_DOMAIN.into(),
            partners: vec![us],
            ..sim.config.clone()
        };
        sim.start_other(PARTNER, config);
        sim
    }

    /// So many nodes, none of which has a lease yet.
    pub fn cluster(seed: u64, policy: Policy, nodes: u64) -> Self {
        let mut sim = Self::with(seed, |it| (it.encryption.policy, it.cluster) = (policy, true));
        (1..nodes).for_each(|node| sim.start_other(node_ip(node), sim.config.clone()));
        sim
    }

    /// Replaces another server by one that remembers nothing.
    pub fn restart_other(&mut self, ip: IpAddr) {
        self.start_other(ip, self.others[&ip].config.clone());
    }

    pub fn node(&mut self, node: u64) -> &mut Server<Relays> {
        self.others.get_mut(&node_ip(node)).map_or(&mut self.server, |it| &mut it.server)
    }

    /// Does as the database would: these nodes live, and each of these groups has that node.
    pub fn place(&mut self, living: &[u64], leases: &[(&str, u64)]) {
        self.place_at(living, living, leases);
    }

    /// As `place`, but only the nodes `told` learn of it.
    pub fn place_at(&mut self, told: &[u64], living: &[u64], leases: &[(&str, u64)]) {
        let now = self.now;
        for &node in told {
            let others = living.iter().filter(|it| **it != node);
            let placement = Placement {
                nodes: others.map(|&it| (it, flow(node_ip(node), node_ip(it)))).collect(),
                own: leases.iter().filter(|it| it.1 == node).map(|it| id(it.0)).collect(),
                groups: leases
                    .iter()
                    .filter(|it| it.1 != node)
                    .map(|it| (id(it.0), it.1))
                    .collect(),
            };
            self.node(node).set_placement(now, placement);
        }
    }

    /// Gives a node what is stored of a group that it is about to win.
    pub fn hand(&mut self, group: &str, node: u64) {
        let group = id(group);
        for outstanding in self.outstanding.get(&group).cloned().unwrap_or_default() {
            self.node(node).restore(&group, outstanding);
        }
        if let Some(patch) = self.patches.get(&group).cloned() {
            self.node(node).restore_patch(&group, patch);
        }
    }

    /// Switches devices on that watch who is in their calls, and waits until they have settled.
    pub fn switch_on(&mut self, names: &[&str]) {
        for name in names {
            self.add(name, Transport::Udp, false, |it| it.watch_participants = true);
        }
        self.wait_for_service();
        self.run(secs(1));
    }

    pub(super) fn spread_directory(&mut self) {
        self.server.set_directory(self.now, self.directory(DOMAIN));
        for ip in self.others.keys().copied().collect::<Vec<_>>() {
            let directory = self.directory(&self.others[&ip].config.domain);
            self.others.get_mut(&ip).unwrap().server.set_directory(self.now, directory);
        }
    }

    fn start_other(&mut self, ip: IpAddr, config: ServerConfig) {
        let (directory, seed) = (self.directory(&config.domain), self.network.random.random());
        let mut server =
            Server::new(config.clone(), directory, Relays::new(self.now), seed, self.now);
        if config.encryption.policy != Policy::Off {
            server.set_keyring(keyring(if ip == PARTNER { "mcvideo@b" } else { "mcvideo" }));
        }
        server.keep_history(true);
        self.others.insert(ip, Other { server, config });
    }
}
