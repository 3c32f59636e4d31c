//! Emergencies and calls when the server restarts, a path fails, or the directory changes.

use sightline_calls::{Priority::*, *};
use sightline_wire::{
    Body, Content,
    sip::{Commencement, Message, Method, Request, Response, Status},
    xml::{AnswerMode, Info, Location},
};

use crate::sim::*;

const THREE: [&str; 3] = ["ann", "ben", "cat"];

fn alert(sim: &mut Sim, name: &str) {
    sim.act(name, |client, now| client.alert(now, &id("fire"))).unwrap();
}

fn got(sim: &Sim, phone: &Phone, method: Method) -> bool {
    let inbox = &sim.phones[&phone.address.ip()];
    inbox.iter().any(|it| matches!(it, Message::Request(it) if it.method == method))
}

#[test]
fn an_emergency_just_after_a_server_restart_arrives() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.restart_server();
    sim.raise("ann", Emergency);
    sim.run(secs(120));
    assert_eq!(
        sim.distress("ben"),
        [(Distress::Emergency, "ann")],
        "{:?}",
        sim.units["ann"].endings
    );
}

#[test]
fn an_alert_just_after_a_server_restart_arrives() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.restart_server();
    alert(&mut sim, "ann");
    sim.run(secs(120));
    assert_eq!(sim.distress("ben"), [(Distress::Alert, "ann")], "{:?}", sim.units["ann"].refused);
}

#[test]
fn an_emergency_raised_in_a_coverage_gap_arrives_afterwards() {
    let mut sim = Sim::fire(&THREE, |_| {});
    let ip = sim.unit("ann").ip();
    sim.network.down.insert(ip);
    sim.raise("ann", Emergency);
    sim.run(secs(35));
    sim.network.down.clear();
    sim.run(secs(120));
    assert_eq!(
        sim.distress("ben"),
        [(Distress::Emergency, "ann")],
        "{:?}",
        sim.units["ann"].endings
    );
}

#[test]
fn a_ringing_call_ends_at_both_clients_when_the_server_restarts() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Commencement::Manual);
    sim.restart_server();
    sim.run(secs(200));
    assert_eq!((sim.units["ann"].calls.len(), sim.units["ben"].calls.len()), (0, 0));
}

#[test]
fn a_ringing_call_ends_at_a_callee_who_missed_the_cancel() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Commencement::Manual);
    let ip = sim.unit("ben").ip();
    sim.network.down.insert(ip);
    sim.hang_up("ann");
    sim.run(secs(40));
    sim.network.down.clear();
    sim.run(secs(200));
    assert_eq!(sim.units["ben"].calls.len(), 0);
}

#[test]
fn an_emergency_is_seen_although_a_broadcast_runs() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.call_group(
        "ann",
        GroupCall { broadcast: true, transmit: true, ..GroupCall::new(id("fire")) },
    );
    sim.call_group(
        "cat",
        GroupCall { priority: Emergency, transmit: true, ..GroupCall::new(id("fire")) },
    );
    sim.transmit("cat", true);
    assert!(sim.watches("ben").contains(&"cat".to_owned()), "{:?}", sim.state("cat").sending);
}

#[test]
fn the_end_of_a_broadcast_does_not_end_anothers_emergency_call() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.call_group(
        "ann",
        GroupCall { broadcast: true, transmit: true, ..GroupCall::new(id("fire")) },
    );
    sim.raise("cat", Emergency);
    sim.hang_up("ann");
    assert_eq!(sim.active(), ["ben", "cat"]);
}

#[test]
fn a_user_with_an_alert_can_still_call_where_emergency_calls_are_not_allowed() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.edit("ann", |it| it.rights.emergency_group_call = false);
    alert(&mut sim, "ann");
    sim.call_fire("ann");
    assert_eq!(sim.active(), THREE, "{:?}", sim.units["ann"].endings);
}

#[test]
fn a_handset_that_restarts_with_the_same_client_id_hears_what_is_outstanding() {
    let mut sim = Sim::fire(&["ann"], |_| {});
    sim.standing("pat", |it| it.implicitly_affiliated = true);
    let mut pat = sim.ready_phone("pat");
    alert(&mut sim, "ann");
    let message = pat.expect(&mut sim, Method::Message);
    pat.reply(&mut sim, &message, Response::new(Status::OK));
    sim.run(secs(5));
    sim.phones.get_mut(&pat.address.ip()).unwrap().clear();
    pat.register(&mut sim, 0);
    pat.register(&mut sim, 3600);
    pat.publish(&mut sim, AnswerMode::Automatic);
    sim.run(secs(60));
    assert!(got(&sim, &pat, Method::Message));
}

#[test]
fn a_member_whose_connection_broke_during_the_invitation_gets_late_entry() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    sim.standing("cat", |it| it.implicitly_affiliated = true);
    let ip = sim.add("cat", Transport::Tcp, false, |_| {});
    sim.wait_for_service();
    sim.run(secs(1));
    sim.network.down.insert(ip);
    sim.call_fire("ann");
    sim.transmit("ann", true);
    let (now, flow) = (sim.now, sim.units["cat"].flow);
    sim.server.handle_flow_failure(now, Flow { local: flow.remote, remote: flow.local, ..flow });
    sim.unit("cat").client.handle_flow_failure(now);
    sim.network.down.clear();
    sim.run(secs(120));
    assert_eq!(
        (sim.availability("cat") != Availability::Offline, sim.active()),
        (true, THREE.to_vec())
    );
}

#[test]
fn a_user_taken_out_of_a_group_is_not_left_with_its_alert() {
    let mut sim = Sim::fire(&THREE, |_| {});
    alert(&mut sim, "ann");
    sim.group("fire", &[], |it| _ = it.members.remove(&id("ann")));
    sim.act("ben", |client, now| client.cancel_alert(now, &id("fire"), &id("ann"))).unwrap();
    sim.act("ann", |client, now| client.cancel_alert(now, &id("fire"), &id("ann"))).unwrap();
    sim.run(secs(120));
    assert_eq!((sim.machines("ann").alert, sim.distress("ann")), (AlertCondition::None, vec![]));
}

#[test]
fn an_alert_can_be_cancelled_in_a_disabled_group() {
    let mut sim = Sim::fire(&THREE, |_| {});
    alert(&mut sim, "ann");
    sim.group("fire", &[], |it| it.disabled = true);
    sim.act("ben", |client, now| client.cancel_alert(now, &id("fire"), &id("ann"))).unwrap();
    assert_eq!(sim.distress("ben"), []);
}

#[test]
fn a_repeated_emergency_is_told_to_the_members() {
    let mut sim = Sim::fire(&["ann"], |_| {});
    sim.standing("pat", |it| it.implicitly_affiliated = true);
    let pat = sim.ready_phone("pat");
    sim.raise("ann", Emergency);
    pat.pick_up(&mut sim);
    sim.run(secs(2));
    sim.phones.get_mut(&pat.address.ip()).unwrap().clear();
    sim.raise("ann", Emergency);
    assert!(got(&sim, &pat, Method::Message));
}

#[test]
fn a_member_who_answers_re_invites_with_500_is_told_by_message() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    sim.standing("pat", |it| it.implicitly_affiliated = true);
    let pat = sim.ready_phone("pat");
    sim.call_fire("ann");
    pat.pick_up(&mut sim);
    sim.transmit("ann", true);
    sim.raise("ann", Emergency);
    for _ in 0..20 {
        if got(&sim, &pat, Method::Message) {
            return;
        }
        let reinvite = pat.expect(&mut sim, Method::Invite);
        pat.reply(&mut sim, &reinvite, Response::new(Status::SERVER_INTERNAL_ERROR));
        sim.run(secs(1) / 2);
    }
    panic!("twenty re-INVITEs and no MESSAGE");
}

/// The path drops fragments, as many NATs and firewalls do.
#[test]
fn one_alert_that_cannot_be_delivered_does_not_hold_back_the_next() {
    let mut sim = Sim::fire(&["ben", "cat"], |_| {});
    sim.standing("abe", |it| it.implicitly_affiliated = true);
    let mut abe = sim.ready_phone("abe");
    let ben = sim.unit("ben").ip();
    sim.network.fault = Some(Box::new(move |it| it.to.ip() == ben && it.bytes.len() > 2900));
    let xml = format!(
        "<location-info xmlns=\"urn:3gpp:ns:mcvideoLocationInfo:1.0\"><Report ReportType=\"Emergency\">{}</Report></location-info>",
        "<TriggerId>abcdefghij</TriggerId>".repeat(60)
    );
    let info = Info { request_uri: Some(id("fire")), alert: Some(true), ..Info::default() };
    let body = Body::default().with(&info).with(&Location::decode(xml.as_bytes()).unwrap());
    let mut message =
        Request::new(Method::Message, format!("sip:mcvideo@{DOMAIN}")).with_body(body);
    message.headers.ask_for_mcvideo();
    assert_eq!(abe.ask(&mut sim, message).status, Status::OK);
    alert(&mut sim, "cat");
    sim.run(secs(600));
    assert!(sim.distress("ben").contains(&(Distress::Alert, "cat")));
}

#[test]
fn an_emergency_that_its_user_cancels_before_it_has_arrived_never_does() {
    let mut sim = Sim::fire(&THREE, |_| {});
    let ip = sim.unit("ann").ip();
    sim.network.down.insert(ip);
    sim.raise("ann", Emergency);
    sim.run(secs(33));
    sim.cancel("ann");
    sim.network.down.clear();
    sim.run(secs(120));
    assert_eq!(sim.distress("ben"), []);
}

#[test]
fn the_first_member_to_answer_may_transmit_at_once_and_so_may_a_lone_caller_in_danger() {
    let mut sim = Sim::of(&[]);
    sim.group("fire", &["ann", "ben"], |_| {});
    sim.switch_on(&["ann", "ben"]);
    sim.set_manual("ben");
    sim.call_group("ann", GroupCall::new(id("fire")));
    // So the request overtakes the answer.
    sim.network.lose(1, "SIP/2.0 200", SERVER);
    let (call, now) = (sim.state("ben").id, sim.now);
    sim.unit("ben").client.answer(now, call).unwrap();
    sim.unit("ben").client.set_sending(now, call, true).unwrap();
    sim.run(secs(2));
    assert_eq!(sim.watches("ann"), ["ben"]);

    sim.hang_up("ben");
    sim.call_group(
        "ann",
        GroupCall { priority: Priority::Emergency, ..GroupCall::new(id("fire")) },
    );
    sim.transmit("ann", true);
    sim.in_call("ben", Client::answer);
    assert_eq!(sim.watches("ben"), ["ann"]);
}
