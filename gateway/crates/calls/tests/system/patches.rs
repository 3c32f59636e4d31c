//! Temporary groups: two groups patched together, in one system or across two.

use rand::RngExt;
use sightline_calls::{transmission::Sending, *};
use sightline_wire::{
    sip::{Method, Status},
    xml::{Info, SessionType},
};

use crate::{
    partners::{from_server, scripted},
    sim::*,
};

const ALL: [&str; 4] = ["ann", "bob@b", "boss", "dan@b"];

/// `fire` here and `rescue` at the partner, not yet patched.
pub fn systems(seed: u64, policy: Policy, adjust: impl FnOnce(&mut Partner)) -> Sim {
    let mut sim = Sim::with_partner(seed, policy, adjust);
    sim.group("fire", &["ann", "boss"], |_| {});
    sim.group("rescue@b", &["bob@b", "dan@b"], |_| {});
    sim.switch_on(&ALL);
    sim
}

pub fn patched(policy: Policy) -> Sim {
    let mut sim = systems(0, policy, |_| {});
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    sim
}

pub fn patch(sim: &mut Sim, user: &str, group: &str, other: Option<&str>) {
    sim.act(user, |client, now| client.patch(now, &id(group), other.map(id))).unwrap();
}

fn group_of(name: &str) -> &'static str {
    if name.ends_with("@b") { "rescue@b" } else { "fire" }
}

fn call(sim: &mut Sim, name: &str) {
    sim.call_group(name, GroupCall::new(id(group_of(name))));
}

fn state<'a>(sim: &'a Sim, name: &str) -> &'a GroupState {
    &sim.units[name].groups[&id(group_of(name))]
}

fn key(sim: &mut Sim, name: &str) -> sightline_security::KeyId {
    sim.unit(name).client.media().keys.as_ref().unwrap().key().id
}

fn last_refusal(sim: &Sim, name: &str) -> (u16, String) {
    let failure = sim.units[name].refused.last().unwrap().1.clone().unwrap();
    (failure.status.0, failure.text.unwrap())
}

#[test]
fn a_call_from_either_side_reaches_both_groups() {
    for policy in [Policy::Off, Policy::Required] {
        for caller in ["ann", "bob@b"] {
            let mut sim = patched(policy);
            assert_eq!(
                (&state(&sim, "ann").patch, &state(&sim, "dan@b").patch),
                (&Some(id("rescue@b")), &Some(id("fire")))
            );
            call(&mut sim, caller);
            assert_eq!(sim.active(), ALL);
            sim.transmit("ann", true);
            sim.transmit("bob@b", true);
            for viewer in ["boss", "dan@b"] {
                assert_eq!(sim.watches(viewer), ["ann", "bob@b"]);
                let group = sim.state(viewer).group.as_ref().unwrap();
                assert_eq!((group.participants.len(), &group.caller), (4, &Some(id(caller))));
            }
            assert_eq!(sim.watches("ann"), ["bob@b"]);
            ["ann", "bob@b", "boss"].into_iter().for_each(|it| sim.hang_up(it));
            sim.assert_idle();
        }
    }
}

#[test]
fn running_calls_merge_under_a_new_key_and_each_goes_on_when_the_patch_is_dissolved() {
    let mut sim = systems(0, Policy::Required, |_| {});
    for sender in ["ann", "bob@b"] {
        call(&mut sim, sender);
        sim.transmit(sender, true);
    }
    let before = [key(&mut sim, "boss"), key(&mut sim, "dan@b")];
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    sim.run(secs(1));
    assert_eq!(
        (sim.watches("boss"), sim.watches("dan@b")),
        (vec!["ann".into(), "bob@b".into()], vec!["ann".into(), "bob@b".into()])
    );
    let shared = key(&mut sim, "boss");
    assert!(shared == key(&mut sim, "dan@b") && !before.contains(&shared));
    assert!(ALL.iter().all(|it| state(&sim, it).security_gateway));

    patch(&mut sim, "boss", "fire", None);
    assert_eq!(
        (sim.watches("boss"), sim.watches("dan@b")),
        (vec!["ann".into()], vec!["bob@b".into()])
    );
    let after = [key(&mut sim, "boss"), key(&mut sim, "dan@b")];
    assert!(after[0] != after[1] && !after.contains(&shared));
    for name in ALL {
        assert_eq!((&state(&sim, name).patch, state(&sim, name).security_gateway), (&None, false));
        assert_eq!(sim.state(name).group.as_ref().unwrap().participants.len(), 2);
        assert!(sim.units[name].endings.is_empty());
    }
    assert!(sim.patches.is_empty());
}

#[test]
fn two_local_groups_are_patched_and_a_member_of_both_gets_one_call() {
    let mut sim = Sim::with(0, |it| it.encryption.policy = Policy::Required);
    sim.group("fire", &["ann", "boss"], |_| {});
    sim.group("medics", &["cat", "boss"], |_| {});
    sim.switch_on(&["ann", "boss", "cat"]);
    patch(&mut sim, "boss", "fire", Some("medics"));
    sim.call_group("cat", GroupCall { transmit: true, ..GroupCall::new(id("medics")) });
    sim.transmit("ann", true);
    sim.run(secs(40));
    assert_eq!(sim.units["boss"].calls.len(), 1);
    assert_eq!(sim.watches("boss"), ["ann", "cat"]);
    patch(&mut sim, "boss", "medics", None);
    assert_eq!(sim.watches("boss"), ["cat"]);
}

#[test]
fn the_limit_on_transmitters_priority_and_revocation_hold_across_the_trunk() {
    let mut sim = systems(0, Policy::Off, |_| {});
    sim.standing("boss", |it| it.priority = 9);
    sim.group("fire", &[], |it| it.max_transmitters = 1);
    sim.group("rescue@b", &[], |it| it.max_transmitters = 1);
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    call(&mut sim, "bob@b");
    sim.transmit("bob@b", true);
    sim.transmit("ann", true);
    assert!(matches!(sim.state("ann").sending, Sending::Queued { .. }));
    sim.in_call("boss", |client, now, call| client.revoke(now, call, &id("bob@b")));
    assert!(matches!(sim.state("bob@b").sending, Sending::Revoked(_)));
    assert_eq!(sim.watches("dan@b"), ["ann"]);
    sim.transmit("ann", false);
    sim.transmit("dan@b", true);
    sim.transmit("boss", true);
    assert!(matches!(sim.state("dan@b").sending, Sending::Revoked(_)), "pre-empted");
    assert_eq!(sim.watches("bob@b"), ["boss"]);
}

#[test]
fn emergencies_and_alerts_reach_the_other_group_and_end_there_too() {
    for (raiser, other) in [("ann", "dan@b"), ("bob@b", "boss")] {
        let mut sim = systems(0, Policy::Required, |_| {});
        let group = id(group_of(raiser));
        sim.act(raiser, |client, now| client.alert(now, &group)).unwrap();
        patch(&mut sim, "boss", "fire", Some("rescue@b"));
        let kinds = |sim: &Sim, name: &str| -> Vec<Distress> {
            let entries = state(sim, name).outstanding.iter();
            entries.inspect(|it| assert_eq!(it.user, id(raiser))).map(|it| it.kind).collect()
        };
        assert_eq!(kinds(&sim, other), [Distress::Alert], "raised before the patch");
        sim.call_group(
            raiser,
            GroupCall { priority: Priority::Emergency, transmit: true, ..GroupCall::new(group) },
        );
        assert_eq!(kinds(&sim, other), [Distress::Alert, Distress::Emergency]);
        assert_eq!(sim.watches(other), [raiser]);
        let far = id(group_of(other));
        sim.act(other, |client, now| client.cancel_priority(now, &far)).unwrap();
        sim.act(other, |client, now| client.cancel_alert(now, &far, &id(raiser))).unwrap();
        sim.run(secs(20));
        assert!(ALL.iter().all(|it| kinds(&sim, it).is_empty()));
    }
}

#[test]
fn a_late_member_is_invited_and_one_who_left_rejoins_but_is_not_pestered() {
    let mut sim = patched(Policy::Required);
    sim.affiliate("dan@b", "rescue@b", false);
    sim.call_group("ann", GroupCall { transmit: true, ..GroupCall::new(id("fire")) });
    sim.hang_up("bob@b");
    sim.run(secs(20));
    assert_eq!(sim.active(), ["ann", "boss"]);
    sim.affiliate("dan@b", "rescue@b", true);
    sim.run(secs(6));
    assert_eq!(sim.active(), ["ann", "boss", "dan@b"]);
    call(&mut sim, "bob@b");
    assert_eq!(
        (sim.watches("bob@b"), sim.watches("dan@b")),
        (vec!["ann".into()], vec!["ann".into()])
    );
}

#[test]
fn the_caller_waits_for_a_required_member_of_the_other_group() {
    let mut sim = systems(0, Policy::Off, |_| {});
    sim.group("rescue@b", &[], |it| it.members.get_mut(&id("dan@b")).unwrap().required = true);
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    ["boss", "dan@b"].into_iter().for_each(|it| sim.set_manual(it));
    call(&mut sim, "ann");
    sim.in_call("boss", Client::answer);
    assert_eq!(sim.active(), ["bob@b", "boss"]);
    sim.in_call("dan@b", Client::answer);
    assert_eq!(sim.active(), ALL);
}

#[test]
fn a_partner_that_hosts_no_patches_lists_its_members_to_be_invited() {
    let mut sim = systems(0, Policy::Required, |it| it.hosts_patches = false);
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    call(&mut sim, "ann");
    assert_eq!(sim.active(), ALL);
    assert_eq!(sim.state("bob@b").peer, id("mcvideo-patch-fire"));
    assert_eq!(sim.others[&PARTNER].server.stats().calls, 0);
    sim.transmit("bob@b", true);
    assert_eq!(
        (sim.watches("ann"), sim.watches("dan@b")),
        (vec!["bob@b".into()], vec!["bob@b".into()])
    );
    patch(&mut sim, "boss", "fire", None);
    assert_eq!(sim.active(), ["ann", "boss"]);
}

#[test]
fn a_call_to_the_temporary_group_is_checked_and_redirected_to_the_callers_own() {
    let mut sim = patched(Policy::Required);
    sim.group("rescue@b", &[], |it| it.members.get_mut(&id("dan@b")).unwrap().may_initiate = false);
    let wish = GroupCall { transmit: true, ..GroupCall::new(id("mcvideo-patch-fire")) };
    sim.call_group("dan@b", wish.clone());
    assert_eq!(sim.refusal("dan@b"), (403, Some(119)));
    sim.call_group("bob@b", wish);
    assert_eq!(sim.active(), ALL);
    assert_eq!(sim.watches("ann"), ["bob@b"]);
}

#[test]
fn a_refused_patch_names_its_cause_and_changes_nothing() {
    let mut sim = systems(0, Policy::Preferred, |it| it.shares.push(id("secret@b")));
    sim.group("police@b", &["bob@b"], |_| {});
    sim.group("secret@b", &["bob@b"], |it| it.encrypted = true);
    sim.group("medics", &["ann"], |_| {});
    sim.group("talk", &["boss"], |it| it.kind = GroupKind::Chat);
    for (user, other, status, cause) in [
        ("ann", "rescue@b", 403, "160 "),
        ("boss", "police@b", 403, "is not shared with test.example"),
        ("boss", "secret@b", 488, "only one of the two groups is encrypted"),
        ("boss", "medics", 403, "116 "),
        ("boss", "talk", 404, "118 "),
        ("boss", "fire", 400, "joins the group to another"),
    ] {
        patch(&mut sim, user, "fire", Some(other));
        let refusal = last_refusal(&sim, user);
        assert!(refusal.0 == status && refusal.1.contains(cause), "{other}: {refusal:?}");
        assert!(sim.patches.is_empty() && state(&sim, "ann").patch.is_none());
    }
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    patch(&mut sim, "ann", "fire", None);
    assert!(last_refusal(&sim, "ann").1.starts_with("161 "));
    patch(&mut sim, "boss", "fire", Some("rescue@b"));
    assert!(last_refusal(&sim, "boss").1.contains("patched already"));
    assert_eq!(sim.patches.len(), 1);
}

#[test]
fn the_partners_dispatcher_can_dissolve_it_and_removing_a_member_replaces_its_key() {
    let mut sim = patched(Policy::Required);
    sim.group("rescue@b", &["boss@b"], |_| {});
    sim.switch_on(&["boss@b"]);
    sim.call_group("ann", GroupCall { transmit: true, ..GroupCall::new(id("fire")) });
    let before = key(&mut sim, "ann");
    sim.group("rescue@b", &[], |it| _ = it.members.remove(&id("dan@b")));
    sim.run(secs(11));
    assert!(key(&mut sim, "ann") != before && key(&mut sim, "dan@b") == before);
    assert_eq!(sim.watches("bob@b"), ["ann"]);
    patch(&mut sim, "boss@b", "rescue@b", None);
    assert!(sim.patches.is_empty() && state(&sim, "ann").patch.is_none());
}

#[test]
fn a_patch_outlasts_a_restart_of_either_server_and_an_outage_between_them() {
    let mut sim = patched(Policy::Required);
    let outage = |sim: &mut Sim| {
        sim.network.fault = Some(Box::new(|it| {
            [it.from.ip(), it.to.ip()].iter().all(|ip| [SERVER, PARTNER].contains(ip))
        }));
        sim.run(secs(60));
        assert_eq!(state(sim, "bob@b").patch, None, "it has lapsed");
        sim.network.fault = None;
    };
    for mishap in [Sim::restart_server, |sim: &mut Sim| sim.restart_other(PARTNER), outage] {
        mishap(&mut sim);
        sim.run(secs(45));
        sim.call_group("bob@b", GroupCall { transmit: true, ..GroupCall::new(id("rescue@b")) });
        assert_eq!(sim.watches("ann"), ["bob@b"]);
        assert!(ALL.iter().all(|it| state(&sim, it).patch.is_some()));
        ["ann", "bob@b", "boss"].into_iter().for_each(|it| sim.hang_up(it));
    }
}

#[test]
fn another_vendors_controlling_function_gets_183_then_200_and_its_bye_gives_the_call_back() {
    let (mut sim, mut partner) = scripted();
    sim.group("medics", &["ann"], |_| {});
    sim.standing("cat", |it| it.required = true);
    sim.set_manual("cat");
    let trunk = |phone: &Phone, group: &str| {
        from_server(
            phone,
            "non-controlling",
            Info {
                session_type: Some(SessionType::Prearranged),
                request_uri: Some(id(group)),
                calling_user: Some(id("bob@b")),
                calling_group: Some(id("incident@b")),
                ..Info::default()
            },
        )
    };
    let refusal = partner.ask(&mut sim, trunk(&partner, "medics"));
    assert_eq!((refusal.status.0, refusal.headers.warnings().next().unwrap().0), (403, 128));
    assert!(refusal.body.is_empty(), "a group that is not shared names no member");

    let sent = partner.begin(&mut sim, trunk(&partner, "fire"));
    let progress = partner.response(&mut sim, &sent, |it| it == Status::SESSION_PROGRESS);
    assert!(progress.body.get::<Info>().unwrap().unwrap().required);
    sim.run(secs(1));
    sim.in_call("cat", Client::answer);
    let answer = partner.finish(&mut sim, &sent);
    assert_eq!(answer.status, Status::OK);
    assert_eq!(
        partner.expect(&mut sim, Method::Subscribe).headers.get("Event"),
        Some("conference")
    );
    assert_eq!(
        partner.ask(&mut sim, Dialog::of_answer(&answer).request(Method::Bye)).status,
        Status::OK
    );
    sim.transmit("ann", true);
    assert_eq!(sim.watches("cat"), ["ann"]);
}

#[test]
fn on_a_lossy_network_random_use_of_a_patch_ends_with_both_sides_agreed_and_nothing_left() {
    let seeds = std::env::var("SIGHTLINE_SEEDS").map_or(3, |it| it.parse().unwrap());
    for seed in 0..seeds {
        let mut sim =
            systems(seed, if seed % 3 == 2 { Policy::Required } else { Policy::Off }, |_| {});
        (sim.network.loss, sim.network.duplication, sim.network.jitter) = (0.1, 0.05, secs(1) / 20);
        for _ in 0..60 {
            let name = ALL[sim.network.random.random_range(0..4)];
            let (now, group, choice) =
                (sim.now, id(group_of(name)), sim.network.random.random_range(0..10));
            let call = sim.units[name].calls.keys().next().copied().unwrap_or(CallId(0));
            let client = &mut sim.unit(name).client;
            let _ = match choice {
                0 | 1 => client.call_group(now, GroupCall::new(group)).map(drop),
                2 => client
                    .call_group(
                        now,
                        GroupCall { priority: Priority::Emergency, ..GroupCall::new(group) },
                    )
                    .map(drop),
                3 => client.cancel_priority(now, &group),
                4 => client.hang_up(now, call),
                5 | 6 => client.set_sending(now, call, choice == 5),
                _ => sim.unit("boss").client.patch(
                    now,
                    &id("fire"),
                    (choice != 9).then(|| id("rescue@b")),
                ),
            };
            let pause = sim.network.random.random_range(0..2000);
            sim.run(std::time::Duration::from_millis(pause));
        }
        sim.network.loss = 0.0;
        sim.run(secs(80));
        patch(&mut sim, "boss", "fire", Some("rescue@b"));
        sim.run(secs(15));
        let priorities = ALL.map(|it| state(&sim, it).machines.priority());
        assert!(priorities.iter().all(|it| *it == priorities[0]), "seed {seed}: {priorities:?}");
        let _ = sim.act("boss", |client, now| client.cancel_priority(now, &id("fire")));
        ["ann", "bob@b"].into_iter().for_each(|it| call(&mut sim, it));
        ALL.iter().for_each(|name| {
            _ = sim
                .act(name, |client, now| client.call_group(now, GroupCall::new(id(group_of(name)))))
        });
        sim.run(secs(6));
        ALL.iter().for_each(|it| sim.transmit(it, false));
        sim.transmit("bob@b", true);
        assert_eq!(sim.watches("ann"), ["bob@b"], "seed {seed}");
        sim.transmit("bob@b", false);
        sim.assert_idle();
    }
}
