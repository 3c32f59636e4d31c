//! Patches when messages cross, links fail and servers restart.

use sightline_calls::{Distress::*, *};
use sightline_wire::xml::Info;

use crate::{
    partners::outstanding,
    patches::{patch, patched, systems},
    sim::*,
};

pub fn emergency(group: &str) -> GroupCall {
    GroupCall { priority: Priority::Emergency, transmit: true, ..GroupCall::new(id(group)) }
}

fn cut_the_link(sim: &mut Sim) {
    sim.network.fault = Some(Box::new(|it| {
        [it.from.ip(), it.to.ip()].iter().all(|ip| [SERVER, PARTNER].contains(ip))
    }));
}

#[test]
fn an_alert_that_the_anchor_had_not_passed_on_is_told_after_its_restart() {
    let mut sim = patched(Policy::Off);
    cut_the_link(&mut sim);
    sim.act("ann", |client, now| client.alert(now, &id("fire"))).unwrap();
    sim.restart_server();
    sim.network.fault = None;
    sim.run(secs(15));
    assert_eq!(outstanding(&sim, "dan@b", "rescue@b"), [Alert]);
}

#[test]
fn a_cancellation_does_not_end_an_emergency_that_its_sender_has_not_heard_of() {
    let mut sim = patched(Policy::Off);
    sim.call_group("ann", emergency("fire"));
    cut_the_link(&mut sim);
    sim.call_group("bob@b", emergency("rescue@b"));
    sim.run(secs(3));
    sim.cancel("boss");
    sim.network.fault = None;
    sim.run(secs(20));
    assert_eq!(sim.distress("boss"), [(Emergency, "bob")]);
    assert!(outstanding(&sim, "bob@b", "rescue@b").contains(&Emergency));
    sim.act("boss", |client, now| client.cancel_priority(now, &id("fire"))).unwrap();
    assert_eq!(outstanding(&sim, "bob@b", "rescue@b"), []);
}

#[test]
fn a_cancellation_that_is_overtaken_by_a_new_emergency_does_not_end_it() {
    let mut sim = patched(Policy::Off);
    sim.call_group("ann", emergency("fire"));
    // Only the anchor's MESSAGEs are lost, so its cancellation is repeated until after bob's raising.
    sim.network.fault = Some(Box::new(|it| {
        it.from.ip() == SERVER && it.to.ip() == PARTNER && it.bytes.starts_with(b"MESSAGE")
    }));
    sim.cancel("boss");
    sim.run(secs(4));
    sim.call_group("bob@b", emergency("rescue@b"));
    sim.network.fault = None;
    sim.run(secs(20));
    assert_eq!(sim.distress("boss"), [(Emergency, "bob")]);
    assert!(outstanding(&sim, "bob@b", "rescue@b").contains(&Emergency));
}

#[test]
fn a_new_patch_shares_what_an_earlier_one_has_left_in_one_group() {
    let mut sim = patched(Policy::Off);
    sim.call_group("ann", emergency("fire"));
    patch(&mut sim, "boss", "fire", None);
    sim.cancel("boss");
    assert_eq!(
        (sim.distress("boss"), outstanding(&sim, "dan@b", "rescue@b")),
        (vec![], vec![Emergency])
    );
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    assert_eq!(sim.distress("boss"), [(Emergency, "ann")]);
}

#[test]
fn raising_again_restarts_tng2_on_both_sides() {
    let mut sim = patched(Policy::Off);
    for wait in [3000, 700] {
        sim.call_group("ann", GroupCall { transmit: false, ..emergency("fire") });
        sim.hang_up("ann");
        sim.run(secs(wait));
    }
    assert_eq!(outstanding(&sim, "dan@b", "rescue@b"), [Emergency]);
}

#[test]
fn an_emergency_reaches_a_side_whose_call_had_run_out_of_time() {
    let mut sim = systems(0, Policy::Off, |_| {});
    sim.group("rescue@b", &[], |it| it.max_duration = Some(secs(20)));
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    sim.call_group("ann", GroupCall { transmit: true, ..GroupCall::new(id("fire")) });
    sim.run(secs(25));
    assert_eq!(sim.active(), ["ann", "boss"]);
    sim.call_group("ann", emergency("fire"));
    assert_eq!(sim.watches("dan@b"), ["ann"]);
}

#[test]
fn an_emergency_without_a_key_takes_both_sides_into_the_clear_where_that_is_allowed() {
    let mut sim = Sim::with_partner(0, Policy::Preferred, |_| {});
    sim.group("fire", &["ann", "cat"], |it| it.encrypted = true);
    sim.group("rescue@b", &["bob@b", "dan@b"], |it| it.encrypted = true);
    sim.group("fire", &["boss"], |_| {});
    sim.switch_on(&["ann", "bob@b", "boss", "dan@b"]);
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    sim.call_group("bob@b", GroupCall { transmit: true, ..GroupCall::new(id("rescue@b")) });
    assert!(sim.state("dan@b").encrypted);
    let mut cat = sim.ready_phone("cat");
    let invite = group_invite(&cat, "fire", Info { emergency: Some(true), ..Info::default() });
    assert!(cat.ask(&mut sim, invite).status.is_success());
    sim.run(secs(5));
    let call = sim.state("dan@b");
    assert!(!call.encrypted && call.group.as_ref().unwrap().participants.contains(&id("cat")));
}

#[test]
fn a_side_whose_members_all_decline_is_not_rung_again() {
    let mut sim = patched(Policy::Off);
    ["bob@b", "dan@b"].into_iter().for_each(|it| sim.set_manual(it));
    sim.call_group("ann", GroupCall { transmit: true, ..GroupCall::new(id("fire")) });
    ["bob@b", "dan@b"].into_iter().for_each(|it| sim.hang_up(it));
    assert!(!sim.run_until(secs(20), |sim| !sim.units["bob@b"].calls.is_empty()));
}

#[test]
fn one_member_is_enough_for_the_non_controlling_function() {
    let mut sim = systems(0, Policy::Off, |_| {});
    sim.group("rescue@b", &[], |it| it.minimum_to_start = 5);
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    sim.call_group("ann", GroupCall { transmit: true, ..GroupCall::new(id("fire")) });
    assert_eq!(sim.watches("dan@b"), ["ann"]);
}
