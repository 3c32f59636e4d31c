//! Location reports and their configuration (TS 24.281 18).

use std::{cell::RefCell, rc::Rc};

use sightline_calls::*;
use sightline_wire::{
    Body, Content, Protection,
    sip::{Method, Request, Response, Status},
    xml::{Cause, Location, Point, Purpose},
};

use crate::sim::*;

fn north(metres: u32) -> Point {
    Point { latitude: 50.0 + f64::from(metres) / 111_195.0, longitude: 10.0 }
}

/// Takes a second.
fn go(sim: &mut Sim, position: Option<Point>) {
    sim.act("ann", |client, now| client.set_position(now, position));
}

/// How many reports come while ann runs north at 30 m/s.
fn reports_on_the_move(sim: &mut Sim, seconds: u32) -> usize {
    sim.located.clear();
    (1..=seconds).for_each(|second| go(sim, Some(north(30 * second))));
    sim.located.len()
}

fn message(body: Body) -> Request {
    Request::new(Method::Message, format!("sip:mcvideo@{DOMAIN}")).with_body(body)
}

fn report() -> Location {
    Location::update(north(0), &Cause::Trigger("t1".into()), false).unwrap()
}

#[test]
fn a_client_reports_at_once_then_by_period_and_by_distance_until_it_loses_its_position() {
    let mut sim = Sim::with(1, |config| config.location.period = secs(20)).and(&["ann", "ben"]);
    sim.run(secs(60));
    assert!(sim.located.is_empty());
    go(&mut sim, Some(north(0)));
    assert_eq!(sim.located[0].0, id("ann"));
    assert!(sim.located[0].1.metres_to(north(0)) < 3.0);
    go(&mut sim, Some(north(20)));
    sim.run(secs(60));
    assert_eq!(sim.located.len(), 4);

    assert!((11..=13).contains(&reports_on_the_move(&mut sim, 60)));
    go(&mut sim, None);
    sim.located.clear();
    sim.run(secs(100));
    assert!(sim.located.is_empty());
}

#[test]
fn a_user_in_an_emergency_reports_more_often() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    go(&mut sim, Some(north(0)));
    sim.raise("ann", Priority::Emergency);
    assert!((9..=11).contains(&reports_on_the_move(&mut sim, 20)));
}

#[test]
fn reports_go_on_through_loss_and_after_a_restart() {
    let mut sim = Sim::of(&["ann"]);
    sim.network.loss = 0.2;
    assert!(reports_on_the_move(&mut sim, 120) >= 10);
    sim.network.loss = 0.0;
    sim.restart_server();
    sim.run(secs(70));
    assert!(reports_on_the_move(&mut sim, 30) >= 5);
}

#[test]
fn a_protected_report_shows_no_coordinates() {
    let mut sim = Sim::protected(Protection::FULL).and_fire(&["ann"], |_| {});
    let seen = Rc::new(RefCell::new(String::new()));
    let record = seen.clone();
    sim.network.fault = Some(Box::new(move |packet| {
        record.borrow_mut().push_str(&String::from_utf8_lossy(&packet.bytes));
        false
    }));
    assert!(reports_on_the_move(&mut sim, 12) >= 3);
    let seen = seen.borrow();
    assert!(seen.contains("<Report ") && seen.contains("<Configuration "), "{seen}");
    assert!(!seen.contains("threebytes"), "{seen}");
}

#[test]
fn a_phone_is_configured_only_if_the_policy_says_so() {
    let mut sim = Sim::new();
    let mut phone = sim.ready_phone("ann");
    assert_eq!(phone.ask(&mut sim, message(Body::from(&report()))).status, Status::OK);
    sim.run(secs(5));
    assert_eq!((sim.located.len(), sim.phones[&phone.address.ip()].len()), (1, 0));

    let mut sim = Sim::with(1, |config| config.location.configure_all = true);
    let phone = sim.ready_phone("ann");
    let told = phone.expect(&mut sim, Method::Message);
    phone.reply(&mut sim, &told, Response::new(Status::OK));
    let Some(Purpose::Configuration(rules)) = Location::of(&told.body).unwrap().purpose() else {
        panic!("no configuration");
    };
    assert_eq!((rules.least, rules.period.unwrap().amount), (secs(5), 30));
}

#[test]
fn bad_reports_and_a_flood_are_refused() {
    let mut sim = Sim::new();
    let mut phone = sim.ready_phone("ann");
    let mut send = |sim: &mut Sim, text: &str| {
        let body = Body::from(&Location::decode(text.as_bytes()).unwrap());
        phone.ask(sim, message(body))
    };
    let good = report().encode();
    assert_eq!(send(&mut sim, &good.replace("4660337", "99999999")).status, Status::BAD_REQUEST);
    let request = r#"<location-info><Request RequestId="1"/></location-info>"#;
    assert_eq!(send(&mut sim, request).status, Status::FORBIDDEN);
    assert_eq!(send(&mut sim, "<location-info><Report/></location-info>").status, Status::OK);
    assert!(sim.located.is_empty());

    let last = (0..25).map(|_| send(&mut sim, &good)).last().unwrap();
    assert!(last.headers.get("Retry-After").is_some());
    assert_eq!(sim.located.len(), 17);
    sim.run(secs(10));
    assert_eq!(send(&mut sim, &good).status, Status::OK);
}

#[test]
fn an_alert_whose_location_is_a_configuration_is_still_an_alert() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    go(&mut sim, Some(north(0)));
    let silence = Location::decode(b"<location-info><Configuration/></location-info>").ok();
    sim.unit("ben").client.set_location(silence);
    sim.act("ben", |client, now| client.alert(now, &id("fire"))).unwrap();
    assert_eq!(sim.distress("ann"), [(Distress::Alert, "ben")]);
    assert!(reports_on_the_move(&mut sim, 12) >= 2);
}

#[test]
fn a_client_answers_a_request_at_once_under_its_id() {
    let mut sim = Sim::of(&["ann"]);
    let packets = Rc::new(RefCell::new(Vec::new()));
    let record = packets.clone();
    sim.network.fault = Some(Box::new(move |packet| {
        record
            .borrow_mut()
            .push((packet.clone(), String::from_utf8_lossy(&packet.bytes).into_owned()));
        false
    }));
    go(&mut sim, Some(north(0)));
    // Our server sends no request, so its configuration is made into one of the same length.
    let (mut packet, text) =
        packets.take().into_iter().find(|it| it.1.contains("<Configuration")).unwrap();
    packet.bytes = text
        .replace(r#"<Configuration ConfigScope="Full""#, r#"<Request       RequestId="seven" "#)
        .replace("</Configuration>", "</Request      >")
        .replace("z9hG4bK", "z9hG4bKx")
        .replace("Call-ID: ", "Call-ID: x")
        .into_bytes();
    sim.network.send(sim.now, packet);
    sim.run(secs(1));
    assert_eq!(sim.located.len(), 2);
    assert!(packets.take().iter().any(|it| it.1.contains(r#"ReportID="seven""#)));
}
