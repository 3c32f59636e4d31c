//! Encrypted and signed XML between each client and the server (TS 24.281 6.6).

use std::{cell::RefCell, net::IpAddr, rc::Rc, sync::Arc};

use sightline_calls::*;
use sightline_wire::{
    Body, Protection,
    sip::{Commencement::*, Message},
    xml::{AnswerMode, Info, Location, Point, ServiceSettings},
};

use crate::sim::*;

const ENCRYPTED: Protection = Protection { confidentiality: true, integrity: false };
const SIGNED: Protection = Protection { confidentiality: false, integrity: true };
const CREW: [&str; 3] = ["ann", "ben", "cat"];

type Capture = Rc<RefCell<Vec<Packet>>>;

fn system(how: Protection) -> Sim {
    Sim::protected(how).and_fire(&CREW, |_| {})
}

/// Records the messages that have XML, and loses those that are to be `held`.
fn capture(sim: &mut Sim, held: impl Fn(&Packet) -> bool + 'static) -> Capture {
    let seen = Capture::default();
    let record = seen.clone();
    sim.network.fault = Some(Box::new(move |packet| {
        let xml = text(packet).contains("+xml");
        record.borrow_mut().extend(xml.then(|| packet.clone()));
        xml && held(packet)
    }));
    seen
}

fn text(packet: &Packet) -> String {
    String::from_utf8_lossy(&packet.bytes).into_owned()
}

/// Each message is signed, and has no ID, indicator or place that can be read in its XML.
#[track_caller]
fn assert_unreadable(seen: &Capture) {
    assert!(!seen.borrow().is_empty());
    for message in seen.borrow().iter().map(text) {
        let xml = message.lines().filter(|it| it.starts_with('<')).collect::<String>();
        let (xml, signatures) = xml.split_once("<signatures ").unwrap_or((&xml, ""));
        let secrets = ["example\"", "example<", "example?", "%2Eexample", "urn:uuid", "threebytes"];
        let indicators = ["emergency-ind", "alert-ind", "imminentperil-ind"];
        assert!(indicators.iter().all(|it| !xml.contains(&format!("{it} type=\"N"))), "{message}");
        assert!(secrets.iter().all(|it| !xml.contains(it)), "{message}");
        assert!(signatures.contains("<SignatureValue>"), "{message}");
    }
}

/// Lets `act` go ahead, with the first request of that start changed on its way.
fn tamper(sim: &mut Sim, start: &'static str, change: fn(&mut Body), act: impl FnOnce(&mut Sim)) {
    let wanted = move |it: &Packet| it.bytes.starts_with(start.as_bytes());
    let seen = capture(sim, wanted);
    act(sim);
    let mut packet = seen.take().into_iter().find(wanted).unwrap();
    let Ok(Message::Request(mut request)) = Message::parse(&packet.bytes) else { panic!() };
    change(&mut request.body);
    packet.bytes = Message::Request(request).to_bytes();
    sim.network.fault = None;
    sim.network.send(sim.now, packet);
    sim.run(secs(1) / 10);
}

/// An `mcvideo-info` part, whatever it says.
struct Raw(String);

impl sightline_wire::Content for Raw {
    const TYPE: &'static str = Info::TYPE;

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        Ok(Self(String::from_utf8_lossy(bytes).into_owned()))
    }

    fn encode(&self) -> String {
        self.0.clone()
    }
}

fn damage(body: &mut Body) {
    let Raw(info) = body.get().unwrap().unwrap();
    body.set(&Raw(info.replacen("<CipherValue>", "<CipherValue>AAAA", 1)));
}

/// Leaves only the SDP, and adds a plain request for an emergency in `fire`.
fn forge(body: &mut Body) {
    let info = Info {
        session_type: Some(sightline_wire::xml::SessionType::Prearranged),
        request_uri: Some(id("fire")),
        calling_group: Some(id("fire")),
        emergency: Some(true),
        ..Info::default()
    };
    *body = body.only::<sightline_wire::sdp::Sdp>().with(&info);
}

#[test]
fn every_procedure_works_and_nothing_in_its_xml_can_be_read() {
    let mut sim = Sim::protected(Protection::FULL);
    let seen = capture(&mut sim, |_| false);
    let mut sim = sim.and_fire(&CREW, |_| {});
    sim.alias("chief", &["ben"]);
    sim.act("ben", |client, now| client.set_alias(now, &id("chief"), true, false)).unwrap();
    sim.call_with(
        "ann",
        PrivateCall { to_alias: true, ..PrivateCall::new(id("chief"), Automatic) },
    );
    assert_eq!(sim.state("ben").called_alias, Some(id("chief")));
    sim.hang_up("ann");

    sim.act("ann", |client, now| client.pre_establish(now, true));
    sim.call("ann", "cat", Automatic);
    assert_eq!((sim.state("ann").pre_established, sim.active()), (true, vec!["ann", "cat"]));
    sim.hang_up("ann");

    sim.affiliate("cat", "fire", false);
    sim.call_fire("ann");
    assert_eq!(sim.state("ben").group.as_ref().unwrap().participants, [id("ann"), id("ben")]);
    sim.raise("ben", Priority::Emergency);
    assert_eq!(sim.distress("ann"), [(Distress::Emergency, "ben")]);

    let place = Location::report(Point { latitude: 50.0, longitude: 10.0 });
    sim.unit("ann").client.set_location(place.clone());
    sim.act("ann", |client, now| client.alert(now, &id("fire"))).unwrap();
    sim.affiliate("cat", "fire", true);
    assert!(sim.units["cat"].groups[&id("fire")].outstanding.iter().any(|it| it.location == place));

    assert_unreadable(&seen);
    for start in ["PUBLISH", "SUBSCRIBE", "NOTIFY", "INVITE", "REFER", "MESSAGE", "SIP/2.0 300"] {
        assert!(seen.borrow().iter().any(|it| text(it).starts_with(start)), "{start}");
    }
}

#[test]
fn each_switch_works_alone() {
    for how in [Protection::default(), ENCRYPTED, SIGNED] {
        let mut sim = system(how);
        let seen = capture(&mut sim, |_| false);
        sim.call("ann", "ben", Automatic);
        assert_eq!(sim.active(), ["ann", "ben"]);
        for message in seen.borrow().iter().map(text) {
            let (confidentiality, integrity) =
                (message.contains("EncryptedData"), message.contains("SignatureValue"));
            assert_eq!(Protection { confidentiality, integrity }, how, "{message}");
        }
    }
}

#[test]
fn a_phone_without_a_key_stays_plain_beside_protected_clients() {
    let mut sim = system(Protection::FULL);
    let mut pat = sim.ready_phone("pat");
    sim.call("ann", "pat", Automatic);
    let invite = pat.pick_up(&mut sim);
    assert!(!invite.body.seems_protected());
    assert_eq!(invite.body.get::<Info>().unwrap().unwrap().calling_user, Some(id("ann")));
    let call = private_invite(&pat, "ben");
    assert_eq!(pat.ask(&mut sim, call).status.0, 200);
}

#[test]
fn a_client_and_a_server_that_are_set_differently_agree_on_the_stricter() {
    for (server, client) in [(Protection::FULL, Protection::default()), (SIGNED, ENCRYPTED)] {
        let mut sim = Sim::protected(server);
        for name in ["ann", "ben"] {
            sim.add(name, Transport::Udp, false, |it| it.protection = client);
        }
        sim.run(secs(1));
        let seen = capture(&mut sim, |_| false);
        sim.call("ann", "ben", Automatic);
        assert_eq!(sim.active(), ["ann", "ben"]);
        assert_unreadable(&seen);
    }
}

#[test]
fn a_changed_or_plain_invite_gets_139_or_140() {
    for (how, change, warning) in [
        (Protection::FULL, damage as fn(&mut Body), 139),
        (Protection::FULL, forge, 139),
        (ENCRYPTED, damage, 140),
        (ENCRYPTED, forge, 140),
    ] {
        let mut sim = system(how);
        tamper(&mut sim, "INVITE sip:mcvideo@", change, |sim| sim.call_fire("ann"));
        assert_eq!((sim.refusal("ann"), sim.active().len()), ((403, Some(warning)), 0));
    }
}

#[test]
fn a_client_refuses_a_changed_or_plain_invite() {
    for change in [damage, forge] {
        let mut sim = system(Protection::FULL);
        tamper(&mut sim, "INVITE sip:ben@", change, |sim| sim.call("ann", "ben", Automatic));
        assert_eq!((sim.refusal("ann").0, sim.units["ben"].phases.len()), (403, 0));
    }
}

#[test]
fn a_plain_request_in_a_dialog_is_refused_from_any_address() {
    let mut sim = system(Protection::FULL);
    sim.call_fire("ann");
    let ip = sim.unit("ann").ip();
    let raise = |sim: &mut Sim| {
        sim.raise("ann", Priority::ImminentPeril);
        sim.network.hide(ip, IpAddr::from([198, 51, 100, 1]));
    };
    tamper(&mut sim, "INVITE", forge, raise);
    assert_eq!(sim.units["ann"].refused[0].1.as_ref().unwrap().warning.unwrap().0, 139);
    assert_eq!(sim.distress("ben"), []);
}

#[test]
fn an_alert_that_was_changed_on_either_hop_is_sent_again() {
    for start in ["MESSAGE sip:mcvideo@", "MESSAGE sip:ben@"] {
        let mut sim = system(Protection::FULL);
        tamper(&mut sim, start, damage, |sim| {
            sim.act("ann", |client, now| client.alert(now, &id("fire"))).unwrap()
        });
        assert_eq!(sim.distress("ben"), []);
        sim.wait(secs(35), |sim| sim.distress("ben") == [(Distress::Alert, "ann")]);
    }
}

#[test]
fn protection_follows_a_device_to_a_new_address() {
    let (mut sim, public) = (system(Protection::FULL), IpAddr::from([198, 51, 100, 1]));
    sim.call_fire("ann");
    let (ip, seen) = (sim.unit("ben").ip(), capture(&mut sim, |_| false));
    sim.network.hide(ip, public);
    sim.raise("ben", Priority::Emergency);
    assert_eq!(sim.distress("ann"), [(Distress::Emergency, "ben")]);
    sim.network.hide(ip, public);
    sim.run(secs(31));
    sim.call("cat", "ben", Automatic);
    assert_eq!(sim.state("ben").peer, id("cat"));
    assert_unreadable(&seen);
}

#[test]
fn an_emergency_gets_through_a_server_that_has_forgotten_the_key() {
    let mut sim = system(Protection::FULL);
    let seen = capture(&mut sim, |_| false);
    sim.restart_server();
    sim.raise("ann", Priority::Emergency);
    sim.wait(secs(7), |sim| sim.active() == ["ann"]);
    sim.wait(secs(35), |sim| sim.active() == CREW);
    assert_unreadable(&seen);
}

#[test]
fn each_of_a_users_devices_has_its_own_key() {
    let mut sim = system(Protection::FULL);
    let seen = capture(&mut sim, |_| false);
    sim.add("ben/2", Transport::Tcp, false, |_| {});
    sim.wait_for_service();
    sim.act("ann", |client, now| client.alert(now, &id("fire"))).unwrap();
    for name in ["ben", "ben/2"] {
        assert_eq!(sim.distress(name), [(Distress::Alert, "ann")]);
    }
    sim.call("ben", "ann", Automatic);
    sim.call("cat", "ben", Automatic);
    assert_eq!(sim.active(), ["ann", "ben", "ben/2", "cat"]);
    assert_unreadable(&seen);
}

#[test]
fn an_overloaded_server_admits_an_encrypted_imminent_peril() {
    let mut sim = system(Protection::FULL);
    sim.server.set_overloaded(true);
    sim.call_fire("ben");
    sim.raise("ann", Priority::ImminentPeril);
    assert_eq!((sim.refusal("ben"), sim.active()), ((500, None), CREW.to_vec()));
}

#[test]
fn a_changed_response_is_dropped() {
    let mut sim = system(Protection::FULL);
    sim.alias("chief", &["ben"]);
    sim.act("ben", |client, now| client.set_alias(now, &id("chief"), true, false)).unwrap();
    let redirect = |it: &Packet| it.bytes.starts_with(b"SIP/2.0 300");
    let seen = capture(&mut sim, redirect);
    sim.call_with(
        "ann",
        PrivateCall { to_alias: true, ..PrivateCall::new(id("chief"), Automatic) },
    );
    let mut packet = seen.take().into_iter().find(redirect).unwrap();
    let Ok(Message::Response(response)) = Message::parse(&packet.bytes) else { panic!() };
    let other = Info { request_uri: Some(id("cat")), ..Info::default() };
    packet.bytes = Message::Response(response.with_body(&other)).to_bytes();
    sim.network.fault = None;
    sim.network.send(sim.now, packet);
    sim.run(secs(3));
    assert_eq!(sim.active(), ["ann", "ben"]);
}

#[test]
fn a_device_with_a_key_cannot_publish_plainly_but_a_new_client_in_its_place_can() {
    let mut sim = system(Protection::FULL);
    let plain = |body: &mut Body| {
        let answer_mode = Some(AnswerMode::Automatic);
        *body =
            Body::from(&ServiceSettings { client_id: "x".into(), answer_mode, designated: None })
    };
    tamper(&mut sim, "PUBLISH", plain, |sim| sim.set_manual("ben"));
    sim.call("ann", "ben", Automatic);
    assert_eq!(sim.state("ben").phase, Phase::Ringing);
    sim.hang_up("ann");

    let ip = sim.units.remove("ben").unwrap().ip();
    let mut phone = sim.phone_at("ben", ip);
    phone.register(&mut sim, 60);
    assert_eq!(phone.publish(&mut sim, AnswerMode::Automatic).status.0, 200);
    sim.call("ann", "ben", Automatic);
    assert!(!phone.pick_up(&mut sim).body.seems_protected());
}

#[test]
fn a_client_whose_key_is_refused_goes_plain_and_can_still_raise_an_alert() {
    for known in [false, true] {
        let mut sim = system(Protection::FULL);
        sim.unit("ann").skew = 100_000;
        if known {
            // The server keeps the key, and the client has cause to send it again.
            tamper(&mut sim, "PUBLISH", damage, |sim| sim.set_manual("ann"));
        } else {
            sim.restart_server();
        }
        sim.run(secs(35));
        sim.act("ann", |client, now| client.alert(now, &id("fire"))).unwrap();
        assert_eq!(sim.distress("ben"), [(Distress::Alert, "ann")]);
    }
}

#[test]
fn an_encrypted_access_token_authorises_the_service() {
    let mut sim = Sim::protected(Protection::FULL);
    let verify =
        |it: &str| if it == "a-token" { Verdict::Valid(id("ann")) } else { Verdict::Refused };
    sim.server.set_token_policy(TokenPolicy { verify: Box::new(verify), required: true });
    let seen = capture(&mut sim, |_| false);
    sim.add("ann", Transport::Udp, false, |it| {
        it.access_token = Some(Arc::new(|| Some("a-token".into())))
    });
    sim.run(secs(100));
    assert_eq!(sim.availability("ann"), Availability::Available);
    assert!(seen.borrow().iter().all(|it| !text(it).contains("a-token")));
}

#[test]
fn the_encrypted_list_of_200_participants_fits_in_a_datagram() {
    let mut sim = Sim::protected(Protection::FULL);
    let names: Vec<String> = (1..200).map(|it| format!("engine{it}")).collect();
    sim.group("fire", &names.iter().map(String::as_str).collect::<Vec<_>>(), |_| {});
    for name in &names {
        sim.add(name, Transport::Udp, false, |it| it.encryption = Encryption::default());
    }
    let mut sim = sim.and_fire(&["ann"], |_| {});
    let seen = capture(&mut sim, |_| false);
    sim.call_group("ann", GroupCall { transmit: false, ..GroupCall::new(id("fire")) });
    assert_eq!(sim.state("ann").group.as_ref().unwrap().participants.len(), 200);
    let longest = seen.borrow().iter().map(|it| it.bytes.len()).max().unwrap();
    assert!(longest < 65_000, "{longest}");
}
