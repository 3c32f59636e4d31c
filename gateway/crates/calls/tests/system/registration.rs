//! The registrar, digest authentication, and service authorisation (TS 24.281 7.2, 7.3).

use std::net::IpAddr;

use sightline_calls::*;
use sightline_security::Algorithm;
use sightline_wire::{
    sip::{Commencement, Method, Request, Status},
    xml::AnswerMode,
};

use crate::{refusals::outcome, sim::*};

#[test]
fn both_digest_algorithms_are_offered_and_accepted() {
    let mut sim = Sim::new();
    for algorithm in [Algorithm::Md5, Algorithm::Sha256] {
        let mut ann = sim.phone("ann");
        ann.algorithm = algorithm;
        let sent = ann.send(&mut sim, Request::new(Method::Register, "sip:test.example"));
        let challenge = ann.finish(&mut sim, &sent);
        assert!(challenge.headers.all("WWW-Authenticate").any(|it| it.contains(algorithm.name())));
        assert_eq!(ann.register(&mut sim, 99_999).headers.number("Expires"), Some(3600));
    }
}

#[test]
fn credentials_cannot_be_replayed_or_used_for_another_user() {
    let mut sim = Sim::new();
    let mut ann = sim.phone("ann");
    let register = Request::new(Method::Register, "sip:test.example");
    let signed = ann.begin(&mut sim, register.clone());
    assert_eq!(ann.finish(&mut sim, &signed).status, Status::OK);
    let replay =
        register.clone().with("Authorization", signed.headers.get("Authorization").unwrap());
    for mut phone in [sim.phone("eve"), sim.phone_at("ann", ann.address.ip())] {
        let sent = phone.send(&mut sim, replay.clone().with("Call-ID", "replay"));
        assert_eq!(phone.finish(&mut sim, &sent).status, Status::UNAUTHORIZED);
    }
    assert_eq!(
        ann.ask(&mut sim, register.with("To", format!("<{}>", id("eve")))).status,
        Status::FORBIDDEN
    );
}

#[test]
fn ten_wrong_passwords_stop_an_address_from_trying_for_a_minute() {
    let mut sim = Sim::new();
    let (mut guesser, mut owner) = (sim.phone("ann"), sim.phone("ann"));
    guesser.password = "wrong";
    for _ in 0..10 {
        assert_eq!(guesser.register(&mut sim, 60).status, Status::FORBIDDEN);
    }
    guesser.password = PASSWORD;
    let refused = guesser.register(&mut sim, 60);
    assert_eq!((refused.status.0, refused.headers.number("Retry-After")), (503, Some(60)));
    assert_eq!(owner.register(&mut sim, 60).status, Status::OK);
    sim.run(secs(60));
    assert_eq!(guesser.register(&mut sim, 60).status, Status::OK);
    assert_eq!(sim.server.stats().wrong_passwords, 10);
}

#[test]
fn a_user_is_available_from_publishing_until_the_registration_expires() {
    let mut sim = Sim::of(&["ann"]);
    let mut ben = sim.phone("ben");
    ben.register(&mut sim, 20);
    assert_eq!(sim.availability("ben"), Availability::Offline);
    ben.publish(&mut sim, AnswerMode::Manual);
    assert_eq!(sim.availability("ben"), Availability::Available);
    assert_eq!(
        sim.wait(secs(21), |sim| sim.availability("ben") == Availability::Offline).as_secs(),
        19
    );
    sim.call("ann", "ben", Commencement::Manual);
    assert_eq!(sim.refusal("ann"), (404, None));
    let invite = private_invite(&ben, "ann");
    assert_eq!(outcome(&ben.ask(&mut sim, invite)), (404, Some(141)));
}

#[test]
fn settings_are_refreshed_and_removed_by_their_entity_tag() {
    let mut sim = Sim::new();
    let mut ann = sim.ready_phone("ann");
    let tag = ann.publish(&mut sim, AnswerMode::Manual).headers.get("SIP-ETag").unwrap().to_owned();
    let refresh = ann.publication().with("SIP-If-Match", tag);
    assert_eq!(ann.ask(&mut sim, refresh.clone()).status, Status::OK);
    assert_eq!(ann.ask(&mut sim, refresh).status, Status::CONDITIONAL_REQUEST_FAILED);
    assert_eq!(sim.availability("ann"), Availability::Available);
    assert_eq!(ann.ask(&mut sim, ann.publication().with("Expires", 0)).status, Status::OK);
    assert_eq!(sim.availability("ann"), Availability::Offline);
}

#[test]
fn a_replaced_device_does_not_unregister_its_successor() {
    let mut sim = Sim::new();
    let (mut old, mut new) = (sim.ready_phone("ann"), sim.ready_phone("ann"));
    old.register(&mut sim, 0);
    assert_eq!(sim.availability("ann"), Availability::Available);
    new.register(&mut sim, 0);
    assert_eq!(sim.availability("ann"), Availability::Offline);
}

#[test]
fn a_client_stays_in_service_until_it_logs_off() {
    let mut sim = Sim::of(&["ann"]);
    assert!(!sim.run_until(secs(4000), |sim| sim.availability("ann") == Availability::Offline));
    sim.act("ann", Client::log_off);
    assert!(sim.unit("ann").client.is_logged_off());
    assert_eq!(sim.availability("ann"), Availability::Offline);
}

#[test]
fn a_client_with_a_wrong_password_says_so() {
    let mut sim = Sim::new();
    sim.add("ann", Transport::Udp, false, |it| it.secret = Secret::Password("wrong".into()));
    sim.run(secs(1));
    let failure = sim.unit("ann").service.clone().unwrap().unwrap_err();
    assert_eq!(failure.to_string(), "403 Forbidden (wrong user name or password)");
}

#[test]
fn clients_find_a_restarted_server_and_drop_the_calls_that_it_forgot() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Commencement::Automatic);
    sim.transmit("ann", true);
    sim.restart_server();
    sim.wait(secs(12), |sim| sim.units.values().all(|it| it.endings == [Ending::Lost]));
    sim.wait(secs(20), |sim| sim.availability.len() == 2);
    sim.call("ann", "ben", Commencement::Automatic);
    assert_eq!(sim.state("ann").phase, Phase::Active);
}

#[test]
fn a_client_is_reached_again_after_its_nat_forgets_it() {
    let (mut sim, public) = (Sim::of(&["ann"]), IpAddr::from([198, 51, 100, 1]));
    let ip = sim.add("ben", Transport::Udp, false, |_| {});
    sim.network.hide(ip, public);
    sim.wait_for_service();
    sim.network.hide(ip, public);
    sim.run(secs(31));
    sim.call("ann", "ben", Commencement::Automatic);
    assert_eq!(sim.state("ann").phase, Phase::Active);
}
