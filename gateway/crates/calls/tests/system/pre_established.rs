//! Pre-established sessions, and calls by REFER (TS 24.281 10.2.2.3.1.2, 10.2.2.3.1.3).

use std::net::IpAddr;

use sightline_calls::*;
use sightline_wire::{
    Body,
    sip::{Commencement::*, Method, Request, Status},
};

use crate::{refusals::outcome, sim::*};

/// ann has a session, and none of her INVITEs for a call gets through.
fn system() -> Sim {
    let mut sim = Sim::fire(&["ann", "ben", "cat"], |_| {});
    sim.act("ann", |client, now| client.pre_establish(now, true));
    assert!(sim.units["ann"].pre_established);
    let ip = sim.unit("ann").ip();
    sim.network.fault = Some(Box::new(move |it| {
        it.from.ip() == ip && it.bytes.starts_with(b"INVITE sip:mcvideo@")
    }));
    sim
}

#[track_caller]
fn release(sim: &mut Sim) {
    sim.act("ann", |client, now| client.pre_establish(now, false));
    assert!(!sim.units["ann"].pre_established);
    sim.assert_idle();
}

/// Sets up a phone's session, and returns its dialog and identity.
pub fn pre_establish(sim: &mut Sim, phone: &mut Phone) -> (Dialog, String) {
    let offer = Body::default().with(&sdp(phone.address.ip(), "m=application 6004 udp MCVideo\n"));
    let answer = phone.ask(
        sim,
        Request::new(Method::Invite, "sip:mcvideo-pre-established@test.example").with_body(offer),
    );
    (Dialog::of_answer(&answer), answer.headers.address("Contact").unwrap().uri)
}

#[test]
fn one_call_follows_another_over_the_same_ports_whoever_ends_them() {
    let mut sim = system();
    assert_eq!(sim.availability("ann"), Availability::Available);
    for (callee, releaser) in [("ben", "ann"), ("cat", "cat"), ("ben", "ben")] {
        sim.call_with(
            "ann",
            PrivateCall { transmit: true, ..PrivateCall::new(id(callee), Automatic) },
        );
        sim.transmit(callee, true);
        assert!(sim.state("ann").pre_established);
        assert_eq!(
            (sim.watches("ann"), sim.watches(callee)),
            (vec![callee.into()], vec!["ann".into()])
        );
        sim.hang_up(releaser);
        assert_eq!(
            (sim.active().len(), sim.server.media().legs.len(), sim.server.stats().dialogs),
            (0, 1, 1)
        );
    }
    release(&mut sim);
}

#[test]
fn a_broadcast_goes_by_refer() {
    let mut sim = system();
    sim.call_group(
        "ann",
        GroupCall { broadcast: true, transmit: true, ..GroupCall::new(id("fire")) },
    );
    assert_eq!((sim.state("ann").pre_established, sim.watches("cat")), (true, vec!["ann".into()]));
    sim.transmit("ann", false);
    assert_eq!(sim.units["ann"].endings, [Ending::Remote(Some(Release::GroupCallOver))]);
    release(&mut sim);
}

#[test]
fn refusals_come_in_the_refers_response_or_in_a_disconnect_and_the_session_stays() {
    let mut sim = system();
    sim.call("ann", "ben", Forced);
    assert_eq!(sim.refusal("ann"), (403, Some(143)));
    sim.call("ann", "nobody", Automatic);
    assert_eq!(sim.refusal("ann"), (480, Some(146)));
    sim.call("ann", "ben", Manual);
    sim.in_call("ben", Client::decline);
    assert_eq!(sim.refusal("ann"), (480, Some(110)));
    sim.call("ann", "ben", Manual);
    sim.hang_up("ann");
    assert_eq!(sim.units["ben"].endings[1], Ending::Missed);
    sim.call_with(
        "ann",
        PrivateCall { also: vec![id("cat")], ..PrivateCall::new(id("ben"), Manual) },
    );
    sim.in_call("cat", Client::answer);
    assert_eq!((&sim.state("ann").peer, sim.state("ann").phase), (&id("cat"), Phase::Active));
}

#[test]
fn either_party_can_reinvite_inside_it() {
    let mut sim = system();
    sim.call("ann", "ben", Automatic);
    sim.transmit("ben", true);
    for (raiser, peer) in [("ann", "ben"), ("ben", "ann")] {
        sim.in_call(raiser, |client, now, call| client.upgrade(now, call, false));
        assert_eq!(sim.server.media().marked, Priority::Emergency);
        sim.act(raiser, |client, now| client.cancel_priority(now, &id(peer))).unwrap();
        assert_eq!(
            (sim.server.media().marked, sim.units[raiser].refused.len(), sim.watches("ann")),
            (Priority::Normal, 0, vec!["ben".into()])
        );
    }
    sim.hang_up("ann");
    sim.call("ann", "cat", Automatic);
    assert_eq!(sim.active(), ["ann", "cat"]);
}

#[test]
fn it_is_refreshed_for_hours_and_set_up_again_after_a_restart() {
    let mut sim = system();
    assert!(!sim.run_until(secs(4000), |sim| !sim.units["ann"].pre_established));
    sim.restart_server();
    sim.run(secs(35));
    sim.call("ann", "ben", Automatic);
    assert_eq!(sim.active(), ["ann", "ben"]);
}

#[test]
fn an_emergency_call_replaces_it_and_it_comes_back() {
    let mut sim = system();
    sim.call_with(
        "ben",
        PrivateCall { emergency: true, transmit: true, ..PrivateCall::new(id("ann"), Automatic) },
    );
    assert_eq!((sim.units["ann"].pre_established, sim.watches("ann")), (false, vec!["ben".into()]));
    sim.hang_up("ben");
    sim.wait(secs(31), |sim| sim.units["ann"].pre_established);
    release(&mut sim);
}

#[test]
fn it_works_behind_nat_and_a_second_call_goes_by_invite() {
    let mut sim = Sim::of(&["ben", "cat"]);
    let ip = sim.add("ann", Transport::Udp, false, |_| {});
    sim.network.hide(ip, IpAddr::from([198, 51, 100, 1]));
    sim.act("ann", |client, now| client.pre_establish(now, true));
    for (callee, by_refer) in [("ben", true), ("cat", false)] {
        sim.call("ann", callee, Automatic);
        sim.transmit(callee, true);
        assert!(
            sim.state("ann").pre_established == by_refer
                && sim.watches("ann").contains(&callee.into())
        );
    }
}

#[test]
fn a_refer_may_come_outside_the_dialog_but_only_from_the_sessions_user() {
    let mut sim = Sim::of(&["ben"]);
    let (mut ann, mut eve) = (sim.ready_phone("ann"), sim.ready_phone("eve"));
    let (_, uri) = pre_establish(&mut sim, &mut ann);
    let refer = Request { uri, ..private_invite(&ann, "ben").to_refer("1@x").unwrap() };
    assert_eq!(eve.ask(&mut sim, refer.clone()).status, Status::DOES_NOT_EXIST);
    let mut subscribing = refer.clone();
    subscribing.headers.remove("Refer-Sub");
    assert_eq!(outcome(&ann.ask(&mut sim, subscribing)), (421, None));
    assert_eq!(ann.ask(&mut sim, refer.clone()).headers.get("Refer-Sub"), Some("false"));
    assert_eq!((ann.ask(&mut sim, refer).status, sim.active()), (Status::BUSY_HERE, vec!["ben"]));
    // The phone acknowledges no Connect, so the session and its call are given up.
    ann.expect(&mut sim, Method::Bye);
    sim.assert_idle();
}

/// Loses the server's Connect and Disconnect messages.
fn lose_connections(sim: &mut Sim) {
    sim.network.fault =
        Some(Box::new(|it| it.from.ip() == SERVER && it.bytes.get(8..12) == Some(b"MCPC")));
}

#[test]
fn an_upgrade_that_crosses_the_end_of_its_call_still_raises_the_emergency() {
    let mut sim = system();
    sim.call("ann", "ben", Automatic);
    lose_connections(&mut sim);
    sim.hang_up("ben");
    sim.in_call("ann", |client, now, call| client.upgrade(now, call, false));
    sim.network.fault = None;
    sim.run(secs(10));
    assert_eq!((sim.outstanding.len(), sim.active()), (1, vec!["ann", "ben"]));
}

#[test]
fn a_late_reinvite_of_the_last_call_does_not_answer_the_next() {
    let mut sim = system();
    sim.call("ann", "ben", Automatic);
    let ip = sim.unit("ann").ip();
    sim.network.lose(3, "INVITE", ip);
    sim.in_call("ben", |client, now, call| client.upgrade(now, call, false));
    sim.hang_up("ann");
    sim.call("ann", "cat", Manual);
    sim.run(secs(5));
    assert_eq!(sim.active(), [""; 0]);
    sim.in_call("cat", Client::answer);
    assert_eq!(sim.active(), ["ann", "cat"]);
}

#[test]
fn an_upgrade_that_waits_when_its_call_ends_does_not_reach_the_next_callee() {
    let mut sim = system();
    sim.call("ann", "ben", Automatic);
    // ann's upgrade waits for the ACK of her answer to ben's.
    let ip = sim.unit("ann").ip();
    sim.network.lose(4, "ACK", ip);
    sim.in_call("ben", |client, now, call| client.upgrade(now, call, false));
    sim.in_call("ann", |client, now, call| client.upgrade(now, call, false));
    sim.hang_up("ben");
    sim.call("ann", "cat", Automatic);
    sim.run(secs(20));
    assert_eq!((sim.outstanding.get(&id("cat")), sim.outstanding[&id("ben")].len()), (None, 1));
}

#[test]
fn it_is_set_up_again_when_the_clients_address_changes() {
    let mut sim = Sim::of(&["ben"]);
    let ip = sim.add("ann", Transport::Udp, false, |_| {});
    sim.network.hide(ip, IpAddr::from([198, 51, 100, 1]));
    sim.act("ann", |client, now| client.pre_establish(now, true));
    // The router restarts, and then gets another address.
    for public in [1, 2] {
        sim.network.hide(ip, IpAddr::from([198, 51, 100, public]));
        sim.run(secs(35));
        sim.call("ann", "ben", Automatic);
        sim.transmit("ben", true);
        assert_eq!(
            (sim.watches("ann"), sim.state("ann").pre_established),
            (vec!["ben".into()], true)
        );
        sim.hang_up("ann");
    }
}

#[test]
fn a_hang_up_that_the_sessions_refresh_overtakes_still_ends_the_call() {
    let mut sim = Sim::with(0, |it| it.session_expires = 90).and(&["ann", "ben"]);
    sim.act("ann", |client, now| client.pre_establish(now, true));
    sim.run(secs(35));
    sim.call("ann", "ben", Automatic);
    sim.transmit("ben", true);
    sim.network.lose(5, "REFER", SERVER);
    sim.hang_up("ann");
    sim.run(secs(15));
    assert_eq!(sim.active(), [""; 0]);
}
