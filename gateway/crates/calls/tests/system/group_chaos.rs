//! Random users of two groups on a bad network. `SIGHTLINE_SEEDS` sets how many runs.

use std::collections::BTreeSet;

use rand::{RngExt, seq::IteratorRandom};
use sightline_calls::*;
use sightline_wire::xml::AnswerMode;

use crate::sim::*;

const USERS: [&str; 5] = ["ann", "ben", "cat", "dan", "boss"];
const GROUPS: [&str; 2] = ["fire", "medics"];
/// Sends video all the time, and never asks to.
const ROGUE: &str = "cat";
const LIMIT: usize = 2;

fn act_at_random(sim: &mut Sim) {
    let (now, random) = (sim.now, &mut sim.network.random);
    let (name, other, group) = (
        USERS[random.random_range(0..5)],
        id(USERS[random.random_range(0..5)]),
        id(GROUPS[random.random_range(0..2)]),
    );
    let unit = sim.units.get_mut(name).unwrap();
    let (client, call) =
        (&mut unit.client, unit.calls.keys().copied().choose(random).unwrap_or(CallId(0)));
    let transmit = name != ROGUE && random.random_bool(0.7);
    let _ = match random.random_range(0..24) {
        0..4 => client.call_group(now, GroupCall { transmit, ..GroupCall::new(group) }).map(drop),
        4 | 5 => {
            let priority =
                if random.random() { Priority::Emergency } else { Priority::ImminentPeril };
            client
                .call_group(
                    now,
                    GroupCall {
                        priority,
                        alert: random.random_bool(0.3),
                        transmit,
                        ..GroupCall::new(group)
                    },
                )
                .map(drop)
        }
        6..9 => client.cancel_priority(now, &group),
        9 if random.random() => client.alert(now, &group),
        9..12 => client.cancel_alert(now, &group, &other),
        12 => client.affiliate(now, &group, random.random_bool(0.7)),
        13 => client.answer(now, call),
        14 | 15 => client.hang_up(now, call),
        16 => client.set_receiving(now, call, &other, random.random()),
        17 => client.revoke(now, call, &other),
        _ => client.set_sending(now, call, transmit),
    };
}

/// Checks the media plane's own state, and the pictures that really arrive.
fn check_media(sim: &mut Sim) -> bool {
    for senders in sim.server.media().permitted.values() {
        assert!(senders.len() <= LIMIT, "{} transmit at once", senders.len());
    }
    assert!(
        sim.units.values_mut().all(|it| !it.client.media().seen.contains_key(ROGUE)),
        "video without a grant"
    );
    false
}

fn run(seed: u64) -> (usize, usize) {
    let mut sim = Sim::sometimes_encrypted(seed);
    sim.group("medics", &USERS, |it| (it.unconfirmed_start, it.max_participants) = (true, Some(4)));
    sim.add("dan", Transport::Udp, false, |it| it.answer_mode = AnswerMode::Manual);
    sim.group("fire", &["dan"], |_| {});
    let mut sim = sim.and_fire(&["ann", "ben", "cat", "boss"], |_| {});
    sim.unit(ROGUE).client.media().defiant = true;
    (sim.network.loss, sim.network.duplication, sim.network.jitter) =
        ([0.05, 0.3][seed as usize % 2], 0.1, secs(1) / 4);
    for _ in 0..120 {
        act_at_random(&mut sim);
        let pause = secs(sim.network.random.random_range(0..600)) / 1000;
        sim.run_until(pause, check_media);
    }
    sim.network.loss = 0.0;
    sim.units.values_mut().for_each(|it| it.client.media().filming = false);
    sim.run(secs(70));

    let mut outstanding = 0;
    for group in GROUPS.map(id) {
        let key = |list: &[Outstanding]| {
            list.iter().map(|it| (it.kind, it.user.clone())).collect::<BTreeSet<_>>()
        };
        let truth = sim.outstanding.get(&group).map(|it| key(it)).unwrap_or_default();
        let priority = match truth.first().map(|it| it.0) {
            Some(Distress::Emergency) => Priority::Emergency,
            Some(Distress::ImminentPeril) => Priority::ImminentPeril,
            _ => Priority::Normal,
        };
        outstanding += truth.len();
        for (name, state) in sim.units.iter().map(|(name, unit)| (name, &unit.groups[&group])) {
            let known = key(&state.outstanding);
            // Whoever is not affiliated need not know everything, but knows nothing that is over.
            assert!(
                known.is_subset(&truth) && (!state.affiliated || known == truth),
                "{name} has {known:?} in {group}, not {truth:?}"
            );
            assert!(
                state.machines.priority() == priority
                    || (!state.affiliated && state.machines.priority() == Priority::Normal),
                "{name} in {group}: {}",
                state.machines
            );
            let text = state.machines.to_string();
            assert!(
                !text.contains("pending") && !text.contains("requested"),
                "{name} in {group}: {text}"
            );
            assert_eq!(
                state.machines.alert == AlertCondition::Initiated,
                truth.contains(&(Distress::Alert, id(name))),
                "{name} in {group}"
            );
        }
    }

    let pictures =
        sim.units.values_mut().map(|it| it.client.media().seen.values().sum::<usize>()).sum();
    for unit in sim.units.values_mut() {
        unit.calls.keys().for_each(|&call| _ = unit.client.hang_up(sim.now, call));
    }
    sim.assert_idle();
    (pictures, outstanding)
}

#[test]
fn limits_hold_and_everyone_agrees_in_the_end_under_loss_duplication_and_reordering() {
    let seeds = std::env::var("SIGHTLINE_SEEDS").map_or(12, |it| it.parse().unwrap());
    let totals = (0..seeds)
        .inspect(|seed| println!("seed {seed}"))
        .map(run)
        .fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
    assert!(totals.0 > 1000 && totals.1 > 5, "the runs did too little: {totals:?}");
}
