//! Malformed input gets a 400 or is counted, and other calls go on.

use rand::RngExt;
use sightline_wire::sip::{Commencement, Message, Method, Request, Status};

use crate::sim::*;

#[test]
fn a_bad_body_gets_400_that_names_it() {
    let mut sim = Sim::of(&["ben"]);
    let mut ann = sim.ready_phone("ann");
    let entity = "<!DOCTYPE a [<!ENTITY b \"c\">]><mcvideoinfo ";
    for (good, bad, named) in [
        ("<mcvideoinfo ", entity, "mcvideo-info"),
        ("</resource-lists>", "", "resource-lists"),
        ("m=audio 6000", "m=audio x", "sdp"),
    ] {
        let invite = private_invite(&ann, "ben");
        let challenged = ann.send(&mut sim, invite.clone());
        let challenge = ann.finish(&mut sim, &challenged);
        sim.network.lose(1, "INVITE", SERVER);
        let signed = ann.sign(invite, &challenge);
        let sent = ann.send(&mut sim, signed);
        let text = String::from_utf8(Message::Request(sent.clone()).to_bytes()).unwrap();
        ann.send_bytes(
            &mut sim,
            text.replace(good, bad).replacen("Content-Length", "X-Length", 1).into_bytes(),
        );
        let response = ann.finish(&mut sim, &sent);
        let cause = response.headers.warning_texts().next().unwrap_or_default();
        assert!(
            response.status == Status::BAD_REQUEST && cause.contains(named),
            "{named}: {} {cause}",
            response.status
        );
    }
    sim.assert_idle();
}

#[test]
fn unknown_methods_events_and_extensions_are_named() {
    let mut sim = Sim::new();
    let mut ann = sim.ready_phone("ann");
    let request = |method| Request::new(method, "sip:mcvideo@test.example");
    assert_eq!(ann.ask(&mut sim, request(Method::Options)).status, Status::OK);
    assert_eq!(ann.ask(&mut sim, request(Method::Refer)).status, Status::DOES_NOT_EXIST);
    assert_eq!(ann.ask(&mut sim, request(Method::Bye)).status, Status::DOES_NOT_EXIST);
    assert_eq!(
        ann.ask(&mut sim, request(Method::Publish).with("Event", "weather")).status,
        Status::BAD_EVENT
    );
    assert_eq!(
        ann.ask(&mut sim, request(Method::Invite).with("Require", "magic"))
            .headers
            .get("Unsupported"),
        Some("magic")
    );
}

/// Every packet of a second pair of users is damaged now and then, so all roles see damaged SIP,
/// control and RTP that has passed authentication or belongs to a call.
#[test]
fn damaged_traffic_does_not_disturb_another_call() {
    for seed in 0..8 {
        let mut sim =
            Sim::with(seed, |it| it.session_expires = 90).and(&["ann", "ben", "eve", "fay"]);
        sim.call("ann", "ben", Commencement::Automatic);
        sim.transmit("ann", true);
        let suspects = [sim.unit("eve").ip(), sim.unit("fay").ip()];
        let (sender, copies) = std::sync::mpsc::channel::<Packet>();
        sim.network.fault = Some(Box::new(move |packet| {
            let suspect =
                suspects.contains(&packet.from.ip()) || suspects.contains(&packet.to.ip());
            suspect && sender.send(packet.clone()).is_ok()
        }));
        for round in 0..600 {
            let now = sim.now;
            let eve = sim.unit("eve");
            match (round % 40, eve.calls.keys().next()) {
                (39, Some(&call)) => _ = eve.client.hang_up(now, call),
                (_, Some(&call)) => _ = eve.client.set_sending(now, call, round % 8 < 6),
                (_, None) => {
                    let (to, commencement) = (id("fay"), Commencement::Automatic);
                    _ = eve.client.call(
                        now,
                        sightline_calls::PrivateCall {
                            transmission_control: true,
                            transmit: true,
                            ..sightline_calls::PrivateCall::new(to, commencement)
                        },
                    );
                }
            }
            sim.run(secs(1) / 20);
            let fault = sim.network.fault.take();
            for mut packet in copies.try_iter() {
                let random = &mut sim.network.random;
                for _ in 0..random.random_range(0..8u8).saturating_sub(4) {
                    let at = random.random_range(0..packet.bytes.len());
                    packet.bytes[at] = random.random();
                }
                sim.network.send(sim.now, packet);
            }
            sim.network.fault = fault;
        }
        assert_eq!(sim.watches("ben"), ["ann"], "seed {seed}");
        assert!(sim.server.stats().sip.malformed > 0, "seed {seed}");
    }
}

#[test]
fn a_strangers_options_keep_no_state() {
    let mut sim = Sim::new();
    let mut pat = sim.phone("pat");
    for _ in 0..100 {
        pat.send(&mut sim, Request::new(Method::Options, format!("sip:{DOMAIN}")));
    }
    sim.run(secs(1));
    assert_eq!(sim.server.stats().transactions, 0);
}
