//! Protection by itself: what it hides, what comes back, and what is refused.

mod xmlsec;

use std::sync::Arc;

use proptest::prelude::*;
use sightline_security::{KeyId, TrafficKey, XmlKeys};

use super::{Protection, signature};
use crate::{
    Body, Content, McVideoId,
    body::Part,
    sip::{Headers, Warning},
    testing::{damaged, seeded},
    xml::*,
};

const CSK: &[u8; 16] = b"sixteen byte key";
const CSK_ID: u32 = 0x2abc_def0;
const USER: &str = "sip:ann@secret.example";
const ENCRYPTED: Protection = Protection { confidentiality: true, integrity: false };
const SIGNED: Protection = Protection { confidentiality: false, integrity: true };

fn keys_of(user: &str, id: u32) -> XmlKeys {
    XmlKeys::derive(&TrafficKey::new(KeyId(id), CSK, Vec::new()), user)
}

fn keys() -> XmlKeys {
    keys_of(USER, CSK_ID)
}

fn protect(body: &Body, how: Protection) -> Body {
    let mut count = 0_u8;
    body.protect(&keys(), how, |bytes| {
        count = count.wrapping_add(1);
        bytes.fill(count);
    })
}

/// What a peer that demands `how` makes of a body that has crossed the wire.
fn open(body: &Body, how: Protection) -> Result<Body, Warning> {
    let (headers, bytes) = body.encode();
    let opened = Body::decode(&headers, &bytes).unwrap().unprotect(&[&keys()])?;
    opened.meets(how).map(|()| opened.body)
}

fn id(name: &str) -> McVideoId {
    McVideoId::new(name, "secret.example").unwrap()
}

fn info() -> Info {
    Info {
        session_type: Some(SessionType::Private),
        request_uri: Some(id("fire")),
        calling_user: Some(id("ann")),
        called_party: Some(id("ben")),
        calling_group: Some(id("fire")),
        alias: Some(id("chief")),
        called_alias: Some(id("medic")),
        originated_by: Some(id("cat")),
        emergency: Some(true),
        alert: Some(true),
        imminent_peril: Some(true),
        alert_received: true,
        client_id: Some("urn:uuid:secret".into()),
        ..Info::default()
    }
}

fn part(kind: &str, content: impl Into<Vec<u8>>) -> Arc<Part> {
    let mut headers = Headers::default();
    headers.push("Content-Type", kind);
    Arc::new(Part { headers, content: content.into() })
}

/// One part of every kind.
fn everything() -> Body {
    let (user, client_id) = (USER.to_owned(), "urn:uuid:secret".to_owned());
    let aliases = Aliases { entries: vec![(id("chief"), None)], ..Aliases::default() };
    let mut body = Body::from(&info())
        .with(&ResourceList(vec![format!("{}?a=<1>&b='2'", id("ben"))]))
        .with(&Location::report(Point { latitude: 50.0, longitude: 10.0 }).unwrap())
        .with(&ServiceSettings {
            client_id: client_id.clone(),
            answer_mode: None,
            designated: None,
        })
        .with(&Affiliations { user, client_id, groups: vec![id("fire")], ..Default::default() })
        .with(&Conference {
            group: USER.into(),
            users: vec![(id("ben"), true)],
            ..Default::default()
        });
    body.0.extend([part(Aliases::TYPE, aliases.encode()), part("application/sdp", "v=0")]);
    body
}

fn text(part: &Part) -> String {
    String::from_utf8(part.content.clone()).unwrap()
}

fn changed(body: &Body, index: usize, change: impl FnOnce(String) -> String) -> Body {
    let (mut body, before) = (body.clone(), text(&body.0[index]));
    let after = change(before.clone());
    assert_ne!(before, after);
    Arc::make_mut(&mut body.0[index]).content = after.into();
    body
}

#[test]
fn every_kind_of_part_comes_back_byte_for_byte() {
    for how in [Protection::default(), ENCRYPTED, SIGNED, Protection::FULL] {
        let protected = protect(&everything(), how);
        assert_eq!(open(&protected, how), Ok(everything()));
        assert_eq!(protected.unprotect(&[&keys()]).unwrap().applied, how);
        assert_eq!(protected.seems_protected(), how != Protection::default());
    }
}

#[test]
fn no_identity_indicator_or_place_stays_readable() {
    let all = |body: Body| body.0.iter().map(|it| text(it)).collect::<String>();
    let (plain, sealed) = (all(everything()), all(protect(&everything(), ENCRYPTED)));
    for secret in ["secret", ">true<", "466033"] {
        assert!(plain.contains(secret) && !sealed.contains(secret), "{secret} in {sealed}");
    }
}

#[test]
fn a_body_without_xml_is_left_alone_and_meets_every_demand() {
    let body = Body(vec![part("application/sdp", "v=0")]);
    assert_eq!(open(&protect(&body, Protection::FULL), Protection::FULL), Ok(body));
}

#[test]
fn less_than_is_demanded_is_refused() {
    let refusal = |how| open(&protect(&everything(), how), Protection::FULL).unwrap_err().0;
    assert_eq!([Protection::default(), ENCRYPTED, SIGNED].map(refusal), [139, 139, 140]);
    let sealed = protect(&Body::from(&info()), ENCRYPTED);
    for (place, addition) in [
        ("<session-type>", "<mcvideo-access-token>t</mcvideo-access-token>"),
        ("<EncryptedData ", "<mcvideoURI>sip:eve@x</mcvideoURI>"),
        ("<EncryptedData ", "sip:eve@x"),
    ] {
        let mixed = changed(&sealed, 0, |it| it.replacen(place, &format!("{addition}{place}"), 1));
        assert_eq!(open(&mixed, ENCRYPTED), Err(Warning(140)), "{addition}");
    }
}

#[test]
fn another_key_or_another_users_key_opens_nothing() {
    for keys in [&[][..], &[&keys_of(USER, 7)], &[&keys_of("sip:ben@secret.example", CSK_ID)]] {
        let refusal = |how| protect(&everything(), how).unprotect(keys).unwrap_err().0;
        assert_eq!([SIGNED, ENCRYPTED].map(refusal), [139, 140]);
    }
}

#[test]
fn a_changed_missing_repeated_or_wrapped_signature_is_refused() {
    let good = protect(&Body::from(&info()).with(&ResourceList(vec![USER.into()])), SIGNED);
    let all = text(&good.0[2]);
    let first = &all[all.find("<Signature ").unwrap()..all.find("</Signature>").unwrap() + 12];
    let second = &all[all.rfind("<Signature ").unwrap()..all.rfind("</signatures>").unwrap()];
    let signed_info =
        &first[first.find("<SignedInfo").unwrap()..first.find("<SignatureValue").unwrap()];
    let value = &first[first.find("<SignatureValue>").unwrap()..][..16 + 44];
    let swap = |from: &str, to: &str| changed(&good, 2, |it| it.replacen(from, to, 1));
    let parts = |order: &[usize]| Body(order.iter().map(|it| good.0[*it].clone()).collect());
    let forged = changed(&good, 0, |it| it.replace("ann@", "eve@"));
    let cases = [
        ("changed part", forged.clone()),
        ("changed digest", swap("<DigestValue>", "<DigestValue>AAAA")),
        ("shortened value", swap(value, &value[..16 + 20])),
        ("empty value", swap(value, "<SignatureValue>")),
        ("other algorithm", swap("hmac-sha256", "hmac-sha1")),
        ("missing signature", swap(first, "")),
        ("one in place of another", swap(second, first)),
        ("repeated signature", swap(first, &first.repeat(2))),
        ("wrapped signature", swap(first, &format!("<anyExt>{first}</anyExt>"))),
        (
            "one inside another",
            swap("</Signature>", &format!("<Object>{first}</Object></Signature>")),
        ),
        ("second SignedInfo", swap(signed_info, &signed_info.repeat(2))),
        ("a DOCTYPE", swap("<signatures", "<!DOCTYPE a><signatures")),
        ("missing part", parts(&[0, 2])),
        ("two lists of signatures", parts(&[0, 1, 2, 2])),
        ("part with a taken ID", Body([&forged.0[..1], &good.0].concat())),
        ("unsigned part", Body([&[part("Text/XML ;a=b", "<a/>")], &good.0[..]].concat())),
    ];
    for (name, body) in cases {
        assert_eq!(open(&body, Protection::default()), Err(Warning(139)), "{name}");
    }
}

#[test]
fn what_cannot_be_decrypted_is_refused() {
    let good = protect(&Body::from(&info()).with(&ResourceList(vec![USER.into()])), ENCRYPTED);
    for (index, from, to) in [
        (0, "<CipherValue>AQEB", "<CipherValue>AQEC"),
        (0, "<CipherValue>", "<CipherValue>!"),
        (0, "aes128-gcm", "aes128-cbc"),
        (0, "<KeyName>K", "<KeyName>L"),
        (0, "<session-type>", "<session-type type=\"Encrypted\">"),
        (0, "</mcvideoinfo>", ""),
        (1, "sip:", "sip:AAAA"),
        (1, ";iv=", ";iv=AAAA"),
        (1, ";key-id=", ";id="),
    ] {
        let body = changed(&good, index, |it| it.replacen(from, to, 1));
        assert_eq!(open(&body, Protection::default()), Err(Warning(140)), "{to}");
    }
}

#[test]
fn a_bad_or_swollen_location_is_left_out_and_its_alert_goes_on() {
    let with = |location: String| {
        Body(vec![Body::from(&info()).0.remove(0), part(Location::TYPE, location)])
    };
    for inside in ["<latitude>1</latitude>".repeat(300), "<EncryptedData/>".into(), "<".into()] {
        let body = with(format!("<location-info>{inside}</location-info>"));
        let opened = open(&protect(&body, Protection::FULL), Protection::FULL);
        assert_eq!(opened, Ok(Body::from(&info())));
    }
}

#[test]
fn a_part_keeps_the_content_id_that_a_refer_names() {
    let (mut body, mut headers) =
        (Body::from(&ResourceList(vec![USER.into()])), Headers::default());
    headers.push("Content-ID", "<a&b%@x>");
    body.name_lone_part(&mut headers);
    let opened = open(&protect(&body, Protection::FULL), Protection::FULL).unwrap();
    assert_eq!(
        (signature::content_id(&opened.0[0]), headers),
        (Some("a&b%@x"), Headers::default())
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, ..seeded() })]

    #[test]
    fn any_text_comes_back(value in "\\PC{0,20}") {
        let body = Body::from(&Info { client_id: Some(value.clone()), ..Info::default() }).with(&ResourceList(vec![value]));
        prop_assert_eq!(open(&protect(&body, Protection::FULL), Protection::FULL), Ok(body));
    }

    #[test]
    fn a_document_that_was_readable_reads_the_same_afterwards(bytes in damaged(info().encode().into())) {
        let body = Body(vec![part(Info::TYPE, bytes)]);
        let opened = open(&protect(&body, Protection::FULL), Protection::FULL);
        if let Ok(Some(info)) = body.get::<Info>() {
            prop_assert_eq!(opened.unwrap().get::<Info>(), Ok(Some(info)));
        }
    }

    #[test]
    fn damage_to_a_signed_body_never_changes_what_is_read(bytes in damaged(protect(&small(), Protection::FULL).encode().1.into())) {
        let headers = protect(&small(), Protection::FULL).encode().0;
        if let Ok(Ok(opened)) = Body::decode(&headers, &bytes).map(|it| it.unprotect(&[&keys()]))
            && opened.meets(Protection::FULL).is_ok()
        {
            prop_assert!(opened.body.raw::<Info>().is_none_or(|it| Some(it) == small().raw::<Info>()));
        }
    }

    #[test]
    fn damage_to_an_encrypted_document_never_changes_a_secret(bytes in damaged(protect(&small(), ENCRYPTED).encode().1.into())) {
        if let Ok(Ok(Some(info))) = open(&Body(vec![part(Info::TYPE, bytes)]), ENCRYPTED).map(|it| it.get::<Info>()) {
            prop_assert!(info.request_uri.is_none_or(|it| it == id("fire")));
        }
    }
}

fn small() -> Body {
    Body::from(&Info { request_uri: Some(id("fire")), ..Info::default() })
}
