use std::{fs, path::Path};

use serde_json::Value;

use super::{
    cipher::{Kind, Master},
    *,
};
use crate::{KeyId, Purpose, TrafficKey};

fn key(purpose: Purpose, byte: u8) -> TrafficKey {
    TrafficKey::generate(purpose, |it| it.fill(byte))
}

fn pair() -> [Srtp; 2] {
    let key = key(Purpose::Private, 1);
    [true, false].map(|initiator| Srtp::new(MediaKeys::Private { key: key.clone(), initiator }))
}

fn member(byte: u8, user: &str, first_wraps: u32) -> MediaKeys {
    MediaKeys::Group { key: key(Purpose::Group, byte), user: user.into(), first_wraps }
}

fn rtp(sequence: u16) -> Vec<u8> {
    let extension = b"timessrc\xbe\xde\0\x01\x40\x01\0\0a secret picture";
    [&[0x90, 96][..], &sequence.to_be_bytes(), extension].concat()
}

#[test]
fn the_published_vectors_are_met() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../../../shared/reference/security-vectors.json");
    let Ok(text) = fs::read_to_string(&path) else {
        return eprintln!("skipped: there is no {}", path.display());
    };
    let all: Value = serde_json::from_str(&text).unwrap();
    let bytes = |it: &Value| hex::decode(it.as_str().unwrap()).unwrap();
    let id = |it: &Value| KeyId(word(&bytes(it), 0).unwrap());
    let traffic = |it: &Value, id| {
        TrafficKey::new(id, &bytes(&it["key"]).try_into().unwrap(), bytes(&it["rand"]))
    };
    for it in all["srtp_master"].as_array().unwrap() {
        let (bundle, stream) = (id(&it["csb_id"]), it["cs_id"].as_u64().unwrap() as u8);
        let master = Master::derive(&traffic(it, bundle), stream, bundle);
        assert_eq!(master.key[..], bytes(&it["master_key"]));
        assert_eq!(master.salt[..], bytes(&it["master_salt"]));
    }

    let it = &all["srtp_gcm"];
    let master = Master {
        key: <[u8; 16]>::try_from(bytes(&it["master_key"])).unwrap().into(),
        salt: <[u8; 12]>::try_from(bytes(&it["master_salt"])).unwrap().into(),
    };
    let ([mut media, _], hop) = (pair(), Hop::default());
    hop.set_key(&key(Purpose::ClientServer, 2), 1);
    media.sender = master.cipher(Kind::Rtp);
    hop.lock().as_mut().unwrap().cipher = master.cipher(Kind::Rtcp);
    let without_mki = |it: &[u8]| it[..it.len() - 4].to_vec();
    assert_eq!(without_mki(&media.seal(&bytes(&it["rtp"])).unwrap()), bytes(&it["srtp"]));
    assert_eq!(without_mki(&hop.seal(&bytes(&it["rtcp"])).unwrap()), bytes(&it["srtcp"]));

    let [caller, callee, group, control] = &all["derived"]["packets"].as_array().unwrap()[..]
    else {
        panic!("other packets")
    };
    let of = |it: &Value| traffic(it, id(&it["mki"]));
    let user = "sip:alice@example.org".into();
    for (it, keys) in [
        (caller, MediaKeys::Private { key: of(caller), initiator: true }),
        (callee, MediaKeys::Private { key: of(callee), initiator: false }),
        (group, MediaKeys::Group { key: of(group), user, first_wraps: 2 }),
    ] {
        assert_eq!(Srtp::new(keys).seal(&bytes(&it["rtp"])).unwrap(), bytes(&it["srtp"]));
    }
    hop.set_key(&of(control), 1);
    assert_eq!(hop.seal(&bytes(&control["rtcp"])).unwrap(), bytes(&control["srtcp"]));
}

#[test]
fn a_packet_opens_once_and_only_whole_and_at_the_other_party() {
    let [mut caller, mut callee] = pair();
    let sealed: Vec<_> = (0..3000).map(|n| caller.seal(&rtp(n)).unwrap()).collect();
    for at in 0..sealed[0].len() {
        let mut changed = sealed[0].clone();
        changed[at] ^= 0x10;
        assert_eq!((callee.open(&changed), callee.open(&sealed[0][..at])), (None, None));
    }
    assert_eq!((caller.open(&sealed[0]), callee.open(&rtp(0))), (None, None));
    for (n, opens) in [(5, true), (3, true), (5, false), (2999, true), (1000, true), (900, false)] {
        assert_eq!(callee.open(&sealed[n]), opens.then(|| rtp(n as u16)), "{n}");
    }
}

#[test]
fn a_receiver_follows_wraps_that_it_saw_or_missed() {
    let [mut caller, mut callee] = pair();
    for n in (0..400_000_u32).step_by(1000) {
        let sealed = caller.seal(&rtp(n as u16)).unwrap();
        if !(100_000..350_000).contains(&n) {
            assert_eq!(callee.open(&sealed), Some(rtp(n as u16)), "{n}");
        }
    }
}

#[test]
fn the_same_ssrc_and_number_never_give_the_same_nonce() {
    let [mut caller, _] = pair();
    let mut calls = [10, 20].map(|wraps| Srtp::new(member(1, "ann", wraps)));
    let body = |srtp: &mut Srtp| srtp.seal(&rtp(7)).unwrap()[20..36].to_vec();
    assert_ne!(body(&mut caller), body(&mut caller));
    assert_ne!(body(&mut calls[0]), body(&mut calls[1]));
}

#[test]
fn members_understand_each_other_across_a_new_key_that_a_removed_one_lacks() {
    let [mut ann, mut bob, mut eve] =
        ["ann", "bob", "eve"].map(|user| Srtp::new(member(1, user, 0xffff_ffff)));
    let first = ann.seal(&rtp(1)).unwrap();
    assert_eq!((bob.open(&first), eve.open(&first)), (Some(rtp(1)), Some(rtp(1))));
    ann.renew(member(2, "ann", 5));
    assert_eq!(ann.open(&bob.seal(&rtp(9)).unwrap()), Some(rtp(9)));
    bob.renew(member(2, "bob", 6));
    let second = ann.seal(&rtp(2)).unwrap();
    assert_eq!((bob.open(&second), eve.open(&second)), (Some(rtp(2)), None));
}

#[test]
fn a_hop_with_a_key_takes_no_clear_changed_or_repeated_control() {
    let (client, server) = (Hop::default(), Hop::default());
    let packet = &b"\x80\xcc\0\x03ssrcMCV0\0\x02\x05\0"[..];
    assert_eq!(server.open(&client.seal(packet).unwrap()).as_deref(), Some(packet));
    client.set_key(&key(Purpose::ClientServer, 3), (1 << 31) - 2);
    server.set_key(&key(Purpose::ClientServer, 3), 0);
    assert_eq!(server.open(packet), None);
    for _ in 0..4 {
        let sealed = client.seal(packet).unwrap().into_owned();
        for at in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[at] ^= 0x80;
            assert_eq!((server.open(&changed), server.open(&sealed[..at])), (None, None));
        }
        assert_eq!(server.open(&sealed).as_deref(), Some(packet));
        assert_eq!(server.open(&sealed), None);
    }
}
