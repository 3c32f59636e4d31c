//! RFC 3261's outcome when messages are lost or cross; re-INVITEs; session timers (RFC 4028).

use sightline_calls::*;
use sightline_wire::{
    Body,
    sdp::{Media, Sdp},
    sip::{Commencement, Method, Request, Response, Status},
    xml::KeyframeRequest,
};

use crate::sim::*;

/// A phone's call to a unit named ben.
fn call_ben(sim: &mut Sim, adjust: impl FnOnce(Request) -> Request) -> (Phone, Dialog, Response) {
    let mut ann = sim.ready_phone("ann");
    let invite = adjust(private_invite(&ann, "ben"));
    let response = ann.ask(sim, invite);
    assert_eq!(response.status, Status::OK);
    (ann, Dialog::of_answer(&response), response)
}

fn reinvite(phone: &Phone, dialog: &Dialog, more: &str) -> Request {
    dialog.request(Method::Invite).with_body(Body::default().with(&sdp(phone.address.ip(), more)))
}

#[test]
fn lost_invites_answers_and_acks_are_repeated() {
    for (start, to) in [
        ("INVITE", "server"),
        ("INVITE", "ben"),
        ("SIP/2.0 200", "server"),
        ("SIP/2.0 200", "ann"),
        ("ACK", "server"),
        ("ACK", "ben"),
    ] {
        let mut sim = Sim::of(&["ann", "ben"]);
        let host = if to == "server" { SERVER } else { sim.unit(to).ip() };
        sim.network.lose(2, start, host);
        sim.call_with(
            "ann",
            PrivateCall {
                transmission_control: true,
                transmit: true,
                ..PrivateCall::new(id("ben"), Commencement::Automatic)
            },
        );
        sim.run(secs(40));
        assert_eq!(sim.watches("ben"), ["ann"], "{start} to {to}");
    }
}

#[test]
fn an_answer_that_is_never_acknowledged_ends_the_call() {
    let mut sim = Sim::of(&["ben"]);
    sim.network.lose(99, "ACK", SERVER);
    let (ann, ..) = call_ben(&mut sim, |it| it);
    ann.expect(&mut sim, Method::Bye);
    sim.assert_idle();
    assert_eq!(sim.unit("ben").endings, [Ending::Remote(Some(Release::PeerLost))]);
}

#[test]
fn a_cancel_that_crosses_the_answer_ends_in_a_bye() {
    for first in ["ann", "ben"] {
        let mut sim = Sim::of(&["ann", "ben"]);
        sim.call("ann", "ben", Commencement::Manual);
        let (now, ann, ben) = (sim.now, sim.state("ann").id, sim.state("ben").id);
        if first == "ben" {
            sim.unit("ben").client.answer(now, ben).unwrap();
            sim.run(secs(1) / 200);
        }
        sim.unit("ann").client.hang_up(now + secs(1) / 200, ann).unwrap();
        if first == "ann" {
            sim.run(secs(1) / 200);
            sim.unit("ben").client.answer(now + secs(1) / 200, ben).unwrap();
        }
        sim.run(secs(1));
        assert_eq!(sim.unit("ben").endings, [Ending::Remote(None)]);
        sim.assert_idle();
    }
}

#[test]
fn a_reinvite_is_answered_line_by_line_and_can_hold_and_resume() {
    let mut sim = Sim::of(&["ben"]);
    let (mut ann, dialog, first) = call_ben(&mut sim, |it| it);
    let version = first.body.get::<Sdp>().unwrap().unwrap().version;
    let mut answer = |more: &str| {
        let request = reinvite(&ann, &dialog, more);
        ann.ask(&mut sim, request).body.get::<Sdp>().unwrap().unwrap()
    };
    assert_eq!(answer("").version, version);
    let held = answer("a=sendonly\nm=text 7000 RTP/AVP 98\n");
    assert_eq!((held.version, held.video().unwrap().sends), (version + 1, false));
    assert!(matches!(held.media[..], [Media::Audio(_), Media::Video(_), Media::Unusable { .. }]));
    assert!(answer("m=text 0 RTP/AVP 98\n").video().unwrap().sends);
    assert_eq!(sim.state("ben").phase, Phase::Active);
}

#[test]
fn a_reinvite_without_speech_is_refused_and_the_call_goes_on() {
    let mut sim = Sim::of(&["ben"]);
    let (mut ann, dialog, _) = call_ben(&mut sim, |it| it);
    let mut offer = sdp(ann.address.ip(), "");
    offer.media.remove(0);
    let request = dialog.request(Method::Invite).with_body(Body::default().with(&offer));
    assert_eq!(ann.ask(&mut sim, request).status, Status::NOT_ACCEPTABLE_HERE);
    assert_eq!(ann.ask(&mut sim, dialog.request(Method::Bye)).status, Status::OK);
    sim.assert_idle();
}

#[test]
fn crossing_reinvites_get_491_and_a_later_one_succeeds() {
    let mut sim = Sim::new();
    let (mut ann, mut ben) = (sim.ready_phone("ann"), sim.ready_phone("ben"));
    let invite = private_invite(&ann, "ben");
    let sent = ann.begin(&mut sim, invite);
    let bens = Dialog::of_invite(&ben.pick_up(&mut sim));
    let anns = Dialog::of_answer(&ann.finish(&mut sim, &sent));
    sim.run(secs(1));

    let (first, second) = (reinvite(&ann, &anns, ""), reinvite(&ben, &bens, ""));
    let (first, second) = (ann.send(&mut sim, first), ben.send(&mut sim, second));
    assert_eq!(ben.finish(&mut sim, &second).status, Status::REQUEST_PENDING);
    let crossed = ben.expect(&mut sim, Method::Invite);
    ben.reply(&mut sim, &crossed, Response::new(Status::REQUEST_PENDING));
    assert_eq!(ann.finish(&mut sim, &first).status, Status::REQUEST_PENDING);

    let again = reinvite(&ben, &bens, "");
    let again = ben.send(&mut sim, again);
    ann.pick_up(&mut sim);
    assert_eq!(ben.finish(&mut sim, &again).status, Status::OK);
}

#[test]
fn a_session_that_its_refresher_does_not_refresh_is_ended() {
    let mut sim = Sim::of(&["ben"]);
    let (mut ann, dialog, response) =
        call_ben(&mut sim, |it| it.with("Supported", "timer").with("Session-Expires", 120));
    assert_eq!(response.headers.get("Session-Expires"), Some("120;refresher=uac"));
    sim.run(secs(60));
    let refresh =
        dialog.request(Method::Update).with("Supported", "timer").with("Session-Expires", 120);
    assert_eq!(ann.ask(&mut sim, refresh).status, Status::OK);
    assert_eq!(sim.wait(secs(120), |sim| sim.unit("ben").calls.is_empty()).as_secs(), 88);
    ann.expect(&mut sim, Method::Bye);
}

#[test]
fn too_short_an_interval_gets_422() {
    let mut sim = Sim::of(&["ben"]);
    let mut ann = sim.ready_phone("ann");
    let invite = private_invite(&ann, "ben").with("Supported", "timer").with("Session-Expires", 30);
    let response = ann.ask(&mut sim, invite);
    assert_eq!((response.status.0, response.headers.number("Min-SE")), (422, Some(90)));
}

#[test]
fn the_server_refreshes_for_a_peer_without_timers_and_notices_when_it_is_gone() {
    let mut sim = Sim::with(0, |it| it.session_expires = 90).and(&["ben"]);
    let (ann, ..) = call_ben(&mut sim, |it| it);
    ann.pick_up(&mut sim);
    let lasted = sim.wait(secs(90), |sim| sim.unit("ben").calls.is_empty());
    assert_eq!(
        (lasted.as_secs(), &sim.unit("ben").endings[..]),
        (45 + 32, &[Ending::Remote(Some(Release::PeerLost))][..])
    );
}

#[test]
fn our_clients_keep_a_long_call_refreshed() {
    let mut sim = Sim::with(0, |it| it.session_expires = 90).and(&["ann", "ben"]);
    sim.call_with(
        "ann",
        PrivateCall {
            transmission_control: false,
            transmit: false,
            ..PrivateCall::new(id("ben"), Commencement::Automatic)
        },
    );
    sim.run(secs(600));
    sim.transmit("ann", true);
    assert_eq!(sim.watches("ben"), ["ann"]);
}

#[test]
fn a_sender_without_rtcp_feedback_is_asked_for_keyframes_by_info() {
    let mut sim = Sim::of(&["ben"]);
    let (ann, _, response) = call_ben(&mut sim, |it| it);
    let to = response.body.get::<Sdp>().unwrap().unwrap().video().unwrap().address;
    let picture = vec![0x80, 0x80 | 97, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7, 0x41, 0x88];
    sim.run(secs(1));
    sim.network.send(
        sim.now,
        Packet { from: (ann.address.ip(), 6002).into(), to, bytes: picture, reliable: false },
    );
    assert_eq!(ann.expect(&mut sim, Method::Info).body.get(), Ok(Some(KeyframeRequest)));
}

#[test]
fn an_answer_without_usable_media_ends_both_legs() {
    let mut sim = Sim::of(&["ann"]);
    let ben = sim.ready_phone("ben");
    sim.call("ann", "ben", Commencement::Automatic);
    let invite = ben.expect(&mut sim, Method::Invite);
    ben.reply(&mut sim, &invite, Response::new(Status::OK));
    ben.expect(&mut sim, Method::Bye);
    sim.assert_idle();
    assert_eq!(sim.refusal("ann"), (488, None));
}

#[test]
fn media_goes_only_to_the_host_that_signals() {
    let mut sim = Sim::of(&["ben"]);
    let victim: std::net::IpAddr = [203, 0, 113, 9].into();
    sim.network.fault = Some(Box::new(move |packet| {
        assert_ne!(packet.to.ip(), victim);
        false
    }));
    call_ben(&mut sim, |mut invite| {
        invite.body.set(&sdp(victim, ""));
        invite
    });
    sim.transmit("ben", true);
    assert!(matches!(sim.state("ben").sending, transmission::Sending::Granted { .. }));
}
