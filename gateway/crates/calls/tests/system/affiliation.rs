//! TS 24.281 clause 8.

use sightline_calls::*;
use sightline_wire::{
    Body,
    sip::{Method, Request, Status},
    xml::{Affiliations, Info},
};

use crate::{group_refusals::emergency, refusals::outcome, sim::*};

fn add_group(sim: &mut Sim, name: &str, members: &[&str]) {
    sim.group(name, members, |it| {
        it.members.values_mut().for_each(|it| it.implicitly_affiliated = false)
    });
}

#[test]
fn a_client_starts_with_its_implicit_affiliations_and_keeps_its_own_choices() {
    let mut sim = Sim::fire(&["ann"], |_| {});
    add_group(&mut sim, "drill", &["ann"]);
    assert_eq!(sim.affiliations("ann"), ["fire"]);
    sim.affiliate("ann", "drill", true);
    assert_eq!(sim.affiliations("ann"), ["drill", "fire"]);
    sim.affiliate("ann", "fire", false);
    sim.run(secs(4000));
    assert_eq!(sim.affiliations("ann"), ["drill"]);
    sim.restart_server();
    sim.run(secs(40));
    assert_eq!(sim.affiliations("ann"), ["drill"]);
    sim.call_fire("ann");
    assert_eq!(sim.refusal("ann"), (403, Some(120)));
}

#[test]
fn a_foreign_group_and_one_beyond_n2_are_left_out() {
    let mut sim = Sim::with(0, |it| it.max_affiliations = 1).and_fire(&["ann"], |_| {});
    add_group(&mut sim, "drill", &["ann"]);
    add_group(&mut sim, "police", &[]);
    sim.affiliate("ann", "drill", true);
    sim.affiliate("ann", "fire", false);
    sim.affiliate("ann", "police", true);
    assert_eq!(sim.unit("ann").refused, [(Attempt::Affiliate, None), (Attempt::Affiliate, None)]);
    assert_eq!(sim.affiliations("ann"), [""; 0]);
}

#[test]
fn a_notify_repeats_the_publication_and_a_subscription_ends_when_it_expires() {
    let mut sim = Sim::new();
    let mut ann = sim.ready_phone("ann");
    add_group(&mut sim, "drill", &["ann"]);
    let request = |method, expires: u32| {
        Request::new(method, "sip:mcvideo@test.example")
            .with("Event", "presence")
            .with("Expires", expires)
    };
    let next = |ann: &Phone, sim: &mut Sim| {
        let notify = ann.expect(sim, Method::Notify);
        ann.reply(sim, &notify, sightline_wire::sip::Response::new(Status::OK));
        let state = notify.body.get::<Affiliations>().unwrap().unwrap();
        (
            state.groups.len(),
            state.publication,
            notify.headers.has_token("Subscription-State", "active"),
        )
    };
    assert_eq!(
        ann.ask(&mut sim, request(Method::Subscribe, 100)).headers.number("Expires"),
        Some(100)
    );
    assert_eq!(next(&ann, &mut sim), (0, None, true));
    let wanted = Affiliations {
        groups: vec![id("drill")],
        publication: Some("p1".into()),
        ..Affiliations::default()
    };
    ann.ask(&mut sim, request(Method::Publish, u32::MAX).with_body(Body::default().with(&wanted)));
    assert_eq!(next(&ann, &mut sim), (1, Some("p1".into()), true));
    ann.ask(&mut sim, request(Method::Publish, 0));
    assert_eq!(next(&ann, &mut sim), (0, None, true));
    assert_eq!(next(&ann, &mut sim), (0, None, false));

    let other = Body::default().with(&Info { request_uri: Some(id("ben")), ..Info::default() });
    assert_eq!(
        ann.ask(&mut sim, request(Method::Subscribe, 100).with_body(other)).status,
        Status::FORBIDDEN
    );
}

#[test]
fn an_emergency_affiliates_its_caller_and_a_refusal_undoes_that() {
    let mut sim = Sim::fire(&["ben"], |_| {});
    sim.standing("ann", |it| it.may_initiate = false);
    let mut sim = sim.and(&["ann"]);
    sim.raise("ann", Priority::Emergency);
    assert_eq!((sim.refusal("ann"), sim.affiliations("ann").len()), ((403, Some(119)), 0));
    sim.standing("ann", |it| it.may_initiate = true);
    sim.raise("ann", Priority::Emergency);
    assert_eq!((sim.active(), sim.affiliations("ann")), (vec!["ann", "ben"], vec!["fire"]));
}

#[test]
fn an_implicit_affiliation_beyond_n2_is_486_with_warning_102() {
    let mut sim = Sim::with(0, |it| it.max_affiliations = 1).and_fire(&[], |_| {});
    sim.group("fire", &["ann"], |_| {});
    add_group(&mut sim, "drill", &["ann"]);
    let mut ann = sim.ready_phone("ann");
    let invite = group_invite(&ann, "drill", emergency());
    assert_eq!(outcome(&ann.ask(&mut sim, invite)), (486, Some(102)));
}

#[test]
fn a_change_of_the_directory_takes_effect_in_a_running_call() {
    let mut sim = Sim::fire(&["ann", "ben", "cat"], |_| {}).and(&["dan"]);
    sim.call_fire("ann");
    sim.group("fire", &["dan"], |it| _ = it.members.remove(&id("cat")));
    sim.run(secs(1));
    assert_eq!(sim.active(), ["ann", "ben", "dan"]);
    assert_eq!(sim.affiliations("cat").len(), 0);
}
