//! A whole system in one value: the server, real clients, and scripted phones.

mod groups;
mod network;
mod others;
mod phone;
mod planes;
mod unit;

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    sync::{Arc, LazyLock},
    time::{Duration, Instant},
};

use rand::RngExt;
use sightline_calls::*;
use sightline_security::{DigestSecret, Keyring, Kms};
use sightline_wire::{McVideoId, Protection, sip::Message};

use self::planes::Relays;
pub use self::planes::Sessions;
pub use self::{
    network::{Network, Packet},
    others::{Other, PARTNER, PARTNER_DOMAIN, node_ip},
    phone::{Dialog, Phone, group_invite, private_invite, sdp},
    unit::Unit,
};

pub const DOMAIN: &str = "test.example";
pub const PASSWORD: &str = "secret";
pub const SERVER: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1));
const SERVER_V6: IpAddr = IpAddr::V6(std::net::Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1));
/// A host whose asserted identities are believed.
pub const TRUSTED: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 2));
const SIP_PORT: u16 = 5060;
/// The time of day at which each simulation starts.
const UNIX_START: u64 = 1_800_000_000;

/// `name@b` is in the partner's domain.
pub fn id(name: &str) -> McVideoId {
    match name.strip_suffix("@b") {
        Some(name) => McVideoId::new(name, PARTNER_DOMAIN).unwrap(),
        None => McVideoId::new(name, DOMAIN).unwrap(),
    }
}

pub fn kms() -> &'static Kms {
    static KMS: LazyLock<Kms> = LazyLock::new(|| Kms::generate(DOMAIN, 2_592_000, [7; 32]));
    &KMS
}

pub fn keyring(name: &str) -> Arc<Keyring> {
    let (own, other) =
        if name.ends_with("@b") { (others::kms(), kms()) } else { (kms(), others::kms()) };
    let mut trusted = other.certificate().clone();
    trusted.domains = vec![trusted.uri.clone()];
    Arc::new(own.keyring(id(name).as_str(), &[trusted], UNIX_START, [8; 32]))
}

pub fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// An ordinary user. Only `boss` may force a call, end a transmission or take an alias over.
pub fn profile(name: &str) -> Profile {
    let rights = Rights {
        private_call: true,
        automatic_commencement: true,
        manual_commencement: true,
        force_auto_answer: name == "boss",
        private_call_participation: true,
        prearranged_group_call: true,
        chat_group_call: true,
        emergency_group_call: true,
        cancel_group_emergency: true,
        imminent_peril_call: true,
        cancel_imminent_peril: true,
        activate_emergency_alert: true,
        cancel_emergency_alert: true,
        emergency_private_call: true,
        cancel_private_emergency_call: true,
        take_over_alias: name == "boss",
        revoke_transmit: name.starts_with("boss"),
        regroup: name.starts_with("boss"),
        ..Rights::default()
    };
    let secret = DigestSecret::new(id(name).name(), id(name).domain(), PASSWORD);
    Profile {
        id: id(name),
        secret,
        rights,
        private_call_list: Vec::new(),
        max_private_call_duration: None,
    }
}

pub struct Sim {
    pub now: Instant,
    pub network: Network,
    pub server: Server<Relays>,
    /// A partner's server, or further nodes.
    pub others: BTreeMap<IpAddr, Other>,
    /// Where the next device registers.
    pub home: IpAddr,
    pub patches: BTreeMap<McVideoId, Patch>,
    pub units: BTreeMap<String, Unit>,
    pub phones: BTreeMap<IpAddr, Vec<Message>>,
    pub audit: Vec<Audit>,
    pub located: Vec<(McVideoId, sightline_wire::xml::Point)>,
    /// What all servers have noted.
    pub history: Vec<HistoryNote>,
    pub availability: BTreeMap<McVideoId, Availability>,
    config: ServerConfig,
    profiles: BTreeMap<McVideoId, Profile>,
    groups: BTreeMap<McVideoId, Group>,
    aliases: Vec<Alias>,
    pub holders: BTreeMap<McVideoId, Option<McVideoId>>,
    /// What a store would hold.
    pub outstanding: BTreeMap<McVideoId, Vec<Outstanding>>,
    /// Whether a new device has its keys from the start.
    pub keys_at_once: bool,
    hosts: u16,
    start: Instant,
}

impl Sim {
    pub fn new() -> Self {
        Self::with(0, |_| {})
    }

    /// One seed in three gives a system in which every call is encrypted. In most of those, the XML
    /// is protected too.
    pub fn sometimes_encrypted(seed: u64) -> Self {
        let policy = if seed % 3 == 2 { Policy::Required } else { Policy::Off };
        let protection =
            if seed % 3 == 2 && seed % 9 != 8 { Protection::FULL } else { Protection::default() };
        Self::with(seed, |it| (it.encryption.policy, it.protection) = (policy, protection))
    }

    /// A system whose clients have keys, and protect their XML in that way.
    pub fn protected(how: Protection) -> Self {
        Self::with(0, |it| (it.encryption.policy, it.protection) = (Policy::Preferred, how))
    }

    pub fn with(seed: u64, adjust: impl FnOnce(&mut ServerConfig)) -> Self {
        let mut config = ServerConfig {
            location: Default::default(),
            domain: DOMAIN.into(),
            advertised: None,
            trusted_peers: vec![TRUSTED],
            proxies: Vec::new(),
            partners: Vec::new(),
            cluster: false,
            private_calls: true,
            max_calls: 100,
            max_parties: 10_000,
            max_private_call: secs(3600),
            no_answer: secs(60),
            inactivity: secs(30),
            max_affiliations: 32,
            max_group_calls: 16,
            emergency: secs(3600),
            protection: Protection::default(),
            session_expires: 1800,
            library: None,
            encryption: Encryption::default(),
        };
        adjust(&mut config);
        let (now, mut network) = (Instant::now(), Network::new(seed));
        let mut server = Server::new(
            config.clone(),
            Directory::default(),
            Relays::new(now),
            network.random.random(),
            now,
        );
        if config.encryption.policy != Policy::Off {
            server.set_keyring(keyring(PARTICIPATING));
        }
        server.keep_history(true);
        let (units, phones, availability, profiles, groups, outstanding) = Default::default();
        Self {
            now,
            network,
            server,
            others: BTreeMap::new(),
            home: SERVER,
            patches: BTreeMap::new(),
            units,
            phones,
            audit: Vec::new(),
            located: Vec::new(),
            history: Vec::new(),
            availability,
            config,
            profiles,
            groups,
            outstanding,
            aliases: Vec::new(),
            holders: BTreeMap::new(),
            keys_at_once: true,
            hosts: 0,
            start: now,
        }
    }

    /// Adds a user, or changes one.
    pub fn edit(&mut self, name: &str, change: impl FnOnce(&mut Profile)) {
        change(self.profiles.entry(id(name)).or_insert_with(|| profile(name)));
        self.spread_directory();
    }

    /// Takes a user out of the directory, and switches their device off.
    pub fn remove(&mut self, name: &str) {
        self.profiles.remove(&id(name));
        self.units.remove(name);
        self.spread_directory();
    }

    /// Takes a user out of the directory and its groups, and leaves their device on.
    pub fn disable(&mut self, name: &str) {
        self.profiles.remove(&id(name));
        self.groups.values_mut().for_each(|it| _ = it.members.remove(&id(name)));
        self.spread_directory();
    }

    /// Adds a group whose members are affiliated from the start, or changes it.
    pub fn group(&mut self, name: &str, members: &[&str], change: impl FnOnce(&mut Group)) {
        let group = self
            .groups
            .entry(id(name))
            .or_insert_with(|| Group { max_transmitters: 2, ..Group::new(id(name), name) });
        group.members.extend(members.iter().map(|it| {
            (id(it), Membership { implicitly_affiliated: true, ..Membership::default() })
        }));
        change(group);
        self.spread_directory();
    }

    /// Adds an alias that may be taken over.
    pub fn alias(&mut self, name: &str, users: &[&str]) {
        self.aliases.retain(|it| it.id != id(name));
        self.aliases.push(Alias {
            id: id(name),
            name: name.into(),
            users: users.iter().map(|it| id(it)).collect(),
            allow_takeover: true,
        });
        self.spread_directory();
    }

    /// Replaces the server by one that remembers only what is stored.
    pub fn restart_server(&mut self) {
        let seed = self.network.random.random();
        self.server = Server::new(
            self.config.clone(),
            self.directory(DOMAIN),
            Relays::new(self.now),
            seed,
            self.now,
        );
        if self.config.encryption.policy != Policy::Off {
            self.server.set_keyring(keyring(PARTICIPATING));
        }
        self.availability.clear();
        for (group, list) in &self.outstanding {
            list.iter()
                .filter(|_| group.domain() == DOMAIN)
                .for_each(|it| self.server.restore(group, it.clone()));
        }
        for (anchor, patch) in self.patches.iter().filter(|it| it.0.domain() == DOMAIN) {
            self.server.restore_patch(anchor, patch.clone());
        }
    }

    pub fn availability(&self, name: &str) -> Availability {
        self.availability.get(&id(name)).copied().unwrap_or(Availability::Offline)
    }

    pub fn unix_time(&self) -> u64 {
        UNIX_START + (self.now - self.start).as_secs()
    }

    pub fn run(&mut self, span: Duration) {
        self.run_until(span, |_| false);
    }

    /// Runs until `done`, and returns how long that took. Fails after `limit`.
    #[track_caller]
    pub fn wait(&mut self, limit: Duration, done: impl FnMut(&mut Self) -> bool) -> Duration {
        let start = self.now;
        assert!(self.run_until(limit, done), "not within {limit:?}");
        self.now - start
    }

    /// Lets every timer run out, then checks that no call has left anything behind.
    #[track_caller]
    pub fn assert_idle(&mut self) {
        self.run(secs(70));
        for server in self.servers() {
            let stats = server.stats();
            assert_eq!((stats.calls, stats.dialogs), (0, 0), "calls and dialogs at the server");
            assert_eq!(
                (server.media().relays.len(), server.media().legs.len()),
                (0, 0),
                "relays and ports"
            );
            assert_eq!(server.open_histories(), 0, "calls that the history has not ended");
        }
        assert!(!self.availability.values().any(|it| *it == Availability::InCall));
        for (name, unit) in &mut self.units {
            assert!(unit.calls.is_empty(), "{name} is left with {:?}", unit.calls);
            assert_eq!(unit.client.media().legs.len(), 0, "{name}'s ports");
        }
    }

    pub fn run_until(&mut self, limit: Duration, mut done: impl FnMut(&mut Self) -> bool) -> bool {
        let end = self.now + limit;
        for _ in 0..10_000_000 {
            self.turn();
            if done(self) {
                return true;
            }
            let relays = self
                .servers()
                .flat_map(|server| {
                    let relays =
                        server.media().relays.values().filter_map(|it| it.poll_timeout()).min();
                    relays.into_iter().chain(server.poll_timeout())
                })
                .min();
            let units = self.units.values_mut().map(Unit::next_timeout);
            let next = units.chain([self.network.next_arrival(), relays]).flatten().min();
            if self.now == end && next.is_none_or(|it| it > end) {
                return false;
            }
            self.set_clock(next.map_or(end, |it| it.clamp(self.now, end)));
            while let Some(packet) = self.network.receive(self.now) {
                self.deliver(packet);
            }
        }
        panic!("the clock does not advance");
    }

    fn directory(&self, domain: &str) -> Directory {
        let users = self.profiles.values().filter(|it| it.id.domain() == domain);
        let groups = self.groups.values().filter(|it| it.id.domain() == domain);
        Directory::new(users.cloned(), groups.cloned()).with_aliases(self.aliases.clone())
    }

    fn servers(&mut self) -> impl Iterator<Item = &mut Server<Relays>> {
        [&mut self.server].into_iter().chain(self.others.values_mut().map(|it| &mut it.server))
    }

    fn next_host(&mut self, v6: bool) -> (SocketAddr, SocketAddr) {
        self.hosts += 1;
        let [high, low] = self.hosts.to_be_bytes();
        let (ip, server) = match v6 {
            true => (IpAddr::from([0x2001, 0xdb8, 1, 0, 0, 0, 0, self.hosts]), SERVER_V6),
            false => (IpAddr::from([10, 0, high, low]), self.home),
        };
        (SocketAddr::new(ip, SIP_PORT), SocketAddr::new(server, SIP_PORT))
    }

    fn set_clock(&mut self, now: Instant) {
        self.now = now;
        self.servers().for_each(|it| it.media().now = now);
        self.units.values_mut().for_each(|it| it.client.media().now = now);
    }

    /// Serves the timers that are due, and puts all output on the network.
    fn turn(&mut self) {
        let (now, time) = (self.now, self.unix_time());
        let (mut packets, mut events, mut notes) = (Vec::new(), Vec::new(), Vec::new());
        for server in self.servers() {
            if server.poll_timeout().is_some_and(|it| it <= now) {
                server.handle_timeout(now);
            }
            while let Some(job) = server.poll_key_job() {
                server.handle_key_outcome(now, job.run(time));
            }
            server.media().run();
            while let Some((session, event)) =
                server.media().relays.iter_mut().find_map(|(id, it)| Some((*id, it.poll_event()?)))
            {
                server.handle_media(now, session, event);
                server.media().run();
            }
            packets.append(&mut server.media().legs.outbox);
            packets.extend(std::iter::from_fn(|| server.poll_transmit()).map(sip_packet));
            events.extend(std::iter::from_fn(|| server.poll_event()));
            notes.extend(std::iter::from_fn(|| server.poll_history()));
        }
        self.history.append(&mut notes);
        for event in events {
            match event {
                ServerEvent::Availability(user, it) => _ = self.availability.insert(user, it),
                ServerEvent::Alias(alias, holder) => _ = self.holders.insert(alias, holder),
                ServerEvent::Private { callee, outstanding, .. } => {
                    _ = self.outstanding.insert(callee, outstanding)
                }
                ServerEvent::Patch(anchor, Some(patch)) => _ = self.patches.insert(anchor, patch),
                ServerEvent::Patch(anchor, None) => _ = self.patches.remove(&anchor),
                ServerEvent::Located(user, point) => self.located.push((user, point)),
                ServerEvent::Partner { .. } => {}
                ServerEvent::Audit(audit) => self.audit.push(audit),
                ServerEvent::Outstanding(group, list) => _ = self.outstanding.insert(group, list),
            }
        }
        packets.extend(self.units.values_mut().flat_map(|it| it.turn(now, time)));
        packets.into_iter().for_each(|it| self.network.send(now, it));
    }

    fn deliver(&mut self, packet: Packet) {
        let transport = if packet.reliable { Transport::Tcp } else { Transport::Udp };
        let (now, flow) = (self.now, Flow { transport, local: packet.to, remote: packet.from });
        if let Some(inbox) = self.phones.get_mut(&packet.to.ip()) {
            inbox.extend(
                (packet.to.port() == SIP_PORT)
                    .then(|| Message::parse(&packet.bytes).expect("valid SIP")),
            );
        } else if let Some(unit) = self.units.values_mut().find(|it| it.ip() == packet.to.ip()) {
            unit.deliver(now, flow, packet.bytes);
        } else if let Some(other) = self.others.get_mut(&packet.to.ip()) {
            serve(&mut other.server, now, flow, packet);
        } else if [SERVER, SERVER_V6].contains(&packet.to.ip()) || packet.to.ip().is_loopback() {
            serve(&mut self.server, now, flow, packet);
        }
    }
}

fn serve(server: &mut Server<Relays>, now: Instant, flow: Flow, packet: Packet) {
    if packet.to.port() == SIP_PORT {
        server.handle_sip(now, flow, &packet.bytes);
    } else if let Some(((session, member), port)) = server.media().legs.find(packet.to) {
        match (port, server.media().relays.get_mut(&session)) {
            (Some(port), Some(relay)) => {
                relay.handle_datagram(now, member, port, packet.from, packet.bytes.into())
            }
            (Some(_), None) => {}
            (None, _) => server.handle_control(now, session, member, packet.from, &packet.bytes),
        }
    }
}

fn sip_packet(Transmit { flow, bytes }: Transmit) -> Packet {
    Packet { from: flow.local, to: flow.remote, bytes, reliable: flow.transport == Transport::Tcp }
}
