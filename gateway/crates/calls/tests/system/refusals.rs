//! Every refusal of a private call, in the order of its clause.

use std::{cell::RefCell, rc::Rc};

use sightline_calls::*;
use sightline_wire::{
    Content,
    connect::Connection,
    sdp::Sdp,
    sip::{Commencement, Method, Request, Response, Status, Warning},
    xml::{AnswerMode, Info, ResourceList, SessionType},
};

use crate::{pre_established::pre_establish, sim::*};

pub fn outcome(response: &Response) -> (u16, Option<u16>) {
    (response.status.0, response.headers.warnings().next().map(|it| it.0))
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum By {
    Invite,
    Refer,
}

/// The refusals in the order of their checks.
const STEPS: [(u16, Option<u16>); 13] = [
    (500, None),
    (404, Some(141)),
    (404, Some(142)),
    (403, Some(145)),
    (403, Some(107)),
    (403, Some(125)),
    (403, Some(126)),
    (403, Some(144)),
    (488, None),
    (403, Some(143)),
    (480, Some(146)),
    (404, None),
    (403, Some(127)),
];

/// The outcome of a call that is wrong in every way from step `first` onwards.
fn call_wrong_from(first: usize, by: By) -> (Sim, (u16, Option<u16>)) {
    let wrong = |step: usize| step >= first;
    let mut sim = Sim::with(0, |it| {
        (it.max_calls, it.private_calls) = (if wrong(0) { 0 } else { 9 }, !wrong(2))
    });
    let (mut ann, mut ben) = (sim.phone("ann"), sim.phone("ben"));
    ann.publish(&mut sim, AnswerMode::Automatic);
    let session = (by == By::Refer).then(|| pre_establish(&mut sim, &mut ann).0);
    if wrong(1) {
        let removal = ann.publication().with("Expires", 0);
        ann.ask(&mut sim, removal);
    }
    let mut invite = private_invite(&ann, "ben")
        .with("Answer-Mode", if first == 6 { "Manual" } else { "Auto" })
        .with("Priv-Answer-Mode", "Auto");
    if wrong(3) {
        invite.body.remove::<ResourceList>();
    }
    sim.edit("ann", |it| {
        (it.rights.private_call, it.rights.automatic_commencement) = (!wrong(4), !wrong(5));
        (it.rights.manual_commencement, it.rights.force_auto_answer) = (!wrong(6), !wrong(9));
        it.private_call_list = vec![id(if wrong(7) { "cat" } else { "ben" })];
    });
    if wrong(8) {
        invite.body.set(&Sdp::decode(b"v=0\nc=IN IP4 10.0.0.1\nm=audio 6000 RTP/AVP 0\n").unwrap());
    }
    if !wrong(10) {
        ben.publish(&mut sim, AnswerMode::Manual);
    }
    if !wrong(11) {
        ben.register(&mut sim, 60);
    }
    sim.edit("ben", |it| it.rights.private_call_participation = false);

    let disconnect = Rc::new(RefCell::new(None));
    let seen = disconnect.clone();
    sim.network.fault = Some(Box::new(move |packet| {
        Connection::decode(&packet.bytes).map(|it| seen.replace(Some(it))).is_some()
    }));
    let request = match &session {
        None => invite,
        // A REFER has no offer: the session's own is checked, when it is made.
        Some(dialog) if first == 8 => dialog.request(Method::Invite).with_body(invite.body),
        Some(dialog) => {
            let mut refer =
                Request { uri: "sip:focus@192.0.2.1".into(), ..invite.to_refer("1@x").unwrap() };
            refer.headers.copy(&dialog.request(Method::Refer).headers, &["From", "To", "Call-ID"]);
            refer
        }
    };
    let response = ann.ask(&mut sim, request);
    assert_eq!(response.headers.get("Retry-After").is_some(), first == 0);
    let mut result = outcome(&response);
    if response.status.is_success() {
        sim.wait(secs(1), |_| disconnect.borrow().is_some());
        let Connection { status, text, .. } = disconnect.take().unwrap();
        result = (status.unwrap(), text.and_then(|it| it.get(..3)?.parse().ok()));
    }
    if let Some(dialog) = session {
        assert_eq!(ann.ask(&mut sim, dialog.request(Method::Bye)).status, Status::OK);
    }
    (sim, result)
}

#[test]
fn the_first_failing_step_decides_for_invite_and_refer_and_a_forced_call_is_always_audited() {
    for (step, expected) in STEPS.into_iter().enumerate() {
        for by in [By::Invite, By::Refer] {
            let (mut sim, result) = call_wrong_from(step, by);
            assert_eq!(result, expected, "step {step} by {by:?}");
            let refusal = (step <= 9).then_some((Status(expected.0), expected.1.map(Warning)));
            // A REFER asks for a forced answer in its list's entry, which the first four lack.
            let audited =
                (by == By::Invite || !matches!(step, 0..=3 | 8)).then_some(("ann", refusal));
            assert_eq!(
                sim.audit.iter().map(|it| (it.actor.name(), it.refusal)).collect::<Vec<_>>(),
                Vec::from_iter(audited)
            );
            sim.assert_idle();
        }
    }
}

#[test]
fn manual_commencement_needs_its_right() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.edit("ann", |it| it.rights.manual_commencement = false);
    sim.call("ann", "ben", Commencement::Manual);
    assert_eq!(sim.refusal("ann"), (403, Some(126)));
}

#[test]
fn the_right_to_call_anyone_overrides_the_list() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.edit("ann", |it| {
        (it.private_call_list, it.rights.private_call_to_any_user) = (vec![id("cat")], true)
    });
    sim.call("ann", "ben", Commencement::Automatic);
    assert_eq!(sim.state("ann").phase, Phase::Active);
}

#[test]
fn two_callees_are_no_called_party() {
    let mut sim = Sim::of(&["ben", "cat"]);
    let mut ann = sim.ready_phone("ann");
    let mut invite = private_invite(&ann, "ben");
    invite.body.set(&ResourceList(vec![id("ben").to_string(), id("cat").to_string()]));
    assert_eq!(outcome(&ann.ask(&mut sim, invite)), (403, Some(145)));
}

#[test]
fn a_lack_of_ports_is_500_with_retry_after() {
    let mut sim = Sim::of(&["ben"]);
    let mut ann = sim.ready_phone("ann");
    sim.server.media().legs.exhausted = true;
    let invite = private_invite(&ann, "ben");
    let response = ann.ask(&mut sim, invite);
    assert_eq!((response.status.0, response.headers.number("Retry-After")), (500, Some(5)));
    sim.assert_idle();
}

#[test]
fn a_client_says_that_it_is_calling_until_an_emergency_gets_through_and_ends() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.server.media().legs.exhausted = true;
    for emergency in [false, true] {
        let wish =
            PrivateCall { emergency, ..PrivateCall::new(id("ben"), Commencement::Automatic) };
        sim.act("ann", |client, now| client.call(now, wish)).unwrap();
        assert!(sim.units["ann"].calls.is_empty());
        assert_eq!(sim.unit("ann").client.is_calling(&id("ben")), emergency);
    }
    sim.server.media().legs.exhausted = false;
    sim.run(secs(6));
    assert_eq!(sim.active(), ["ann", "ben"]);
    assert!(sim.unit("ann").client.is_calling(&id("ben")));
    sim.hang_up("ann");
    assert!(!sim.unit("ann").client.is_calling(&id("ben")));
}

#[test]
fn an_unattended_client_refuses_a_forced_call_and_lets_a_forced_emergency_ring() {
    let mut sim = Sim::of(&["boss", "ben"]);
    sim.unit("ben").client.set_attended(false);
    sim.call("boss", "ben", Commencement::Forced);
    let endings = &sim.units["boss"].endings;
    assert!(matches!(&endings[..], [Ending::Refused(it)] if it.status.0 == 480), "{endings:?}");
    let wish = PrivateCall { emergency: true, ..PrivateCall::new(id("ben"), Commencement::Forced) };
    sim.act("boss", |client, now| client.call(now, wish)).unwrap();
    assert_eq!(
        Vec::from_iter(sim.units["ben"].calls.values().map(|it| it.phase)),
        [Phase::Ringing]
    );
}

fn forced_invite_from_a_focus(phone: &Phone) -> Request {
    let mut invite = private_invite(phone, "ben").with("Priv-Answer-Mode", "Auto");
    invite.uri = format!("sip:mcvideo-terminating@{DOMAIN}");
    let (request_uri, calling_user) = (Some(id("ben")), Some(id("boss")));
    invite.body.set(&Info {
        session_type: Some(SessionType::Private),
        request_uri,
        calling_user,
        ..Info::default()
    });
    invite
}

#[test]
fn the_terminating_function_wants_isfocus() {
    let mut sim = Sim::of(&["ben"]);
    let mut focus = sim.phone_at("focus", TRUSTED);
    let invite = forced_invite_from_a_focus(&focus);
    assert_eq!(outcome(&focus.ask(&mut sim, invite.clone())), (403, Some(104)));
    assert_eq!(
        outcome(&focus.ask(&mut sim, invite.with("Contact", "<sip:call@192.0.2.2>;isfocus"))),
        (200, None)
    );
}

#[test]
fn a_user_cannot_go_round_the_originating_function() {
    let mut sim = Sim::of(&["boss", "ben"]);
    let mut ann = sim.ready_phone("ann");
    let invite = forced_invite_from_a_focus(&ann)
        .with("Contact", format!("<sip:call@{}>;isfocus", ann.address))
        .with("P-Asserted-Identity", format!("<{}>", id("boss")));
    for (role, expected) in [
        ("mcvideo-terminating", (403, None)),
        ("mcvideo-controlling", (403, None)),
        ("mcvideo", (403, Some(143))),
    ] {
        let invite = Request { uri: format!("sip:{role}@{DOMAIN}"), ..invite.clone() };
        assert_eq!(outcome(&ann.ask(&mut sim, invite)), expected);
    }
    ann.server = sim.unit("ben").flow.local;
    ann.send(&mut sim, invite);
    sim.run(secs(1));
    assert_eq!(sim.unit("ben").phases, []);
}

#[test]
fn the_callee_sees_the_proven_caller_and_no_unchecked_privilege() {
    let mut sim = Sim::new();
    let (mut ann, ben) = (sim.ready_phone("ann"), sim.ready_phone("ben"));
    let mut invite = private_invite(&ann, "ben")
        .with("Priv-Answer-Mode", "Manual")
        .with("Priv-Answer-Mode", "Whatever");
    invite.body.set(&Info {
        session_type: Some(SessionType::Private),
        calling_user: Some(id("boss")),
        ..Info::default()
    });
    ann.begin(&mut sim, invite);
    let received = ben.expect(&mut sim, Method::Invite);
    let info = received.body.get::<Info>().unwrap().unwrap();
    assert_eq!((info.calling_user, info.request_uri), (Some(id("ann")), Some(id("ben"))));
    assert_eq!(received.headers.address("P-Asserted-Identity").unwrap().id(), Some(id("ann")));
    // Without a wish of the caller's, the callee's published setting applies.
    assert_eq!(
        (received.headers.get("Priv-Answer-Mode"), received.headers.get("Answer-Mode")),
        (None, Some("Auto"))
    );
    assert!(received.headers.has_focus() && received.headers.asks_for_mcvideo());
}

#[test]
fn a_private_call_cannot_claim_emergency_priority() {
    let mut sim = Sim::of(&["ben"]);
    let mut pat = sim.ready_phone("pat");
    let invite = private_invite(&pat, "ben").with("Resource-Priority", "mcpttp.15");
    assert_eq!(outcome(&pat.ask(&mut sim, invite)), (403, None));
}
