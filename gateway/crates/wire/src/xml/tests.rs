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
