//! The participant's own transmission (6.2.4).

use Kind::*;
use sightline_media::SessionCommand::{StartSending, StopSending};
use sightline_wire::control::{Indicator, QueueInfo, Source};

use super::{client::Client, participant::Output, *};

fn position(position: u8) -> Fields {
    Fields { queue_info: Some(QueueInfo { position, priority: 0 }), ..none() }
}

fn requesting() -> Client {
    let mut client = Client::new();
    client.it.transmit(client.now);
    client.cleared()
}

fn queued() -> Client {
    let mut client = requesting();
    client.hear(QueuePositionInfo, position(2));
    client.cleared()
}

fn granted() -> Client {
    Client::with(|it| it.start = Start::Granted(sources(0))).cleared()
}

#[test]
fn a_request_carries_the_priority_the_indicator_and_the_servers_ssrc() {
    let mut client = Client::with(|it| it.priority = Some(7));
    client.it.set_priority(CallPriority::Emergency);
    client.it.transmit(client.now);
    let indicator = Some(Indicator(Indicator::EMERGENCY));
    let fields = Fields { priority: Some(7), indicator, ..none() };
    assert_eq!(
        client.sent(),
        [Message { kind: TransmissionRequest, wants_ack: false, ssrc: 2, fields }]
    );
    assert_eq!(client.it.sending(), Sending::Requesting);
    assert_eq!(client.take(|it| Some(it.clone())), [Output::Changed]);
}

#[test]
fn without_the_servers_ssrc_our_own_heads_a_message() {
    let mut client = Client::with(|it| it.peer_ssrc = None);
    client.it.transmit(client.now);
    assert_eq!(client.sent()[0].ssrc, 1);
}

#[test]
fn t100_repeats_the_request_up_to_c100_and_then_tells_the_user() {
    let mut client = requesting();
    client.wait(2);
    assert_eq!(client.kinds(), [TransmissionRequest; 2]);
    client.wait(1);
    assert!(matches!(client.it.sending(), Sending::Refused(it) if it.cause.is_none()));
    assert_eq!((client.kinds(), client.it.poll_timeout()), (vec![], None));
}

#[test]
fn an_implicit_request_sends_nothing_until_t100_expires() {
    let mut upgraded = Client::new();
    upgraded.it.expect_grant(upgraded.now);
    for mut client in [Client::with(|it| it.start = Start::Requested), upgraded] {
        assert_eq!((client.kinds(), client.it.sending()), (vec![], Sending::Requesting));
        client.wait(1);
        assert_eq!(client.kinds(), [TransmissionRequest]);
    }
}

#[test]
fn a_grant_in_the_answer_starts_media_once() {
    let mut client = Client::with(|it| it.start = Start::Granted(sources(5)));
    client.it.expect_grant(client.now);
    client.hear(TransmissionGranted, Fields { duration: Some(9), ..stream(5) });
    assert_eq!(client.media(), [StartSending(sources(5))]);
    assert_eq!(client.it.sending(), Sending::Granted { duration: Some(SECOND * 9) });
}

#[test]
fn a_grant_starts_media_with_its_ssrcs_whether_queued_or_not() {
    for mut client in [requesting(), queued()] {
        client.hear(TransmissionGranted, stream(5));
        assert_eq!(client.media(), [StartSending(sources(5))]);
        assert_eq!(client.it.sending(), Sending::Granted { duration: None });
        assert_eq!(client.it.poll_timeout(), None);
    }
}

#[test]
fn a_grant_with_one_ssrc_leaves_us_our_own() {
    let mut client = requesting();
    client.hear(TransmissionGranted, Fields { audio_ssrc: Some(9), ..none() });
    assert_eq!(client.media(), [StartSending(sources(0))]);
}

#[test]
fn the_ack_bit_draws_an_ack_that_names_the_message() {
    let mut client = requesting();
    client.hear_with_ack_bit(TransmissionGranted, none());
    let (source, message_name) = (Some(Source::Participant), Some(*b"MCV1"));
    assert_eq!(client.only(Ack), Fields { source, message_name, message_type: Some(0), ..none() });
}

#[test]
fn a_rejection_is_a_sentence_until_the_user_lets_go() {
    for (cause, sentence) in [
        (Cause::from(1), "Too many others are transmitting."),
        (Cause::from(99), "The server refused the transmission."),
        (Cause::other("not\nnow."), "The server refused the transmission: not now."),
    ] {
        let mut client = requesting();
        let reason = Reason { cause: Some(cause.code), sentence: sentence.into() };
        client.hear(TransmissionRejected, Fields { cause: Some(cause), ..none() });
        assert_eq!(client.it.sending(), Sending::Refused(reason));
        client.it.end_transmit(client.now);
        assert_eq!((client.it.sending(), client.it.poll_timeout()), (Sending::Idle, None));
    }
}

#[test]
fn queue_position_info_stops_t100_and_t102() {
    let mut client = queued();
    assert_eq!(client.it.sending(), Sending::Queued { position: Some(2) });
    client.wait(4);
    client.it.ask_queue_position(client.now);
    assert_eq!(client.kinds(), [QueuePositionRequest]);
    client.hear(QueuePositionInfo, position(QueueInfo::UNDISCLOSED));
    assert_eq!(client.it.sending(), Sending::Queued { position: None });
    client.wait(4);
    assert_eq!(client.kinds(), []);
}

#[test]
fn a_queued_participant_checks_its_place_every_five_seconds_and_keeps_it_unanswered() {
    let mut client = queued();
    client.wait(30);
    assert_eq!(client.kinds(), [QueuePositionRequest; 6]);
    assert_eq!(client.it.sending(), Sending::Queued { position: Some(2) });
}

#[test]
fn t102_repeats_up_to_c102_and_then_ends_the_request() {
    let mut client = queued();
    client.it.ask_queue_position(client.now);
    client.wait(2);
    assert_eq!(client.kinds(), [QueuePositionRequest; 3]);
    client.wait(1);
    assert_eq!(client.kinds(), [TransmissionEndRequest]);
}

#[test]
fn the_server_can_take_a_request_off_the_queue() {
    for (kind, fields) in [
        (TransmissionCancelRequestNotify, none()),
        (QueuePositionInfo, position(QueueInfo::NOT_QUEUED)),
    ] {
        let mut client = queued();
        client.hear(kind, fields);
        assert!(matches!(client.it.sending(), Sending::Refused(_)));
    }
}

#[test]
fn the_user_can_end_in_every_active_state() {
    for (mut client, media) in
        [(requesting(), vec![]), (queued(), vec![]), (granted(), vec![StopSending])]
    {
        client.it.end_transmit(client.now);
        assert_eq!((client.only(TransmissionEndRequest), client.media()), (stream(0), media));
        client.hear(TransmissionEndResponse, none());
        assert_eq!((client.it.sending(), client.it.poll_timeout()), (Sending::Idle, None));
    }
}

#[test]
fn t101_repeats_the_end_request_up_to_c101() {
    let mut client = granted();
    client.it.end_transmit(client.now);
    client.wait(3);
    assert_eq!(client.kinds(), [TransmissionEndRequest; 3]);
    assert_eq!(client.it.poll_timeout(), None);
}

#[test]
fn a_press_during_the_end_is_sent_after_it() {
    let mut client = granted();
    client.it.end_transmit(client.now);
    client.it.transmit(client.now);
    assert_eq!(client.kinds(), [TransmissionEndRequest]);
    assert_eq!(client.it.sending(), Sending::Requesting);
    client.hear(TransmissionEndResponse, none());
    assert_eq!(client.kinds(), [TransmissionRequest]);
}

#[test]
fn a_revocation_stops_media_and_is_confirmed() {
    let mut client = granted();
    client.hear(TransmissionRevoked, cause(Cause::PRE_EMPTED));
    assert_eq!((client.media(), client.kinds()), (vec![StopSending], vec![TransmissionEndRequest]));
    client.hear(TransmissionEndResponse, none());
    assert!(matches!(client.it.sending(), Sending::Revoked(it) if it.cause == Some(4)));
}

#[test]
fn revocation_with_cause_7_goes_back_into_the_queue() {
    let mut client = granted();
    client.hear(TransmissionRevoked, cause(Cause::QUEUE_THE_TRANSMISSION));
    assert_eq!((client.media(), client.kinds()), (vec![StopSending], vec![QueuePositionRequest]));
    assert_eq!(client.it.sending(), Sending::Queued { position: None });
}

#[test]
fn the_servers_end_request_stops_media_and_is_answered_each_time() {
    let mut client = granted();
    client.hear(TransmissionEndRequest, cause(Cause::NO_RECEIVER));
    client.hear(TransmissionEndRequest, cause(Cause::NO_RECEIVER));
    assert_eq!(client.media(), [StopSending]);
    assert_eq!(client.kinds(), [TransmissionEndResponse; 2]);
    assert!(matches!(client.it.sending(), Sending::Revoked(it) if it.cause == Some(8)));
}

#[test]
fn a_grant_or_a_place_that_nobody_wants_is_handed_back() {
    for kind in [TransmissionGranted, QueuePositionInfo, TransmissionRevoked] {
        let mut client = Client::new();
        client.hear(kind, none());
        assert_eq!((client.kinds(), client.media()), (vec![TransmissionEndRequest], vec![]));
        assert_eq!(client.it.sending(), Sending::Idle);
    }
}

#[test]
fn messages_without_a_rule_and_broken_datagrams_change_nothing() {
    let mut client = granted();
    for kind in [TransmissionRejected, QueuePositionInfo, TransmissionRequest, TransmissionIdle] {
        client.hear(kind, none());
    }
    assert!(client.it.handle_datagram(client.now, b"hello").is_err());
    assert_eq!(client.it.poll(), None);
    assert_eq!(client.it.sending(), Sending::Granted { duration: None });
}

#[test]
fn a_remote_cancel_is_repeated_and_only_its_failure_is_reported() {
    let mut client = Client::new();
    (1..=3).for_each(|n| client.it.revoke(client.now, &user(n)));
    let answer = |n, result| Fields { user: Some(user(n)), result: Some(result), ..none() };
    client.hear(RemoteTransmissionCancelResponse, answer(2, false));
    client.hear(RemoteTransmissionCancelResponse, answer(1, true));
    client.wait(3);
    assert_eq!(client.kinds(), [RemoteTransmissionCancelRequest; 5]);
    let failed = client.take(|it| match it {
        Output::RevokeFailed(user, _) => Some(user.clone()),
        _ => None,
    });
    assert_eq!(failed, [user(2), user(3)]);
}
