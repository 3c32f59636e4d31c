//! Keys and messages that other implementations made.

use serde_json::Value;

use super::*;
use crate::{
    IssuedKeys, Kms, NTP_AT_UNIX_EPOCH,
    sakke::{Point, ReceiverKey},
    vectors::{self, bytes, i_message, key_id, list, number, text},
};

fn certificate(kms: &Value) -> Certificate {
    let (uri, period) = (text(&kms["kms_uri"]), number(&kms["period"]));
    Certificate::new(uri, period, &bytes(&kms["Z"]), &bytes(&kms["KPAK"])).unwrap()
}

/// Validates the user's published keys. Where only the RSK is published, any signer will do.
fn keyring(set: &Value, user: &str, period: u64) -> Keyring {
    let (home, keys) = (certificate(&set["kms"]), &set["users"][user]);
    let uid = home.uid(user, period);
    assert_eq!(uid[..], bytes(&keys["uid"]));
    let secret = |name: &str| bytes(&keys[name]).into();
    let own = if keys["ssk"].is_null() {
        let rsk = ReceiverKey::new(Point::read(&bytes(&keys["rsk"])).unwrap()).into();
        KeySet { rsk, ..Kms::generate("", 1, [0; 32]).issue("", period, [0; 32]).unwrap() }
    } else {
        let keys =
            IssuedKeys { period, rsk: secret("rsk"), ssk: secret("ssk"), pvt: bytes(&keys["pvt"]) };
        KeySet::validate(&home, user, &keys).unwrap()
    };
    assert_eq!(own.uid_form().name(), text(&set["uid_form"]));
    Keyring::new(user, home, Vec::new(), vec![own])
}

#[test]
fn the_messages_of_three_vendors_open() {
    let Some(outside) = vectors::load("i_messages") else { return };
    let derived = &vectors::load("derived").unwrap()["i_message"];
    let mut opened_so_far = 0;
    for set in list(&outside["sets"]).iter().chain([derived]) {
        for message in list(&set["messages"]) {
            let (expect, octets) = (&message["expect"], i_message(message));
            let (id, now) = (key_id(&expect["key_id"]), number(&expect["ntp_seconds"]));
            let keyring = keyring(set, text(&message["responder"]), number(&expect["period_no"]));
            let purposes = [Purpose::Group, Purpose::Private, Purpose::ClientServer];
            let purpose = purposes.into_iter().find(|it| id.is_for(*it)).unwrap();
            let from = text(&message["initiator"]);
            let opened = keyring.open(&octets, from, purpose, now - NTP_AT_UNIX_EPOCH);
            let opened = opened.unwrap_or_else(|error| panic!("{}: {error}", message["name"]));
            let secret = bytes(&expect["key"]).try_into().unwrap();
            assert_eq!(opened.key, TrafficKey::new(id, &secret, bytes(&expect["rand"])));
            let names_its_group = set["name"] == "openmcx";
            assert_eq!(opened.groups == ["sip:operations@mcx.test"], names_its_group);
            opened_so_far += 1;
        }
    }
    assert_eq!(opened_so_far, 7);
}

#[test]
fn our_message_is_the_minimal_one_up_to_its_signature() {
    let Some(derived) = vectors::load("derived") else { return };
    let (set, message) = (&derived["i_message"], &derived["i_message"]["messages"][0]);
    let expect = &message["expect"];
    let secret = bytes(&expect["key"]).try_into().unwrap();
    let key = TrafficKey::new(key_id(&expect["key_id"]), &secret, bytes(&expect["rand"]));
    let now = number(&expect["ntp_seconds"]) - NTP_AT_UNIX_EPOCH;
    let alice = keyring(set, text(&message["initiator"]), number(&expect["period_no"]));
    let ours = alice.seal(text(&message["responder"]), &key, None, now, [0; 32]).unwrap();
    let signed = number(&message["signed_octets"]) as usize;
    assert_eq!(ours[..signed], i_message(message)[..signed]);
}

#[test]
fn published_uids_come_out() {
    let Some(rows) = vectors::load("uid") else { return };
    let mut kms = Kms::generate("", 1, [0; 32]).certificate().clone();
    for row in list(&rows) {
        kms.uri = text(&row["kms_uri"]).into();
        (kms.period, kms.offset) = (number(&row["period"]), number(&row["offset"]));
        let period = number(&row["period_no"]);
        assert_eq!(kms.uid(text(&row["uri"]), period)[..], bytes(&row["uid"]));
        if let Some(ntp) = row["ntp_seconds"].as_u64() {
            assert_eq!(kms.period_at(ntp - NTP_AT_UNIX_EPOCH), period);
        }
    }
}

#[test]
fn published_guk_ids_come_out() {
    let Some(rows) = vectors::load("guk_id") else { return };
    for row in list(&rows) {
        let secret = bytes(&row["gmk"]).try_into().unwrap();
        let gmk = TrafficKey::new(key_id(&row["gmk_id"]), &secret, Vec::new());
        assert_eq!(gmk.salted(gmk.id, text(&row["uri"])), key_id(&row["guk_id"]));
    }
}
