//! Functional aliases (TS 24.281 clause 20).

use sightline_calls::*;
use sightline_wire::{
    sip::Commencement::*,
    xml::{Info, SessionType},
};

use crate::sim::*;

fn system() -> Sim {
    let mut sim = Sim::fire(&["ann", "ben", "boss"], |_| {});
    sim.alias("chief", &["ann", "ben", "boss"]);
    activate(&mut sim, "ann", false);
    sim
}

fn activate(sim: &mut Sim, name: &str, take_over: bool) {
    sim.act(name, |client, now| client.set_alias(now, &id("chief"), true, take_over)).unwrap();
}

#[track_caller]
fn holder(sim: &Sim) -> Option<&str> {
    let mut clients =
        sim.units.iter().filter(|it| it.1.aliases == [id("chief")]).map(|it| it.0.as_str());
    let name = clients.next();
    assert_eq!((name.map(id), clients.next()), (sim.holders[&id("chief")].clone(), None));
    name
}

fn call_chief() -> PrivateCall {
    PrivateCall { to_alias: true, ..PrivateCall::new(id("chief"), Automatic) }
}

#[test]
fn an_alias_has_one_holder_and_is_taken_over_only_by_right_and_on_request() {
    let mut sim = system();
    activate(&mut sim, "ben", true);
    activate(&mut sim, "boss", false);
    assert_eq!(holder(&sim), Some("ann"));
    assert_eq!(
        [&sim.units["ben"].refused[..], &sim.units["boss"].refused[..]],
        [[(Attempt::Alias { held: false }, None)], [(Attempt::Alias { held: true }, None)]]
    );
    activate(&mut sim, "boss", true);
    sim.run(secs(100));
    assert_eq!((holder(&sim), sim.audit[0].action), (Some("boss"), "take-over-alias"));
    sim.act("boss", |client, now| client.set_alias(now, &id("chief"), false, false)).unwrap();
    assert_eq!((holder(&sim), sim.affiliations("boss")), (None, vec!["fire"]));
}

#[test]
fn only_a_listed_user_holds_an_alias() {
    let mut sim = system();
    sim.alias("chief", &["boss"]);
    activate(&mut sim, "ben", false);
    assert_eq!(holder(&sim), None);
}

#[test]
fn an_alias_returns_after_a_restart_and_an_offline_holder_does_not_block_it() {
    let mut sim = system();
    sim.restart_server();
    sim.holders.clear();
    sim.run(secs(35));
    assert_eq!(holder(&sim), Some("ann"));
    let ip = sim.unit("ann").ip();
    sim.network.down.insert(ip);
    sim.run(secs(70));
    activate(&mut sim, "ben", false);
    sim.network.down.clear();
    sim.run(secs(70));
    assert_eq!(holder(&sim), Some("ben"));
}

#[test]
fn the_callee_sees_the_callers_alias_in_private_group_and_emergency_calls() {
    let calls: [fn(&mut Sim); 4] = [
        |sim| sim.call("ann", "ben", Manual),
        |sim| {
            sim.call_with(
                "ann",
                PrivateCall { emergency: true, ..PrivateCall::new(id("ben"), Manual) },
            )
        },
        |sim| sim.call_fire("ann"),
        |sim| sim.raise("ann", Priority::Emergency),
    ];
    for call in calls {
        let mut sim = system();
        call(&mut sim);
        assert_eq!(sim.state("ben").alias, Some(id("chief")));
    }
}

#[test]
fn an_alias_that_the_caller_does_not_hold_is_dropped() {
    let mut sim = system();
    let mut pat = sim.ready_phone("pat");
    let mut invite = private_invite(&pat, "ben");
    let (alias, called_alias) = (Some(id("chief")), Some(id("chief")));
    invite.body.set(&Info {
        session_type: Some(SessionType::Private),
        alias,
        called_alias,
        ..Info::default()
    });
    pat.ask(&mut sim, invite);
    assert_eq!((&sim.state("ben").alias, &sim.state("ben").called_alias), (&None, &None));
}

#[test]
fn a_call_to_an_alias_reaches_its_holder_under_the_callers_own_rights() {
    let mut sim = system();
    sim.call_with("boss", PrivateCall { commencement: Forced, emergency: true, ..call_chief() });
    assert_eq!(
        (sim.active(), &sim.state("boss").peer, &sim.state("ann").called_alias),
        (vec!["ann", "boss"], &id("ann"), &Some(id("chief")))
    );
    assert_eq!(
        sim.audit.iter().map(|it| (it.action, it.target.clone().unwrap())).collect::<Vec<_>>(),
        [("forced-call", id("ann")), ("emergency", id("ann"))]
    );
    sim.edit("ben", |it| it.private_call_list = vec![id("boss")]);
    sim.call_with("ben", call_chief());
    assert_eq!(sim.refusal("ben"), (403, Some(144)));
    sim.alias("chief", &[]);
    sim.call_with("ben", call_chief());
    assert_eq!(sim.refusal("ben"), (403, Some(145)));
}

#[test]
fn each_device_keeps_its_own_aliases_and_takes_them_along_when_it_logs_off() {
    let mut sim = system().and(&["ann/2"]);
    sim.alias("medic", &["ann"]);
    sim.act("ann/2", |client, now| client.set_alias(now, &id("medic"), true, false)).unwrap();
    assert_eq!((holder(&sim), &sim.units["ann/2"].aliases[..]), (Some("ann"), &[id("medic")][..]));
    sim.act("ann/2", Client::log_off);
    assert_eq!((holder(&sim), &sim.holders[&id("medic")]), (Some("ann"), &None));
}
