//! A server and its participants, with random users, on a network that loses, repeats and
//! reorders datagrams.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Instant,
};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use sightline_media::{MemberId, ReceptionId, RelayEvent, SessionCommand};

use super::{controller::Routes, *};

const USERS: u64 = 5;

struct Device {
    participant: Participant,
    max_streams: usize,
    sends: bool,
    receives: BTreeSet<ReceptionId>,
}

struct Datagram {
    member: u64,
    to_server: bool,
    bytes: Vec<u8>,
}

struct World {
    seed: u64,
    rng: StdRng,
    now: Instant,
    loss: f64,
    max_transmitters: usize,
    server: Server,
    routes: Routes,
    devices: BTreeMap<u64, Device>,
    /// By the time of arrival, then of departure.
    network: BTreeMap<(Instant, u64), Datagram>,
    departures: u64,
}

impl World {
    fn new(seed: u64, loss: f64) -> Self {
        let (mut rng, now) = (StdRng::seed_from_u64(seed), Instant::now());
        let max_transmitters = rng.random_range(1..=3);
        let config = ServerConfig {
            max_transmitters,
            max_receptions: rng.random_bool(0.3).then_some(4),
            max_receivers: rng.random_bool(0.3).then_some(2),
            max_duration: rng.random_bool(0.3).then_some(SECOND * 8),
            reception: [ReceptionMode::Manual, ReceptionMode::Automatic][rng.random_range(0..2)],
            end_unwatched: rng.random_bool(0.3),
            ..ServerConfig::default()
        };
        let server = Server::new(now, config, rng.random());
        let (routes, devices, network, departures) = Default::default();
        Self {
            seed,
            rng,
            now,
            loss,
            max_transmitters,
            server,
            routes,
            devices,
            network,
            departures,
        }
    }

    fn join(&mut self, n: u64) {
        let rng = &mut self.rng;
        let member = MemberConfig {
            priority: rng.random_range(0..3),
            reception_priority: rng.random_range(0..3),
            max_streams: rng.random_range(1..=3),
            queueing: rng.random(),
            may_revoke: rng.random(),
            implicit_request: rng.random_bool(0.3),
            audio_ssrc: None,
            ..member_config(n)
        };
        let admission = self.server.join(self.now, MemberId(n), member.clone());
        let config = ParticipantConfig {
            priority: Some(member.priority),
            reception_priority: Some(member.reception_priority),
            queueing: member.queueing,
            max_streams: member.max_streams,
            auto_receive: rng.random_bool(0.7),
            start: match (admission.granted, member.implicit_request) {
                (true, _) => Start::Granted(admission.sources),
                (false, true) => Start::Requested,
                (false, false) => Start::Idle,
            },
            ..participant_config(n)
        };
        let (participant, max_streams) = (Participant::new(self.now, config), member.max_streams);
        let receives = BTreeSet::new();
        self.devices.insert(n, Device { participant, max_streams, sends: false, receives });
    }

    fn leave(&mut self, n: u64) {
        self.server.leave(self.now, MemberId(n));
        self.devices.remove(&n);
        // The next call has other ports.
        self.network.retain(|_, it| it.member != n);
    }

    fn act(&mut self) {
        let (now, n) = (self.now, self.rng.random_range(0..USERS));
        let other = user(self.rng.random_range(0..USERS));
        let Some(Device { participant, .. }) = self.devices.get_mut(&n) else {
            return self.join(n);
        };
        match self.rng.random_range(0..20) {
            0..6 => participant.transmit(now),
            6..10 => participant.end_transmit(now),
            10..13 => _ = participant.receive(now, &other),
            13..15 => _ = participant.end_receive(now, &other),
            15 => participant.ask_queue_position(now),
            16 => participant.revoke(now, &other),
            17 => {
                participant.expect_grant(now);
                self.server.set_priority(now, CallPriority::Emergency, Some(MemberId(n)));
                self.server.request_implicitly(now, MemberId(n));
            }
            18 => self.server.set_priority(now, CallPriority::Normal, None),
            _ => self.leave(n),
        }
    }

    fn post(&mut self, member: u64, to_server: bool, bytes: &[u8]) {
        for _ in 0..1 + usize::from(self.rng.random_bool(0.1)) {
            if !self.rng.random_bool(self.loss) {
                let longest = if self.rng.random_bool(0.1) { 900 } else { 60 };
                let at = self.now + Duration::from_millis(self.rng.random_range(1..longest));
                self.departures += 1;
                let datagram = Datagram { member, to_server, bytes: bytes.to_vec() };
                self.network.insert((at, self.departures), datagram);
            }
        }
    }

    /// Carries out what all sides want done, and checks what must hold at every moment.
    fn drain(&mut self) {
        while let Some(output) = self.server.poll() {
            match output {
                server::Output::Send(to, bytes) => self.post(to.0, false, &bytes),
                server::Output::Media(command) => self.routes.apply(&command),
                server::Output::Inactive
                | server::Output::RevokeFar(_)
                | server::Output::Changed => {}
            }
            assert!(self.routes.permitted.len() <= self.max_transmitters, "seed {}", self.seed);
        }
        assert!(self.server.transmitters().map(|it| it.0.0).eq(self.routes.permitted.clone()));
        let mut posted = Vec::new();
        for (&n, device) in &mut self.devices {
            while let Some(output) = device.participant.poll() {
                match output {
                    participant::Output::Send(bytes) => posted.push((n, bytes)),
                    participant::Output::Media(command) => device.apply(&command),
                    _ => {}
                }
            }
            let granted = matches!(device.participant.sending(), Sending::Granted { .. });
            assert_eq!(device.sends, granted, "seed {}", self.seed);
            let routes = self.routes.connected.iter().filter(|it| it.1 == n).count();
            assert!(routes <= device.max_streams, "seed {}", self.seed);
        }
        posted.into_iter().for_each(|(n, bytes)| self.post(n, true, &bytes));
    }

    fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        loop {
            self.drain();
            let timers = self.devices.values().map(|it| it.participant.poll_timeout());
            let arrival = self.network.keys().next().map(|key| key.0);
            let next = timers.chain([arrival, self.server.poll_timeout()]).flatten().min();
            let Some(now) = next.filter(|at| *at <= end) else { break };
            self.now = now;
            self.server.handle_timeout(now);
            self.devices.values_mut().for_each(|it| it.participant.handle_timeout(now));
            if arrival == Some(now) {
                let (_, Datagram { member, to_server, bytes }) = self.network.pop_first().unwrap();
                if to_server {
                    self.server.handle_datagram(now, MemberId(member), &bytes).unwrap();
                } else if let Some(device) = self.devices.get_mut(&member) {
                    device.participant.handle_datagram(now, &bytes).unwrap();
                }
            }
        }
        self.now = end;
    }

    /// Tells the server what its relay would notice.
    fn report_media(&mut self) {
        for (&n, _) in self.devices.iter().filter(|(_, it)| it.sends) {
            let event = match self.routes.permitted.contains(&n) {
                true => RelayEvent::Sending(MemberId(n)),
                false => RelayEvent::SendingUnpermitted(MemberId(n)),
            };
            self.server.handle_media(self.now, event);
        }
    }

    fn play(&mut self) {
        for step in 0..120 {
            self.act();
            let pause = self.rng.random_range(0..500);
            self.run(Duration::from_millis(pause));
            if step % 4 == 0 {
                self.report_media();
            }
        }
    }

    /// Loss ends, and the users rest until nothing is under way.
    fn settle(&mut self) {
        self.loss = 0.0;
        for _ in 0..80 {
            self.report_media();
            self.run(SECOND);
        }
        let routine = [Kind::QueuePositionRequest, Kind::QueuePositionInfo];
        let quiet = self.network.values().all(|it| routine.contains(&decode(&it.bytes).kind));
        assert!(quiet, "seed {}: the exchange never ends", self.seed);
    }

    fn assert_agreement(&self) {
        for (&n, device) in &self.devices {
            let context = format!("seed {}, user {n}", self.seed);
            assert_eq!(device.sends, self.routes.permitted.contains(&n), "{context}");
            let known: BTreeMap<_, _> = (device.participant.streams())
                .map(|it| (it.sender.clone(), it.state == Reception::Receiving))
                .collect();
            let running: BTreeMap<_, _> = (self.routes.permitted.iter().filter(|it| **it != n))
                .map(|&it| (user(it), self.routes.connected.contains(&(it, n))))
                .collect();
            assert_eq!(known, running, "{context}");
            assert_eq!(
                device.receives.len(),
                known.values().filter(|it| **it).count(),
                "{context}"
            );
            if matches!(device.participant.sending(), Sending::Queued { .. }) {
                assert_eq!(self.routes.permitted.len(), self.max_transmitters, "{context}");
            } else {
                assert_eq!(device.participant.poll_timeout(), None, "{context}");
            }
        }
    }

    fn assert_nothing_is_left(mut self) {
        (0..USERS).for_each(|n| self.leave(n));
        self.run(SECOND * 30);
        assert_eq!(self.routes, Routes::default(), "seed {}", self.seed);
        assert_eq!(self.server.poll_timeout(), None, "seed {}", self.seed);
        assert!(!format!("{:?}", self.server).contains("MemberId"), "seed {}", self.seed);
    }
}

impl Device {
    fn apply(&mut self, command: &SessionCommand) {
        match command {
            SessionCommand::StartSending(_) => self.sends = true,
            SessionCommand::StopSending => assert!(std::mem::take(&mut self.sends)),
            SessionCommand::StartReceiving { id, .. } => assert!(self.receives.insert(*id)),
            SessionCommand::StopReceiving(id) => assert!(self.receives.remove(id)),
            _ => panic!("{command:?} is for call control to give"),
        }
    }
}

/// 50 seeds, or as many as `SIGHTLINE_SEEDS` says.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("SIGHTLINE_SEEDS").map_or(50, |it| it.parse().unwrap())
}

#[test]
fn all_agree_after_light_loss_duplication_and_reordering() {
    for seed in seeds() {
        let mut world = World::new(seed, 0.05);
        world.play();
        world.settle();
        world.assert_agreement();
        world.assert_nothing_is_left();
    }
}

/// Such loss outlasts the counters, so agreement needs the state to be told once more.
#[test]
fn the_limits_hold_under_heavy_loss_and_a_resync_restores_agreement() {
    for seed in seeds() {
        let mut world = World::new(seed, 0.4);
        world.play();
        world.settle();
        (0..USERS).for_each(|n| world.server.resync(world.now, MemberId(n)));
        world.settle();
        world.assert_agreement();
        world.assert_nothing_is_left();
    }
}
