//! TS 24.281 9.2.1 to 9.2.3 at normal priority.

use sightline_calls::{transmission::Sending, *};
use sightline_wire::{
    sip::{Method, Request, Response, Status},
    xml::{Info, Location, Point},
};

use crate::{refusals::outcome, sim::*};

const THREE: [&str; 3] = ["ann", "ben", "cat"];

fn participants(sim: &Sim, name: &str) -> Vec<String> {
    let mut names: Vec<String> = sim
        .state(name)
        .group
        .as_ref()
        .unwrap()
        .participants
        .iter()
        .map(|it| it.name().into())
        .collect();
    names.sort();
    names
}

/// A phone named pat calls `fire`. Returns it with its INVITE.
fn phone_calls(sim: &mut Sim) -> (Phone, Request) {
    sim.standing("pat", |it| it.implicitly_affiliated = true);
    let mut pat = sim.ready_phone("pat");
    let invite = group_invite(&pat, "fire", Info::default());
    let sent = pat.begin(sim, invite);
    sim.run(secs(1));
    (pat, sent)
}

#[test]
fn automatic_members_are_in_at_once_and_a_manual_one_when_it_answers() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.set_manual("cat");
    sim.call_fire("ann");
    assert_eq!((sim.active(), sim.state("cat").phase), (vec!["ann", "ben"], Phase::Ringing));
    assert_eq!(
        (&sim.state("ben").peer, sim.state("ben").group.as_ref().unwrap().caller.as_ref()),
        (&id("fire"), Some(&id("ann")))
    );
    assert_eq!(participants(&sim, "ann"), ["ann", "ben"]);
    sim.transmit("ann", true);
    sim.transmit("ben", true);
    sim.in_call("cat", Client::answer);
    assert_eq!(sim.watches("cat"), ["ann", "ben"]);
    assert_eq!(participants(&sim, "ben"), THREE);
}

#[test]
fn a_member_leaves_and_rejoins_by_session_identity_and_the_last_two_end_the_call() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.call_fire("ann");
    sim.transmit("ben", true);
    sim.hang_up("ann");
    sim.run(secs(100));
    assert_eq!(
        (sim.active(), participants(&sim, "cat")),
        (vec!["ben", "cat"], vec!["ben".into(), "cat".into()])
    );
    // Only an INVITE to the session identity gets through.
    sim.network.lose(9, "INVITE sip:mcvideo@", SERVER);
    sim.call_fire("ann");
    assert_eq!(sim.watches("ann"), ["ben"]);
    sim.network.fault = None;
    sim.hang_up("ann");
    sim.hang_up("ben");
    assert_eq!(sim.unit("cat").endings, [Ending::Remote(Some(Release::GroupCallOver))]);
    sim.assert_idle();
    sim.call_fire("ann");
    assert_eq!(sim.active(), THREE);
}

#[test]
fn a_member_enters_late_on_affiliating_switching_on_or_returning_and_goes_on_leaving_the_group() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.affiliate("cat", "fire", false);
    sim.call_fire("ann");
    sim.transmit("ann", true);
    assert_eq!(sim.active(), ["ann", "ben"]);
    sim.affiliate("cat", "fire", true);
    let mut sim = sim.and_fire(&["dan"], |_| {});
    assert_eq!((sim.watches("cat"), sim.watches("dan")), (vec!["ann".into()], vec!["ann".into()]));

    let ip = sim.unit("ben").ip();
    sim.network.down.insert(ip);
    sim.run(secs(50));
    assert_eq!(participants(&sim, "ann"), ["ann", "cat", "dan"]);
    sim.network.down.clear();
    sim.wait(secs(35), |sim| sim.active().contains(&"ben"));

    sim.affiliate("cat", "fire", false);
    assert_eq!(sim.unit("cat").endings, [Ending::Remote(Some(Release::NotAffiliated))]);
}

#[test]
fn a_restarted_device_takes_its_old_place_at_once() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    sim.call_fire("ann");
    sim.transmit("ann", true);
    let mut sim = sim.and_fire(&["ben"], |_| {});
    assert_eq!(sim.watches("ben"), ["ann"]);
    assert_eq!(participants(&sim, "ann"), ["ann", "ben"]);
}

#[test]
fn two_who_call_at_the_same_moment_meet_in_one_call() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    let now = sim.now;
    sim.unit("ben").client.call_group(now, GroupCall::new(id("fire"))).unwrap();
    sim.call_fire("ann");
    assert_eq!(
        (sim.unit("ann").calls.len(), sim.unit("ben").calls.len(), sim.active().len()),
        (1, 1, 2)
    );
}

#[test]
fn the_caller_waits_for_the_minimum_and_is_refused_when_it_cannot_be_reached() {
    for answers in [true, false] {
        let mut sim = Sim::fire(&THREE, |it| it.minimum_to_start = 2);
        sim.set_manual("cat");
        sim.call_fire("ann");
        assert_eq!((sim.active(), sim.state("ann").phase), (vec!["ben"], Phase::Ringing));
        sim.in_call("cat", if answers { Client::answer } else { Client::decline });
        assert_eq!(sim.active().len(), if answers { 3 } else { 0 });
        assert!(answers || sim.refusal("ann") == (480, Some(110)));
    }
}

#[test]
fn a_cancel_ends_a_call_that_has_not_started() {
    let mut sim = Sim::fire(&["ann", "ben"], |_| {});
    sim.set_manual("ben");
    sim.call_fire("ann");
    sim.hang_up("ann");
    assert_eq!(sim.unit("ben").endings, [Ending::Missed]);
    sim.assert_idle();
}

#[test]
fn a_required_member_is_awaited_until_tng1_and_then_the_group_decides() {
    type Action = Option<fn(&mut Sim)>;
    let (answer, decline): (Action, Action) = (
        Some(|sim| sim.in_call("cat", Client::answer)),
        Some(|sim| sim.in_call("cat", Client::decline)),
    );
    for (on_timeout, action, expected, seconds) in [
        (OnTimeout::Abandon, answer, (200, None), 2),
        (OnTimeout::Abandon, decline, (480, Some(112)), 2),
        (OnTimeout::Abandon, None, (480, Some(112)), 10),
        (OnTimeout::Proceed, decline, (200, Some(111)), 2),
        (OnTimeout::Proceed, None, (200, Some(111)), 10),
    ] {
        let mut sim = Sim::fire(&["ben", "cat"], |it| {
            (it.acknowledgement_timeout, it.on_acknowledgement_timeout, it.unconfirmed_start) =
                (secs(10), on_timeout, true)
        });
        sim.standing("cat", |it| it.required = true);
        sim.set_manual("cat");
        let start = sim.now;
        let (mut pat, sent) = phone_calls(&mut sim);
        action.into_iter().for_each(|it| it(&mut sim));
        assert_eq!(
            (outcome(&pat.finish(&mut sim, &sent)), (sim.now - start).as_secs()),
            (expected, seconds)
        );
        sim.run(secs(1));
        assert_eq!(sim.active().is_empty(), expected.0 != 200);
    }
}

#[test]
fn an_unconfirmed_answer_starts_the_call_and_the_first_pictures_are_kept() {
    let mut sim = Sim::fire(&["ann", "ben"], |it| it.unconfirmed_start = true);
    let ip = sim.unit("ben").ip();
    sim.network.lose(2, "INVITE", ip);
    sim.call_group("ann", GroupCall { transmit: true, ..GroupCall::new(id("fire")) });
    assert_eq!(sim.active(), ["ann"]);
    // Whatever ben sees from now on was sent before he answered.
    sim.unit("ann").client.media().filming = false;
    sim.run(secs(2));
    assert!(sim.unit("ben").client.media().seen["ann"] >= 4);
}

#[test]
fn an_unconfirmed_call_says_so_and_ends_if_nobody_confirms() {
    let mut sim = Sim::fire(&["ben"], |it| it.unconfirmed_start = true);
    let ip = sim.unit("ben").ip();
    sim.network.down.insert(ip);
    let (mut pat, sent) = phone_calls(&mut sim);
    assert_eq!(pat.finish(&mut sim, &sent).headers.get("P-Answer-State"), Some("Unconfirmed"));
    pat.expect(&mut sim, Method::Bye);
    sim.assert_idle();
}

#[test]
fn a_reliable_provisional_response_gets_its_prack_and_the_location_is_passed_on() {
    let mut sim = Sim::new();
    sim.group("fire", &["pat", "ben"], |it| it.unconfirmed_start = true);
    let (mut pat, ben) = (sim.ready_phone("pat"), sim.ready_phone("ben"));
    let (mut invite, location) = (
        group_invite(&pat, "fire", Info::default()),
        Location::report(Point { latitude: 1.0, longitude: 2.0 }).unwrap(),
    );
    invite.body.set(&location);
    pat.begin(&mut sim, invite);
    let invite = ben.expect(&mut sim, Method::Invite);
    assert_eq!(Location::of(&invite.body), Some(location));
    ben.reply(
        &mut sim,
        &invite,
        Response::new(Status::SESSION_PROGRESS).with("Require", "100rel").with("RSeq", 7),
    );
    let prack = ben.expect(&mut sim, Method::PRack);
    assert_eq!(
        (prack.headers.get("RAck"), prack.headers.tag("To").as_deref()),
        (Some("7 1 INVITE"), Some("phone"))
    );
}

#[test]
fn a_full_call_invites_by_priority_and_admits_only_who_outranks_a_member() {
    let mut sim = Sim::fire(&["ben", "cat", "dan"], |it| it.max_participants = Some(2));
    sim.standing("cat", |it| it.priority = 5);
    let (mut pat, sent) = phone_calls(&mut sim);
    assert_eq!(
        (outcome(&pat.finish(&mut sim, &sent)), sim.active()),
        ((200, Some(122)), vec!["cat"])
    );
    sim.call_fire("ben");
    assert_eq!(sim.refusal("ben"), (486, Some(122)));
    sim.standing("ben", |it| it.priority = 1);
    sim.call_fire("ben");
    pat.expect(&mut sim, Method::Bye);
    sim.raise("dan", Priority::Emergency);
    assert_eq!(sim.active(), ["cat", "dan"]);
    assert_eq!(sim.unit("ben").endings[1], Ending::Remote(Some(Release::Preempted)));
}

#[test]
fn tng3_inactivity_and_the_callers_leaving_release_a_call() {
    let ends = |change: fn(&mut Group), act: fn(&mut Sim)| {
        let mut sim = Sim::fire(&THREE, change);
        sim.call_fire("ann");
        act(&mut sim);
        let seconds = sim.wait(secs(200), |sim| sim.active().is_empty()).as_secs();
        sim.assert_idle();
        (sim.unit("cat").endings.pop().unwrap(), seconds)
    };
    assert_eq!(ends(|_| {}, |_| {}), (Ending::Remote(Some(Release::Inactivity)), 29));
    assert_eq!(
        ends(|it| it.max_duration = Some(secs(100)), |sim| sim.transmit("ben", true)),
        (Ending::Remote(Some(Release::MaximumDuration)), 98)
    );
    assert_eq!(
        ends(|it| it.ends_with_caller = true, |sim| sim.hang_up("ann")),
        (Ending::Remote(Some(Release::GroupCallOver)), 0)
    );
}

#[test]
fn only_the_caller_transmits_in_a_broadcast_which_ends_with_that_transmission() {
    let mut sim = Sim::fire(&THREE, |_| {});
    sim.call_group(
        "ann",
        GroupCall { broadcast: true, transmit: true, ..GroupCall::new(id("fire")) },
    );
    sim.transmit("ben", true);
    assert!(
        matches!(sim.state("ben").sending, Sending::Refused(_))
            && sim.state("ben").group.as_ref().unwrap().broadcast
    );
    assert_eq!(sim.watches("cat"), ["ann"]);
    sim.transmit("ann", false);
    assert_eq!(sim.active().len(), 0);
}

#[test]
fn a_chat_group_invites_nobody_affiliates_who_joins_and_lasts_until_it_is_empty() {
    let mut sim = Sim::fire(&THREE, |it| it.kind = GroupKind::Chat);
    sim.affiliate("ben", "fire", false);
    sim.call_fire("ann");
    sim.run(secs(100));
    assert_eq!(sim.active(), ["ann"]);
    sim.call_group("ben", GroupCall { chat: true, transmit: true, ..GroupCall::new(id("fire")) });
    assert_eq!((sim.watches("ann"), sim.affiliations("ben")), (vec!["ben".into()], vec!["fire"]));
    sim.hang_up("ann");
    assert_eq!(sim.active(), ["ben"]);
    sim.hang_up("ben");
    sim.assert_idle();
}

#[test]
fn beyond_the_limit_a_member_queues_a_higher_priority_preempts_and_a_supervisor_revokes() {
    let mut sim = Sim::fire(&["ann", "ben", "cat", "boss"], |it| it.max_transmitters = 1);
    sim.standing("boss", |it| it.priority = 9);
    sim.standing("cat", |it| it.receive_only = true);
    sim.call_fire("boss");
    ["ann", "ben", "cat"].into_iter().for_each(|it| sim.transmit(it, true));
    assert_eq!(sim.state("ben").sending, Sending::Queued { position: Some(1) });
    assert!(matches!(sim.state("cat").sending, Sending::Refused(_)));
    sim.in_call("cat", |client, now, call| client.revoke(now, call, &id("ann")));
    assert!(matches!(sim.unit("cat").refused[..], [(Attempt::Revoke(_), None)]));
    assert_eq!(sim.watches("cat"), ["ann"]);
    sim.in_call("boss", |client, now, call| client.revoke(now, call, &id("ann")));
    assert!(matches!(sim.state("ann").sending, Sending::Revoked(_)));
    assert_eq!(sim.watches("cat"), ["ben"]);
    sim.transmit("boss", true);
    assert_eq!(sim.watches("cat"), ["boss"]);
}
