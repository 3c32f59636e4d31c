use proptest::prelude::*;

use super::*;
use crate::{Content, testing::*};

const PREFIXED: &str = "\u{feff}<?xml version='1.0'?><!-- note -->\
    <v:mcvideoinfo xmlns:v='urn:3gpp:ns:mcvideoInfo:1.0' xmlns:x='urn:x'><v:mcvideo-Params>\
    <v:anyExt><v:user-requested-priority>3</v:user-requested-priority></v:anyExt>\
    <x:extra a='1 &amp; 2'>t&#xe9;</x:extra>\
    <v:mcvideo-access-token>secret</v:mcvideo-access-token>\
    <v:mcvideo-request-uri> sip:a&amp;b@example.org </v:mcvideo-request-uri>\
    <v:session-type><![CDATA[private]]></v:session-type>\
    </v:mcvideo-Params></v:mcvideoinfo>";

#[test]
fn info_is_read_in_any_spelling_and_written_in_the_schemas_order_without_the_token() {
    let info = Info::decode(PREFIXED.as_bytes()).unwrap();
    assert_eq!(
        info.encode().lines().last().unwrap(),
        "<mcvideoinfo xmlns=\"urn:3gpp:ns:mcvideoInfo:1.0\"><mcvideo-Params>\
         <session-type>private</session-type>\
         <mcvideo-request-uri type=\"Normal\"><mcvideoURI>sip:a&amp;b@example.org</mcvideoURI></mcvideo-request-uri>\
         <extra xmlns=\"urn:x\" a=\"1 &amp; 2\">t\u{e9}</extra>\
         <anyExt><user-requested-priority>3</user-requested-priority></anyExt>\
         </mcvideo-Params></mcvideoinfo>"
    );
}

#[test]
fn entities_are_never_expanded_and_depth_is_bounded() {
    for (text, cause) in [
        (
            "<!DOCTYPE a [<!ENTITY e SYSTEM 'file:///etc/passwd'>]><mcvideoinfo>&e;</mcvideoinfo>",
            "it has a DOCTYPE",
        ),
        ("<mcvideoinfo>&e;</mcvideoinfo>", "it uses an entity"),
        ("<mcvideoinfo a='&e;'/>", "it uses an entity"),
        (&"<a>".repeat(10_000), "it is over 32 levels deep, or has over 4,096 elements"),
        ("<mcvideoinfo><a></b></mcvideoinfo>", "it is not well-formed XML"),
        ("<mcvideoinfo>", "it ends too early"),
    ] {
        assert_eq!(Info::decode(text.as_bytes()).unwrap_err(), cause);
    }
}

#[test]
fn the_small_bodies_read_back_as_written() {
    fn check<T: Content + PartialEq + std::fmt::Debug>(content: T) {
        assert_eq!(T::decode(content.encode().as_bytes()).unwrap(), content);
    }
    check(ResourceList(vec!["sip:a@x?h=\"<1>\"&i=2".into(), "sip:b@x".into()]));
    check(ServiceSettings {
        client_id: "urn:uuid:1".into(),
        answer_mode: Some(AnswerMode::Manual),
        designated: Some(true),
    });
    check(KeyframeRequest);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_document_is_refused_or_keeps_its_meaning_when_written_again(bytes in damaged(PREFIXED.into())) {
        if let Ok(first) = Info::decode(&bytes) {
            let again = Info::decode(first.encode().as_bytes()).unwrap();
            prop_assert_eq!((again.session_type, again.request_uri), (first.session_type, first.request_uri));
        }
    }
}

fn affiliations() -> Affiliations {
    let (user, client_id, publication) =
        ("sip:a@x".into(), "urn:uuid:1".into(), Some("<1>".into()));
    Affiliations {
        user,
        client_id,
        groups: vec!["sip:g@x".parse().unwrap()],
        confirmed: true,
        devices: Some((2, false)),
        publication,
    }
}

fn aliases() -> Aliases {
    let entries = vec![("sip:chief@x".parse().unwrap(), Some(AliasStatus::TakeOverPossible))];
    Aliases {
        user: "sip:a@x".into(),
        client_id: "1".into(),
        entries,
        take_over: true,
        publication: Some("p".into()),
    }
}

fn regroup() -> Regroup {
    let [temporary, one, other] = ["sip:t@x", "sip:g@x", "sip:g@y"].map(|it| it.parse().unwrap());
    Regroup { temporary: Some(temporary), groups: Some([one, other]) }
}

fn conference() -> Conference {
    let users = vec![("sip:a@x".parse().unwrap(), true), ("sip:b@x".parse().unwrap(), false)];
    Conference { group: "sip:g@x".into(), version: 7, partial: true, users, numbered: false }
}

#[test]
fn the_group_bodies_read_back_as_written() {
    assert_eq!(Affiliations::decode(affiliations().encode().as_bytes()), Ok(affiliations()));
    assert_eq!(Aliases::decode(aliases().encode().as_bytes()), Ok(aliases()));
    assert!(!Aliases::decode(affiliations().encode().as_bytes()).unwrap().says_anything());
    assert_eq!(Conference::decode(conference().encode().as_bytes()), Ok(conference()));
    let group = "sip:g@x".parse().ok();
    let info = Info {
        alias: "sip:chief@x".parse().ok(),
        to_alias: true,
        about_aliases: true,
        session_type: Some(SessionType::Pull),
        calling_group: group,
        emergency: Some(true),
        alert: Some(false),
        broadcast: true,
        alert_received: true,
        ..Info::default()
    };
    assert_eq!(Info::decode(info.encode().as_bytes()), Ok(info));
}

#[test]
fn an_indicator_may_be_bare_or_a_digit_but_not_anything_else() {
    let read = |value: &str| {
        let text = format!(
            "<mcvideoinfo><mcvideo-Params><emergency-ind>{value}</emergency-ind></mcvideo-Params></mcvideoinfo>"
        );
        Info::decode(text.as_bytes()).map(|it| it.emergency)
    };
    assert_eq!(
        (read(" 1 "), read("<mcvideoBoolean>False</mcvideoBoolean>")),
        (Ok(Some(true)), Ok(Some(false)))
    );
    assert_eq!(read("yes").unwrap_err(), "<emergency-ind> is neither true nor false");
}

#[test]
fn fifty_north_ten_east_is_coded_as_in_ts_23_032() {
    let text = Location::report(Point { latitude: 50.0, longitude: 10.0 }).unwrap().encode();
    assert!(text.contains(">466033<") && text.contains(">4660337<"), "{text}");
    assert_eq!(Location::report(Point { latitude: f64::NAN, longitude: 0.0 }), None);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_place_reads_back_within_three_metres(latitude in -90.0..90.0, longitude in -180.0..180.0) {
        let point = Location::report(Point { latitude, longitude }).unwrap().point().unwrap();
        prop_assert!((point.latitude - latitude).abs() < 2.5e-5 && (point.longitude - longitude).abs() < 2.5e-5);
    }

    #[test]
    fn a_damaged_patch_is_refused_or_can_be_written_again(bytes in damaged(regroup().encode().into())) {
        if let Ok(first) = Regroup::decode(&bytes) {
            prop_assert_eq!(Regroup::decode(first.encode().as_bytes()), Ok(first));
        }
    }

    #[test]
    fn damaged_group_bodies_are_refused_or_can_be_written_again(
        presence in damaged(affiliations().encode().into()),
        roles in damaged(aliases().encode().into()),
        members in damaged(conference().encode().into()),
        place in damaged(Location::report(Point { latitude: 1.0, longitude: 2.0 }).unwrap().encode().into()),
    ) {
        if let Ok(first) = Affiliations::decode(&presence) {
            prop_assert_eq!(Affiliations::decode(first.encode().as_bytes()).unwrap().groups, first.groups);
        }
        if let Ok(first) = Aliases::decode(&roles) {
            prop_assert_eq!(Aliases::decode(first.encode().as_bytes()).unwrap().entries, first.entries);
        }
        if let Ok(first) = Conference::decode(&members) {
            prop_assert_eq!(Conference::decode(first.encode().as_bytes()).unwrap().users, first.users);
        }
        if let Some(point) = Location::decode(&place).ok().and_then(|it| it.point()) {
            prop_assert!(point.latitude.abs() <= 90.0 && point.longitude.abs() <= 180.0);
        }
    }
}
