//! Random users on a bad network.

use std::collections::BTreeSet;

use rand::{RngExt, seq::IteratorRandom};
use sightline_calls::*;
use sightline_wire::sip::Commencement::*;

use crate::sim::*;

const USERS: [&str; 4] = ["ann", "ben", "cat", "boss"];

fn act_at_random(sim: &mut Sim) {
    let (now, random) = (sim.now, &mut sim.network.random);
    let (name, other) = (USERS[random.random_range(0..4)], id(USERS[random.random_range(0..4)]));
    let unit = sim.units.get_mut(name).unwrap();
    let (client, call) =
        (&mut unit.client, unit.calls.keys().copied().choose(random).unwrap_or(CallId(0)));
    let _ = match random.random_range(0..10) {
        0 | 1 => {
            let commencement = [Automatic, Manual, Forced][random.random_range(0..3)];
            let (transmission_control, transmit) = (random.random_bool(0.7), random.random());
            client
                .call(
                    now,
                    PrivateCall {
                        transmission_control,
                        transmit,
                        emergency: random.random_bool(0.2),
                        alert: random.random(),
                        ..PrivateCall::new(other, commencement)
                    },
                )
                .map(drop)
        }
        2 | 3 => client.answer(now, call),
        4 => client.decline(now, call),
        5 => client.hang_up(now, call),
        7 if random.random() => client.upgrade(now, call, false),
        7 => client.cancel_priority(now, &other),
        6 => client.set_receiving(now, call, &other, random.random()),
        _ => client.set_sending(now, call, random.random()),
    };
}

#[test]
fn both_parties_agree_and_nothing_is_left_after_random_private_calls_under_loss_duplication_and_reordering()
 {
    let mut answered = 0;
    for seed in 0..20 {
        let mut sim = Sim::with(seed, |_| {}).and(&USERS);
        sim.units.values_mut().take(2).for_each(|it| it.client.pre_establish(sim.now, true));
        (sim.network.loss, sim.network.duplication, sim.network.jitter) = (0.25, 0.1, secs(1) / 5);
        for _ in 0..150 {
            act_at_random(&mut sim);
            let pause = sim.network.random.random_range(0..400);
            sim.run(secs(pause) / 1000);
        }
        sim.network.loss = 0.0;
        sim.run(secs(40));
        sim.run(secs(60));
        for (name, unit) in &sim.units {
            let entries = sim
                .outstanding
                .iter()
                .flat_map(|(callee, list)| list.iter().map(move |it| (callee, it)));
            let truth = entries.filter_map(|(callee, it)| {
                Some((
                    if it.user == id(name) {
                        callee
                    } else {
                        (*callee == id(name)).then_some(&it.user)?
                    },
                    it.kind,
                    &it.user,
                ))
            });
            let known = unit.groups.values().flat_map(|state| {
                state.outstanding.iter().map(|it| (&state.id, it.kind, &it.user))
            });
            assert_eq!(known.collect::<BTreeSet<_>>(), truth.collect(), "seed {seed}, {name}");
        }
        // Only one side of each call hangs up, so the other must hear of it.
        for unit in sim.units.values_mut() {
            unit.client.pre_establish(sim.now, false);
            answered += unit.phases.iter().filter(|it| **it == Phase::Active).count();
            for call in unit.calls.values().filter(|it| !it.incoming) {
                unit.client.hang_up(sim.now, call.id).unwrap();
            }
        }
        println!("seed {seed}");
        sim.assert_idle();
    }
    assert!(answered > 100, "only {answered} calls were answered");
}
