//! Every refusal of a group call, in the order of its clause.

use sightline_calls::*;
use sightline_wire::{
    sip::{Method, Request, Response, Status},
    xml::{Info, SessionType},
};

use crate::{refusals::outcome, sim::*};

pub fn emergency() -> Info {
    Info { emergency: Some(true), alert: Some(false), ..Info::default() }
}

/// A call to `fire` that is wrong in every way from step `first` of the list below onwards.
fn call_wrong_from(first: usize) -> (Sim, Response) {
    let wrong = |step: usize| step >= first;
    let mut sim = Sim::with(0, |it| {
        (it.max_calls, it.max_group_calls) = (usize::from(!wrong(0)), usize::from(!wrong(3)))
    });
    sim.group(if wrong(6) { "other" } else { "fire" }, &[], |group| {
        group.disabled = wrong(7);
        let membership = Membership {
            implicitly_affiliated: !wrong(12),
            may_initiate: !wrong(13),
            ..Membership::default()
        };
        group.members.extend((!wrong(8)).then(|| (id("ann"), membership)));
    });
    sim.edit("ann", |it| {
        (it.rights.prearranged_group_call, it.rights.emergency_group_call) = (!wrong(1), false)
    });
    let mut ann = sim.ready_phone("ann");
    let info = Info {
        emergency: wrong(10).then_some(true),
        imminent_peril: (first == 5).then_some(true),
        ..Info::default()
    };
    let mut invite = group_invite(
        &ann,
        "fire",
        Info { session_type: (first == 9).then_some(SessionType::Chat), ..info },
    );
    if wrong(2) {
        invite.body.remove::<sightline_wire::sdp::Sdp>();
    }
    if wrong(4) {
        invite.headers.set("Accept-Contact", "*;+g.3gpp.mcvideo;require;explicit");
    }
    if wrong(11) {
        invite.headers.push("Resource-Priority", "mcpttp.15");
    }
    let response = ann.ask(&mut sim, invite);
    (sim, response)
}

#[test]
fn the_first_failing_step_decides() {
    let steps = [
        (500, None),
        (403, Some(109)),
        (488, None),
        (486, Some(103)),
        (403, None),
        (403, Some(150)),
        (404, Some(113)),
        (403, Some(115)),
        (403, Some(116)),
        (404, Some(117)),
        (403, None),
        (403, None),
        (403, Some(120)),
        (403, Some(119)),
        (480, None),
    ];
    for (step, expected) in steps.into_iter().enumerate() {
        let (mut sim, response) = call_wrong_from(step);
        assert_eq!(outcome(&response), expected, "step {step}");
        let (text, info) = (
            response.headers.warning_texts().next().unwrap(),
            response.body.get::<Info>().unwrap(),
        );
        assert_eq!(
            (text.contains("feature tag"), text.contains("Resource-Priority")),
            (step == 4, step == 11),
            "{text}"
        );
        assert_eq!(
            info.map(|it| (it.emergency, it.alert)),
            (step == 10).then_some((Some(false), Some(false)))
        );
        sim.assert_idle();
        assert!(sim.outstanding.is_empty());
    }
}

#[test]
fn a_chat_group_is_not_called_as_prearranged_and_has_its_own_right() {
    let mut sim = Sim::new();
    sim.group("fire", &["ann"], |it| it.kind = GroupKind::Chat);
    sim.edit("ann", |it| it.rights.chat_group_call = false);
    let mut ann = sim.ready_phone("ann");
    for (session_type, expected) in
        [(SessionType::Prearranged, (404, Some(118))), (SessionType::Chat, (403, Some(108)))]
    {
        let invite = group_invite(
            &ann,
            "fire",
            Info { session_type: Some(session_type), ..Info::default() },
        );
        assert_eq!(outcome(&ann.ask(&mut sim, invite)), expected);
    }
}

#[test]
fn joining_needs_its_right_and_a_session_that_still_runs() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    sim.standing("cat", |it| it.implicitly_affiliated = true);
    let mut cat = sim.ready_phone("cat");
    sim.call_fire("ann");
    let session = cat.expect(&mut sim, Method::Invite).headers.address("Contact").unwrap().uri;
    let join = group_invite(&cat, "fire", Info::default());
    let rejoin = Request { uri: session.clone(), ..join.clone() };
    assert_eq!(outcome(&cat.ask(&mut sim, join.clone())), (200, Some(123)));
    assert_eq!(outcome(&cat.ask(&mut sim, rejoin.clone())), (200, None));
    sim.standing("cat", |it| it.may_join = false);
    for invite in [&join, &rejoin] {
        assert_eq!(outcome(&cat.ask(&mut sim, invite.clone())), (403, Some(121)));
    }
    let mut stranger = sim.ready_phone("eve");
    assert_eq!(outcome(&stranger.ask(&mut sim, rejoin.clone())), (403, Some(116)));
    assert_eq!(
        outcome(
            &stranger.ask(
                &mut sim,
                Request::new(Method::Subscribe, session).with("Event", "conference")
            )
        ),
        (403, Some(138))
    );
    sim.run(secs(40));
    assert_eq!(outcome(&cat.ask(&mut sim, rejoin)), (404, Some(137)));
}

#[test]
fn n6_holds_for_invitations_too_but_not_against_an_emergency() {
    let mut sim = Sim::with(0, |it| it.max_group_calls = 1).and_fire(&["ann", "ben"], |_| {});
    sim.group("medics", &["ben", "cat"], |_| {});
    let mut sim = sim.and(&["cat"]);
    sim.call_fire("ann");
    sim.call_group("cat", GroupCall::new(id("medics")));
    assert_eq!(sim.refusal("cat"), (486, None));
    sim.call_group(
        "cat",
        GroupCall { priority: Priority::Emergency, ..GroupCall::new(id("medics")) },
    );
    assert_eq!(sim.unit("ben").calls.len(), 2);
}

#[test]
fn a_congested_server_still_takes_an_emergency() {
    let mut sim = Sim::with(0, |it| it.max_calls = 0).and_fire(&["ann", "ben"], |_| {});
    sim.call_fire("ann");
    assert_eq!(sim.refusal("ann"), (500, None));
    sim.raise("ann", Priority::Emergency);
    assert_eq!(sim.active(), ["ann", "ben"]);
}

#[test]
fn rejoining_without_naming_the_group_counts_towards_n6() {
    let mut sim = Sim::with(0, |it| it.max_group_calls = 1);
    sim.group("medics", &["cat", "pat"], |it| it.kind = GroupKind::Chat);
    let mut sim = sim.and_fire(&["ann", "ben"], |_| {});
    sim.standing("pat", |it| it.implicitly_affiliated = true);
    let mut pat = sim.ready_phone("pat");
    sim.call_fire("ann");
    let invite = pat.expect(&mut sim, Method::Invite);
    pat.reply(&mut sim, &invite, Response::new(Status::DECLINE));
    sim.run(secs(1));
    let mut rejoin = group_invite(&pat, "fire", Info::default());
    let info = rejoin.body.get::<Info>().unwrap().unwrap();
    rejoin.body.set(&Info { request_uri: None, ..info });
    rejoin.uri = invite.headers.address("Contact").unwrap().uri;
    let first = pat.ask(&mut sim, rejoin).status;
    let chat = Info { session_type: Some(SessionType::Chat), ..Info::default() };
    let second = group_invite(&pat, "medics", chat);
    assert_eq!((first, outcome(&pat.ask(&mut sim, second))), (Status::OK, (486, Some(103))));
}
