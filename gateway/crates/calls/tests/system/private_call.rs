//! TS 24.281 10.2 between two of our clients.

use std::{net::IpAddr, time::Duration};

use sightline_calls::{
    transmission::{Reception, Sending},
    *,
};
use sightline_wire::sip::Commencement::*;

use crate::sim::*;

const NOBODY: [&str; 0] = [];

fn assert_video_both_ways(sim: &mut Sim) {
    sim.transmit("ann", true);
    sim.transmit("ben", true);
    assert_eq!(sim.watches("ann"), ["ben"]);
    assert_eq!(sim.watches("ben"), ["ann"]);
}

#[test]
fn a_forced_call_is_answered_at_once_by_a_manual_unit_and_audited() {
    let mut sim = Sim::of(&["boss", "ben"]);
    sim.set_manual("ben");
    sim.call("boss", "ben", Forced);
    assert_eq!(sim.unit("boss").phases, [Phase::Calling, Phase::Active]);
    assert_eq!(sim.unit("ben").phases, [Phase::Active]);
    assert_eq!((sim.state("ben").commencement, &sim.state("ben").peer), (Forced, &id("boss")));
    assert_eq!(
        sim.audit,
        [Audit {
            actor: id("boss"),
            action: "forced-call",
            target: Some(id("ben")),
            refusal: None
        }]
    );
    sim.transmit("ben", true);
    assert_eq!(sim.watches("boss"), ["ben"]);
}

#[test]
fn a_request_to_transmit_that_overtakes_the_answer_needs_no_retry() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Manual);
    // The answer is repeated after 500 ms, and the request would be after a second.
    sim.network.lose(1, "SIP/2.0 200", SERVER);
    let (call, now) = (sim.state("ben").id, sim.now);
    sim.unit("ben").client.answer(now, call).unwrap();
    sim.unit("ben").client.set_sending(now, call, true).unwrap();
    let took = sim.wait(secs(5), |sim| !sim.state("ann").streams.is_empty());
    assert!(took < Duration::from_millis(700), "{took:?}");
}

#[test]
fn a_call_rings_unless_both_sides_want_automatic_commencement() {
    for (asked, manual_setting, phase) in [
        (Automatic, false, Phase::Active),
        (Automatic, true, Phase::Ringing),
        (Manual, false, Phase::Ringing),
        (Manual, true, Phase::Ringing),
    ] {
        let mut sim = Sim::of(&["ann", "ben"]);
        if manual_setting {
            sim.set_manual("ben");
        }
        sim.call("ann", "ben", asked);
        assert_eq!((sim.state("ann").phase, sim.state("ben").phase), (phase, phase), "{asked:?}");
        assert_eq!(sim.audit, []);
    }
}

#[test]
fn either_party_can_release_an_answered_call() {
    for (first, second) in [("ann", "ben"), ("ben", "ann")] {
        let mut sim = Sim::of(&["ann", "ben"]);
        sim.call("ann", "ben", Manual);
        sim.in_call("ben", Client::answer);
        assert_eq!(
            (sim.availability("ann"), sim.availability("ben")),
            (Availability::InCall, Availability::InCall)
        );
        assert_video_both_ways(&mut sim);
        sim.hang_up(first);
        assert_eq!(sim.unit(second).endings, [Ending::Remote(None)]);
        assert_eq!(sim.availability(second), Availability::Available);
        sim.assert_idle();
    }
}

#[test]
fn a_decline_is_480_with_warning_110_and_busy_is_486_unless_failures_are_restricted() {
    for (restricted, declined, busy) in
        [(false, (480, Some(110)), (486, None)), (true, (480, None), (480, None))]
    {
        let mut sim = Sim::new();
        sim.add("ben", Transport::Udp, false, |it| {
            (it.failure_restriction, it.max_calls) = (restricted, 1)
        });
        let mut sim = sim.and(&["ann", "cat"]);
        sim.call("ann", "ben", Manual);
        sim.call("cat", "ben", Manual);
        assert_eq!(sim.refusal("cat"), busy);
        sim.in_call("ben", Client::decline);
        assert_eq!(sim.refusal("ann"), declined);
        sim.assert_idle();
    }
}

#[test]
fn a_forced_call_reaches_a_busy_unit() {
    let mut sim = Sim::new();
    sim.add("ben", Transport::Udp, false, |it| it.max_calls = 1);
    let mut sim = sim.and(&["ann", "boss"]);
    sim.call("ann", "ben", Automatic);
    sim.call("boss", "ben", Forced);
    assert_eq!((sim.state("ann").phase, sim.state("boss").phase), (Phase::Active, Phase::Active));
}

#[test]
fn a_cancel_stops_the_ringing() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Manual);
    sim.hang_up("ann");
    assert_eq!(sim.unit("ben").endings, [Ending::Missed]);
    sim.assert_idle();
}

#[test]
fn an_unanswered_call_gets_408() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Manual);
    assert_eq!(sim.wait(secs(61), |sim| sim.unit("ann").calls.is_empty()).as_secs(), 59);
    assert_eq!(sim.refusal("ann"), (408, None));
    sim.assert_idle();
    assert_eq!(sim.unit("ben").endings, [Ending::Missed]);
}

#[test]
fn video_flows_only_between_a_grant_and_its_end_and_only_to_who_wants_it() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Automatic);
    assert_eq!(sim.watches("ben"), NOBODY);
    sim.transmit("ann", true);
    assert!(matches!(sim.state("ann").sending, Sending::Granted { .. }));
    assert_eq!(sim.state("ben").streams[0].state, Reception::Receiving);
    assert_eq!(sim.watches("ben"), ["ann"]);
    sim.in_call("ben", |client, now, call| client.set_receiving(now, call, &id("ann"), false));
    assert_eq!(sim.watches("ben"), NOBODY);
    sim.in_call("ben", |client, now, call| client.set_receiving(now, call, &id("ann"), true));
    assert_eq!(sim.watches("ben"), ["ann"]);
    sim.transmit("ann", false);
    assert_eq!((&sim.state("ann").sending, sim.state("ben").streams.len()), (&Sending::Idle, 0));
    assert_eq!(sim.watches("ben"), NOBODY);
}

#[test]
fn an_implicit_request_is_granted_with_the_answer_unless_it_was_withdrawn() {
    for withdrawn in [false, true] {
        let mut sim = Sim::of(&["ann", "ben"]);
        sim.call_with(
            "ann",
            PrivateCall {
                transmission_control: true,
                transmit: true,
                ..PrivateCall::new(id("ben"), Manual)
            },
        );
        if withdrawn {
            sim.transmit("ann", false);
        }
        sim.in_call("ben", Client::answer);
        assert_eq!(sim.watches("ben").len(), usize::from(!withdrawn));
        assert_eq!(sim.state("ben").streams.len(), usize::from(!withdrawn));
    }
}

#[test]
fn a_call_without_transmission_control_carries_video_and_is_never_inactive() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call_with(
        "ann",
        PrivateCall {
            transmission_control: false,
            transmit: false,
            ..PrivateCall::new(id("ben"), Automatic)
        },
    );
    sim.run(secs(100));
    assert!(!sim.state("ben").transmission_control);
    assert_video_both_ways(&mut sim);
}

#[test]
fn the_server_releases_a_call_in_which_nobody_transmits() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Manual);
    sim.run(secs(40));
    sim.in_call("ben", Client::answer);
    assert_eq!(sim.wait(secs(31), |sim| sim.unit("ann").calls.is_empty()).as_secs(), 29);
    sim.assert_idle();
    assert_eq!(sim.unit("ben").endings, [Ending::Remote(Some(Release::Inactivity))]);
}

#[test]
fn the_server_releases_a_call_at_the_callers_maximum_duration() {
    for (own, expected) in [(None, 100), (Some(secs(50)), 50)] {
        let mut sim = Sim::with(0, |it| it.max_private_call = secs(100)).and(&["ann", "ben"]);
        sim.edit("ann", |it| it.max_private_call_duration = own);
        sim.call("ann", "ben", Automatic);
        sim.transmit("ben", true);
        assert_eq!(
            sim.wait(secs(200), |sim| sim.unit("ann").calls.is_empty()).as_secs() + 2,
            expected
        );
        sim.assert_idle();
        for name in ["ann", "ben"] {
            assert_eq!(sim.unit(name).endings, [Ending::Remote(Some(Release::MaximumDuration))]);
        }
    }
}

#[test]
fn a_call_ends_on_both_sides_within_45_seconds_when_a_peer_vanishes() {
    for (gone, left) in [("ann", "ben"), ("ben", "ann")] {
        let mut sim = Sim::of(&["ann", "ben"]);
        sim.call("ann", "ben", Automatic);
        assert_video_both_ways(&mut sim);
        let ip = sim.unit(gone).ip();
        sim.network.down.insert(ip);
        sim.wait(secs(45), |sim| sim.units.values().all(|it| it.calls.is_empty()));
        assert_eq!(sim.unit(left).endings, [Ending::Remote(Some(Release::PeerLost))]);
        assert_eq!(sim.unit(gone).endings, [Ending::Lost]);
        sim.assert_idle();
        assert_eq!(sim.availability(gone), Availability::Offline);
    }
}

#[test]
fn a_call_survives_twenty_seconds_without_coverage() {
    let mut sim = Sim::of(&["ann", "ben"]);
    sim.call("ann", "ben", Automatic);
    assert_video_both_ways(&mut sim);
    let ip = sim.unit("ben").ip();
    sim.network.down.insert(ip);
    sim.run(secs(20));
    sim.network.down.clear();
    sim.run(secs(40));
    assert_eq!(sim.watches("ben"), ["ann"]);
    // The silent sender lost its grant meanwhile, and is told so.
    assert!(matches!(sim.state("ben").sending, Sending::Revoked(_)));
    assert_video_both_ways(&mut sim);
}

#[test]
fn calls_cross_transports_and_ip_versions() {
    let mut sim = Sim::new();
    sim.add("ann", Transport::Tcp, false, |_| {});
    sim.add("ben", Transport::Udp, true, |_| {});
    sim.wait_for_service();
    sim.call("ann", "ben", Automatic);
    assert_video_both_ways(&mut sim);
    sim.hang_up("ben");
    sim.assert_idle();
}

#[test]
fn clients_behind_nat_get_calls_and_video() {
    let mut sim = Sim::new();
    for (name, public) in [("ann", 1), ("ben", 2)] {
        let ip = sim.add(name, Transport::Udp, false, |_| {});
        sim.network.hide(ip, IpAddr::from([198, 51, 100, public]));
    }
    sim.wait_for_service();
    sim.call_with(
        "ann",
        PrivateCall {
            transmission_control: true,
            transmit: true,
            ..PrivateCall::new(id("ben"), Automatic)
        },
    );
    assert_eq!(sim.watches("ben"), ["ann"]);
    assert_video_both_ways(&mut sim);
    sim.hang_up("ben");
    assert_eq!(sim.unit("ann").endings, [Ending::Remote(None)]);
}

#[test]
fn a_stopping_server_ends_its_calls() {
    let mut sim = Sim::of(&["ann", "ben", "cat"]);
    sim.call("ann", "ben", Automatic);
    sim.call("cat", "ben", Manual);
    sim.server.shut_down(sim.now);
    sim.assert_idle();
    assert_eq!(sim.unit("ann").endings, [Ending::Remote(Some(Release::Shutdown))]);
    assert_eq!(sim.refusal("cat"), (480, None));
}
