//! Random users on a bad network.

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
                .call(now, PrivateCall { to: other, commencement, transmission_control, transmit })
                .map(drop)
        }
        2 | 3 => client.answer(now, call),
        4 => client.decline(now, call),
        5 => client.hang_up(now, call),
        6 => client.set_receiving(now, call, &other, random.random()),
        _ => client.set_sending(now, call, random.random()),
    };
}

#[test]
fn nothing_is_left_after_random_private_calls_under_loss_duplication_and_reordering() {
    let mut answered = 0;
    for seed in 0..20 {
        let mut sim = Sim::with(seed, |_| {}).and(&USERS);
        (sim.network.loss, sim.network.duplication, sim.network.jitter) = (0.25, 0.1, secs(1) / 5);
        for _ in 0..150 {
            act_at_random(&mut sim);
            let pause = sim.network.random.random_range(0..400);
            sim.run(secs(pause) / 1000);
        }
        sim.network.loss = 0.0;
        sim.run(secs(40));
        // Only one side of each call hangs up, so the other must hear of it.
        for unit in sim.units.values_mut() {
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
