//! Random use of sessions, aliases, devices, first-to-answer and private emergencies on a bad network.

use std::collections::BTreeSet;

use rand::{RngExt, seq::IteratorRandom};
use sightline_calls::*;
use sightline_wire::{McVideoId, sip::Commencement::*};

use crate::sim::*;

const DEVICES: [&str; 4] = ["ann", "ben", "boss", "ben/2"];
const USERS: [&str; 3] = ["ann", "ben", "boss"];
const ALIASES: [&str; 2] = ["chief", "medic"];

fn user_of(device: &str) -> McVideoId {
    id(device.split('/').next().unwrap())
}

fn act_at_random(sim: &mut Sim) {
    let (now, random) = (sim.now, &mut sim.network.random);
    let unit = sim.units.get_mut(DEVICES[random.random_range(0..4)]).unwrap();
    let [other, third] = [(); 2].map(|()| id(USERS[random.random_range(0..3)]));
    let alias = id(ALIASES[random.random_range(0..2)]);
    let (client, call) =
        (&mut unit.client, unit.calls.keys().copied().choose(random).unwrap_or(CallId(0)));
    let wish = PrivateCall {
        transmit: random.random(),
        alert: random.random(),
        ..PrivateCall::new(other.clone(), [Automatic, Manual][random.random_range(0..2)])
    };
    let mut dial = |wish| client.call(now, wish).map(drop);
    let _ = match random.random_range(0..20) {
        0 | 1 => dial(wish),
        2 => dial(PrivateCall { emergency: true, ..wish }),
        3 => dial(PrivateCall { also: vec![third], ..wish }),
        4 => dial(PrivateCall { to: alias, to_alias: true, emergency: random.random(), ..wish }),
        5 => dial(PrivateCall { direction: Direction::Pull, ..wish }),
        6..=8 => client.answer(now, call),
        9..=12 => client.hang_up(now, call),
        13 | 14 => client.upgrade(now, call, random.random()),
        15 | 16 => client.cancel_priority(now, &other),
        17 => client.cancel_alert(now, &other, &third),
        18 => client.set_alias(now, &alias, random.random_bool(0.7), random.random()),
        _ => {
            client.designate(now, random.random());
            client.pre_establish(now, random.random_bool(0.8));
            Ok(())
        }
    };
}

/// Every device knows of the emergencies that the server has, and awaits nothing.
fn assert_emergencies_agreed(sim: &Sim) {
    for (name, unit) in &sim.units {
        let (me, mut truth) = (user_of(name), BTreeSet::new());
        for (callee, list) in &sim.outstanding {
            for it in list.iter().filter(|it| it.user == me || *callee == me) {
                truth.insert((if it.user == me { callee } else { &it.user }, it.kind, &it.user));
            }
        }
        let mut known = BTreeSet::new();
        for state in unit.groups.values() {
            known.extend(state.outstanding.iter().map(|it| (&state.id, it.kind, &it.user)));
            let stands = state.outstanding.iter().any(|it| it.kind == Distress::Emergency);
            let text = state.machines.to_string();
            assert!(!text.contains("pending") && !text.contains("requested"), "{name}: {state:?}");
            assert_eq!(
                state.machines.priority() == Priority::Emergency,
                stands,
                "{name}: {state:?}"
            );
        }
        assert_eq!(known, truth, "{name}");
    }
}

fn assert_aliases_agreed(sim: &Sim) {
    for alias in ALIASES.map(id) {
        let claiming = sim.units.iter().filter(|it| it.1.aliases.contains(&alias));
        assert_eq!(
            claiming.map(|it| user_of(it.0)).collect::<BTreeSet<_>>(),
            sim.holders.get(&alias).cloned().flatten().into_iter().collect(),
            "{alias}"
        );
    }
}

/// Only one side of each call hangs up, so the other must hear of it.
fn hang_up_all(sim: &mut Sim) {
    for unit in sim.units.values_mut() {
        for call in unit.calls.values().filter(|it| !it.incoming) {
            unit.client.hang_up(sim.now, call.id).unwrap();
        }
    }
    sim.run(secs(2));
}

/// `SEEDS=500` tries more.
#[test]
fn everyone_agrees_and_can_call_once_the_network_has_settled() {
    for seed in 0..std::env::var("SEEDS").map_or(4, |it| it.parse().unwrap()) {
        println!("seed {seed}");
        let mut sim = Sim::sometimes_encrypted(seed).and(&DEVICES);
        ALIASES.iter().for_each(|it| sim.alias(it, &USERS));
        for unit in sim.units.values_mut() {
            unit.client.media().filming = false;
            unit.client.pre_establish(sim.now, true);
        }
        (sim.network.loss, sim.network.duplication, sim.network.jitter) = (0.2, 0.1, secs(1) / 5);
        for _ in 0..150 {
            act_at_random(&mut sim);
            let pause = sim.network.random.random_range(0..400);
            sim.run(secs(pause) / 1000);
        }
        (sim.network.loss, sim.network.jitter) = (0.0, secs(0));
        sim.run(secs(100));
        assert_emergencies_agreed(&sim);
        assert_aliases_agreed(&sim);
        hang_up_all(&mut sim);
        for (from, to) in [("ann", "ben"), ("ben", "boss"), ("ben/2", "ann"), ("boss", "ann")] {
            sim.call(from, to, Automatic);
            let reached = sim.units.iter().find(|it| user_of(it.0) == id(to) && it.1.devices.1);
            let mut expected = [from, reached.unwrap().0];
            expected.sort();
            assert_eq!(sim.active(), expected, "{:?}", sim.units[from].endings.last());
            hang_up_all(&mut sim);
        }
        sim.units.values_mut().for_each(|it| it.client.pre_establish(sim.now, false));
        sim.assert_idle();
    }
}
