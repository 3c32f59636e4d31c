//! A network that loses, repeats and reorders datagrams as its seed decides.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use rand::{RngExt, SeedableRng, rngs::StdRng};

const LATENCY: Duration = Duration::from_millis(10);

#[derive(Debug, Clone)]
pub struct Packet {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
    /// On a connection: never lost, repeated or overtaken.
    pub reliable: bool,
}

/// Gives each inside address a new outside port, and lets in only replies.
struct Nat {
    public: IpAddr,
    next_port: u16,
    ports: BTreeMap<SocketAddr, u16>,
    open: BTreeSet<(u16, SocketAddr)>,
}

/// Says whether to lose a packet.
pub type Fault = Box<dyn FnMut(&Packet) -> bool>;

pub struct Network {
    pub random: StdRng,
    pub loss: f64,
    pub duplication: f64,
    pub jitter: Duration,
    /// Hosts that neither send nor receive.
    pub down: BTreeSet<IpAddr>,
    pub fault: Option<Fault>,
    nats: BTreeMap<IpAddr, Nat>,
    in_flight: BTreeMap<(Instant, u64), Packet>,
    serial: u64,
}

impl Network {
    pub fn new(seed: u64) -> Self {
        Self {
            random: StdRng::seed_from_u64(seed),
            loss: 0.0,
            duplication: 0.0,
            jitter: Duration::ZERO,
            down: BTreeSet::new(),
            fault: None,
            nats: BTreeMap::new(),
            in_flight: BTreeMap::new(),
            serial: 0,
        }
    }

    /// Puts a host behind a NAT. Doing so again forgets its mappings, as a restarted router does.
    pub fn hide(&mut self, host: IpAddr, public: IpAddr) {
        let next_port = self.nats.get(&host).map_or(50_000, |it| it.next_port);
        self.nats
            .insert(host, Nat { public, next_port, ports: BTreeMap::new(), open: BTreeSet::new() });
    }

    /// Loses the next `count` packets that start with `start` and go to `host`.
    pub fn lose(&mut self, mut count: usize, start: &'static str, host: IpAddr) {
        self.fault = Some(Box::new(move |packet| {
            let hit =
                count > 0 && packet.to.ip() == host && packet.bytes.starts_with(start.as_bytes());
            count -= usize::from(hit);
            hit
        }));
    }

    pub fn send(&mut self, now: Instant, mut packet: Packet) {
        if self.down.contains(&packet.from.ip())
            || self.fault.as_mut().is_some_and(|it| it(&packet))
        {
            return;
        }
        if let Some(nat) = self.nats.get_mut(&packet.from.ip()) {
            let port = *nat.ports.entry(packet.from).or_insert_with(|| {
                nat.next_port += 1;
                nat.next_port
            });
            nat.open.insert((port, packet.to));
            packet.from = SocketAddr::new(nat.public, port);
        }
        let copies = match packet.reliable {
            true => 1,
            false if self.random.random_bool(self.loss) => 0,
            false => 1 + usize::from(self.random.random_bool(self.duplication)),
        };
        for _ in 0..copies {
            let jitter = if packet.reliable {
                Duration::ZERO
            } else {
                self.jitter.mul_f64(self.random.random())
            };
            self.serial += 1;
            self.in_flight.insert((now + LATENCY + jitter, self.serial), packet.clone());
        }
    }

    pub fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.first_key_value().map(|(key, _)| key.0)
    }

    pub fn receive(&mut self, now: Instant) -> Option<Packet> {
        while self.next_arrival()? <= now {
            let mut packet = self.in_flight.pop_first()?.1;
            if self.nats.contains_key(&packet.to.ip()) {
                continue;
            }
            if let Some(nat) = self.nats.values().find(|it| it.public == packet.to.ip()) {
                let inside = nat.ports.iter().find(|it| *it.1 == packet.to.port());
                let Some((inside, _)) =
                    inside.filter(|it| nat.open.contains(&(*it.1, packet.from)))
                else {
                    continue;
                };
                packet.to = *inside;
            }
            if !self.down.contains(&packet.to.ip()) {
                return Some(packet);
            }
        }
        None
    }
}
