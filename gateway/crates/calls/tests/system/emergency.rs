//! Emergency, imminent peril and alerts in a group.

use sightline_calls::{Priority::*, *};
use sightline_wire::{
    sip::{Method, Response, Status},
    xml::{Info, Location, Point},
};

use crate::{group_refusals::emergency, refusals::outcome, sim::*};

const THREE: [&str; 3] = ["ann", "ben", "cat"];

#[track_caller]
fn assert_everyone_has(sim: &Sim, priority: Priority, distress: &[(Distress, &str)]) {
    for name in sim.units.keys() {
        assert_eq!(
            (sim.machines(name).priority(), &sim.distress(name)[..]),
            (priority, distress),
            "at {name}"
        );
    }
    assert_eq!(sim.outstanding.get(&id("fire")).map_or(0, Vec::len), distress.len());
}

/// ann and ben are in a call, and cat is outside it.
fn call_without_cat(change: impl FnOnce(&mut Group)) -> Sim {
    let mut sim = Sim::fire(&THREE, change);
    sim.call_fire("ann");
    sim.transmit("ben", true);
    sim.hang_up("cat");
    sim
}

#[test]
fn a_call_is_upgraded_and_cancelled_for_those_inside_and_outside_it() {
    for (priority, kind) in
        [(Emergency, Distress::Emergency), (ImminentPeril, Distress::ImminentPeril)]
    {
        let mut sim = call_without_cat(|_| {});
        sim.raise("ann", priority);
        assert_everyone_has(&sim, priority, &[(kind, "ann")]);
        sim.raise("ben", priority);
        assert_everyone_has(&sim, priority, &[(kind, "ann"), (kind, "ben")]);
        sim.cancel("ben");
        assert_everyone_has(&sim, Normal, &[]);
        assert!(THREE.iter().all(|it| sim.machines(it) == Machines::default()));
        assert_eq!((sim.active(), sim.audit.len()), (vec!["ann", "ben"], 3));
        assert_eq!(sim.watches("ann"), ["ben"]);
    }
}

#[test]
fn the_machines_pass_through_their_standard_states() {
    let mut sim = Sim::fire(&THREE, |_| {});
    let step = |sim: &mut Sim, action: fn(&mut Client<_>, std::time::Instant)| {
        let now = sim.now;
        action(&mut sim.unit("ann").client, now);
        sim.run(secs(0));
        let pending = sim.machines("ann").to_string();
        sim.run(secs(1));
        [pending, sim.machines("ann").to_string()].map(|it| {
            it.replace(" MVIG 1: no-imminent-peril, MVIGC 1: imminent-peril-gc-capable,", "")
        })
    };
    assert_eq!(
        step(&mut sim, |client, now| _ = client.call_group(
            now,
            GroupCall { priority: Emergency, alert: true, ..GroupCall::new(id("fire")) }
        )),
        [
            "MVEG 4: confirm-pending, MVEGC 2: emergency-call-requested, MVEA 2: emergency-alert-confirm-pending",
            "MVEG 2: in-progress, MVEGC 3: emergency-call-granted, MVEA 3: emergency-alert-initiated"
        ]
    );
    assert_eq!(
        step(&mut sim, |client, now| _ = (
            client.cancel_priority(now, &id("fire")),
            client.cancel_alert(now, &id("fire"), &id("ann"))
        )),
        [
            "MVEG 3: cancel-pending, MVEGC 3: emergency-call-granted, MVEA 4: emergency-alert-cancel-pending",
            "MVEG 1: no-emergency, MVEGC 1: emergency-gc-capable, MVEA 1: no-alert"
        ]
    );
}

#[test]
fn emergency_outranks_imminent_peril_either_way_round() {
    let mut sim = call_without_cat(|_| {});
    sim.raise("ben", ImminentPeril);
    sim.raise("ann", Emergency);
    assert_everyone_has(&sim, Emergency, &[(Distress::Emergency, "ann")]);
    for name in ["ben", "cat"] {
        sim.raise(name, ImminentPeril);
        assert_eq!(
            sim.unit(name).refused,
            [(Attempt::Raise { priority: ImminentPeril, alert: false }, None)]
        );
        assert_eq!(sim.machines(name).imminent_peril, Pair::default());
    }
    assert_eq!(sim.active(), THREE);
    sim.cancel("ben");
    assert_everyone_has(&sim, Normal, &[]);
}

#[test]
fn each_action_needs_its_right_and_a_refusal_changes_nothing() {
    type Case = (fn(&mut Rights), Priority, fn(&mut Sim));
    let cases: [Case; 7] = [
        (|it| it.emergency_group_call = false, Normal, |sim| sim.raise("ann", Emergency)),
        (|it| it.imminent_peril_call = false, Normal, |sim| sim.raise("ann", ImminentPeril)),
        (|it| it.cancel_group_emergency = false, Emergency, |sim| sim.cancel("ann")),
        (|it| it.cancel_imminent_peril = false, ImminentPeril, |sim| sim.cancel("ann")),
        (
            |it| it.activate_emergency_alert = false,
            Normal,
            |sim| _ = sim.act("ann", |client, now| client.alert(now, &id("fire"))),
        ),
        (
            |it| it.cancel_emergency_alert = false,
            Normal,
            |sim| {
                _ = sim.act("ann", |client, now| client.cancel_alert(now, &id("fire"), &id("cat")))
            },
        ),
        (
            |it| it.cancel_group_emergency = false,
            Normal,
            |sim| {
                _ = sim.act("ann", |client, now| client.cancel_alert(now, &id("fire"), &id("cat")))
            },
        ),
    ];
    for (number, (withdraw, priority, action)) in cases.into_iter().enumerate() {
        let mut sim = call_without_cat(|_| {});
        sim.edit("ann", |it| withdraw(&mut it.rights));
        sim.act("cat", |client, now| client.alert(now, &id("fire"))).unwrap();
        sim.raise("ben", priority);
        let before = (THREE.map(|it| sim.machines(it)), sim.outstanding.clone());
        action(&mut sim);
        assert_eq!(
            sim.unit("ann").refused[0].1.as_ref().unwrap().status,
            Status::FORBIDDEN,
            "case {number}"
        );
        assert_eq!(
            (THREE.map(|it| sim.machines(it)), sim.outstanding.clone()),
            before,
            "case {number}"
        );
        assert!(sim.audit.last().unwrap().refusal.is_some());
    }
}

#[test]
fn a_group_can_forbid_emergencies() {
    let mut sim = Sim::fire(&THREE, |it| it.allow_emergency_call = false);
    sim.raise("ann", Emergency);
    assert_eq!((sim.refusal("ann"), sim.machines("ann")), ((403, None), Machines::default()));
    sim.call_fire("ann");
    assert_eq!(sim.active(), THREE);
}

#[test]
fn an_unauthorised_alert_in_an_emergency_gets_warning_149_and_an_info_after_the_ack() {
    let mut sim = Sim::fire(&["ben"], |it| it.allow_emergency_alert = false);
    sim.standing("pat", |_| {});
    let mut pat = sim.ready_phone("pat");
    let invite = group_invite(&pat, "fire", Info { alert: Some(true), ..emergency() });
    let sent = pat.begin(&mut sim, invite);
    sim.run(secs(2));
    assert!(!sim.phones[&pat.address.ip()].iter().any(|it| it.to_bytes().starts_with(b"INFO")));
    assert_eq!(outcome(&pat.finish(&mut sim, &sent)), (200, Some(149)));
    let info = pat.expect(&mut sim, Method::Info);
    let told = info.body.get::<Info>().unwrap().unwrap();
    assert_eq!(
        (info.headers.get("Info-Package"), told.emergency, told.alert),
        (Some("g.3gpp.mcvideo-info"), Some(true), Some(false))
    );

    sim.call_group(
        "ben",
        GroupCall { priority: Emergency, alert: true, ..GroupCall::new(id("fire")) },
    );
    assert_eq!(
        (sim.machines("ben").alert, &sim.units["ben"].refused[..]),
        (AlertCondition::None, &[(Attempt::Alert, None)][..])
    );
}

#[test]
fn an_alert_carries_its_location_inside_and_outside_a_call_and_another_user_cancels_it() {
    for in_call in [false, true] {
        let (mut sim, location) =
            (call_without_cat(|_| {}), Location::report(Point { latitude: 50.0, longitude: 10.0 }));
        sim.unit("ann").client.set_location(location.clone());
        match in_call {
            true => sim.call_group(
                "ann",
                GroupCall { priority: Emergency, alert: true, ..GroupCall::new(id("fire")) },
            ),
            false => sim.act("ann", |client, now| client.alert(now, &id("fire"))).unwrap(),
        }
        for name in THREE {
            let alert = sim.unit(name).groups[&id("fire")]
                .outstanding
                .iter()
                .find(|it| it.kind == Distress::Alert)
                .cloned()
                .unwrap();
            assert_eq!((alert.user, alert.location), (id("ann"), location.clone()));
        }
        sim.act("cat", |client, now| client.cancel_alert(now, &id("fire"), &id("ann"))).unwrap();
        assert!(THREE.iter().all(|it| sim.distress(it).len() == usize::from(in_call)));
        assert_eq!(sim.machines("ann").alert, AlertCondition::None);
    }
}

#[test]
fn an_outside_client_is_told_in_the_standards_own_terms() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    sim.standing("pat", |it| it.implicitly_affiliated = true);
    let (pat, location) =
        (sim.ready_phone("pat"), Location::report(Point { latitude: 1.0, longitude: 2.0 }));
    sim.call_fire("ann");
    pat.pick_up(&mut sim);
    sim.unit("ben").client.set_location(location.clone());
    sim.call_group(
        "ben",
        GroupCall { priority: Emergency, alert: true, ..GroupCall::new(id("fire")) },
    );
    let upgrade = pat.pick_up(&mut sim);
    let info = upgrade.body.get::<Info>().unwrap().unwrap();
    assert_eq!(
        (info.emergency, info.alert, info.calling_user, info.calling_group),
        (Some(true), Some(true), Some(id("ben")), Some(id("fire")))
    );
    assert_eq!(
        (upgrade.headers.get("Resource-Priority"), Location::of(&upgrade.body)),
        (Some("mcpttp.15"), location)
    );
    let alert = pat.expect(&mut sim, Method::Message);
    pat.reply(&mut sim, &alert, Response::new(Status::OK));

    sim.cancel("ann");
    let cancel = pat.pick_up(&mut sim);
    let info = cancel.body.get::<Info>().unwrap().unwrap();
    assert_eq!(
        (info.emergency, info.calling_user, cancel.headers.get("Resource-Priority")),
        (Some(false), Some(id("ann")), Some("mcpttp.0"))
    );
}

#[test]
fn whoever_raises_an_emergency_takes_the_floor() {
    let mut sim = call_without_cat(|it| it.max_transmitters = 1);
    sim.standing("ben", |it| it.priority = 200);
    sim.call_group(
        "cat",
        GroupCall { priority: Emergency, transmit: true, ..GroupCall::new(id("fire")) },
    );
    assert_eq!(sim.watches("ann"), ["cat"]);
}

#[test]
fn an_emergency_starts_with_nobody_there_and_whoever_comes_is_brought_in() {
    let mut sim = Sim::fire(&["ann"], |it| it.minimum_to_start = 3);
    sim.call_group(
        "ann",
        GroupCall { priority: Emergency, transmit: true, ..GroupCall::new(id("fire")) },
    );
    sim.run(secs(100));
    let mut sim = sim.and_fire(&["ben"], |_| {});
    assert_eq!(sim.watches("ben"), ["ann"]);
    assert_everyone_has(&sim, Emergency, &[(Distress::Emergency, "ann")]);
}

#[test]
fn a_ringing_member_hears_of_an_emergency_without_answering() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.set_manual("cat");
    sim.call_fire("ann");
    sim.raise("ben", Emergency);
    assert_eq!(
        (sim.state("cat").phase, sim.machines("cat").priority()),
        (Phase::Ringing, Emergency)
    );
}

#[test]
fn a_users_new_calls_are_emergency_calls_while_their_own_alert_stands() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.act("ann", |client, now| client.alert(now, &id("fire"))).unwrap();
    sim.call_fire("ann");
    assert_everyone_has(&sim, Emergency, &[(Distress::Emergency, "ann"), (Distress::Alert, "ann")]);
}

#[test]
fn tng2_replaces_tng3_and_ends_the_emergency_but_not_the_call() {
    let mut sim = Sim::with(0, |it| it.emergency = secs(100))
        .and_fire(&THREE, |it| it.max_duration = Some(secs(50)));
    sim.call_fire("ann");
    sim.transmit("ben", true);
    sim.raise("ann", Emergency);
    assert_eq!(sim.wait(secs(200), |sim| sim.machines("cat").priority() == Normal).as_secs(), 99);
    assert_eq!(sim.wait(secs(200), |sim| sim.active().is_empty()).as_secs_f32().round(), 50.0);
    assert_everyone_has(&sim, Normal, &[]);
}

#[test]
fn what_is_outstanding_outlasts_the_call_and_a_restart_with_its_age() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    let raised = sim.now;
    sim.call_group(
        "ann",
        GroupCall { priority: Emergency, alert: true, ..GroupCall::new(id("fire")) },
    );
    sim.assert_idle();
    sim.restart_server();
    let mut sim = sim.and_fire(&["cat"], |_| {});
    sim.run(secs(35));
    assert_everyone_has(&sim, Emergency, &[(Distress::Emergency, "ann"), (Distress::Alert, "ann")]);
    assert!(
        sim.unit("cat").groups[&id("fire")]
            .outstanding
            .iter()
            .all(|it| it.since - raised < secs(2))
    );
    sim.cancel("cat");
    assert_everyone_has(&sim, Normal, &[(Distress::Alert, "ann")]);
}

#[test]
fn a_member_who_was_out_of_coverage_or_has_left_the_group_hears_of_the_end() {
    let mut sim = call_without_cat(|_| {});
    sim.raise("ann", Emergency);
    sim.affiliate("ann", "fire", false);
    let ip = sim.unit("cat").ip();
    sim.network.down.insert(ip);
    sim.cancel("ben");
    sim.run(secs(300));
    assert_eq!(sim.machines("cat").priority(), Emergency);
    sim.network.down.clear();
    sim.run(secs(60));
    assert_everyone_has(&sim, Normal, &[]);
}

#[test]
fn upgrades_that_cross_both_take_effect() {
    let mut sim = call_without_cat(|_| {});
    let now = sim.now;
    sim.unit("ben")
        .client
        .call_group(now, GroupCall { priority: ImminentPeril, ..GroupCall::new(id("fire")) })
        .unwrap();
    sim.raise("ann", Emergency);
    sim.run(secs(4));
    assert_everyone_has(&sim, Emergency, &[(Distress::Emergency, "ann")]);
}

#[test]
fn an_upgrade_that_meets_the_end_of_its_call_starts_a_new_one() {
    let mut sim = call_without_cat(|_| {});
    let (now, call) = (sim.now, sim.state("ben").id);
    sim.unit("ben").client.hang_up(now, call).unwrap();
    sim.run(secs(1) / 200);
    sim.raise("ann", Emergency);
    assert_everyone_has(&sim, Emergency, &[(Distress::Emergency, "ann")]);
    assert_eq!(sim.active(), THREE);
}
