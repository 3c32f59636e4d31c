//! Real clients on both sides.

use std::{cell::Cell, rc::Rc};

use rand::RngExt;
use sightline_security::Kms;
use sightline_wire::Content;

use super::*;

fn pair(policies: [Policy; 2]) -> Sim {
    direct(Sim::new(), &["anna", "bert"], |name, it| {
        it.encryption.policy = policies[usize::from(name == "bert")]
    })
}

#[test]
fn video_flows_both_ways_under_control_and_either_side_can_stop_its_own() {
    for (policies, encrypted) in [
        ([Policy::Off; 2], false),
        ([Policy::Preferred, Policy::Off], false),
        ([Policy::Required; 2], true),
    ] {
        let (mut sim, readable) = (pair(policies), Rc::new(Cell::new(false)));
        let seen = readable.clone();
        sim.network.fault = Some(Box::new(move |packet| {
            assert_ne!(packet.to.port(), 5060);
            let holds = |text: &[u8]| packet.bytes.windows(4).any(|it| it == text);
            seen.set(
                seen.get()
                    || (packet.to.port() != monp::PORT && (holds(b"anna") || holds(b"MCV0"))),
            );
            false
        }));
        sim.call_with("anna", wish("bert", Automatic));
        assert!(sim.state("bert").off_network && sim.state("bert").streams.is_empty());
        ["anna", "bert"].into_iter().for_each(|name| sim.transmit(name, true));
        assert_eq!([sim.watches("anna"), sim.watches("bert")], [["bert"], ["anna"]]);
        assert_eq!((sim.state("anna").encrypted, readable.get()), (encrypted, !encrypted));

        sim.transmit("anna", false);
        assert!(sim.state("bert").streams.is_empty() && sim.watches("bert").is_empty());
        sim.in_call("anna", |client, now, call| {
            client.set_receiving(now, call, &id("bert"), false)
        });
        assert!(sim.watches("anna").is_empty());
        sim.in_call("anna", |client, now, call| client.set_receiving(now, call, &id("bert"), true));
        assert_eq!(sim.watches("anna"), ["bert"]);
        sim.hang_up("bert");
        sim.run(secs(6));
        assert_in_p0(&mut sim);
    }
}

#[test]
fn a_request_that_nobody_answers_is_taken_as_granted_and_a_vanished_peer_ends_the_call() {
    let mut sim = pair([Policy::Off; 2]);
    sim.call_with("anna", wish("bert", Automatic));
    sim.network.fault = Some(Box::new(|packet| packet.bytes.get(8..11) == Some(b"MCV")));
    sim.transmit("anna", true);
    assert_eq!(sim.watches("bert"), ["anna"]);
    sim.network.down.insert(sim.units["bert"].ip());
    sim.run(secs(20));
    assert_eq!(sim.units["anna"].endings, [Ending::Remote(Some(Release::PeerLost))]);
    assert_in_p0(&mut sim);
}

#[test]
fn a_bad_signature_and_a_clear_call_under_required_are_rejected_with_their_reasons() {
    let mut sim = pair([Policy::Preferred; 2]);
    let forged = Kms::generate(DOMAIN, 2_592_000, [9; 32]).keyring(
        id("anna").as_str(),
        &[],
        sim.unix_time(),
        [1; 32],
    );
    sim.act("anna", |client, now| client.set_keyring(now, forged.into()));
    sim.call_with("anna", wish("bert", Automatic));
    assert_eq!(sim.units["anna"].endings, [Ending::Rejected(Reason::SecurityFailure)]);
    assert!(
        matches!(&sim.units["bert"].endings[..], [Ending::NoKey(cause)] if cause.contains("signature"))
    );
    assert_eq!(sim.units["bert"].phases, []);

    for (from, to) in [("anna", "bert"), ("bert", "anna")] {
        let mut sim = pair([Policy::Off, Policy::Required]);
        sim.call_with(from, wish(to, Automatic));
        assert_eq!(sim.units[from].endings, [Ending::Rejected(Reason::MediaFailure)]);
    }
}

#[test]
fn only_a_peer_that_may_ask_is_answered_automatically_and_the_others_ring() {
    let changes: [fn(&mut Peer); 3] =
        [|it| it.automatic = false, |it| it.id = id("other"), |it| it.address.set_ip(SERVER)];
    for change in changes {
        let mut sim = pair([Policy::Off; 2]);
        tune(&mut sim, "bert", |it| change(&mut Arc::make_mut(&mut it.peers)[0]));
        sim.call_with("anna", wish("bert", Automatic));
        sim.run(secs(10));
        assert_eq!(["anna", "bert"].map(|it| sim.state(it).phase), [Phase::Ringing; 2]);
        sim.in_call("bert", Client::answer);
        assert_eq!(sim.active(), ["anna", "bert"]);
    }
}

#[test]
fn of_two_calls_that_cross_one_is_set_up_and_a_full_client_is_busy() {
    let mut sim = direct(Sim::new(), &["anna", "bert", "carl"], |_, it| it.max_calls = 1);
    let now = sim.now;
    sim.unit("bert").client.call(now, wish("anna", Automatic)).unwrap();
    sim.call_with("anna", wish("bert", Automatic));
    assert_eq!(
        ["anna", "bert"].map(|it| (sim.state(it).phase, sim.state(it).incoming)),
        [(Phase::Active, false), (Phase::Active, true)]
    );
    sim.call_with("carl", wish("bert", Manual));
    assert_eq!(sim.units["carl"].endings, [Ending::Rejected(Reason::Busy)]);
}

#[test]
fn a_client_has_calls_on_and_off_the_network_at_once() {
    let mut sim = Sim::of(&["anna", "bert", "carl"]);
    ["anna", "bert"].into_iter().for_each(|name| tune(&mut sim, name, |_| {}));
    sim.call_with("bert", PrivateCall { transmit: true, ..wish("anna", Automatic) });
    sim.call_with(
        "carl",
        PrivateCall { transmit: true, ..PrivateCall::new(id("anna"), Automatic) },
    );
    assert_eq!(sim.watches("anna"), ["bert", "carl"]);
}

#[test]
fn a_flood_of_strangers_rings_four_at_a_time_and_keeps_no_known_peer_out() {
    let mut sim = direct(Sim::new(), &["anna", "bert"], |_, it| it.max_calls = 32);
    let (now, offer) = (sim.now, Vec::from(sdp(SERVER, "").encode()));
    let taken = (0..10_000).filter(|&call| {
        let caller = id(&if call % 2 == 0 { format!("nobody{call}") } else { "bert".into() });
        let kind = Kind::Setup { manual: false, offer: offer.clone(), location: None };
        sim.unit("anna").client.handle_monp(
            now,
            (SERVER, call).into(),
            Monp { call, caller, callee: id("anna"), kind },
        )
    });
    assert!(taken.count() <= 22);
    sim.run(secs(0));
    assert_eq!(sim.units["anna"].phases, [Phase::Ringing; 4]);
    sim.call_with("bert", wish("anna", Automatic));
    assert_eq!(sim.active(), ["anna", "bert"]);
}

/// `SIGHTLINE_SEEDS` sets how many runs.
#[test]
fn both_sides_end_in_p0_under_loss_duplication_reordering_and_crossing_calls() {
    let mut connected = 0;
    for seed in 0..std::env::var("SIGHTLINE_SEEDS").map_or(30, |it| it.parse().unwrap()) {
        println!("seed {seed}");
        let policy = if seed % 10 == 9 { Policy::Required } else { Policy::Off };
        let mut sim = direct(Sim::with(seed, |_| {}), &["anna", "bert"], |_, it| {
            it.encryption.policy = policy
        });
        ["anna", "bert"]
            .into_iter()
            .for_each(|name| tune(&mut sim, name, |it| it.timing.0[4] = 60_000));
        (sim.network.loss, sim.network.duplication, sim.network.jitter) =
            ((seed % 5) as f64 / 10.0, 0.3, secs(1) / 2);
        for _ in 0..100 {
            let (now, random) = (sim.now, &mut sim.network.random);
            let [name, other] = [["anna", "bert"], ["bert", "anna"]][random.random_range(0..2)];
            let unit = sim.units.get_mut(name).unwrap();
            let (client, call) =
                (&mut unit.client, unit.calls.keys().copied().next().unwrap_or(CallId(0)));
            let _ = match random.random_range(0..10) {
                0..3 => client
                    .call(now, wish(other, [Automatic, Manual][random.random_range(0..2)]))
                    .map(drop),
                3..5 => client.answer(now, call),
                5 => client.hang_up(now, call),
                6 => client.set_receiving(now, call, &id(other), random.random()),
                _ => client.set_sending(now, call, random.random()),
            };
            let pause = secs(random.random_range(0..4) * random.random_range(0..300)) / 1000;
            sim.run(pause);
            assert!(sim.units.values().all(|it| it.calls.len() <= 1));
        }
        connected += sim.units["anna"].phases.iter().filter(|it| **it == Phase::Active).count();
        sim.run(secs(110));
        assert_in_p0(&mut sim);
    }
    assert!(connected > 30, "{connected}");
}
