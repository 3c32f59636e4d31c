//! The call history. Besides these, every test that ends idle checks that no record is left open.

use std::collections::{BTreeMap, BTreeSet};

use sightline_calls::*;
use sightline_wire::sip::{Commencement::*, Method, Request, Status, mask};

use crate::sim::*;

/// Each call's last record, in the order of their starts.
fn calls(sim: &Sim) -> Vec<(u64, CallRecord)> {
    let records = sim.history.iter().filter_map(|it| match it {
        HistoryNote::Call(call, record) => Some((*call, *record.clone())),
        _ => None,
    });
    let mut calls = Vec::from_iter(records.collect::<BTreeMap<_, _>>());
    calls.sort_by_key(|it| it.1.started);
    calls
}

fn ends(sim: &Sim) -> Vec<CallEnd> {
    calls(sim).into_iter().map(|it| it.1.ended.unwrap().1).collect()
}

fn joined(sim: &Sim, call: u64) -> Vec<&str> {
    let names = sim.history.iter().filter_map(|it| match it {
        HistoryNote::Joined(number, user) if *number == call => Some(user.name()),
        _ => None,
    });
    Vec::from_iter(names.collect::<BTreeSet<_>>())
}

fn signals(sim: &Sim, call: u64) -> impl Iterator<Item = &Signal> {
    sim.history.iter().filter_map(move |it| match it {
        HistoryNote::Signal(number, signal) if *number == call => Some(signal),
        _ => None,
    })
}

/// Such as `ann>INVITE` for a request from her, and `ann<200` for a response to her.
fn ladder(sim: &Sim, call: u64) -> Vec<String> {
    let rung = |it: &Signal| {
        let FarEnd::User(user) = &it.peer else { return None };
        let text = String::from_utf8_lossy(&it.bytes);
        let word = text.trim_start_matches("SIP/2.0 ").split(' ').next()?;
        Some(format!("{}{}{word}", user.name(), if it.sent { '<' } else { '>' }))
    };
    signals(sim, call).filter_map(rung).collect()
}

#[track_caller]
fn assert_in_order(ladder: &[String], wanted: &str) {
    let mut rest = ladder.iter();
    assert!(wanted.split(' ').all(|rung| rest.any(|it| it == rung)), "{ladder:?}");
}

#[test]
fn an_answered_call_has_one_record_and_both_legs_in_its_ladder() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Manual);
    sim.run(secs(3));
    sim.in_call("ben", Client::answer);
    sim.run(secs(10));
    sim.hang_up("ben");
    sim.assert_idle();
    let [(call, record)] = &calls(&sim)[..] else { panic!("{:?}", calls(&sim)) };
    assert_eq!((&record.caller, &record.target), (&id("ann"), &Some(id("ben"))));
    let (answered, (ended, end)) = (record.answered.unwrap(), record.ended.clone().unwrap());
    assert!(answered - record.started >= secs(3) && ended - answered >= secs(10));
    assert_eq!((end, joined(&sim, *call)), (CallEnd::HungUp(id("ben")), vec!["ann", "ben"]));
    let wanted =
        "ann>INVITE ben<INVITE ben>180 ann<180 ben>200 ann<200 ann>ACK ben>BYE ann<BYE ann>200";
    assert_in_order(&ladder(&sim, *call), wanted);
}

#[test]
fn each_way_to_fail_leaves_its_own_end() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Forced);
    sim.call("ann", "nobody", Manual);
    sim.call("ann", "ben", Manual);
    sim.in_call("ben", Client::decline);
    sim.call("ann", "ben", Manual);
    sim.hang_up("ann");
    sim.call("ann", "ben", Manual);
    sim.assert_idle();
    let status = |end: &CallEnd| match end {
        CallEnd::Refused(status, _) => Some(status.0),
        _ => None,
    };
    let told = sim.units["ann"].endings.iter().map(|it| match it {
        Ending::Refused(failure) => Some(failure.status.0),
        _ => None,
    });
    let ends = ends(&sim);
    assert_eq!(Vec::from_iter(ends.iter().map(status)), Vec::from_iter(told));
    assert!(
        matches!(&ends[0], CallEnd::Refused(Status::FORBIDDEN, Some(it)) if it.starts_with("143 "))
    );
    assert_eq!((ends.len(), &ends[3]), (5, &CallEnd::Cancelled));
    assert_in_order(&ladder(&sim, calls(&sim)[0].0), "ann>INVITE ann<403 ann>ACK");
}

#[test]
fn a_caller_who_loops_on_a_refusal_gets_few_rows_but_keeps_emergencies_and_answered_calls() {
    let mut sim = Sim::of(&["ann", "ben"]);
    let dial = |sim: &mut Sim, emergency| {
        sim.act("ann", |client, now| {
            _ = client
                .call(now, PrivateCall { emergency, ..PrivateCall::new(id("nobody"), Manual) })
        })
    };
    (0..35).for_each(|_| dial(&mut sim, false));
    assert_eq!((calls(&sim).len(), sim.node(0).stats().unlisted_calls), (30, 5));
    let rows = BTreeSet::from_iter(calls(&sim).into_iter().map(|it| it.0));
    assert!(
        !sim.history
            .iter()
            .any(|it| matches!(it, HistoryNote::Signal(it, _) if !rows.contains(it)))
    );
    sim.call("ann", "ben", Automatic);
    sim.hang_up("ann");
    dial(&mut sim, true);
    assert_eq!(calls(&sim).len(), 32);
    sim.run(secs(60));
    dial(&mut sim, false);
    assert_eq!(calls(&sim).len(), 33);
}

#[test]
fn a_stranger_leaves_nothing_and_a_proven_caller_has_the_challenge_in_the_ladder() {
    let mut sim = Sim::of(&["ben"]);
    sim.edit("ann", |_| {});
    let mut phone = sim.ready_phone("ann");
    phone.send(&mut sim, Request::new(Method::Invite, "sip:mcvideo@test.example"));
    sim.run(secs(40));
    assert_eq!(sim.history, []);
    let invite = private_invite(&phone, "nobody").with("Call-ID", "one");
    phone.ask(&mut sim, invite);
    let rungs = ladder(&sim, calls(&sim)[0].0);
    assert_eq!(rungs.iter().filter(|it| *it == "ann>INVITE").count(), 2, "{rungs:?}");
}

#[test]
fn a_group_call_is_one_record_with_its_late_joiners_and_its_highest_priority() {
    let mut sim = Sim::fire(&["ann", "ben", "cat"], |_| {});
    sim.call_fire("ann");
    sim.hang_up("cat");
    sim.raise("cat", Priority::Emergency);
    sim.cancel("cat");
    ["ann", "ben"].into_iter().for_each(|it| sim.hang_up(it));
    sim.assert_idle();
    let [(call, record)] = &calls(&sim)[..] else { panic!("{:?}", calls(&sim)) };
    assert_eq!((&record.target, record.priority), (&Some(id("fire")), Priority::Emergency));
    assert_eq!(joined(&sim, *call), ["ann", "ben", "cat"]);
    assert_in_order(&ladder(&sim, *call), "ann>INVITE cat<INVITE cat>BYE cat>INVITE cat<200");
}

#[test]
fn calls_over_a_pre_established_session_have_a_record_each() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.act("ann", |client, now| client.pre_establish(now, true));
    for releaser in ["ann", "ben"] {
        sim.call("ann", "ben", Automatic);
        sim.hang_up(releaser);
    }
    assert_eq!(ends(&sim), ["ann", "ben"].map(|it| CallEnd::HungUp(id(it))));
    assert_in_order(&ladder(&sim, calls(&sim)[1].0), "ann>REFER ben<INVITE ben>BYE");
}

#[test]
fn each_of_two_systems_has_its_own_record_of_a_call_between_them() {
    let mut sim = Sim::with_partner(0, Policy::Off, |_| {});
    sim.switch_on(&["ann", "bob@b"]);
    sim.call("ann", "bob@b", Automatic);
    sim.hang_up("ann");
    sim.assert_idle();
    let calls = calls(&sim);
    assert_eq!(calls.len(), 2);
    for ((call, record), far) in calls.iter().zip([PARTNER_DOMAIN, DOMAIN]) {
        assert_eq!((&record.caller, &record.target), (&id("ann"), &Some(id("bob@b"))));
        assert!(record.answered.is_some());
        assert!(signals(&sim, *call).any(|it| it.peer == FarEnd::Partner(far.into())));
    }
}

#[test]
fn a_call_across_three_nodes_has_one_record_that_links_their_ladders() {
    let mut sim = crate::cluster::spread(Policy::Off);
    sim.call_fire("ann");
    ["ann", "cat"].into_iter().for_each(|it| sim.hang_up(it));
    sim.call("ann", "cat", Automatic);
    sim.hang_up("cat");
    sim.assert_idle();
    assert_eq!(calls(&sim).len(), 2, "{:?}", calls(&sim));
    for (call, _) in calls(&sim) {
        let links = signals(&sim, call).filter_map(|it| match it.peer {
            FarEnd::Node(link) => Some(link),
            _ => None,
        });
        let parts: BTreeSet<_> = links.chain([call]).collect();
        let rungs: Vec<_> = parts.into_iter().flat_map(|it| ladder(&sim, it)).collect();
        ["ann>INVITE", "cat<INVITE", "cat>BYE"].iter().for_each(|it| assert_in_order(&rungs, it));
    }
}

#[test]
fn the_ladder_of_an_encrypted_call_has_no_key_and_no_digest_once_masked() {
    let mut sim = Sim::with(0, |it| it.encryption.policy = Policy::Required).and(&["ann", "ben"]);
    sim.call("ann", "ben", Automatic);
    let (call, record) = calls(&sim).remove(0);
    assert!(record.encrypted);
    let raw: String = signals(&sim, call).map(|it| String::from_utf8_lossy(&it.bytes)).collect();
    let masked: String = signals(&sim, call).map(|it| mask(&it.bytes)).collect();
    for marker in ["key-mgmt:mikey ", "response=\""] {
        let secrets: Vec<_> = raw.split(marker).skip(1).map(|it| &it[..24]).collect();
        assert!(!secrets.is_empty() && secrets.iter().all(|it| !masked.contains(it)), "{marker}");
    }
    assert!(masked.contains("m=video ") && masked.contains("<session-type>"), "{masked}");
}
