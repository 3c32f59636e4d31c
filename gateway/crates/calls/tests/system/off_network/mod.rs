//! Private calls without a server (TS 24.281 10.3).

mod clauses;
mod pairs;

use std::{net::SocketAddr, sync::Arc};

use sightline_calls::*;
use sightline_wire::{
    monp::{self, Kind, Monp, Reason},
    sip::Commencement::{self, *},
};

use crate::sim::*;

/// Switches on devices that have no server. Each knows the others, and lets them ask for an automatic answer.
fn direct(mut sim: Sim, names: &[&str], adjust: impl Fn(&str, &mut ClientConfig)) -> Sim {
    for name in names {
        sim.add(name, Transport::Udp, false, |it| {
            it.on_network = false;
            adjust(name, it);
        });
    }
    for name in names {
        tune(&mut sim, name, |_| {});
    }
    sim.run(secs(0));
    sim
}

fn address(sim: &Sim, name: &str) -> SocketAddr {
    SocketAddr::new(sim.units[name].ip(), monp::PORT)
}

fn tune(sim: &mut Sim, name: &str, change: impl FnOnce(&mut OffNetwork)) {
    let others = sim.units.keys().filter(|it| *it != name);
    let peers = others.map(|it| Peer {
        id: id(it),
        name: it.clone(),
        address: address(sim, it),
        automatic: true,
    });
    let own = sim.units[name].ip();
    let mut config = OffNetwork {
        peers: peers.collect(),
        open: false,
        takes_calls: true,
        timing: Timing::default(),
        route: Arc::new(move |_| Some(own)),
    };
    change(&mut config);
    sim.unit(name).client.set_off_network(config);
}

fn wish(to: &str, commencement: Commencement) -> PrivateCall {
    PrivateCall { off_network: true, ..PrivateCall::new(id(to), commencement) }
}

/// With no timer, every machine is in P0.
#[track_caller]
fn assert_in_p0(sim: &mut Sim) {
    for (name, unit) in &mut sim.units {
        let left = (unit.client.poll_timeout(), unit.calls.len(), unit.client.media().legs.len());
        assert_eq!(left, (None, 0, 0), "{name}");
    }
}
