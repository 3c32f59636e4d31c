//! What neither a user nor a partner gets done by going through the other system.

use sightline_calls::{Distress::*, *};
use sightline_wire::{
    Body,
    sip::{Commencement, Method, Request, Response, Status},
    xml::{Info, SessionType},
};

use crate::{
    partners::{from_server, outstanding, scripted},
    patch_races::emergency,
    patches::{patched, systems},
    sim::*,
};

fn message(role: &str, info: &Info) -> Request {
    let mut request =
        Request::new(Method::Message, format!("sip:{role}@{DOMAIN}")).with_body(Body::from(info));
    request.headers.ask_for_mcvideo();
    request
}

#[test]
fn a_user_cannot_speak_as_one_end_of_a_patch() {
    let mut sim = patched(Policy::Off);
    sim.call_group("bob@b", emergency("rescue@b"));
    let cancel = Info {
        request_uri: Some(id("rescue@b")),
        calling_group: Some(id("mcvideo-patch-fire")),
        emergency: Some(false),
        ..Info::default()
    };
    let mut eve = sim.ready_phone("eve");
    assert_eq!(eve.ask(&mut sim, message("mcvideo", &cancel)).status, Status::FORBIDDEN);
    assert_eq!(outstanding(&sim, "dan@b", "rescue@b"), [Emergency]);
}

#[test]
fn a_further_indicator_does_not_stand_in_for_the_right_to_cancel() {
    let mut sim = systems(0, Policy::Off, |_| {});
    sim.group("rescue@b", &["eve"], |_| {});
    sim.edit("eve", |it| {
        it.rights.cancel_emergency_alert = false;
        it.rights.cancel_private_emergency_call = false;
    });
    let mut eve = sim.ready_phone("eve");
    sim.act("bob@b", |client, now| client.alert(now, &id("rescue@b"))).unwrap();
    let cancel = Info {
        request_uri: Some(id("rescue@b")),
        alert: Some(false),
        originated_by: Some(id("bob@b")),
        emergency: Some(true),
        ..Info::default()
    };
    assert_eq!(eve.ask(&mut sim, message("mcvideo", &cancel)).status, Status::FORBIDDEN);
    assert_eq!(outstanding(&sim, "dan@b", "rescue@b"), [Alert]);

    let wish = PrivateCall::new(id("eve"), Commencement::Automatic);
    sim.call_with("bob@b", PrivateCall { emergency: true, transmit: true, ..wish });
    let invite = eve.pick_up(&mut sim);
    sim.run(secs(1));
    let cancel = Info { emergency: Some(false), imminent_peril: Some(true), ..Info::default() };
    let mut reinvite = Dialog::of_invite(&invite).request(Method::Invite);
    reinvite.body = Body::from(&sdp(eve.address.ip(), "")).with(&cancel);
    assert_eq!(eve.ask(&mut sim, reinvite).status, Status::FORBIDDEN);
    assert_eq!(outstanding(&sim, "bob@b", "eve"), [Emergency]);
}

#[test]
fn a_partner_cannot_send_a_call_into_one_of_our_groups() {
    let (mut sim, partner) = scripted();
    sim.call_group("ann", emergency("rescue@b"));
    let invite = partner.expect(&mut sim, Method::Invite);
    let moved = Response::new(Status::MOVED_TEMPORARILY)
        .with("Contact", format_args!("<sip:mcvideo-controlling@{DOMAIN}>"))
        .with_body(Body::from(&Info { request_uri: Some(id("fire")), ..Info::default() }));
    partner.reply(&mut sim, &invite, moved);
    sim.run(secs(2));
    assert_eq!((sim.active().len(), sim.distress("cat")), (0, vec![]));
}

#[test]
fn a_partner_raises_no_emergency_for_our_user_and_only_so_many_towards_them() {
    let (mut sim, mut partner) = scripted();
    let mut raise = |sim: &mut Sim, caller: &str, callee: &str| {
        let info = Info {
            session_type: Some(SessionType::Private),
            request_uri: Some(id("ann")),
            calling_user: Some(id(caller)),
            called_party: Some(id(callee)),
            emergency: Some(true),
            ..Info::default()
        };
        let sent = partner.send(sim, message("mcvideo-terminating", &info));
        partner.finish(sim, &sent).status.is_success()
    };
    assert!(!raise(&mut sim, "ann", "bob@b"));
    assert_eq!((0..260).filter(|n| raise(&mut sim, &format!("u{n}@b"), "ann")).count(), 256);
    let wish = PrivateCall::new(id("ann"), Commencement::Automatic);
    sim.call_with("cat", PrivateCall { emergency: true, ..wish });
    sim.run(secs(10));
    assert_eq!(outstanding(&sim, "ann", "cat"), [Emergency]);
}

#[test]
fn a_patch_that_was_not_announced_is_listed_and_audited_under_the_partners_name() {
    let (mut sim, mut partner) = scripted();
    sim.call_group("ann", emergency("fire"));
    let info = Info {
        session_type: Some(SessionType::Prearranged),
        request_uri: Some(id("fire")),
        calling_group: Some(id("joint@b")),
        ..Info::default()
    };
    let last_audit = |sim: &Sim| sim.audit.last().map(|it| (it.actor.clone(), it.action));
    let invite = from_server(&partner, "non-controlling", info.clone());
    let answer = partner.ask(&mut sim, invite);
    sim.run(secs(1));
    assert!(sim.state("ann").group.as_ref().unwrap().participants.contains(&id("joint@b")));
    assert_eq!(last_audit(&sim), Some((id("joint@b"), "patch")));

    let cancel = Info { emergency: Some(false), calling_user: Some(id("cat")), ..info };
    let mut reinvite = Dialog::of_answer(&answer).request(Method::Invite);
    reinvite.body = from_server(&partner, "non-controlling", cancel).body;
    partner.ask(&mut sim, reinvite);
    assert_eq!(last_audit(&sim), Some((id("joint@b"), "cancel-emergency")));
}

#[test]
fn a_private_emergency_that_a_partner_could_not_take_is_told_again() {
    let (mut sim, partner) = scripted();
    let answer = |sim: &mut Sim, method: Method, status: Status| {
        let request = partner.expect(sim, method);
        partner.reply(sim, &request, Response::new(status));
        request
    };
    answer(&mut sim, Method::Options, Status::OK);
    let wish = PrivateCall::new(id("bob@b"), Commencement::Automatic);
    sim.call_with("ann", PrivateCall { emergency: true, ..wish });
    let first = answer(&mut sim, Method::Message, Status::SERVICE_UNAVAILABLE);
    for _ in 0..4 {
        answer(&mut sim, Method::Options, Status::OK);
    }
    let is_new = |it: Request| it.headers.get("Call-ID") != first.headers.get("Call-ID");
    assert!((0..8).any(|_| is_new(answer(&mut sim, Method::Message, Status::OK))));
}
