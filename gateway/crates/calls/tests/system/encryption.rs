//! End-to-end encryption, with real keys.

use std::{cell::RefCell, rc::Rc};

use sightline_calls::*;
use sightline_security::Kms;
use sightline_wire::{
    sdp::Sdp,
    sip::{Commencement::*, Message},
};

use crate::sim::*;

const PREFERRED: Encryption = Encryption { policy: Policy::Preferred, clear_emergencies: false };
const REQUIRED: Encryption = Encryption { policy: Policy::Required, clear_emergencies: false };
const LENIENT: Encryption = Encryption { clear_emergencies: true, ..REQUIRED };

type Capture = Rc<RefCell<Vec<Packet>>>;

/// These users have keys and are in the encrypted group `fire`, as is `old`, whose device has none.
fn system(encryption: Encryption, names: &[&str]) -> Sim {
    let mut sim = Sim::with(0, |it| it.encryption = encryption);
    sim.group("fire", &["old"], |it| it.encrypted = true);
    sim.add("old", Transport::Udp, false, |it| it.encryption = Encryption::default());
    sim.and_fire(names, |_| {})
}

fn capture(sim: &mut Sim) -> Capture {
    let packets = Capture::default();
    let kept = packets.clone();
    sim.network.fault = Some(Box::new(move |it| {
        kept.borrow_mut().push(it.clone());
        false
    }));
    packets
}

/// Whether any packet but SIP holds `text`. Pictures carry their camera's name, and control `MCV`.
fn shows(packets: &Capture, text: &str) -> bool {
    let holds = |it: &Packet| it.bytes.windows(text.len()).any(|it| it == text.as_bytes());
    packets.borrow().iter().any(|it| it.to.port() != 5060 && holds(it))
}

/// The offers in the first INVITEs that went to `name`.
fn offers(sim: &Sim, packets: &Capture, name: &str) -> Vec<Sdp> {
    let packets = packets.borrow();
    let invites = packets
        .iter()
        .filter(|it| it.to.ip() == sim.units[name].ip() && it.bytes.starts_with(b"INVITE"));
    let offer = |it: &Packet| match Message::parse(&it.bytes).unwrap() {
        Message::Request(request) => request.body.get::<Sdp>().unwrap(),
        Message::Response(_) => None,
    };
    invites.filter_map(offer).collect()
}

fn emergency(to: &str) -> PrivateCall {
    PrivateCall { emergency: true, ..PrivateCall::new(id(to), Automatic) }
}

#[track_caller]
fn assert_plays(sim: &mut Sim, sender: &str, receiver: &str, encrypted: bool) {
    sim.transmit(sender, true);
    assert!(sim.watches(receiver).contains(&sender.to_owned()));
    assert_eq!(
        (sim.state(sender).encrypted, sim.state(receiver).encrypted),
        (encrypted, encrypted)
    );
}

#[test]
fn every_form_of_private_call_is_encrypted_under_a_key_of_its_own() {
    let mut sim = system(REQUIRED, &["anna", "bert", "carl"]);
    sim.alias("chief", &["bert"]);
    sim.act("bert", |client, now| client.set_alias(now, &id("chief"), true, false)).unwrap();
    let (packets, plain) = (capture(&mut sim), || PrivateCall::new(id("bert"), Automatic));
    let forms = [
        (plain(), false),
        (PrivateCall { transmission_control: false, ..plain() }, false),
        (PrivateCall { to: id("chief"), to_alias: true, ..plain() }, false),
        (PrivateCall { to: id("carl"), also: vec![id("bert")], ..plain() }, false),
        (plain(), true),
        (plain(), true),
    ];
    for (wish, by_refer) in forms {
        sim.act("anna", |client, now| client.pre_establish(now, by_refer));
        sim.call_with("anna", wish);
        if sim.state("bert").phase == Phase::Ringing {
            sim.in_call("bert", Client::answer);
        }
        assert_eq!(sim.state("anna").pre_established, by_refer);
        assert_plays(&mut sim, "anna", "bert", true);
        assert_plays(&mut sim, "bert", "anna", true);
        sim.hang_up("anna");
    }
    assert!(!["anna", "bert", "MCV", "MCPC"].iter().any(|it| shows(&packets, it)));
    let mut keys: Vec<_> =
        offers(&sim, &packets, "bert").into_iter().filter_map(|it| it.key).collect();
    keys.dedup_by_key(|it| it.0[4..8].to_vec());
    assert_eq!(keys.len(), 5);
    sim.act("anna", |client, now| client.pre_establish(now, false));
    sim.assert_idle();
}

#[test]
fn an_emergency_upgrade_keeps_the_keys() {
    let mut sim = system(REQUIRED, &["anna", "bert"]);
    let packets = capture(&mut sim);
    for (by_refer, group) in [(false, false), (true, false), (false, true)] {
        sim.act("anna", |client, now| client.pre_establish(now, by_refer));
        if group {
            sim.call_fire("anna")
        } else {
            sim.call("anna", "bert", Automatic)
        }
        sim.transmit("anna", true);
        for name in ["anna", "bert"] {
            sim.in_call(name, |client, now, call| client.upgrade(now, call, false));
            assert_eq!(sim.unit(name).client.media().marked, Priority::Emergency);
            assert_plays(&mut sim, "anna", "bert", true);
            let peer = sim.state(name).peer.clone();
            sim.act(name, |client, now| client.cancel_priority(now, &peer)).unwrap();
        }
        sim.hang_up("anna");
    }
    assert!(!shows(&packets, "anna"));
}

#[test]
fn a_bad_signature_a_wrong_sender_an_unknown_kms_a_stale_message_and_a_replay_get_488_136() {
    let mut sim = system(PREFERRED, &["anna", "bert"]);
    let mut phone = sim.ready_phone("phone");
    let message = |sim: &Sim, kms: &Kms, from: &str, age: u64| {
        let key =
            sightline_security::TrafficKey::generate(sightline_security::Purpose::Private, |it| {
                it.fill(age as u8)
            });
        let (at, to) = (sim.unix_time() - age, id("bert"));
        kms.keyring(id(from).as_str(), &[], at, [1; 32])
            .seal(to.as_str(), &key, None, at, [2; 32])
            .unwrap()
    };
    let good = message(&sim, kms(), "phone", 0);
    let mut changed = message(&sim, kms(), "phone", 1);
    changed[30] ^= 1;
    let cases = [
        (Some(good.clone()), None),
        (Some(changed), Some("signature")),
        (Some(message(&sim, kms(), "anna", 2)), Some("sender")),
        (
            Some(message(
                &sim,
                &Kms::generate("kms.elsewhere.example", 86_400, [9; 32]),
                "phone",
                3,
            )),
            Some("KMS"),
        ),
        (Some(message(&sim, kms(), "phone", 400)), Some("stale")),
        (Some(good), Some("replay")),
        (None, Some("no key")),
    ];
    for (key, cause) in cases {
        let (mut invite, mut offer) = (private_invite(&phone, "bert"), sdp(phone.address.ip(), ""));
        offer.set_secure(true);
        offer.key = key.map(sightline_wire::Mikey);
        invite.body.set(&offer);
        let rung = sim.units["bert"].phases.len();
        let response = phone.ask(&mut sim, invite);
        let Some(cause) = cause else {
            assert!(response.body.get::<Sdp>().unwrap().unwrap().is_secure());
            sim.hang_up("bert");
            continue;
        };
        assert_eq!(
            (response.status.0, response.headers.warnings().next().map(|it| it.0)),
            (488, Some(136))
        );
        let ending = sim.units["bert"].endings.last();
        assert!(
            matches!(ending, Some(Ending::NoKey(it)) if it.contains(cause)),
            "{cause}: {ending:?}"
        );
        assert_eq!(sim.units["bert"].phases.len(), rung);
    }
}

#[test]
fn a_device_without_keys_gets_a_clear_private_call_only_where_the_policy_allows() {
    for (encryption, ordinary, urgent) in
        [(PREFERRED, true, true), (REQUIRED, false, false), (LENIENT, false, true)]
    {
        for (from, to, by_refer) in
            [("anna", "old", false), ("anna", "old", true), ("old", "anna", false)]
        {
            let mut sim = system(encryption, &["anna"]);
            sim.act(from, |client, now| client.pre_establish(now, by_refer));
            for (wish, allowed) in
                [(PrivateCall::new(id(to), Automatic), ordinary), (emergency(to), urgent)]
            {
                sim.call_with(from, wish);
                if allowed {
                    assert_plays(&mut sim, from, to, false);
                    if encryption == LENIENT {
                        sim.act(from, |client, now| client.cancel_priority(now, &id(to))).unwrap();
                        assert_eq!(
                            sim.units[to].endings.last(),
                            Some(&Ending::Remote(Some(Release::Policy)))
                        );
                    } else {
                        sim.hang_up(from);
                    }
                } else {
                    assert_eq!(sim.refusal(from), (488, None));
                }
            }
            let audited = sim.audit.iter().filter(|it| it.action == "clear-emergency").count();
            assert_eq!(audited, usize::from(encryption == LENIENT));
        }
    }
}

#[test]
fn of_several_callees_one_without_keys_rings_too_and_the_winner_decides() {
    let mut sim = system(PREFERRED, &["anna", "bert"]);
    for (winner, encrypted) in [("old", false), ("bert", true)] {
        sim.call_with(
            "anna",
            PrivateCall { also: vec![id("old")], ..PrivateCall::new(id("bert"), Manual) },
        );
        assert_eq!(["old", "bert"].map(|it| sim.state(it).phase), [Phase::Ringing; 2]);
        sim.in_call(winner, Client::answer);
        assert_plays(&mut sim, winner, "anna", encrypted);
        sim.hang_up("anna");
    }
    sim.assert_idle();
}

#[test]
fn with_the_policy_off_a_client_that_prefers_encryption_calls_in_clear() {
    let mut sim = Sim::new();
    sim.group("fire", &["anna", "bert"], |it| it.encrypted = true);
    for name in ["anna", "bert"] {
        sim.add(name, Transport::Udp, false, |it| it.encryption = PREFERRED);
    }
    sim.wait_for_service();
    sim.call("anna", "bert", Automatic);
    assert_plays(&mut sim, "anna", "bert", false);
    sim.hang_up("anna");
    sim.call_fire("anna");
    assert_plays(&mut sim, "anna", "bert", false);
}

#[test]
fn a_caller_whose_keys_fail_is_not_put_through_in_clear() {
    let mut sim = system(PREFERRED, &["anna", "bert"]);
    sim.unit("anna").skew = 1000;
    sim.call("anna", "bert", Automatic);
    assert_eq!(sim.refusal("anna"), (488, Some(136)));

    // Its CSK is refused too, and it is in service all the same.
    sim.restart_server();
    sim.run(secs(70));
    sim.act("anna", |client, now| client.alert(now, &id("fire"))).unwrap();
    assert_eq!(sim.distress("bert"), [(Distress::Alert, "anna")]);
}

#[test]
fn a_group_call_is_relayed_unread_and_a_late_receiver_gets_a_keyframe_through_loss() {
    let mut sim = system(PREFERRED, &["anna", "bert", "carl"]);
    sim.set_manual("carl");
    let packets = capture(&mut sim);
    sim.call_fire("anna");
    assert_eq!(sim.active(), ["anna", "bert"]);
    assert_plays(&mut sim, "anna", "bert", true);
    assert_plays(&mut sim, "bert", "anna", true);
    sim.in_call("carl", Client::answer);
    assert_eq!(sim.watches("carl"), ["anna", "bert"]);
    sim.network.loss = 0.1;
    sim.unit("carl").client.media().seen.clear();
    sim.run(secs(20));
    assert!(sim.unit("carl").client.media().seen.values().all(|count| *count > 90));
    assert!(!["anna", "bert", "MCV"].iter().any(|it| shows(&packets, it)));

    sim.network.loss = 0.0;
    sim.call_fire("old");
    assert_eq!(sim.refusal("old"), (488, None));
}

#[test]
fn a_member_who_enters_late_or_outlives_a_restart_gets_the_key() {
    let mut sim = system(PREFERRED, &["anna", "bert"]);
    sim.call_fire("anna");
    sim.transmit("anna", true);
    sim = sim.and_fire(&["carl"], |_| {});
    assert_eq!(sim.watches("carl"), ["anna"]);
    sim.restart_server();
    sim.run(secs(120));
    sim.call_fire("bert");
    assert_plays(&mut sim, "bert", "carl", true);
}

#[test]
fn a_removed_member_cannot_decrypt_the_rest_of_a_call_or_the_next() {
    let mut sim = system(PREFERRED, &["anna", "bert", "carl"]);
    sim.call_fire("anna");
    sim.transmit("anna", true);
    let stolen = sim.unit("carl").client.media().keys.clone().unwrap();
    let readable = |sim: &mut Sim| {
        let (packets, mut thief) = (capture(sim), sightline_security::Srtp::new(stolen.clone()));
        assert_eq!(sim.watches("bert"), ["anna"]);
        packets.take().iter().any(|it| thief.open(&it.bytes).is_some())
    };
    assert!(readable(&mut sim));
    sim.group("fire", &[], |it| _ = it.members.remove(&id("carl")));
    sim.run(secs(1));
    assert!(!readable(&mut sim));
    sim.hang_up("anna");
    sim.call_fire("anna");
    sim.transmit("anna", true);
    assert!(!readable(&mut sim));
}

#[test]
fn a_call_whose_group_key_never_comes_ends_with_that_cause() {
    let mut sim = system(PREFERRED, &["anna", "bert"]);
    sim.unit("bert").works = false;
    sim.group("fire", &[], |it| _ = it.members.remove(&id("old")));
    sim.run(secs(1));
    sim.call_fire("anna");
    sim.transmit("bert", true);
    assert_eq!(sim.watches("anna"), [""; 0]);
    sim.run(secs(10));
    assert_eq!(sim.units["bert"].endings, [Ending::NoKey("no key came".into())]);
}

#[test]
fn a_member_who_missed_a_new_key_out_of_coverage_gets_it_on_return() {
    for delay in [0, 10, 20] {
        let mut sim = system(PREFERRED, &["anna", "bert"]);
        sim.run(secs(delay));
        let host = sim.units["bert"].ip();
        sim.network.down.insert(host);
        sim.group("fire", &[], |it| _ = it.members.remove(&id("old")));
        sim.run(secs(33));
        sim.network.down.clear();
        sim.run(secs(35));
        sim.call_fire("anna");
        assert_plays(&mut sim, "bert", "anna", true);
    }
}

#[test]
fn a_member_whose_keys_come_late_or_were_wrong_enters_the_running_call() {
    let wrong = Kms::generate(DOMAIN, 2_592_000, [9; 32]);
    for had_wrong_keys in [false, true] {
        let mut sim = system(PREFERRED, &["anna", "bert"]);
        sim.call_fire("anna");
        sim.transmit("anna", true);
        sim.group("fire", &["carl"], |_| {});
        sim.keys_at_once = false;
        sim.add("carl", Transport::Udp, false, |_| {});
        if had_wrong_keys {
            let keys = wrong.keyring(id("carl").as_str(), &[], sim.unix_time(), [1; 32]);
            sim.act("carl", |client, now| client.set_keyring(now, keys.into()));
        }
        sim.run(secs(20));
        assert_eq!(sim.active(), ["anna", "bert"]);
        sim.act("carl", |client, now| client.set_keyring(now, keyring("carl")));
        assert_eq!(sim.watches("carl"), ["anna"]);
    }
}

#[test]
fn an_emergency_that_is_raised_ahead_of_the_groups_key_stays_encrypted() {
    let mut sim = system(Encryption { clear_emergencies: true, ..PREFERRED }, &["anna"]);
    sim.group("fire", &["bert"], |_| {});
    sim.add("bert", Transport::Udp, false, |_| {});
    sim.wait_for_service();
    sim.raise("bert", Priority::Emergency);
    assert_plays(&mut sim, "bert", "anna", true);

    sim.group("fire", &[], |it| it.encrypted = false);
    sim.run(secs(1));
    assert_eq!(sim.units["anna"].endings, [Ending::Remote(Some(Release::Policy))]);
    sim.call_fire("anna");
    assert_plays(&mut sim, "anna", "old", false);
}

#[test]
fn an_emergency_without_keys_is_an_alert_unless_the_operator_lets_it_go_in_clear() {
    let mut sim = system(REQUIRED, &["anna", "bert"]);
    sim.raise("old", Priority::Emergency);
    assert_eq!((sim.refusal("old"), sim.active().len()), ((488, None), 0));
    assert_eq!(sim.distress("anna"), [(Distress::Alert, "old")]);

    let mut sim = system(LENIENT, &["anna", "bert"]);
    sim.call_fire("anna");
    sim.raise("old", Priority::Emergency);
    assert_eq!(sim.units["bert"].endings, [Ending::Remote(Some(Release::ClearEmergency))]);
    assert_plays(&mut sim, "old", "anna", false);
    sim.hang_up("bert");
    sim.call_fire("bert");
    assert_plays(&mut sim, "bert", "old", false);
    assert_eq!(sim.audit.iter().filter(|it| it.action == "clear-emergency").count(), 1);
    sim.cancel("anna");
    sim.assert_idle();
}
