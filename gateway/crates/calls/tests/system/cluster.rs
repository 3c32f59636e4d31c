//! Several nodes as one system. The tests stand in for the database and the dispatcher.

use sightline_calls::*;
use sightline_wire::sip::{Commencement, Method, Request};

use crate::{patches::patch, sim::*};

/// `fire` is controlled by node 1. Ann and boss are at node 0, and cat at node 2.
pub fn spread(policy: Policy) -> Sim {
    let mut sim = Sim::cluster(0, policy, 3);
    sim.group("fire", &["ann", "boss", "cat"], |_| {});
    sim.place(&[0, 1, 2], &[("fire", 1)]);
    sim.switch_on(&["ann", "boss"]);
    sim.home = node_ip(2);
    sim.switch_on(&["cat"]);
    let now = sim.now;
    for (user, home) in [("ann", 0), ("boss", 0), ("cat", 2)] {
        (0..3)
            .filter(|it| *it != home)
            .for_each(|it| sim.node(it).locate(now, id(user), Some(home)));
    }
    sim
}

fn calls(sim: &mut Sim) -> [usize; 3] {
    [0, 1, 2].map(|it| sim.node(it).stats().calls)
}

#[test]
fn a_groups_call_has_one_controlling_node_wherever_it_starts() {
    for policy in [Policy::Off, Policy::Required] {
        let mut sim = spread(policy);
        let now = sim.now;
        for name in ["ann", "cat"] {
            sim.unit(name)
                .client
                .call_group(now, GroupCall { transmit: true, ..GroupCall::new(id("fire")) })
                .unwrap();
        }
        sim.run(secs(2));
        assert_eq!(calls(&mut sim), [0, 1, 0]);
        assert_eq!(sim.watches("boss"), ["ann", "cat"]);
        ["ann", "cat"].into_iter().for_each(|it| sim.hang_up(it));
        sim.assert_idle();
    }
}

#[test]
fn a_private_call_its_emergency_and_an_alias_cross_nodes() {
    let mut sim = spread(Policy::Required);
    sim.alias("commander", &["cat"]);
    let now = sim.now;
    sim.node(0).set_holder_elsewhere(now, id("commander"), Some(id("cat")));
    let wish = PrivateCall::new(id("commander"), Commencement::Automatic);
    sim.call_with("ann", PrivateCall { to_alias: true, transmit: true, ..wish });
    sim.in_call("cat", |client, now, call| client.upgrade(now, call, false));
    assert_eq!(sim.watches("cat"), ["ann"]);
    assert_eq!(sim.units["ann"].groups[&id("cat")].machines.priority(), Priority::Emergency);
    sim.hang_up("ann");
    sim.act("cat", |client, now| client.cancel_priority(now, &id("ann"))).unwrap();
    assert!(sim.units["ann"].groups[&id("cat")].outstanding.is_empty());
    sim.assert_idle();
}

#[test]
fn when_the_controlling_node_dies_its_call_and_emergency_come_back_and_other_calls_go_on() {
    let mut sim = spread(Policy::Required);
    sim.call("boss", "cat", Commencement::Automatic);
    sim.transmit("cat", true);
    sim.set_manual("boss");
    sim.raise("ann", Priority::Emergency);
    sim.in_call("boss", Client::answer);
    sim.others.remove(&node_ip(1));
    sim.run(secs(3));
    sim.hand("fire", 2);
    sim.place(&[0, 2], &[("fire", 2)]);
    sim.run(secs(3));
    sim.transmit("ann", true);
    assert_eq!(sim.watches("boss"), ["ann", "cat"]);
    assert_eq!(sim.units["boss"].endings, [Ending::Remote(Some(Release::Moved))]);
    assert_eq!(sim.distress("boss"), [(Distress::Emergency, "ann")]);
}

#[test]
fn a_lease_that_moves_in_steps_keeps_members_and_never_shows_an_alert_as_over() {
    let mut sim = spread(Policy::Off);
    for name in ["ann", "cat"] {
        sim.act(name, |client, now| client.alert(now, &id("fire"))).unwrap();
    }
    sim.hand("fire", 2);
    // Node 0 hears of the heir before the heir does.
    sim.place_at(&[0], &[0, 1, 2], &[("fire", 2)]);
    sim.run(secs(1));
    sim.unit("boss").fewest_outstanding = usize::MAX;
    sim.place(&[0, 1, 2], &[("fire", 2)]);
    sim.run(secs(2));
    sim.act("cat", |client, now| client.cancel_alert(now, &id("fire"), &id("cat"))).unwrap();
    assert_eq!(sim.distress("boss"), [(Distress::Alert, "ann")]);
    assert_eq!(sim.units["boss"].fewest_outstanding, 1);
}

#[test]
fn a_node_that_lags_behind_the_leases_is_redirected() {
    let mut sim = spread(Policy::Off);
    sim.place(&[0, 1, 2], &[("fire", 2)]);
    let (now, flow) = (sim.now, |node| Flow {
        transport: Transport::Udp,
        local: (SERVER, 5060).into(),
        remote: (node_ip(node), 5060).into(),
    });
    sim.run(secs(1));
    sim.node(0).set_placement(
        now + secs(1),
        Placement {
            nodes: [(1, flow(1)), (2, flow(2))].into(),
            groups: [(id("fire"), 1)].into(),
            ..Placement::default()
        },
    );
    sim.call_fire("ann");
    assert_eq!((calls(&mut sim), sim.active()), ([0, 0, 1], vec!["ann", "boss", "cat"]));
}

#[test]
fn a_group_without_a_lease_refuses_calls_but_an_emergency_waits_for_one() {
    let mut sim = spread(Policy::Off);
    sim.place(&[0, 2], &[]);
    sim.call_fire("boss");
    assert_eq!(sim.refusal("boss"), (500, None));
    sim.raise("ann", Priority::Emergency);
    sim.place(&[0, 2], &[("fire", 0)]);
    sim.run(secs(6));
    assert_eq!(sim.distress("cat"), [(Distress::Emergency, "ann")]);
}

#[test]
fn a_patch_spans_nodes_and_moves_with_its_anchor() {
    let mut sim = spread(Policy::Required);
    sim.group("medics", &["boss", "dan"], |_| {});
    sim.place(&[0, 1, 2], &[("fire", 1), ("medics", 2)]);
    sim.switch_on(&["dan"]);
    patch(&mut sim, "boss", "fire", Some("medics"));
    sim.call_group("dan", GroupCall { transmit: true, ..GroupCall::new(id("medics")) });
    assert_eq!(sim.watches("ann"), ["dan"]);
    sim.others.remove(&node_ip(1));
    sim.hand("fire", 0);
    sim.place(&[0, 2], &[("fire", 0), ("medics", 2)]);
    sim.run(secs(6));
    assert_eq!(sim.watches("ann"), ["dan"]);
}

#[test]
fn behind_a_proxy_wrong_passwords_count_against_their_own_source_only() {
    let proxy = [192, 0, 2, 9].into();
    let mut sim = Sim::with(0, |it| it.proxies = vec![proxy]);
    let mut phone = sim.phone_at("ann", proxy);
    let mut register = |source: &str, password: &'static str, branch: u32| {
        phone.password = password;
        let hops = format!(
            "SIP/2.0/UDP {proxy}:5060;branch=z9hG4bKp{branch}, SIP/2.0/UDP 10.0.0.1;received={source}"
        );
        let request = Request::new(Method::Register, format!("sip:{DOMAIN}")).with("Via", hops);
        phone.ask(&mut sim, request).status.0
    };
    assert_eq!(register("203.0.113.1", PASSWORD, 0), 200);
    assert_eq!((1..=11).map(|it| register("203.0.113.2", "guess", it)).last(), Some(503));
    assert_eq!(register("203.0.113.1", PASSWORD, 12), 200);
}

#[test]
fn a_patch_survives_an_anchor_that_the_other_nodes_do_not_know_yet() {
    let mut sim = spread(Policy::Off);
    sim.group("medics", &["boss"], |_| {});
    sim.place(&[0, 2], &[("fire", 0), ("medics", 2)]);
    sim.run(secs(1));
    patch(&mut sim, "boss", "fire", Some("medics"));
    sim.hand("fire", 1);
    for told in [&[1][..], &[0, 2]] {
        sim.place_at(told, &[0, 1, 2], &[("fire", 1), ("medics", 2)]);
        sim.run(secs(1));
    }
    sim.run(secs(60));
    assert_eq!(sim.units["boss"].groups[&id("medics")].patch, Some(id("fire")));
}

#[test]
fn a_private_emergency_that_ended_while_its_callee_was_away_does_not_come_back() {
    let mut sim = spread(Policy::Off);
    let wish = PrivateCall::new(id("cat"), Commencement::Automatic);
    sim.call_with("ann", PrivateCall { emergency: true, ..wish });
    sim.hang_up("ann");
    sim.units.remove("cat");
    sim.run(secs(100));
    let now = sim.now;
    sim.node(0).locate(now, id("cat"), None);
    sim.act("ann", |client, now| client.cancel_priority(now, &id("cat"))).unwrap();
    sim.switch_on(&["cat"]);
    let now = sim.now;
    sim.node(2).restore_private(now, &id("cat"), Vec::new());
    sim.run(secs(1));
    assert_eq!(crate::partners::outstanding(&sim, "cat", "ann"), []);
}
