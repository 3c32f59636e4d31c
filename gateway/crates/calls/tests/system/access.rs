//! Access tokens (TS 24.281 7.3), and users who are taken out of the directory.

use std::sync::Arc;

use sightline_calls::*;
use sightline_wire::{
    Body,
    sip::{Commencement::*, Method, Request, Status},
    xml::{AnswerMode, Info},
};

use crate::{refusals::outcome, sim::*};

/// A token is its user's name.
fn demand_tokens(sim: &mut Sim, required: bool) {
    let verify = Box::new(|token: &str| match token {
        "forged" => Verdict::Refused,
        "early" => Verdict::Undecided,
        name => Verdict::Valid(id(name)),
    });
    sim.server.set_token_policy(TokenPolicy { verify, required });
}

fn add_with_token(sim: &mut Sim, name: &'static str, transport: Transport) {
    sim.add(name, transport, false, |it| it.access_token = Some(Arc::new(|| Some(name.into()))));
    sim.wait_for_service();
}

fn register_with(token: &str) -> Request {
    Request::new(Method::Register, format!("sip:{DOMAIN}"))
        .with_body(Body::default().with(&Info::default().with_access_token(Some(token.into()))))
}

#[test]
fn a_token_is_optional_but_one_that_is_shown_must_be_the_users_own() {
    let mut sim = Sim::new();
    demand_tokens(&mut sim, false);
    let mut phone = sim.ready_phone("ann");
    for (token, expected) in [
        ("ann", (200, None)),
        ("ben", (403, Some(101))),
        ("forged", (403, Some(101))),
        ("early", (503, None)),
    ] {
        assert_eq!(outcome(&phone.ask(&mut sim, register_with(token))), expected, "{token}");
    }
    sim.add("cat", Transport::Udp, false, |it| {
        it.access_token = Some(Arc::new(|| Some("forged".into())))
    });
    sim.run(secs(1));
    assert!(matches!(&sim.units["cat"].service, Some(Err(it)) if it.status == Status::FORBIDDEN));
    assert_eq!(sim.availability("cat"), Availability::Offline);
}

#[test]
fn where_tokens_are_required_a_password_alone_neither_makes_nor_gets_a_call() {
    let mut sim = Sim::new();
    demand_tokens(&mut sim, true);
    add_with_token(&mut sim, "ann", Transport::Udp);
    add_with_token(&mut sim, "ben", Transport::Tcp);
    let mut phone = sim.phone("ann");
    assert_eq!(phone.register(&mut sim, 3600).status, Status::OK);
    assert_eq!(outcome(&phone.publish(&mut sim, AnswerMode::Automatic)), (403, Some(101)));
    let invite = private_invite(&phone, "ben");
    assert_eq!(outcome(&phone.ask(&mut sim, invite)), (404, Some(141)));
    sim.call("ben", "ann", Automatic);
    assert_eq!(sim.active(), ["ann", "ben"]);
}

#[test]
fn a_token_in_the_register_covers_the_settings_that_follow() {
    let mut sim = Sim::new();
    demand_tokens(&mut sim, true);
    let mut phone = sim.phone("ann");
    assert_eq!(phone.ask(&mut sim, register_with("ann")).status, Status::OK);
    assert_eq!(phone.publish(&mut sim, AnswerMode::Automatic).status, Status::OK);
    assert_eq!(sim.availability("ann"), Availability::Available);
}

#[test]
fn a_client_with_a_required_token_is_back_after_a_restart_of_the_server() {
    let mut sim = Sim::new();
    demand_tokens(&mut sim, true);
    add_with_token(&mut sim, "ann", Transport::Udp);
    sim.restart_server();
    demand_tokens(&mut sim, true);
    sim.run(secs(31));
    assert_eq!(sim.availability("ann"), Availability::Available);
}

#[test]
fn a_private_call_ends_at_once_with_either_party_in_any_phase() {
    for (gone, commencement, pre_established) in ["ann", "ben"]
        .into_iter()
        .flat_map(|it| [(it, Automatic), (it, Manual)])
        .flat_map(|it| [(it.0, it.1, false), (it.0, it.1, true)])
    {
        let mut sim = Sim::of(&["ann", "ben"]);
        sim.act(gone, |client, now| client.pre_establish(now, pre_established));
        sim.set_manual("ben");
        let wish = PrivateCall::new(id("ben"), commencement);
        sim.act("ann", |client, now| client.call(now, wish)).unwrap();
        assert_eq!(sim.units["ben"].calls.len(), 1);
        sim.disable(gone);
        sim.run(secs(1));
        let case = format!("{gone} {commencement:?} {pre_established}");
        assert!(sim.units.values().all(|it| it.calls.is_empty() && !it.pre_established), "{case}");
        let stats = sim.server.stats();
        assert_eq!((stats.calls, stats.dialogs, stats.registered), (0, 0, 1), "{case}");
    }
}

#[test]
fn a_group_call_goes_on_without_a_disabled_member_who_cannot_come_back() {
    let mut sim = Sim::fire(&["ann", "ben", "cat"], |_| {});
    sim.call_fire("ann");
    sim.transmit("ben", true);
    assert_eq!(sim.watches("cat"), ["ben"]);
    sim.disable("ben");
    sim.run(secs(1));
    assert_eq!(sim.active(), ["ann", "cat"]);
    assert!(sim.watches("cat").is_empty());
    sim.run(secs(40));
    assert!(matches!(&sim.units["ben"].service, Some(Err(it)) if it.status == Status::FORBIDDEN));
}
