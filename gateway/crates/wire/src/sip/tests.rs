use proptest::prelude::*;

use super::*;
use crate::{Body, testing::*, xml::*};

const PLAIN: &str = "INVITE sip:mcvideo@example.org SIP/2.0\r\n\
    Via: SIP/2.0/UDP [2001:db8::1]:5070;branch=z9hG4bK1;rport\r\n\
    From: <sip:a.b@example.org>;tag=1\r\nTo: <sip:mcvideo@example.org>\r\n\
    Call-ID: c1\r\nCSeq: 7 INVITE\r\n\
    Contact: <sip:a.b@[2001:db8::1]:5070;gr=urn:uuid:1>;+g.3gpp.mcvideo;isfocus\r\n\
    Accept-Contact: *;+g.3gpp.mcvideo;require;explicit\r\n\
    Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\";require\r\n\
    Priv-Answer-Mode: Auto\r\nContent-Length: 0\r\n\r\n";

fn request(bytes: impl AsRef<[u8]>) -> Request {
    match Message::parse(bytes.as_ref()).unwrap() {
        Message::Request(request) => request,
        Message::Response(_) => panic!("a response"),
    }
}

fn with_body(content_type: &str, body: &[u8]) -> Vec<u8> {
    let fields = format!("Content-Type: {content_type}\r\nContent-Length: {}", body.len());
    [PLAIN.replace("Content-Length: 0", &fields).as_bytes(), body].concat()
}

#[test]
fn odd_spellings_mean_the_same_as_the_plain_form() {
    let odd = "\r\nINVITE sip:mcvideo@example.org SIP/2.0\n\
        v : SIP / 2.0 / UDP [2001:db8::1]:5070 ; BRANCH = z9hG4bK1 ;rport, SIP/2.0/TCP b.example\n\
        f: \"A <b>, \\\"c\\\"; d\" <sip:a.b@EXAMPLE.org> ; tag=\"1\"\nt: sip:mcvideo@example.org\n\
        i: c1\ncseq:  7  INVITE\n\
        m: <sip:a.b@[2001:db8::1]:5070;gr=urn:uuid:1>\n ;+g.3gpp.mcvideo;\n\tisfocus\n\
        a: *;+g.3gpp.mcvideo;+g.3gpp.icsi-ref=\"urn:x,urn:urn-7:3gpp-service.ims.icsi.mcvideo\"\n\
        priv-answer-mode: auto;require\n\n";
    for headers in [request(PLAIN).headers, request(odd).headers] {
        let via = headers.via().unwrap();
        assert_eq!((via.branch().unwrap().as_str(), via.port), ("z9hG4bK1", 5070));
        let from = headers.address("From").unwrap();
        assert_eq!(from.id().unwrap().as_str(), "sip:a.b@example.org");
        assert_eq!(from.tag().unwrap(), "1");
        assert_eq!(headers.cseq(), Some((7, Method::Invite)));
        let contact = headers.address("Contact").unwrap();
        assert_eq!(uri_address(&contact.uri), "[2001:db8::1]:5070".parse().ok());
        assert!(headers.has_focus() && headers.asks_for_mcvideo());
        assert_eq!(headers.commencement(), Some(Commencement::Forced));
    }
}

#[test]
fn a_display_name_in_a_legacy_encoding_does_not_hide_later_fields() {
    let (before, after) = PLAIN.split_once("<sip:a.b@example.org>").unwrap();
    let bytes =
        [before.as_bytes(), b"\"J\xf6rg\" <sip:a.b@example.org>", after.as_bytes()].concat();
    assert_eq!(request(bytes).headers.get("Call-ID"), Some("c1"));
}

#[test]
fn a_bad_request_names_its_fault_and_can_be_answered() {
    for (from, to, status, cause) in [
        ("INVITE sip", "DANCE sip", 501, "unknown method"),
        ("sip:mcvideo@example.org SIP", "mcvideo SIP", 400, "bad Request-URI"),
        ("Call-ID: c1\r\n", "", 400, "missing or bad Call-ID"),
        ("7 INVITE", "7 BYE", 400, "missing or bad CSeq"),
        ("Length: 0", "Length: 9", 400, "the body is shorter than Content-Length"),
        ("Length: 0", "Length: -1", 400, "bad Content-Length"),
    ] {
        let error = Message::parse(PLAIN.replace(from, to).as_bytes()).unwrap_err();
        assert_eq!((error.status.0, error.cause.as_str()), (status, cause));
        assert!(error.request.is_some());
    }
    assert_eq!(Message::parse(b"hello").unwrap_err().request, None);
}

#[test]
fn multipart_is_read_in_any_order_and_unknown_parts_pass_on_intact() {
    let list = "<resource-lists><list><entry uri='sip:b@x'/></list></resource-lists>";
    let binary: &[u8] = b"\0\xff\r\n--b 1x\r\n--sightline-00000\r\n\r\n";
    let body = [
        b"preamble\r\n--b 1\r\ncontent-type: application/x-odd\r\n\r\n",
        binary,
        b"\r\n--b 1 \r\nContent-Type: Application/Resource-Lists+XML; charset=utf-8\r\n\r\n",
        list.as_bytes(),
        b"\r\n--b 1--\r\nepilogue",
    ];
    let first = request(with_body("multipart/mixed; boundary=\"b 1\"", &body.concat()));
    assert_eq!(first.body.get(), Ok(Some(ResourceList(vec!["sip:b@x".into()]))));
    let bytes = Message::Request(first.clone()).to_bytes();
    assert!(memchr::memmem::find(&bytes, binary).is_some());
    assert_eq!(request(bytes), first);
}

#[test]
fn a_value_cannot_start_a_header_line_of_its_own() {
    let mut sent = request(PLAIN).with("Subject", "x\r\nPriv-Answer-Mode: Manual");
    sent.headers.warn("example.org", "a \"quote\", and more");
    sent.headers.warn("example.org", Warning::NO_FORCED_ANSWER);
    let headers = request(Message::Request(sent).to_bytes()).headers;
    assert_eq!(headers.all("Priv-Answer-Mode").count(), 1);
    assert_eq!(headers.warning_texts().next().unwrap(), "a \"quote\", and more");
    assert_eq!(headers.warnings().collect::<Vec<_>>(), [Warning(143)]);
}

#[test]
fn an_endless_head_or_a_huge_length_ends_a_stream() {
    for bytes in
        [vec![b'a'; MAX_MESSAGE + 1], PLAIN.replace("Length: 0", "Length: 70000").into_bytes()]
    {
        let mut decoder = StreamDecoder::default();
        decoder.push(&bytes);
        assert_eq!(decoder.poll().unwrap_err().status, Status::MESSAGE_TOO_LARGE);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_stream_gives_the_same_messages_however_it_is_cut(size in 1_usize..700) {
        let message = with_body("text/plain", b"\r\n\r\nbody");
        let mut decoder = StreamDecoder::default();
        let mut found = Vec::new();
        for chunk in [b"\r\n\r\n", &message[..], &message[..], b"\r\n", &message[..]].concat().chunks(size) {
            decoder.push(chunk);
            while let Some(item) = decoder.poll().unwrap() {
                found.extend(match item { StreamItem::Message(bytes) => Some(bytes), StreamItem::Ping => None });
            }
        }
        prop_assert_eq!(found, vec![message; 3]);
    }

    #[test]
    fn a_damaged_message_is_refused_or_survives_being_written_again(bytes in damaged({
        let body = Body::from(&Info::default()).with(&ResourceList(vec!["sip:b@x".into()]));
        Message::Request(request(PLAIN).with_body(body)).to_bytes()
    })) {
        if let Ok(Message::Request(first)) = Message::parse(&bytes) {
            let again = request(Message::Request(first.clone()).to_bytes());
            prop_assert_eq!((again.uri, again.headers.via()), (first.uri, first.headers.via()));
            prop_assert_eq!(again.body.get::<Info>(), first.body.get::<Info>());
        }
    }
}

#[test]
fn a_ping_in_pieces_is_one_ping() {
    let mut decoder = StreamDecoder::default();
    let items = b"\r\n\r\n".map(|byte| {
        decoder.push(&[byte]);
        decoder.poll().unwrap()
    });
    assert_eq!(items, [None, None, None, Some(StreamItem::Ping)]);
}

#[test]
fn a_uris_address_is_found_whatever_its_user_part_and_parameters() {
    for uri in
        ["sip:+44;phone-context=x?y@[::1]:7", "sip:a@[::1]:7;transport=quic;method=X;rport=x?a=b"]
    {
        assert_eq!(uri_address(uri), "[::1]:7".parse().ok(), "{uri}");
    }
}

#[test]
fn a_lone_part_without_a_type_or_with_parts_of_its_own_is_passed_on_as_it_is() {
    for head in ["", "Content-Type: multipart/related;boundary=b\r\n"] {
        let body = format!("--a\r\n{head}\r\ntext\r\n--a--");
        let first = request(with_body("multipart/mixed;boundary=a", body.as_bytes()));
        assert_eq!(request(Message::Request(first.clone()).to_bytes()).body, first.body);
    }
}

#[test]
fn a_call_id_of_control_characters_is_no_call_id() {
    let text = "SIP/2.0 200 OK\r\nv: SIP/2.0/UDP a\r\nf: sip:a@b\r\nt: sip:a@b\r\ni: \0\x01\r\nCSeq: 1 BYE\r\n\r\n";
    assert_eq!(Message::parse(text.as_bytes()).unwrap_err().cause, "missing or bad Call-ID");
}
