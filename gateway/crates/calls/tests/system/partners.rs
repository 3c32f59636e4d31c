//! Calls between two systems, and what a partner or a stranger may not do.

use sightline_calls::*;
use sightline_wire::{
    Body,
    sip::{Commencement, Method, Request, Response, Status, Warning},
    xml::{Info, SessionType},
};

use crate::sim::*;

fn pair(policy: Policy) -> Sim {
    let mut sim = Sim::with_partner(0, policy, |_| {});
    sim.switch_on(&["ann", "boss", "bob@b"]);
    sim
}

/// `fire` is ours, and has a member at the partner.
fn shared_group(policy: Policy) -> Sim {
    let mut sim = Sim::with_partner(0, policy, |_| {});
    sim.group("fire", &["ann", "boss", "bob@b"], |_| {});
    sim.switch_on(&["ann", "boss", "bob@b", "eve@b"]);
    sim.affiliate("bob@b", "fire", true);
    sim
}

pub fn outstanding(sim: &Sim, name: &str, about: &str) -> Vec<Distress> {
    sim.units[name]
        .groups
        .get(&id(about))
        .map_or(Vec::new(), |it| it.outstanding.iter().map(|it| it.kind).collect())
}

#[test]
fn a_private_call_crosses_systems_both_ways_clear_or_encrypted() {
    for policy in [Policy::Off, Policy::Required] {
        for (from, to) in [("ann", "bob@b"), ("bob@b", "ann")] {
            let mut sim = pair(policy);
            sim.call(from, to, Commencement::Automatic);
            sim.transmit(from, true);
            sim.transmit(to, true);
            assert_eq!((sim.watches(from), sim.watches(to)), (vec![to.into()], vec![from.into()]));
            assert_eq!(sim.state(to).encrypted, policy == Policy::Required);
            sim.hang_up(to);
            sim.assert_idle();
        }
    }
}

#[test]
fn a_client_reaches_only_its_own_server_even_behind_nat() {
    let mut sim = Sim::with_partner(0, Policy::Required, |_| {});
    let inside = sim.add("bob@b", Transport::Udp, false, |_| {});
    sim.network.hide(inside, [203, 0, 113, 9].into());
    sim.switch_on(&["ann"]);
    sim.network.fault = Some(Box::new(move |it| it.from.ip() == inside && it.to.ip() != PARTNER));
    sim.call("ann", "bob@b", Commencement::Automatic);
    sim.transmit("ann", true);
    sim.transmit("bob@b", true);
    assert_eq!(
        (sim.watches("ann"), sim.watches("bob@b")),
        (vec!["bob@b".into()], vec!["ann".into()])
    );
}

#[test]
fn a_partners_supervisor_forces_an_answer_only_where_that_is_allowed() {
    for may_force in [false, true] {
        let mut sim = Sim::with_partner(0, Policy::Off, |it| it.may_force = may_force);
        sim.switch_on(&["boss", "bob@b"]);
        sim.set_manual("bob@b");
        sim.call("boss", "bob@b", Commencement::Forced);
        match may_force {
            true => assert_eq!(sim.active(), ["bob@b", "boss"]),
            false => assert_eq!(sim.refusal("boss"), (403, Some(143))),
        }
        let forced: Vec<bool> = sim
            .audit
            .iter()
            .filter(|it| it.action == "forced-call")
            .map(|it| it.refusal.is_none())
            .collect();
        assert_eq!(forced, [true, may_force], "each system has it on record");
    }
}

#[test]
fn a_private_emergency_stands_in_both_systems_until_either_party_cancels_it() {
    for canceller in ["ann", "bob@b"] {
        let mut sim = pair(Policy::Required);
        let wish = PrivateCall::new(id("bob@b"), Commencement::Automatic);
        sim.call_with("ann", PrivateCall { emergency: true, alert: true, ..wish });
        sim.hang_up("ann");
        sim.units.remove("bob@b");
        sim.switch_on(&["bob@b"]);
        assert_eq!(outstanding(&sim, "bob@b", "ann"), [Distress::Emergency, Distress::Alert]);
        let peer = id(if canceller == "ann" { "bob@b" } else { "ann" });
        sim.act(canceller, |client, now| client.cancel_priority(now, &peer)).unwrap();
        assert_eq!(outstanding(&sim, "bob@b", "ann"), [Distress::Alert]);
        assert_eq!(outstanding(&sim, "ann", "bob@b"), [Distress::Alert]);
    }
}

#[test]
fn a_partners_user_starts_and_joins_our_groups_call() {
    for policy in [Policy::Off, Policy::Required] {
        for caller in ["ann", "bob@b"] {
            let mut sim = shared_group(policy);
            sim.call_fire(caller);
            assert_eq!(sim.active(), ["ann", "bob@b", "boss"]);
            sim.transmit("ann", true);
            sim.transmit("bob@b", true);
            assert_eq!(sim.watches("boss"), ["ann", "bob@b"]);
            assert_eq!(sim.watches("bob@b"), ["ann"]);
            assert_eq!(sim.state("bob@b").group.as_ref().unwrap().participants.len(), 3);
            sim.hang_up("bob@b");
            sim.call_fire("bob@b");
            assert_eq!(sim.watches("bob@b"), ["ann"], "after rejoining");
            sim.affiliate("bob@b", "fire", false);
            assert_eq!(sim.active(), ["ann", "boss"]);
            sim.hang_up("ann");
            sim.assert_idle();
        }
    }
}

#[test]
fn who_is_no_member_of_a_partners_group_is_refused_and_gets_no_key() {
    let mut sim = shared_group(Policy::Required);
    sim.affiliate("eve@b", "fire", true);
    assert!(sim.affiliations("eve@b").is_empty());
    assert!(matches!(sim.units["eve@b"].refused[..], [(Attempt::Affiliate, None)]));
    sim.call_fire("eve@b");
    assert_eq!(sim.refusal("eve@b"), (403, Some(116)));
    assert_eq!(sim.unit("eve@b").client.media().keys, None);
}

#[test]
fn a_groups_emergency_and_alert_cross_systems_and_each_checks_its_own_users_rights() {
    let mut sim = shared_group(Policy::Required);
    sim.edit("bob@b", |it| it.rights.cancel_group_emergency = false);
    let wish =
        GroupCall { priority: Priority::Emergency, alert: true, ..GroupCall::new(id("fire")) };
    sim.call_group("bob@b", wish);
    let raised = [(Distress::Emergency, "bob"), (Distress::Alert, "bob")];
    assert_eq!((sim.distress("ann"), sim.distress("bob@b")), (raised.to_vec(), raised.to_vec()));
    sim.cancel("bob@b");
    assert_eq!(sim.distress("ann"), raised, "not cancelled in the call");
    sim.hang_up("bob@b");
    sim.cancel("bob@b");
    assert_eq!(sim.distress("ann"), raised, "nor outside it");
    assert_eq!(sim.units["bob@b"].refused.len(), 2);
    sim.cancel("boss");
    assert_eq!(sim.distress("bob@b"), [(Distress::Alert, "bob")]);
    sim.edit("bob@b", |it| it.rights.emergency_group_call = false);
    sim.raise("bob@b", Priority::Emergency);
    assert_eq!(sim.refusal("bob@b"), (403, None));
}

#[test]
fn after_either_server_restarts_the_partners_member_is_reached_again() {
    let mut sim = shared_group(Policy::Required);
    sim.act("ann", |client, now| client.alert(now, &id("fire"))).unwrap();
    for restart in [Sim::restart_server, |sim: &mut Sim| sim.restart_other(PARTNER)] {
        restart(&mut sim);
        sim.run(secs(40));
        assert_eq!(sim.distress("bob@b"), [(Distress::Alert, "ann")]);
        sim.call_fire("boss");
        sim.transmit("boss", true);
        assert_eq!(sim.watches("bob@b"), ["boss"]);
        sim.hang_up("boss");
        sim.hang_up("ann");
    }
}

/// What a partner's server would send for `caller`.
pub fn from_server(phone: &Phone, role: &str, info: Info) -> Request {
    let body = Body::from(&sdp(phone.address.ip(), "m=application 6004 udp MCVideo\n")).with(&info);
    let mut invite = Request::new(Method::Invite, format!("sip:mcvideo-{role}@{DOMAIN}"))
        .with("Contact", format_args!("<sip:focus@{}>;isfocus", phone.address))
        .with_body(body);
    invite.headers.ask_for_mcvideo();
    invite
}

/// A system whose partner is a script.
pub fn scripted() -> (Sim, Phone) {
    let mut sim = Sim::with_partner(0, Policy::Off, |_| {});
    sim.others.clear();
    let phone = sim.phone_at("script", PARTNER);
    sim.group("fire", &["ann", "cat"], |_| {});
    sim.switch_on(&["ann", "cat"]);
    (sim, phone)
}

#[test]
fn an_unlisted_peer_is_refused_and_a_partner_speaks_only_for_its_own_domain() {
    let (mut sim, mut partner) = scripted();
    let mut stranger = sim.phone("stranger");
    let private = |caller: &str| Info {
        session_type: Some(SessionType::Private),
        request_uri: Some(id("ann")),
        calling_user: Some(id(caller)),
        ..Info::default()
    };
    let group = |name: &str| Info {
        session_type: Some(SessionType::Prearranged),
        calling_group: Some(id(name)),
        ..private("bob@b")
    };
    let as_cat = Info {
        request_uri: Some(id("fire")),
        calling_user: Some(id("cat")),
        calling_group: None,
        ..group("fire")
    };
    for (listed, role, info, warning) in [
        (false, "terminating", private("bob@b"), None),
        (false, "controlling", as_cat.clone(), None),
        (
            false,
            "non-controlling",
            Info { request_uri: Some(id("fire")), ..group("both@b") },
            Some(128),
        ),
        (true, "terminating", private("cat"), None),
        (true, "terminating", group("fire"), None),
        (true, "terminating", group("rescue@b"), Some(120)),
        (true, "controlling", as_cat, None),
    ] {
        let phone = if listed { &mut partner } else { &mut stranger };
        let invite = from_server(phone, role, info)
            .with("P-Asserted-Identity", format_args!("<{}>", id("cat")));
        let response = phone.ask(&mut sim, invite);
        assert_eq!(
            (response.status, response.headers.warnings().next().map(|it| it.0)),
            (Status::FORBIDDEN, warning),
            "{role}"
        );
    }
    assert!(sim.active().is_empty());
    let invite = from_server(&partner, "terminating", private("bob@b"));
    assert_eq!(partner.ask(&mut sim, invite).status, Status::OK);
}

#[test]
fn a_302_is_followed_to_a_known_server_but_not_for_ever() {
    let moved = |contact: &str, group: &str| {
        Response::new(Status::MOVED_TEMPORARILY)
            .with("Contact", format_args!("<{contact}>"))
            .with_body(Body::from(&Info {
                request_uri: Some(id(group)),
                session_type: Some(SessionType::Chat),
                ..Info::default()
            }))
    };
    let (mut sim, partner) = scripted();
    sim.call_group("ann", GroupCall::new(id("rescue@b")));
    let mut invite = partner.expect(&mut sim, Method::Invite);
    for name in ["second", "third"] {
        partner.reply(
            &mut sim,
            &invite,
            moved(&format!("sip:{name}@b.example"), &format!("{name}@b")),
        );
        invite = partner.expect(&mut sim, Method::Invite);
        let info: Info = invite.body.get().unwrap().unwrap();
        assert_eq!(invite.uri, format!("sip:{name}@b.example"));
        assert_eq!(
            (info.request_uri, info.calling_user, info.session_type),
            (Some(id(&format!("{name}@b"))), Some(id("ann")), Some(SessionType::Chat))
        );
        assert_eq!(invite.headers.address("P-Asserted-Identity").unwrap().id(), Some(id("ann")));
    }
    partner.reply(&mut sim, &invite, moved("sip:fourth@b.example", "fourth@b"));
    sim.run(secs(1));
    assert_eq!(sim.refusal("ann"), (480, None));

    sim.call_group("cat", GroupCall::new(id("rescue@b")));
    let invite = partner.expect(&mut sim, Method::Invite);
    partner.reply(&mut sim, &invite, moved("sip:focus@203.0.113.5", "rescue@b"));
    sim.run(secs(1));
    assert_eq!(sim.refusal("cat"), (480, None));
    sim.assert_idle();
}

#[test]
fn the_options_check_answers_147_119_and_113() {
    let (mut sim, mut partner) = scripted();
    sim.standing("cat", |it| it.may_initiate = false);
    for (group, user, status, warning) in [
        ("fire", "ann", 200, Warning::MAY_INITIATE_TEMPORARY),
        ("fire", "cat", 403, Warning::MAY_NOT_INITIATE),
        ("nothing", "ann", 404, Warning::NO_SUCH_GROUP),
    ] {
        let info =
            Info { request_uri: Some(id(group)), calling_user: Some(id(user)), ..Info::default() };
        let options =
            Request::new(Method::Options, format!("sip:mcvideo-non-controlling@{DOMAIN}"))
                .with_body(Body::from(&info));
        let response = partner.ask(&mut sim, options.clone());
        assert_eq!(
            (response.status.0, response.headers.warnings().next()),
            (status, Some(warning))
        );
        let kind = response.body.get::<Info>().unwrap().and_then(|it| it.session_type);
        assert_eq!(kind, (status == 200).then_some(SessionType::Prearranged));
        assert_eq!(sim.phone("stranger").ask(&mut sim, options).status, Status::FORBIDDEN);
    }
}
