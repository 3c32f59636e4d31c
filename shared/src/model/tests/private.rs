use super::{
    groups::{FIRE, OTHER, group_call, member, raised, sent},
    *,
};
use crate::{Direction, EmergencyKind, GroupCall, Priority};

const CHIEF: &str = "sip:chief@example.org";

fn private(id: u64, kind: EmergencyKind, user: &str) -> Emergency {
    Emergency { private: true, ..raised(id, kind, PEER, user) }
}

fn chief(holder: Option<&str>) -> Alias {
    Alias {
        id: CHIEF.into(),
        name: "chief".into(),
        display_name: "Chief".into(),
        holder: holder.map(Into::into),
        may_hold: true,
        may_take_over: true,
    }
}

fn one_way(direction: Direction, incoming: bool) -> Call {
    Call { direction, incoming, ..call(ONE, Transmit::Idle) }
}

#[test]
fn a_private_emergency_marks_only_its_call_and_outlasts_it() {
    for user in [PEER, "sip:me@example.org"] {
        let mut model = member([private(1, EmergencyKind::Emergency, user)]);
        after(&mut model, Event::Call(Call { peer: OTHER.into(), ..call(TWO, Transmit::Idle) }));
        after(&mut model, Event::Call(call(ONE, Transmit::Idle)));
        let priorities: Vec<_> = model.calls().iter().map(|it| model.priority(it)).collect();
        assert_eq!(priorities, [Priority::Normal, Priority::Emergency]);
        let marks: Vec<_> = model.tiles().iter().map(|it| model.tile_distress(it)).collect();
        assert_eq!(marks, [Some(EmergencyKind::Emergency), None]);
        after(&mut model, Event::CallEnded { call: ONE });
        model.cancel_incident(&model.incidents()[0].id);
        assert_eq!(sent(&mut model), [Command::CancelPriority { group: PEER.into() }]);
    }
}

#[test]
fn an_alert_alone_makes_no_emergency_call() {
    let model = member([private(1, EmergencyKind::Alert, PEER)]);
    assert_eq!(model.priority(&call(ONE, Transmit::Idle)), Priority::Normal);
}

#[test]
fn watching_a_private_emergency_answers_selects_or_calls() {
    let mut model = member([private(1, EmergencyKind::Emergency, PEER)]);
    let row = model.incidents().remove(0).id;
    after(&mut model, Event::Call(one_way(Direction::Push, false)));
    model.watch_incident(&row);
    let called = sent(&mut model);
    assert!(matches!(&called[..], [Command::Call { to, transmit: false, .. }] if to == PEER));

    after(&mut model, incoming(TWO, Commencement::Manual, Phase::Ringing));
    model.watch_incident(&row);
    assert_eq!(sent(&mut model), [Command::Answer { call: TWO }]);

    after(&mut model, incoming(TWO, Commencement::Manual, Phase::Active));
    model.select(ONE);
    model.watch_incident(&row);
    assert_eq!((sent(&mut model), model.selected().unwrap().id), (vec![], TWO));
}

#[test]
fn the_watching_side_of_a_one_way_call_never_opens_its_camera() {
    for (direction, incoming) in [(Direction::Pull, false), (Direction::Push, true)] {
        let mut model = member([]);
        if !incoming {
            model.dial(PEER, CallOptions { direction, transmit: true, ..Default::default() });
        }
        after(&mut model, Event::Call(one_way(direction, incoming)));
        model.start_transmitting(Grip::Held);
        model.show_camera(ONE);
        assert!(!model.wants_devices());
        assert_eq!(model.transmit_button(), TransmitButton::Unavailable);
    }
}

#[test]
fn a_push_to_an_alias_transmits_hands_free() {
    let mut model = member([]);
    model.dial(CHIEF, CallOptions { direction: Direction::Push, ..Default::default() });
    let call = Call { called_alias: Some(CHIEF.into()), ..one_way(Direction::Push, false) };
    after(&mut model, Event::Call(call));
    assert!(model.is_hands_free() && model.wants_devices());
}

#[test]
fn a_pulled_console_sends_nothing_until_its_user_agrees() {
    let (mut model, pull) = (member([]), one_way(Direction::Pull, true));
    after(&mut model, Event::Call(pull.clone()));
    assert!(model.awaits_camera(&pull) && !model.wants_devices());
    model.show_camera(ONE);
    assert!(!model.awaits_camera(&pull) && model.is_hands_free());
}

#[test]
fn ringing_several_is_one_call_that_counts_the_others() {
    let mut model = member([]);
    model.dial_all(&[], CallOptions::default());
    model.dial_all(&[PEER.into(), OTHER.into()], CallOptions::default());
    let called = sent(&mut model);
    assert!(
        matches!(&called[..], [Command::Call { to, also, .. }] if to == PEER && *also == [OTHER])
    );
    let ringing = Call { also: vec![OTHER.into()], ..call(ONE, Transmit::Idle) };
    assert_eq!(model.call_name(&ringing), "Engine 1 and 1 more");
}

#[test]
fn what_can_be_done_about_an_alias_follows_its_holder_and_the_rights() {
    let mut model = member([]);
    for (alias, claim) in [
        (chief(None), Claim::Activate),
        (chief(Some("sip:me@example.org")), Claim::Deactivate),
        (chief(Some(PEER)), Claim::TakeOver),
        (Alias { may_take_over: false, ..chief(Some(PEER)) }, Claim::Barred),
        (Alias { may_hold: false, ..chief(None) }, Claim::Barred),
    ] {
        after(&mut model, Event::Alias(alias));
        assert_eq!((model.claim(CHIEF), model.search_aliases("CHI").count()), (claim, 1));
    }
}

#[test]
fn an_alias_stands_only_beside_who_called_or_was_reached_under_it() {
    let mut model = member([]);
    after(&mut model, Event::Alias(chief(Some(OTHER))));
    let (alias, plain) = (Some(CHIEF.to_owned()), call(ONE, Transmit::Idle));
    let group = Some(GroupCall { caller: Some(PEER.into()), ..Default::default() });
    for (call, shown) in [
        (Call { incoming: true, alias: alias.clone(), ..plain.clone() }, Some("Chief")),
        (Call { called_alias: alias.clone(), ..plain.clone() }, Some("Chief")),
        (Call { incoming: true, called_alias: alias.clone(), ..plain }, None),
        (Call { incoming: true, alias, group, ..group_call(ONE, FIRE, &[]) }, Some("Chief")),
    ] {
        assert_eq!(model.role_in(&call, PEER).as_deref(), shown);
        assert_eq!(model.role_in(&call, OTHER), None);
    }
}
