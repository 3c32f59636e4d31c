//! Emergency private calls (TS 23.281 7.2.2.4).

use sightline_calls::*;
use sightline_wire::{
    sip::Commencement::*,
    xml::{Info, Location, Point},
};

use crate::sim::*;

fn emergency(to: &str, alert: bool) -> PrivateCall {
    PrivateCall { emergency: true, alert, ..PrivateCall::new(id(to), Automatic) }
}

/// What each of the two has outstanding with the other, if they agree.
#[track_caller]
fn agreed(sim: &Sim) -> Vec<(Distress, String)> {
    let [ann, ben] = [("ann", "ben"), ("ben", "ann")].map(|(name, peer)| {
        let entries =
            sim.units[name].groups.get(&id(peer)).into_iter().flat_map(|it| &it.outstanding);
        let mut entries: Vec<_> = entries.map(|it| (it.kind, it.user.name().to_owned())).collect();
        entries.sort();
        entries
    });
    assert_eq!((&ann, ann.len()), (&ben, sim.outstanding.values().map(Vec::len).sum()));
    ann
}

fn machines(sim: &Sim, name: &str, peer: &str) -> String {
    sim.units[name].groups[&id(peer)].machines.to_string()
}

fn marks(sim: &mut Sim) -> [Priority; 3] {
    [
        sim.unit("ann").client.media().marked,
        sim.server.media().marked,
        sim.unit("ben").client.media().marked,
    ]
}

#[test]
fn an_emergency_call_with_an_alert_stands_until_each_is_cancelled() {
    let (mut sim, location) =
        (Sim::of(&["ann", "ben"]), Location::report(Point { latitude: 1.0, longitude: 2.0 }));
    sim.unit("ann").client.set_location(location.clone());
    sim.call_with("ann", emergency("ben", true));
    assert_eq!(
        machines(&sim, "ann", "ben"),
        "MVEPP 2: in-progress, MVEPC 3: emergency-pc-granted, MVPEA 3: emergency-alert-initiated"
    );
    assert_eq!(
        machines(&sim, "ben", "ann"),
        "MVEPP 2: in-progress, MVEPC 1: emergency-pc-capable, MVPEA 1: no-alert"
    );
    assert_eq!(
        (marks(&mut sim), &sim.units["ben"].groups[&id("ann")].outstanding[1].location),
        ([Priority::Emergency; 3], &location)
    );
    sim.hang_up("ann");
    sim.run(secs(7200));
    assert_eq!(
        agreed(&sim),
        [(Distress::Emergency, "ann".into()), (Distress::Alert, "ann".into())]
    );
    sim.act("ben", |client, now| client.cancel_priority(now, &id("ann"))).unwrap();
    assert_eq!(agreed(&sim), [(Distress::Alert, "ann".into())]);
    sim.act("ben", |client, now| client.cancel_alert(now, &id("ann"), &id("ann"))).unwrap();
    assert_eq!(agreed(&sim), []);
    assert_eq!(
        machines(&sim, "ann", "ben"),
        "MVEPP 1: no-emergency, MVEPC 1: emergency-pc-capable, MVPEA 1: no-alert"
    );
}

#[test]
fn either_party_upgrades_and_cancels_and_the_call_goes_on() {
    for (raiser, canceller, peer) in
        [("ann", "ann", "ben"), ("ben", "ann", "ben"), ("ann", "ben", "ann")]
    {
        let mut sim = Sim::of(&["ann", "ben"]);
        sim.call("ann", "ben", Automatic);
        sim.transmit("ann", true);
        sim.in_call(raiser, |client, now, call| client.upgrade(now, call, false));
        assert_eq!(
            (agreed(&sim), marks(&mut sim)),
            (vec![(Distress::Emergency, raiser.into())], [Priority::Emergency; 3])
        );
        sim.act(canceller, |client, now| client.cancel_priority(now, &id(peer))).unwrap();
        assert_eq!((agreed(&sim), marks(&mut sim)), (vec![], [Priority::Normal; 3]));
        assert_eq!(sim.watches("ben"), ["ann"]);
    }
}

#[test]
fn each_step_needs_its_right_and_a_refusal_changes_nothing() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.edit("ann", |it| it.rights.emergency_private_call = false);
    sim.call_with("ann", emergency("ben", true));
    assert_eq!(
        (sim.refusal("ann"), agreed(&sim), sim.units["ben"].phases.len()),
        ((403, None), vec![], 0)
    );
    sim.call("ann", "ben", Automatic);
    sim.in_call("ann", |client, now, call| client.upgrade(now, call, false));
    assert_eq!((sim.units["ann"].refused.len(), agreed(&sim), sim.active().len()), (1, vec![], 2));

    sim.edit("ben", |it| {
        (it.rights.activate_emergency_alert, it.rights.cancel_private_emergency_call) =
            (false, false)
    });
    sim.in_call("ben", |client, now, call| client.upgrade(now, call, true));
    sim.act("ben", |client, now| client.cancel_priority(now, &id("ann"))).unwrap();
    let refused: Vec<_> = sim.units["ben"].refused.iter().map(|it| it.0.clone()).collect();
    assert_eq!(
        (refused, agreed(&sim)),
        (
            vec![Attempt::Alert, Attempt::Cancel(Priority::Emergency)],
            vec![(Distress::Emergency, "ben".into())]
        )
    );
    assert_eq!(
        machines(&sim, "ben", "ann"),
        "MVEPP 2: in-progress, MVEPC 3: emergency-pc-granted, MVPEA 1: no-alert"
    );
}

#[test]
fn an_emergency_stands_when_its_call_rings_out_but_not_when_nobody_can_be_called() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call_with("ann", emergency("nobody", false));
    assert_eq!((sim.refusal("ann"), sim.outstanding.len()), ((480, Some(146)), 0));
    sim.set_manual("ben");
    sim.call_with("ann", emergency("ben", false));
    sim.run(secs(100));
    assert_eq!(
        (sim.refusal("ann"), agreed(&sim)),
        ((408, None), vec![(Distress::Emergency, "ann".into())])
    );
    sim.assert_idle();
}

#[test]
fn it_outlasts_a_restart_of_the_server_and_of_either_client() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call_with("ann", emergency("ben", false));
    sim.restart_server();
    let mut sim = sim.and(&["ann"]);
    sim.run(secs(35));
    assert_eq!(agreed(&sim), [(Distress::Emergency, "ann".into())]);
    sim.call("ben", "ann", Automatic);
    assert_eq!(marks(&mut sim), [Priority::Emergency; 3]);
}

#[test]
fn it_arrives_after_a_gap_in_coverage_and_at_a_congested_server() {
    let mut sim = Sim::with(0, |it| it.max_calls = 0).and(&["ann", "ben"]);
    let ip = sim.unit("ann").ip();
    sim.network.down.insert(ip);
    sim.call_with("ann", emergency("ben", false));
    sim.run(secs(40));
    sim.network.down.clear();
    sim.wait(secs(60), |sim| sim.active().len() == 2);
}

#[test]
fn an_outside_callee_is_told_in_the_standards_own_terms() {
    let mut sim = Sim::of(&["ann"]);
    let ben = sim.ready_phone("ben");
    sim.call_with("ann", emergency("ben", true));
    let invite = ben.pick_up(&mut sim);
    let info = invite.body.get::<Info>().unwrap().unwrap();
    assert_eq!(
        (info.emergency, info.alert, invite.headers.get("Resource-Priority")),
        (Some(true), Some(true), Some("mcpttp.15"))
    );
    sim.run(secs(1));
    sim.act("ann", |client, now| client.cancel_priority(now, &id("ben"))).unwrap();
    let cancel = ben.pick_up(&mut sim);
    assert_eq!(
        (
            cancel.body.get::<Info>().unwrap().unwrap().emergency,
            cancel.headers.get("Resource-Priority")
        ),
        (Some(false), Some("mcpttp.0"))
    );
}

#[test]
fn one_that_is_cancelled_while_its_call_rings_does_not_come_back() {
    for (canceller, peer) in [("ann", "ben"), ("ben", "ann")] {
        let mut sim = Sim::of(&["ann", "ben"]);
        sim.set_manual("ben");
        sim.call_with("ann", emergency("ben", false));
        sim.act(canceller, |client, now| client.cancel_priority(now, &id(peer))).unwrap();
        sim.run(secs(100));
        assert_eq!(agreed(&sim), []);
    }
}

#[test]
fn a_cancellation_that_meets_the_other_partys_emergency_does_not_end_that() {
    for seed in 0..8 {
        let mut sim = Sim::with(seed, |_| {}).and(&["ann", "ben"]);
        sim.call_with("ann", emergency("ben", false));
        let (now, call) = (sim.now, sim.state("ben").id);
        sim.unit("ann").client.cancel_priority(now, &id("ben")).unwrap();
        sim.unit("ben").client.upgrade(now, call, false).unwrap();
        sim.run(secs(10));
        assert_eq!(agreed(&sim), [(Distress::Emergency, "ben".into())], "seed {seed}");
    }
}

#[test]
fn it_can_be_cancelled_after_the_other_party_has_left_the_directory() {
    for (name, gone) in [("ann", "ben"), ("ben", "ann")] {
        let mut sim = Sim::of(&["ann", "ben"]);
        sim.call_with("ann", emergency("ben", true));
        sim.hang_up("ann");
        sim.remove(gone);
        sim.act(name, |client, now| client.cancel_priority(now, &id(gone))).unwrap();
        sim.act(name, |client, now| client.cancel_alert(now, &id(gone), &id("ann"))).unwrap();
        assert_eq!(sim.units[name].groups[&id(gone)].outstanding, []);
    }
}

#[test]
fn a_call_back_gets_through_a_full_and_overloaded_server_to_a_busy_client() {
    let mut sim = Sim::with(0, |it| it.max_calls = 0).and(&["cat"]);
    for name in ["ann", "ben"] {
        sim.add(name, Transport::Udp, false, |it| it.max_calls = 0);
    }
    sim.wait_for_service();
    sim.call_with("ann", emergency("ben", false));
    sim.hang_up("ann");
    sim.server.set_overloaded(true);
    sim.call("ben", "ann", Automatic);
    sim.call("cat", "ann", Automatic);
    assert_eq!((sim.active(), sim.refusal("cat")), (vec!["ann", "ben"], (500, None)));
}

#[test]
fn it_does_not_stand_in_the_way_of_a_first_to_answer_call() {
    let mut sim = Sim::of(&["ann", "ben", "cat"]);
    sim.call_with("ann", emergency("cat", false));
    sim.hang_up("ann");
    sim.call_with(
        "ann",
        PrivateCall { also: vec![id("ben")], ..PrivateCall::new(id("cat"), Manual) },
    );
    sim.in_call("cat", Client::answer);
    assert_eq!(
        (sim.server.media().marked, sim.active()),
        (Priority::Emergency, vec!["ann", "cat"])
    );
}
