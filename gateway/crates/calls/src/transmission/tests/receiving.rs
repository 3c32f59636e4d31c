//! The participant's reception control (6.2.5).

use Kind::*;
use Reception::{Closed, Offered, Receiving, Refused, Requesting};
use sightline_media::{
    ReceptionId,
    SessionCommand::{self, StartReceiving, StopReceiving},
};
use sightline_wire::control::Indicator;

use super::{client::Client, *};

const FIRST: ReceptionId = ReceptionId(1);

fn start(id: u64, n: u64) -> SessionCommand {
    let Sources { audio, video } = sources(n);
    StartReceiving { id: ReceptionId(id), audio: Some(audio), video: Some(video) }
}

fn automatic(n: u64) -> Fields {
    Fields { reception_mode: Some(ReceptionMode::Automatic), ..stream(n) }
}

fn numbered(sequence: u16, fields: Fields) -> Fields {
    Fields { sequence: Some(sequence), ..fields }
}

fn requesting() -> Client {
    let mut client = Client::new();
    client.hear(MediaTransmissionNotification, stream(1));
    client.it.receive(client.now, &user(1));
    client.cleared()
}

fn receiving() -> Client {
    let mut client = Client::new();
    client.hear(MediaTransmissionNotification, numbered(1, automatic(1)));
    client.cleared()
}

/// The steps of test case 6.1.1.2 that are not SIP.
#[test]
fn the_client_passes_conformance_test_case_6_1_1_2() {
    let mut client = Client::with(|it| it.auto_receive = true);
    // Steps 3 to 5, 8 to 10, 13 to 15, 18 to 20, and 23 to 25.
    for (priority, bits) in [
        (CallPriority::Normal, None),
        (CallPriority::Emergency, Some(Indicator::EMERGENCY)),
        (CallPriority::Normal, None),
        (CallPriority::ImminentPeril, Some(Indicator::IMMINENT_PERIL)),
        (CallPriority::Normal, None),
    ] {
        client.it.set_priority(priority);
        client.hear(MediaTransmissionNotification, stream(1));
        let expected = Fields { indicator: bits.map(Indicator), ..stream(1) };
        assert_eq!(client.only(ReceiveMediaRequest), expected);
        client.hear(ReceiveMediaResponse, Fields { result: Some(true), ..stream(1) });
        assert_eq!((client.states(), client.it.poll_timeout()), (vec![Receiving], None));
    }
    // Steps 26 to 28.
    client.it.end_receive(client.now, &user(1));
    assert_eq!(client.only(MediaReceptionEndRequest), stream(1));
    client.hear(MediaReceptionEndResponse, stream(1));
    assert_eq!(client.it.poll_timeout(), None);
    client.hear(TransmissionIdle, none());
    assert_eq!((client.states(), client.kinds()), (vec![], vec![]));
    assert_eq!(client.media(), [start(1, 1), StopReceiving(FIRST)]);
}

#[test]
fn a_manual_notification_waits_for_the_user() {
    let mut client = Client::with(|it| it.reception_priority = Some(3));
    client.hear(MediaTransmissionNotification, stream(1));
    assert_eq!((client.states(), client.kinds(), client.media()), (vec![Offered], vec![], vec![]));
    assert!(!client.it.receive(client.now, &user(2)));
    assert!(client.it.receive(client.now, &user(1)));
    let expected = Fields { reception_priority: Some(3), ..stream(1) };
    assert_eq!(client.only(ReceiveMediaRequest), expected);
    assert_eq!((client.states(), client.media()), (vec![Requesting], vec![start(1, 1)]));
}

#[test]
fn an_automatic_notification_starts_the_reception_unasked() {
    let mut client = Client::new();
    client.hear_with_ack_bit(MediaTransmissionNotification, numbered(9, automatic(1)));
    let ack = client.only(Ack);
    assert_eq!((ack.message_type, ack.sequence), (Some(6), Some(9)));
    assert_eq!((client.states(), client.media()), (vec![Receiving], vec![start(1, 1)]));
}

#[test]
fn an_older_release_with_user_id_one_ssrc_and_bare_responses_works() {
    let mut client = Client::with(|it| it.auto_receive = true);
    let ssrc = Fields { audio_ssrc: Some(7), ..none() };
    client.hear(MediaTransmissionNotification, Fields { user: Some(user(1)), ..ssrc.clone() });
    assert_eq!(client.only(ReceiveMediaRequest).audio_ssrc, Some(7));
    client.hear(ReceiveMediaResponse, none());
    assert_eq!(client.states(), [Receiving]);
    client.hear(TransmissionEndNotify, ssrc);
    let start = StartReceiving { id: FIRST, audio: None, video: None };
    assert_eq!(client.media(), [start, StopReceiving(FIRST)]);
}

#[test]
fn a_rejected_reception_tells_why_and_stops_t103() {
    let mut client = requesting();
    client.hear(ReceiveMediaResponse, cause(Cause::STREAM_LIMIT));
    assert!(matches!(&client.states()[..], [Refused(it)] if it.cause == Some(7)));
    assert_eq!((client.media(), client.it.poll_timeout()), (vec![StopReceiving(FIRST)], None));
}

#[test]
fn t103_repeats_the_request_up_to_c103_and_then_tells_the_user() {
    let mut client = requesting();
    client.wait(3);
    assert_eq!(client.kinds(), [ReceiveMediaRequest; 2]);
    assert!(matches!(&client.states()[..], [Refused(it)] if it.cause.is_none()));
}

#[test]
fn t104_repeats_the_users_end_request_up_to_c104() {
    for mut client in [requesting(), receiving()] {
        client.it.end_receive(client.now, &user(1));
        assert_eq!(client.media(), [StopReceiving(FIRST)]);
        client.wait(3);
        assert_eq!(client.kinds(), [MediaReceptionEndRequest; 3]);
        assert_eq!((client.states(), client.it.poll_timeout()), (vec![Closed], None));
    }
}

#[test]
fn an_override_ends_the_reception() {
    let mut client = receiving();
    client.hear(MediaReceptionOverrideNotification, Fields { overridden: Some(user(1)), ..none() });
    assert_eq!(client.only(MediaReceptionEndRequest), stream(1));
    assert_eq!(client.media(), [StopReceiving(FIRST)]);
    assert!(matches!(client.states()[..], [Refused(_)]));
}

#[test]
fn a_permission_that_an_override_has_overtaken_is_not_trusted() {
    let mut client = Client::new();
    let fields = Fields { overridden: Some(user(1)), ..none() };
    client.hear(MediaReceptionOverrideNotification, numbered(3, fields));
    client.hear(MediaTransmissionNotification, numbered(1, automatic(1)));
    client.hear(ReceiveMediaResponse, numbered(2, stream(1)));
    assert_eq!((client.kinds(), client.states()), (vec![ReceiveMediaRequest], vec![Requesting]));
}

#[test]
fn the_server_can_end_a_reception() {
    let mut client = receiving();
    client.hear_with_ack_bit(MediaReceptionEndRequest, stream(1));
    let sent = client.sent();
    assert_eq!(
        (sent[0].fields.message_name, sent[0].fields.message_type),
        (Some(*b"MCV2"), Some(2))
    );
    assert_eq!(
        (sent[1].kind, client.media()),
        (MediaReceptionEndResponse, vec![StopReceiving(FIRST)])
    );
}

#[test]
fn end_notify_and_idle_remove_the_stream_with_its_timers() {
    for (kind, fields) in [(TransmissionEndNotify, stream(1)), (TransmissionIdle, none())] {
        let mut client = requesting();
        client.hear(kind, fields);
        assert_eq!((client.states(), client.media()), (vec![], vec![StopReceiving(FIRST)]));
        assert_eq!(client.it.poll_timeout(), None);
    }
}

#[test]
fn auto_receive_fills_the_free_places_and_leaves_closed_streams_alone() {
    let mut client = Client::with(|it| (it.auto_receive, it.max_streams) = (true, 2));
    (1..=4).for_each(|n| client.hear(MediaTransmissionNotification, numbered(n as u16, stream(n))));
    assert_eq!(client.states(), [Requesting, Requesting, Offered, Offered]);
    client.it.end_receive(client.now, &user(1));
    client.hear(MediaTransmissionNotification, numbered(1, stream(1)));
    assert_eq!(client.states(), [Closed, Requesting, Requesting, Offered]);
    client.hear(TransmissionEndNotify, stream(2));
    assert_eq!(client.states(), [Closed, Requesting, Requesting]);
}

#[test]
fn a_refused_stream_is_asked_for_again_when_another_ends() {
    let mut client = Client::with(|it| it.auto_receive = true);
    client.hear(MediaTransmissionNotification, automatic(1));
    client.hear(MediaTransmissionNotification, stream(2));
    client.hear(ReceiveMediaResponse, Fields { result: Some(false), ..stream(2) });
    client.hear(TransmissionEndNotify, stream(1));
    assert_eq!(client.states(), [Requesting]);
}

#[test]
fn a_closed_stream_is_reopened_by_a_new_announcement_but_not_by_a_repeat() {
    let mut client = receiving();
    client.it.end_receive(client.now, &user(1));
    client.hear(MediaTransmissionNotification, numbered(1, automatic(1)));
    assert_eq!(client.states(), [Closed]);
    client.hear(MediaTransmissionNotification, numbered(2, automatic(1)));
    assert_eq!(client.states(), [Receiving]);
}

#[test]
fn an_overtaken_announcement_is_ignored_even_as_the_numbers_wrap() {
    let mut client = Client::new();
    client.hear(TransmissionEndNotify, numbered(0, stream(1)));
    client.hear(MediaTransmissionNotification, numbered(u16::MAX, automatic(1)));
    assert_eq!(client.states(), []);
    client.hear(MediaTransmissionNotification, numbered(2, automatic(1)));
    client.hear(TransmissionEndNotify, numbered(0, stream(1)));
    client.hear(TransmissionIdle, numbered(1, none()));
    assert_eq!(client.states(), [Receiving]);
    client.wait(10);
    client.hear(TransmissionIdle, numbered(1, none()));
    assert_eq!(client.states(), []);
}

#[test]
fn other_ssrcs_from_the_same_sender_are_a_new_stream() {
    let mut client = receiving();
    let fields = Fields { transmitting_user: Some(user(1)), ..automatic(5) };
    client.hear(MediaTransmissionNotification, fields);
    assert_eq!(client.media(), [StopReceiving(FIRST), start(2, 5)]);
}

#[test]
fn at_most_256_transmissions_are_tracked() {
    let mut client = Client::new();
    (1..300).for_each(|n| client.hear(MediaTransmissionNotification, stream(n)));
    assert_eq!(client.states().len(), 256);
}
