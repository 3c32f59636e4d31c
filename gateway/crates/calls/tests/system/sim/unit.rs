//! A real client in the simulated system, and its user's actions.

use std::{collections::BTreeMap, net::IpAddr, time::Instant};

use rand::RngExt;
use sightline_calls::*;
use sightline_wire::{
    McVideoId,
    monp::{self, Monp},
    sip::Commencement,
};

use super::{PASSWORD, Packet, Sim, id, keyring, planes::Sessions, secs, sip_packet};

pub struct Unit {
    pub client: Client<Sessions>,
    pub flow: Flow,
    pub service: Option<Result<(), Failure>>,
    pub calls: BTreeMap<CallId, CallState>,
    /// Each phase that a call has been in, in order.
    pub phases: Vec<Phase>,
    pub endings: Vec<Ending>,
    pub groups: BTreeMap<McVideoId, GroupState>,
    /// The shortest list of what is outstanding in a group that it has shown.
    pub fewest_outstanding: usize,
    pub aliases: Vec<McVideoId>,
    pub devices: (u8, bool),
    pub pre_established: bool,
    pub refused: Vec<(Attempt, Option<Failure>)>,
    /// Whether its key jobs are done, and how many seconds its clock is ahead.
    pub works: bool,
    pub skew: u64,
}

impl Unit {
    pub fn ip(&self) -> IpAddr {
        self.flow.local.ip()
    }

    pub(super) fn next_timeout(&mut self) -> Option<Instant> {
        self.client.media().next_timeout().into_iter().chain(self.client.poll_timeout()).min()
    }

    pub(super) fn deliver(&mut self, now: Instant, flow: Flow, bytes: Vec<u8>) {
        let media = self.client.media();
        match media.legs.find(flow.local) {
            Some((call, Some(port))) => media
                .sessions
                .get_mut(&call)
                .into_iter()
                .for_each(|it| it.handle_datagram(now, port, flow.remote, bytes.clone().into())),
            Some((call, None)) => self.client.handle_control(now, call, flow.remote, &bytes),
            None if flow.local.port() == monp::PORT => {
                self.client.handle_monp(
                    now,
                    flow.remote,
                    Monp::decode(&bytes).expect("valid MONP"),
                );
            }
            None => self.client.handle_sip(now, flow, &bytes),
        }
    }

    pub(super) fn turn(&mut self, now: Instant, time: u64) -> Vec<Packet> {
        let client = &mut self.client;
        if client.poll_timeout().is_some_and(|it| it <= now) {
            client.handle_timeout(now);
        }
        while let Some(job) = self.works.then(|| client.poll_key_job()).flatten() {
            client.handle_key_outcome(now, job.run(time + self.skew));
        }
        client.media().run();
        while let Some((call, event)) =
            client.media().sessions.iter_mut().find_map(|(id, it)| Some((*id, it.poll_event()?)))
        {
            client.handle_media(now, call, event);
        }
        while let Some(event) = client.poll_event() {
            match event {
                ClientEvent::Service(service) => self.service = Some(service),
                ClientEvent::Aliases(aliases) => self.aliases = aliases,
                ClientEvent::Devices { count, designated } => self.devices = (count, designated),
                ClientEvent::PreEstablished(there) => self.pre_established = there,
                ClientEvent::Group(state) => {
                    self.fewest_outstanding = self.fewest_outstanding.min(state.outstanding.len());
                    self.groups.insert(state.id.clone(), state);
                }
                ClientEvent::Refused(_, attempt, failure) => self.refused.push((attempt, failure)),
                ClientEvent::Call(state) => {
                    let phase = state.phase;
                    self.phases.extend(
                        self.calls
                            .insert(state.id, state)
                            .is_none_or(|it| it.phase != phase)
                            .then_some(phase),
                    );
                }
                ClientEvent::Ended(state, ending) => {
                    self.calls.remove(&state.id);
                    self.endings.push(ending);
                }
            }
        }
        let mut packets: Vec<Packet> =
            std::iter::from_fn(|| client.poll_transmit()).map(sip_packet).collect();
        let from = (self.flow.local.ip(), monp::PORT).into();
        let direct = std::iter::from_fn(|| client.poll_monp());
        packets.extend(direct.map(|(to, it)| Packet {
            from,
            to,
            bytes: it.encode(),
            reliable: false,
        }));
        packets.append(&mut client.media().legs.outbox);
        packets
    }
}

impl Sim {
    /// A system in which these users are in service.
    pub fn of(names: &[&str]) -> Self {
        Self::new().and(names)
    }

    pub fn and(mut self, names: &[&str]) -> Self {
        names.iter().for_each(|name| _ = self.add(name, Transport::Udp, false, |_| {}));
        self.wait_for_service();
        self
    }

    /// Switches a device on. It has not sent anything yet. `ann/2` is another device of ann's.
    pub fn add(
        &mut self,
        name: &str,
        transport: Transport,
        v6: bool,
        adjust: impl FnOnce(&mut ClientConfig),
    ) -> IpAddr {
        let user = name.split('/').next().unwrap();
        self.edit(user, |_| {});
        let (local, mut remote) = self.next_host(v6);
        if user.ends_with("@b") {
            remote.set_ip(super::PARTNER);
        }
        let (flow, mut config) = (
            Flow { transport, local, remote },
            ClientConfig::new(id(user), Secret::Password(PASSWORD.into())),
        );
        (config.encryption, config.protection) = (self.config.encryption, self.config.protection);
        adjust(&mut config);
        let keyed = self.keys_at_once && config.encryption.policy != Policy::Off;
        let mut client = Client::new(
            config,
            flow,
            Sessions::new(self.now, name),
            self.network.random.random(),
            self.now,
        );
        if keyed {
            client.set_keyring(self.now, keyring(user));
        }
        let unit = Unit {
            client,
            flow,
            service: None,
            calls: BTreeMap::new(),
            phases: Vec::new(),
            endings: Vec::new(),
            groups: BTreeMap::new(),
            aliases: Vec::new(),
            devices: (1, true),
            pre_established: false,
            fewest_outstanding: 0,
            refused: Vec::new(),
            works: true,
            skew: 0,
        };
        self.units.insert(name.into(), unit);
        local.ip()
    }

    #[track_caller]
    pub fn wait_for_service(&mut self) {
        self.wait(secs(120), |sim| sim.units.values().all(|it| it.service == Some(Ok(()))));
    }

    pub fn unit(&mut self, name: &str) -> &mut Unit {
        self.units.get_mut(name).unwrap()
    }

    /// A user's latest call.
    #[track_caller]
    pub fn state(&self, name: &str) -> &CallState {
        self.units[name]
            .calls
            .values()
            .last()
            .unwrap_or_else(|| panic!("{name} has no call: {:?}", self.units[name].endings))
    }

    /// Does something as a user, and lets a second pass.
    pub fn act<T>(
        &mut self,
        name: &str,
        action: impl FnOnce(&mut Client<Sessions>, Instant) -> T,
    ) -> T {
        let now = self.now;
        let outcome = action(&mut self.unit(name).client, now);
        self.run(secs(1));
        outcome
    }

    /// The same, in the user's latest call.
    #[track_caller]
    pub fn in_call(
        &mut self,
        name: &str,
        action: impl FnOnce(&mut Client<Sessions>, Instant, CallId) -> Result<(), ActionError>,
    ) {
        let call = self.state(name).id;
        self.act(name, |client, now| action(client, now, call)).unwrap();
    }

    pub fn call(&mut self, from: &str, to: &str, commencement: Commencement) {
        self.call_with(
            from,
            PrivateCall {
                transmission_control: true,
                transmit: false,
                ..PrivateCall::new(id(to), commencement)
            },
        );
    }

    pub fn call_with(&mut self, from: &str, wish: PrivateCall) {
        self.act(from, |client, now| client.call(now, wish)).unwrap();
    }

    #[track_caller]
    pub fn transmit(&mut self, name: &str, wanted: bool) {
        self.in_call(name, |client, now, call| client.set_sending(now, call, wanted));
    }

    #[track_caller]
    pub fn hang_up(&mut self, name: &str) {
        self.in_call(name, Client::hang_up);
    }

    /// Whose pictures reach a user in the next two seconds.
    pub fn watches(&mut self, name: &str) -> Vec<String> {
        self.unit(name).client.media().seen.clear();
        self.run(secs(2));
        self.unit(name).client.media().seen.keys().cloned().collect()
    }

    /// The status and warning that ended a user's last call.
    #[track_caller]
    pub fn refusal(&self, name: &str) -> (u16, Option<u16>) {
        match self.units[name].endings.last() {
            Some(Ending::Refused(failure)) => (failure.status.0, failure.warning.map(|it| it.0)),
            other => panic!("not refused: {other:?}"),
        }
    }
}
