mod groups;
mod private;

use super::*;
use crate::{AnswerMode, Availability, Person, Reception, Stream, Transmit};

const ONE: CallId = CallId(1);
const TWO: CallId = CallId(2);
const PEER: &str = "sip:unit1@example.org";
const GRANTED: Transmit = Transmit::Granted { until: None };

fn call(id: CallId, transmit: Transmit) -> Call {
    Call {
        direction: crate::Direction::Both,
        alias: None,
        called_alias: None,
        also: Vec::new(),
        encrypted: false,
        recorded: false,
        off_network: false,
        pre_established: false,
        group: None,
        id,
        peer: PEER.into(),
        incoming: false,
        mode: Commencement::Automatic,
        phase: Phase::Active,
        since: 0,
        transmission_control: true,
        transmit,
        streams: Vec::new(),
    }
}

fn incoming(id: CallId, mode: Commencement, phase: Phase) -> Event {
    Event::Call(Call { incoming: true, mode, phase, ..call(id, Transmit::Idle) })
}

fn person(name: &str, display_name: &str, availability: Availability) -> Person {
    let id = format!("sip:{name}@example.org");
    Person { id, name: name.into(), display_name: display_name.into(), availability }
}

fn line(number: u64, problem: bool) -> Activity {
    let text = format!("Line {number}");
    Activity { number, at: 0, text, problem, status: Some(403), warning: Some(107) }
}

fn snapshot(calls: Vec<Call>) -> Event {
    let me = Me {
        database_away: false,
        recording_fault: None,
        no_replay: false,
        outside: None,
        other_devices: 0,
        calls_elsewhere: false,
        wants_pre_established: false,
        pre_established: false,
        demo: false,
        may_revoke: false,
        may_patch: false,
        rights: Vec::new(),
        id: "sip:me@example.org".into(),
        name: "me".into(),
        display_name: "Me".into(),
        may_force: true,
        answer_mode: AnswerMode::Manual,
        in_service: true,
    };
    let activity = vec![line(1, true)];
    Event::Snapshot(Snapshot {
        locations: Vec::new(),
        map: None,
        off_network: None,
        aliases: Vec::new(),
        now: 1_000_000,
        me,
        people: Vec::new(),
        calls,
        activity,
        groups: Vec::new(),
        emergencies: Vec::new(),
    })
}

fn outputs(model: &mut Model) -> Vec<Output> {
    std::iter::from_fn(|| model.poll()).collect()
}

fn after(model: &mut Model, event: Event) -> Vec<Output> {
    model.apply(event, 0);
    outputs(model)
}

fn in_a_call() -> Model {
    let mut model = Model::default();
    after(&mut model, snapshot(vec![call(ONE, Transmit::Idle)]));
    model
}

fn transmitting(grip: Grip) -> Model {
    let mut model = in_a_call();
    model.start_transmitting(grip);
    model.devices_opened();
    after(&mut model, Event::Call(call(ONE, GRANTED)));
    model
}

const END: Output = Output::Send(Command::EndTransmit { call: ONE });

#[test]
fn times_follow_the_gateways_clock_whichever_is_ahead() {
    for local in [500, 9_000_000] {
        let mut model = Model::default();
        model.apply(snapshot(Vec::new()), local);
        assert_eq!(model.gateway_time(local + 250), 1_000_250);
    }
}

#[test]
fn people_sort_by_number_and_keep_their_place_when_they_go_offline() {
    let mut people = Directory::new(vec![
        person("e10", "Engine 10", Availability::Available),
        person("e2", "engine 2", Availability::InCall),
        person("m1", "Medic 1", Availability::Available),
    ]);
    people.put(person("e2", "engine 2", Availability::Offline));
    people.put(person("m1", "Ambulance", Availability::Available));
    let found = |query| people.search(query).map(|it| it.name.as_str()).collect::<Vec<_>>();
    assert_eq!(found(""), ["m1", "e2", "e10"]);
    assert_eq!(found(" 10 ENG"), ["e10"]);
    assert_eq!(found("m1"), ["m1"]);
    assert_eq!(people.online(), 2);
    people.remove("sip:m1@example.org");
    assert_eq!(people.display_name("sip:m1@example.org"), "m1@example.org");
}

#[test]
fn a_refusal_raises_a_notice_with_its_codes_until_it_expires() {
    let mut model = in_a_call();
    assert_eq!(model.notices.shown(), [], "an old problem in a snapshot is only logged");
    assert_eq!(after(&mut model, Event::Activity(line(2, true))), [Output::Play(Tone::Refused)]);
    assert_eq!(model.notices.shown()[0].code.as_deref(), Some("SIP 403 · warning 107"));
    assert!(!model.notices.expire(19_999));
    assert!(model.notices.expire(20_000));
    assert_eq!(model.notices.shown(), []);
}

#[test]
fn the_log_and_the_notices_keep_only_the_newest() {
    let mut model = Model::default();
    (1..=500).for_each(|number| model.apply(Event::Activity(line(number, true)), 0));
    assert_eq!(model.activity().count(), MAX_ACTIVITY);
    assert_eq!(model.activity().next().unwrap().number, 500);
    let shown: Vec<_> = model.notices.shown().iter().map(|it| it.text.as_str()).collect();
    assert_eq!(shown, ["Line 498", "Line 499", "Line 500"]);
}

#[test]
fn a_forced_call_sounds_once_and_does_not_take_the_selection() {
    let mut model = in_a_call();
    let forced = incoming(TWO, Commencement::Forced, Phase::Active);
    assert_eq!(after(&mut model, forced.clone()), [Output::Play(Tone::Forced)]);
    assert_eq!(after(&mut model, forced), []);
    assert_eq!(model.selected().unwrap().id, ONE);
    assert_eq!(after(&mut model, Event::CallEnded { call: ONE }), [Output::Play(Tone::Ended)]);
    assert_eq!(model.selected().unwrap().id, TWO);
}

#[test]
fn an_incoming_call_rings_without_a_tile_until_it_is_answered() {
    let mut model = in_a_call();
    after(&mut model, incoming(TWO, Commencement::Manual, Phase::Ringing));
    assert_eq!((model.ringing(), model.tiles().len()), (Some(Tone::Ring), 1));
    model.answer(TWO);
    let answered = after(&mut model, incoming(TWO, Commencement::Manual, Phase::Active));
    assert_eq!(answered, [Output::Send(Command::Answer { call: TWO })]);
    assert_eq!((model.ringing(), model.tiles().len()), (None, 2));
    assert_eq!(model.selected().unwrap().id, TWO);
}

#[test]
fn a_call_that_is_answered_automatically_is_announced() {
    let event = incoming(ONE, Commencement::Automatic, Phase::Active);
    assert_eq!(after(&mut Model::default(), event), [Output::Play(Tone::AutoAnswered)]);
}

#[test]
fn a_tile_keeps_its_name_between_transmissions() {
    let mut model = in_a_call();
    let tiles = model.tiles();
    assert_eq!(model.feed(&tiles[0]), Some(Feed::Quiet));
    let reception = Reception::Receiving { slot: 3 };
    let streams = vec![Stream {
        sender: PEER.into(),
        reception: reception.clone(),
        fault: None,
        recorded: false,
    }];
    after(&mut model, Event::Call(Call { streams, ..call(ONE, Transmit::Idle) }));
    assert_eq!(model.tiles(), tiles);
    assert_eq!(model.feed(&tiles[0]), Some(Feed::Stream(reception)));
}

#[test]
fn devices_open_before_the_request_and_send_only_when_granted() {
    let mut model = in_a_call();
    assert!(!model.wants_devices());
    model.start_transmitting(Grip::Held);
    assert_eq!((model.wants_devices(), outputs(&mut model)), (true, vec![]));
    model.devices_opened();
    assert_eq!(outputs(&mut model), [Output::Send(Command::Transmit { call: ONE })]);
    let queued = Event::Call(call(ONE, Transmit::Queued { position: Some(2) }));
    assert_eq!(after(&mut model, queued), [Output::Play(Tone::Queued)]);
    assert!(!model.may_send());
    assert_eq!(after(&mut model, Event::Call(call(ONE, GRANTED))), [Output::Play(Tone::Granted)]);
    assert!(model.may_send());
    model.let_go();
    assert_eq!(outputs(&mut model), [END]);
    assert!(!model.may_send() && !model.wants_devices());
    assert_eq!(model.transmit_button(), TransmitButton::Ready(Transmit::Idle));
}

#[test]
fn letting_go_before_the_devices_open_asks_for_nothing() {
    let mut model = in_a_call();
    model.start_transmitting(Grip::Held);
    model.let_go();
    model.devices_opened();
    assert_eq!(outputs(&mut model), []);
}

#[test]
fn a_second_press_outlasts_the_end_of_the_first() {
    let mut model = transmitting(Grip::Held);
    model.let_go();
    model.start_transmitting(Grip::Held);
    model.devices_opened();
    after(&mut model, Event::Call(call(ONE, Transmit::Idle)));
    after(&mut model, Event::Call(call(ONE, GRANTED)));
    assert!(model.may_send());
}

#[test]
fn hands_free_outlasts_a_blur_but_not_a_change_of_call() {
    let mut model = transmitting(Grip::HandsFree);
    model.let_go();
    after(&mut model, Event::Call(call(TWO, Transmit::Idle)));
    assert!(model.may_send());
    model.select(TWO);
    assert_eq!((outputs(&mut model), model.wants_devices()), (vec![END], false));
}

#[test]
fn a_revocation_closes_the_devices_and_stays_on_the_button() {
    let mut model = transmitting(Grip::HandsFree);
    let revoked = Transmit::Revoked { reason: "Time is up.".into() };
    let heard = after(&mut model, Event::Call(call(ONE, revoked.clone())));
    assert_eq!((heard, model.wants_devices()), (vec![Output::Play(Tone::Revoked)], false));
    assert_eq!(model.transmit_button(), TransmitButton::Ready(revoked));
}

#[test]
fn a_grant_that_the_user_did_not_ask_for_opens_nothing_and_is_given_back() {
    for event in [Event::Call(call(ONE, GRANTED)), snapshot(vec![call(ONE, GRANTED)])] {
        let mut model = in_a_call();
        assert_eq!(after(&mut model, event), [END]);
        assert!(!model.wants_devices() && !model.may_send());
    }
}

#[test]
fn calling_with_the_camera_on_latches_the_new_call() {
    let mut model = Model::default();
    model.dial(PEER, CallOptions { transmit: true, ..CallOptions::default() });
    after(&mut model, Event::Call(Call { phase: Phase::Calling, ..call(ONE, Transmit::Idle) }));
    assert!(model.is_hands_free() && !model.may_send());
    after(&mut model, Event::Call(call(ONE, GRANTED)));
    assert!(model.may_send());
}

#[test]
fn a_lost_socket_ends_a_transmission_audibly_and_for_good() {
    let mut model = transmitting(Grip::HandsFree);
    model.lose_socket(0);
    assert_eq!(outputs(&mut model), [Output::Play(Tone::Revoked)]);
    assert_eq!(model.notices.shown().len(), 1);
    assert_eq!(after(&mut model, snapshot(vec![call(ONE, GRANTED)])), [END]);
    assert!(!model.wants_devices() && !model.may_send());
}

#[test]
fn a_snapshot_ends_the_calls_that_it_lacks() {
    let mut model = transmitting(Grip::Held);
    assert_eq!(after(&mut model, snapshot(Vec::new())), [Output::Play(Tone::Ended)]);
    assert_eq!(model.transmit_button(), TransmitButton::Unavailable);
    assert!(!model.wants_devices());
}

#[test]
fn a_tile_is_stale_within_two_seconds_of_its_last_picture() {
    assert_eq!(Freshness::of(0, None, 1_000), Freshness::Starting);
    assert_eq!(Freshness::of(0, None, 3_000), Freshness::Missing(3));
    assert_eq!(Freshness::of(0, Some(5_000), 4_900), Freshness::Live);
    assert_eq!(Freshness::of(0, Some(5_000), 6_750), Freshness::Stale(1));
}

#[test]
fn only_an_unanswered_ping_condemns_a_socket() {
    let mut heartbeat = Heartbeat::new(0);
    heartbeat.heard(100);
    assert_eq!(heartbeat.poll(2_000), Beat::Wait);
    assert_eq!(heartbeat.poll(60_000), Beat::Ping);
    assert_eq!(heartbeat.poll(64_000), Beat::Wait);
    assert_eq!(heartbeat.poll(65_000), Beat::Dead);
    assert_eq!([0, 1, 99].map(retry_delay), [125, 250, 2_000]);
}

#[test]
fn the_grid_suits_the_walls_shape() {
    assert_eq!(grid(0, 1600, 900), (1, 1));
    assert_eq!(grid(2, 1600, 600), (2, 1));
    assert_eq!(grid(2, 1200, 900), (1, 2));
    assert_eq!(grid(16, 1600, 900), (4, 4));
    assert_eq!(grid(17, 688, 416), (5, 4), "each row costs a caption");
}

#[test]
fn durations_read_like_a_clock() {
    assert_eq!([151_000, 3_751_999].map(stopwatch), ["02:31", "1:02:31"]);
    assert_eq!([12, 185].map(age), ["12 s", "3 min 5 s"]);
}
