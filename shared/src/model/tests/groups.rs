use super::*;
use crate::{Emergency, EmergencyKind, Group, GroupCall, Location, Priority, SLOTS};

pub(super) const FIRE: &str = "sip:fire@example.org";
const MEDICS: &str = "sip:medics@example.org";
pub(super) const OTHER: &str = "sip:unit2@example.org";

fn group(name: &str, priority: Priority) -> Group {
    Group {
        partner: None,
        patch: None,
        id: format!("sip:{name}@example.org"),
        name: name.into(),
        display_name: name.to_uppercase(),
        chat: false,
        members: ["sip:me@example.org", PEER, OTHER].map(String::from).into(),
        affiliated: true,
        priority,
    }
}

pub(super) fn group_call(id: CallId, group: &str, senders: &[&str]) -> Call {
    let stream = |sender: &&str| Stream {
        sender: (*sender).into(),
        reception: Reception::Receiving { slot: 0 },
        fault: None,
        recorded: false,
    };
    let (peer, streams) = (group.into(), senders.iter().map(stream).collect());
    Call { peer, streams, group: Some(GroupCall::default()), ..call(id, Transmit::Idle) }
}

pub(super) fn raised(id: u64, kind: EmergencyKind, group: &str, user: &str) -> Emergency {
    let (group, user) = (group.into(), user.into());
    Emergency {
        id,
        kind,
        group,
        private: false,
        user,
        since: id,
        location: None,
        acknowledged: false,
    }
}

pub(super) fn member(emergencies: impl IntoIterator<Item = Emergency>) -> Model {
    let mut model = Model::default();
    model.apply(snapshot(Vec::new()), 0);
    for name in ["medics", "fire"] {
        model.apply(Event::Group(group(name, Priority::Normal)), 0);
    }
    model.apply(Event::Person(person("unit1", "Engine 1", Availability::InCall)), 0);
    model.apply(Event::Person(person("unit2", "Drone 2", Availability::Offline)), 0);
    emergencies.into_iter().for_each(|it| model.apply(Event::Emergency(it), 0));
    model
}

pub(super) fn sent(model: &mut Model) -> Vec<Command> {
    let command = |output| if let Output::Send(command) = output { Some(command) } else { None };
    outputs(model).into_iter().filter_map(command).collect()
}

fn call_fire(transmit: bool) -> Command {
    let priority = Priority::Normal;
    Command::CallGroup { group: FIRE.into(), priority, broadcast: false, transmit }
}

#[test]
fn groups_are_sorted_searched_and_counted() {
    let mut model = member([]);
    model.apply(Event::Group(group("fire", Priority::Emergency)), 0);
    let found = |query| model.search_groups(query).map(|it| it.id.as_str()).collect::<Vec<_>>();
    assert_eq!((found(""), found("Med")), (vec![FIRE, MEDICS], vec![MEDICS]));
    assert_eq!(model.members_online(model.group(FIRE).unwrap()), 2);
    let names = [FIRE, PEER, "sip:me@example.org"].map(|id| model.name_of(id));
    assert_eq!(names, ["FIRE", "Engine 1", "Me"]);
}

#[test]
fn calling_a_group_again_selects_its_call_and_opens_no_camera() {
    let mut model = member([]);
    after(&mut model, Event::Call(group_call(ONE, FIRE, &[])));
    after(&mut model, Event::Call(group_call(TWO, MEDICS, &[])));
    model.call_group(FIRE, GroupOptions { transmit: true, ..GroupOptions::default() });
    assert_eq!(sent(&mut model), [call_fire(false)]);
    assert_eq!((model.selected().unwrap().id, model.wants_devices()), (ONE, false));
}

#[test]
fn calling_a_group_with_the_camera_on_latches_the_new_call() {
    let mut model = member([]);
    model.call_group(FIRE, GroupOptions { transmit: true, ..GroupOptions::default() });
    assert_eq!(sent(&mut model), [call_fire(true)]);
    let granted = Call { transmit: GRANTED, ..group_call(ONE, FIRE, &[PEER]) };
    after(&mut model, Event::Call(granted.clone()));
    assert!(model.is_hands_free() && model.may_send());
    assert_eq!(model.senders(&granted).collect::<Vec<_>>(), ["sip:me@example.org", PEER]);
}

#[test]
fn nobody_but_its_caller_can_transmit_in_a_broadcast() {
    for incoming in [true, false] {
        let mut model = member([]);
        let group = Some(GroupCall { broadcast: true, ..GroupCall::default() });
        after(&mut model, Event::Call(Call { incoming, group, ..group_call(ONE, FIRE, &[]) }));
        assert_eq!(model.transmit_button() == TransmitButton::Unavailable, incoming);
        model.start_transmitting(Grip::Held);
        assert_eq!(model.wants_devices(), !incoming);
    }
}

#[test]
fn a_volume_belongs_to_one_call_and_ends_with_it() {
    let mut model = in_a_call();
    after(&mut model, Event::Call(call(TWO, Transmit::Idle)));
    model.set_volume(ONE, 40);
    model.set_volume(TWO, 250);
    assert_eq!([ONE, TWO].map(|it| model.volume(it)), [40, FULL_VOLUME]);
    after(&mut model, Event::CallEnded { call: ONE });
    assert_eq!(model.volume(ONE), FULL_VOLUME);
}

#[test]
fn an_emergency_and_its_alert_are_one_row_ahead_of_an_older_peril() {
    let location = Some(Location { latitude: 50.004, longitude: -8.7 });
    let model = member([
        raised(1, EmergencyKind::ImminentPeril, MEDICS, OTHER),
        Emergency { location, ..raised(2, EmergencyKind::Alert, FIRE, PEER) },
        raised(3, EmergencyKind::Alert, MEDICS, PEER),
        raised(4, EmergencyKind::Emergency, FIRE, PEER),
    ]);
    let rows = model.incidents();
    assert_eq!(
        rows.iter().map(|it| (it.kind, it.alert, it.since)).collect::<Vec<_>>(),
        [
            (EmergencyKind::Emergency, true, 2),
            (EmergencyKind::Alert, true, 3),
            (EmergencyKind::ImminentPeril, false, 1)
        ]
    );
    assert_eq!(coordinates(rows[0].location.unwrap()), "50.0040° N, 8.7000° W");
}

#[test]
fn the_gravest_alarm_sounds_over_a_ring_until_each_row_is_acknowledged() {
    let mut model = member([
        raised(1, EmergencyKind::ImminentPeril, MEDICS, OTHER),
        raised(2, EmergencyKind::Emergency, FIRE, PEER),
        raised(3, EmergencyKind::Alert, FIRE, PEER),
    ]);
    after(&mut model, incoming(ONE, Commencement::Manual, Phase::Ringing));
    assert_eq!(model.title(), "▲ EMERGENCY · Engine 1 · Sightline");
    let order: Vec<_> = model.incidents().into_iter().map(|it| it.id).collect();
    for (id, tone) in order.iter().zip([Tone::Alarm, Tone::Peril]) {
        assert_eq!(model.ringing(), Some(tone));
        model.acknowledge(id);
    }
    assert_eq!(sent(&mut model), [2, 3, 1].map(|emergency| Command::Acknowledge { emergency }));
    assert_eq!(model.ringing(), Some(Tone::Ring));
    assert_eq!(model.title(), "Incoming call · Sightline");
    assert_eq!(model.incidents().into_iter().map(|it| it.id).collect::<Vec<_>>(), order);
}

#[test]
fn a_new_part_sounds_an_acknowledged_row_again_and_the_row_ends_with_its_last_part() {
    let mut model = member([raised(1, EmergencyKind::Alert, FIRE, PEER)]);
    model.acknowledge(&model.incidents()[0].id);
    after(&mut model, Event::Emergency(raised(2, EmergencyKind::Emergency, FIRE, PEER)));
    assert_eq!(model.ringing(), Some(Tone::Alarm));
    after(&mut model, Event::EmergencyEnded { emergency: 2 });
    assert_eq!((model.ringing(), model.distress(PEER)), (None, Some(EmergencyKind::Alert)));
    after(&mut model, Event::EmergencyEnded { emergency: 1 });
    assert_eq!(model.incidents(), []);
}

#[test]
fn a_snapshot_replaces_the_queue() {
    let mut model = member([raised(1, EmergencyKind::Alert, FIRE, PEER)]);
    let Event::Snapshot(empty) = snapshot(Vec::new()) else { unreachable!() };
    let emergencies = vec![raised(2, EmergencyKind::ImminentPeril, MEDICS, OTHER)];
    after(&mut model, Event::Snapshot(Snapshot { emergencies, ..empty }));
    assert_eq!((model.incidents().len(), model.ringing()), (1, Some(Tone::Peril)));
}

#[test]
fn keys_stay_with_the_row_last_acknowledged_until_another_is_raised() {
    let mut model = member([
        raised(1, EmergencyKind::Emergency, FIRE, PEER),
        raised(2, EmergencyKind::Emergency, MEDICS, OTHER),
    ]);
    model.acknowledge(&model.incidents()[0].id);
    assert_eq!(model.incident_at_hand().unwrap().id.user, PEER);
    model.acknowledge(&model.incidents()[1].id);
    assert_eq!(model.incident_at_hand().unwrap().id.user, OTHER);
    after(&mut model, Event::Emergency(raised(3, EmergencyKind::Alert, MEDICS, PEER)));
    assert_eq!(model.incident_at_hand().unwrap().kind, EmergencyKind::Alert);
}

#[test]
fn cancelling_a_row_cancels_just_its_parts_and_names_who_else_is_affected() {
    let mut model = member([
        raised(1, EmergencyKind::Emergency, FIRE, PEER),
        raised(2, EmergencyKind::Alert, FIRE, PEER),
        raised(3, EmergencyKind::Emergency, FIRE, OTHER),
        raised(4, EmergencyKind::Alert, MEDICS, OTHER),
    ]);
    let rows = model.incidents();
    let priority = || Command::CancelPriority { group: FIRE.into() };
    let alert =
        |group: &str, user: &str| Command::CancelAlert { group: group.into(), user: user.into() };
    let expected =
        [vec![priority(), alert(FIRE, PEER)], vec![priority()], vec![alert(MEDICS, OTHER)]];
    for (row, commands) in rows.iter().zip(expected) {
        model.cancel_incident(&row.id);
        assert_eq!(sent(&mut model), commands);
    }
    assert_eq!(model.others_declaring(&rows[0]), ["Drone 2"]);
    assert_eq!(model.others_declaring(&rows[2]), [""; 0]);
    assert_eq!(model.incidents(), rows, "only the server ends them");
}

#[test]
fn tiles_of_a_user_in_distress_come_first_and_then_the_rest_of_the_group() {
    let mut model = member([raised(1, EmergencyKind::Emergency, FIRE, PEER)]);
    after(&mut model, Event::Group(group("fire", Priority::Emergency)));
    after(&mut model, Event::Call(group_call(ONE, MEDICS, &[OTHER, PEER])));
    after(&mut model, Event::Call(group_call(TWO, FIRE, &[OTHER, PEER])));
    let expected = [(TWO, PEER), (ONE, PEER), (TWO, OTHER), (ONE, OTHER)];
    assert_eq!(model.tiles(), expected.map(|(call, it)| TileId { call, sender: it.into() }));
}

#[test]
fn a_full_wall_makes_room_for_an_emergency_once_and_again_on_watch() {
    let mut model = member([]);
    let crew: Vec<_> = (0..SLOTS).map(|it| format!("sip:crew{it}@example.org")).collect();
    let crew: Vec<_> = crew.iter().map(String::as_str).collect();
    after(&mut model, Event::Call(group_call(ONE, MEDICS, &crew)));
    let mut shut_out = group_call(TWO, FIRE, &[PEER]);
    shut_out.streams[0].reception = Reception::Closed { reason: None };
    assert_eq!(after(&mut model, Event::Call(shut_out.clone())), []);

    model.apply(Event::Emergency(raised(1, EmergencyKind::Emergency, FIRE, PEER)), 0);
    let swap = [
        Command::EndReceive { call: ONE, sender: crew[15].into() },
        Command::Receive { call: TWO, sender: PEER.into() },
    ];
    assert_eq!(sent(&mut model), swap);
    assert_eq!(after(&mut model, Event::Call(shut_out)), [], "the user may close it");
    model.watch_incident(&model.incidents()[0].id);
    assert_eq!(sent(&mut model), [&[call_fire(false)], &swap[..]].concat());
}
