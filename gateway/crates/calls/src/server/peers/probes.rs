//! Asks each partner whether it is there, so that one which has restarted soon learns again what it
//! has forgotten.

use std::time::{Duration, Instant};

use sightline_wire::sip::{Method, Request, Response};

use super::{Errand, Host, Peers};
use crate::{
    ServerEvent,
    priority::Revision,
    server::{Context, config::CONTROLLING},
};

const INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct Probe {
    /// `None` while one is under way.
    due: Option<Instant>,
    /// Whether the last was answered, and by which run of the partner's server.
    last: Option<(bool, Option<u32>)>,
}

impl Probe {
    pub fn new(now: Instant) -> Self {
        Self { due: Some(now), last: None }
    }
}

impl Peers {
    pub fn next_timeout(&self) -> Option<Instant> {
        self.probes.iter().filter_map(|it| it.due).chain(self.retries.first().map(|it| it.0)).min()
    }
}

impl Context {
    pub(in crate::server) fn probe_partners(&mut self) {
        for partner in 0..self.peers.probes.len() {
            if self.peers.probes[partner].due.take_if(|it| *it <= self.now).is_some() {
                let (from, request) =
                    (self.config.identity(CONTROLLING), Request::new(Method::Options, ""));
                self.send_to(
                    (Host::Partner(partner), CONTROLLING),
                    &from,
                    request,
                    Some(Errand::Probe(partner)),
                );
            }
        }
    }

    pub(super) fn on_probed(&mut self, partner: usize, response: &Response) {
        let (host, up) = (Host::Partner(partner), response.status.is_success());
        let state = (up, Revision::read(&response.headers).map(|it| it.epoch));
        let probe = &mut self.peers.probes[partner];
        probe.due = Some(self.now + INTERVAL);
        let before = probe.last.replace(state);
        if before.map(|it| it.0) != Some(up) {
            let domain = self.domain_of(host).to_owned();
            let trouble = (!up).then_some(response.status);
            self.events.push_back(ServerEvent::Partner { domain, trouble });
        }
        if up && before.is_some_and(|it| it != state) {
            self.renew_ties(|cx, group| cx.controller(group) == Some(host));
            self.renew_patches();
        }
        if up {
            self.send_notices_abroad();
        }
    }
}
