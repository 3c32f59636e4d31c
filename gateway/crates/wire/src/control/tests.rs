use proptest::{option::of, prelude::*};

use super::*;
use crate::{
    McVideoId,
    testing::{damaged, seeded},
};

fn bytes(hex: &str) -> Vec<u8> {
    let word = |it| u32::from_str_radix(it, 16).unwrap().to_be_bytes();
    hex.split(' ').flat_map(word).collect()
}

fn message(kind: Kind, ssrc: u32, fields: Fields) -> Message {
    Message { kind, wants_ack: false, ssrc, fields }
}

fn decoded(hex: &str) -> Message {
    let [message] = Message::decode_all(&bytes(hex)).unwrap().try_into().unwrap();
    message
}

/// The fields in `hex`, read from a message that holds them.
fn fields(hex: &str) -> Fields {
    decoded(&format!("86CC{:04X} 00000000 4D435631 {hex}", 2 + hex.split(' ').count())).fields
}

fn kinds() -> Vec<Kind> {
    let of_name = |name| (0..16).filter_map(move |number| Kind::from_code(name, number));
    [*b"MCV0", *b"MCV1", *b"MCV2"].into_iter().flat_map(of_name).collect()
}

#[test]
fn known_packets_are_read_and_written_octet_for_octet() {
    let request = Fields { priority: Some(5), ..Fields::default() };
    let emergency = Fields { indicator: Some(Indicator(Indicator::EMERGENCY)), ..request.clone() };
    let ack = message(Kind::TransmissionGranted, 0, Fields::default()).ack(Source::Participant);
    let cause = Some(Cause { code: Cause::TRANSMISSION_LIMIT, phrase: "limit".into() });
    let rejected = message(Kind::TransmissionRejected, 0, Fields { cause, ..Fields::default() });
    let request_of = |fields| message(Kind::TransmissionRequest, 0x1122_3344, fields);
    for (hex, message) in [
        ("80CC0003 11223344 4D435630 00020500", request_of(request)),
        ("80CC0004 11223344 4D435630 00020500 0D021000", request_of(emergency)),
        (
            "84CC0006 00000007 4D435632 0A020000 10064D43 56310000 0C020000",
            message(Kind::Ack, 7, ack),
        ),
        (
            "91CC0005 00000000 4D435631 02070001 6C696D69 74000000",
            Message { wants_ack: true, ..rejected },
        ),
    ] {
        assert_eq!(decoded(hex), message);
        assert_eq!(message.encode(Dialect::default()), bytes(hex));
    }
}

#[test]
fn other_rtcp_and_void_or_multicast_messages_are_skipped() {
    let report = "80C90001 00000001";
    let (void, multicast) = ("85CC0002 00000001 4D435630", "80CC0002 00000001 4D435633");
    let idle = "8FCC0002 00000001 4D435631";
    assert_eq!(decoded(&[report, void, multicast, idle].join(" ")).kind, Kind::TransmissionIdle);
    assert_eq!(kinds().len(), 26);
}

#[test]
fn unknown_and_malformed_fields_are_skipped() {
    let expected = Fields { duration: Some(9), ..Fields::default() };
    for odd in ["63030102 03000000", "C0000201 02000000", "0E020001", "04026869", "16020007"] {
        assert_eq!(fields(&format!("{odd} 01020009")), expected, "{odd}");
    }
    assert_eq!(fields("01020009 04FF0000"), expected);
    assert_eq!(decoded("A0CC0004 00000000 4D435631 01020009 00020004").fields, expected);
}

#[test]
fn broken_framing_is_an_error_that_names_the_cause() {
    let error = |bytes: &[u8]| Message::decode_all(bytes).unwrap_err().to_string();
    assert!(error(&[]).contains("cut short"));
    assert!(error(&bytes("40CC0002 00000001 4D435630")).contains("version 2"));
    assert!(error(&bytes("80CC0003 00000001 4D435630")).contains("shorter"));
    assert!(error(&bytes("80CC0001 00000001")).contains("no name"));
    let one = bytes("80CC0002 00000001 4D435630");
    assert_eq!(Message::decode_all(&one.repeat(MAX_MESSAGES)).unwrap().len(), MAX_MESSAGES);
    assert!(error(&one.repeat(MAX_MESSAGES + 1)).contains("more than 32"));
}

#[test]
fn either_form_of_the_disputed_fields_is_read_and_can_be_written() {
    let expected = Fields { result: Some(true), video_ssrc: Some(7), ..Fields::default() };
    let other = Dialect { video_ssrc_as_24: true, result_in_first_octet: true };
    for (dialect, hex) in
        [(Dialect::default(), "0F020001 17060000 00070000"), (other, "0F020100 18060000 00070000")]
    {
        assert_eq!(fields(hex), expected);
        let written = message(Kind::ReceiveMediaResponse, 0, expected.clone()).encode(dialect);
        assert_eq!(written[12..], bytes(hex));
    }
}

#[test]
fn without_a_result_a_cause_means_rejected() {
    assert!(Fields::default().is_granted());
    assert!(!fields("02020007").is_granted());
    assert!(!fields("0F020000").is_granted());
}

#[test]
fn an_older_release_names_the_sender_in_user_id_and_has_one_ssrc() {
    let old = fields("06087369 703A6140 62000000 0E060000 00090000");
    assert_eq!(old.sender().unwrap().as_str(), "sip:a@b");
    assert_eq!((old.audio_ssrc, old.video_ssrc), (Some(9), None));
}

#[test]
fn an_ack_is_matched_by_what_it_holds() {
    let sent = message(Kind::MediaTransmissionNotification, 0, fields("08020005"));
    let matches = |hex| message(Kind::Ack, 0, fields(hex)).acknowledges(&sent);
    assert!(matches("0C020600") && matches("0C021600") && matches("0C020600 08020005"));
    assert!(!matches("0C020700") && !matches("0C020600 08020004"));
    assert!(!matches("0C020600 10064D43 56320000"));
}

#[test]
fn overlong_values_are_cut_to_fit_their_fields() {
    let long = "é".repeat(200);
    let cause = Some(Cause::other(&long));
    let track = TrackInfo { queueing: true, participant_type: long, references: vec![1; 99] };
    let sent = Fields { cause, track_info: Some(track), ..Fields::default() };
    let written = message(Kind::TransmissionRevoked, 0, sent).encode(Dialect::default());
    let read = Message::decode_all(&written).unwrap().remove(0).fields;
    assert_eq!(read.cause.unwrap().phrase, "é".repeat(126));
    assert_eq!(read.track_info.unwrap().references.len(), 31);
}

prop_compose! {
    fn any_message()(
        kind in prop::sample::select(kinds()),
        (wants_ack, ssrc) in any::<(bool, u32)>(),
        octets in any::<[Option<u8>; 3]>(),
        numbers in any::<[Option<u16>; 4]>(),
        ssrcs in any::<[Option<u32>; 2]>(),
        flags in any::<[Option<bool>; 4]>(),
        names in prop::array::uniform7(of(1..240_usize)),
        cause in of((any::<u16>(), 0..100_usize)),
        queue_info in any::<Option<(u8, u8)>>(),
        message_name in any::<Option<[u8; 4]>>(),
        track in of((any::<bool>(), 0..9_usize, prop::collection::vec(any::<u32>(), 0..4))),
    ) -> Message {
        let id = |at: usize| names[at].map(|n| McVideoId::new(&"a".repeat(n), "b.org").unwrap());
        let fields = Fields {
            priority: octets[0],
            message_type: octets[1],
            reception_priority: octets[2],
            duration: numbers[0],
            queue_size: numbers[1],
            sequence: numbers[2],
            indicator: numbers[3].map(Indicator),
            audio_ssrc: ssrcs[0],
            video_ssrc: ssrcs[1],
            may_request: flags[0],
            result: flags[1],
            source: flags[2].map(|it| if it { Source::Controlling } else { Source::Participant }),
            reception_mode: flags[3]
                .map(|it| if it { ReceptionMode::Manual } else { ReceptionMode::Automatic }),
            transmitting_user: id(0),
            user: id(1),
            queued_user: id(2),
            overriding: id(3),
            overridden: id(4),
            group: id(5),
            functional_alias: id(6),
            cause: cause.map(|(code, n)| Cause { code, phrase: "é".repeat(n) }),
            queue_info: queue_info.map(|(position, priority)| QueueInfo { position, priority }),
            message_name,
            track_info: track.map(|(queueing, n, references)| {
                TrackInfo { queueing, participant_type: "x".repeat(n), references }
            }),
        };
        Message { kind, wants_ack: wants_ack && kind != Kind::Ack, ssrc, fields }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn messages_in_one_datagram_come_back_as_written(
        messages in prop::collection::vec(any_message(), 1..3),
        (video_ssrc_as_24, result_in_first_octet) in any::<(bool, bool)>(),
    ) {
        let dialect = Dialect { video_ssrc_as_24, result_in_first_octet };
        let datagram: Vec<u8> = messages.iter().flat_map(|it| it.encode(dialect)).collect();
        prop_assert_eq!(Message::decode_all(&datagram), Ok(messages));
    }

    #[test]
    fn whatever_is_read_from_a_damaged_datagram_can_be_written_again(
        datagram in any_message().prop_flat_map(|it| damaged(it.encode(Dialect::default()))),
    ) {
        for message in Message::decode_all(&datagram).unwrap_or_default() {
            let again = Message::decode_all(&message.encode(Dialect::default())).unwrap();
            prop_assert_eq!(again[0].kind, message.kind);
            prop_assert_eq!(again[0].fields.sender(), message.fields.sender());
        }
    }
}
