use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};

use super::*;
use crate::vectors::{self, bytes, i_message, key_id, list};

const SAMPLE: IMessage<'static> = IMessage {
    csb_id: KeyId(7),
    time: 9,
    rand: &[1; 16],
    initiator: Name::Uri(b"a"),
    responder: Name::Hidden(&[2; 32]),
    initiator_kms: b"k",
    responder_kms: b"l",
    encapsulated: &[3; ENCAPSULATED_LEN],
    parameters: Some(b"p"),
};

type Payload = (u8, Vec<u8>);

/// The sample's payloads, written out by hand.
fn payloads() -> Vec<Payload> {
    vec![
        (5, vec![1, 0, 0, 0, 9, 8, 8, 8, 8]),
        (11, [&[16][..], &[1; 16]].concat()),
        (14, vec![1, 1, 0, 1, b'a']),
        (14, [&[9, 1, 0, 32][..], &[2; 32]].concat()),
        (14, vec![6, 1, 0, 1, b'k']),
        (14, vec![7, 1, 0, 1, b'l']),
        (26, [&[1, 2, 1, 17][..], &[3; 273]].concat()),
        (21, vec![7, 0, 1, b'p']),
    ]
}

fn message(map: &[u8], payloads: &[Payload]) -> Vec<u8> {
    let mut kinds = payloads.iter().map(|it| it.0).chain([4]);
    let mut octets = [&[1, 26, kinds.next().unwrap(), 0x81, 0, 0, 0, 7], map].concat();
    for ((_, body), next) in payloads.iter().zip(kinds) {
        octets.push(next);
        octets.extend(body);
    }
    [octets, vec![0x20, 0x81], vec![0; 129]].concat()
}

#[test]
fn every_kind_of_map_is_skipped() {
    let srtp_id = [&[2, 0][..], &[5; 18]].concat();
    let generic = [2, 2, 2, 0, 0x82, 0, 1, 0, 2, 5, 5, 1, 5, 3, 0, 0, 0, 0, 0];
    for map in [&[0, 1][..], &srtp_id, &generic] {
        assert_eq!(IMessage::parse(&message(map, &payloads())), Ok(SAMPLE));
    }
}

#[test]
fn a_missing_or_repeated_payload_is_malformed() {
    for index in 0..7 {
        let (mut fewer, mut more) = (payloads(), payloads());
        more.push(fewer.remove(index));
        for payloads in [fewer, more] {
            assert!(matches!(IMessage::parse(&message(&[0, 1], &payloads)), Err(Malformed(_))));
        }
    }
}

#[test]
fn a_cut_or_padded_message_is_malformed() {
    let whole = message(&[0, 1], &payloads());
    let padded = [&whole[..], &[0]].concat();
    for octets in (0..whole.len()).map(|cut| &whole[..cut]).chain([&padded[..]]) {
        assert!(matches!(IMessage::parse(octets), Err(Malformed(_))), "{}", octets.len());
    }
}

#[test]
fn another_cipher_or_an_unknown_payload_is_unsupported() {
    for extra in [(10, vec![0, 0, 0, 3, 0, 1, 1]), (99, vec![0, 0])] {
        let octets = message(&[0, 1], &[payloads(), vec![extra]].concat());
        assert!(matches!(IMessage::parse(&octets), Err(Unsupported(_))));
    }
}

#[test]
fn published_key_parameters_decrypt() {
    let Some(outside) = vectors::load("i_messages") else { return };
    let messages = list(&outside["sets"]).iter().flat_map(|set| list(&set["messages"]));
    for message in messages.filter(|it| it["expect"]["key_parameters_plaintext"].is_string()) {
        let (expect, octets) = (&message["expect"], i_message(message));
        let data = IMessage::parse(&octets).unwrap().parameters.unwrap();
        let text = parameters::plaintext(data, &bytes(&expect["key"]).try_into().unwrap());
        assert_eq!(text, Some(bytes(&expect["key_parameters_plaintext"])));
    }
    for row in list(&vectors::load("dpck").unwrap()) {
        let dpck =
            parameters::dpck(&bytes(&row["key"]).try_into().unwrap(), key_id(&row["key_id"]));
        assert_eq!(dpck[..], bytes(&row["dpck"]));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(1000)
    })]

    #[test]
    fn payloads_come_in_any_order_and_among_optional_ones(
        payloads in Just([payloads(), vec![
            (10, vec![0, 0, 0, 6, 0, 1, 6, 1, 1, 16]),
            (21, [&[6, 1, 22, 0, 1, 2, 1, 17][..], &[4; 273]].concat()),
            (21, vec![0, 0, 2, 1, 2]),
            (14, vec![3, 1, 0, 1, b'x']),
        ]].concat()).prop_shuffle()
    ) {
        let octets = message(&[0, 1], &payloads);
        prop_assert_eq!(IMessage::parse(&octets), Ok(SAMPLE));
    }

    #[test]
    fn what_is_accepted_after_damage_is_written_back_alike(
        damage in vec((any::<Index>(), any::<u8>()), 1..4)
    ) {
        let mut octets = message(&[0, 1], &payloads());
        damage.iter().for_each(|(place, octet)| *place.get_mut(&mut octets) = *octet);
        if let Ok(parsed) = IMessage::parse(&octets) {
            let again = [parsed.signed_octets().unwrap(), vec![0; 129]].concat();
            prop_assert_eq!(IMessage::parse(&again), Ok(parsed));
        }
    }

    #[test]
    fn key_parameters_come_back_only_under_their_key(
        revoked: bool,
        times in [0..1_u64 << 40, 0..1_u64 << 40],
        groups in vec(".{0,20}", 0..3),
    ) {
        let sent = Parameters { security_gateway: true, revoked, activation: times[0], expiry: times[1], groups };
        let data = sent.protect(&[1; 16], KeyId(7), 9, &[0; 32]);
        prop_assert_eq!(Parameters::read(&data, &[1; 16]), Ok(sent));
        prop_assert!(Parameters::read(&data, &[2; 16]).is_err());
    }

    #[test]
    fn any_octets_are_key_parameters_or_malformed(data in vec(prop_oneof![0..3_u8, any::<u8>()], 0..80)) {
        prop_assert!(matches!(Parameters::read(&data, &[1; 16]), Ok(_) | Err(Malformed(_))));
    }
}
