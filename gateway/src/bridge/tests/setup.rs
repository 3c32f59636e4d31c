//! Offers, answers, and who gets to connect.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rtc::stun::attributes::ATTR_USERNAME;
use rtc::stun::integrity::MessageIntegrity;
use rtc::stun::message::{BINDING_REQUEST, BINDING_SUCCESS, Message, TransactionId};
use rtc::stun::textattrs::Username;
use tokio::net::UdpSocket;

use super::{Bridge, Browser, Feed, LOOPBACK, bridge, metric};
use crate::bridge::port::MAX_PEERS;

/// One slot, with a `.local` candidate, `bundle-only` lines and several kinds of H.264.
pub fn offer() -> String {
    let fingerprint = ["AB"; 32].join(":");
    let mut text = format!(
        "v=0\no=- 1 1 IN IP4 0.0.0.0\ns=-\nt=0 0\na=fingerprint:sha-256 {fingerprint}\n\
         a=group:BUNDLE a0 v0 a1 v1\n"
    );
    for (n, port) in [(0, 9), (1, 0)] {
        text += &format!(
            "m=audio {port} UDP/TLS/RTP/SAVPF 111 9\na=mid:a{n}\na=setup:actpass\n\
             a=candidate:1 1 udp 1 0f4c9d3e.local 5000 typ host\n\
             a=rtpmap:111 opus/48000/2\na=rtpmap:9 G722/8000\n\
             m=video 0 UDP/TLS/RTP/SAVPF 96 97 98 99\na=bundle-only\na=mid:v{n}\n\
             a=rtpmap:96 VP8/90000\na=rtpmap:97 H264/90000\na=fmtp:97 profile-level-id=42e01f\n\
             a=rtpmap:98 H264/90000\na=fmtp:98 packetization-mode=1;profile-level-id=4d001f\n\
             a=rtpmap:99 H264/90000\na=fmtp:99 packetization-mode=1;profile-level-id=42e01f\n\
             a=rtcp-fb:99 ccm fir\na=rtcp-fb:99 transport-cc\n"
        );
    }
    text.replace('\n', "\r\n")
}

fn answer(bridge: &Bridge, offer: &str) -> Result<String, String> {
    let outcome = bridge.connect(offer, LOOPBACK, Feed::new());
    outcome.map(|(_, answer)| answer).map_err(|error| error.to_string())
}

pub fn values<'a>(answer: &'a str, prefix: &str) -> Vec<&'a str> {
    answer.lines().filter_map(|line| line.strip_prefix(prefix)).collect()
}

#[tokio::test]
async fn the_answer_takes_g722_and_constrained_baseline_with_the_feedback_offered() {
    let answer = answer(&bridge(), &offer()).unwrap();
    assert_eq!(values(&answer, "a=rtpmap:"), ["9 G722/8000", "99 H264/90000"].repeat(2));
    assert_eq!(values(&answer, "a=rtcp-fb:"), ["99 ccm fir"; 2]);
    assert_eq!(values(&answer, "a=group:"), ["BUNDLE a0 v0 a1 v1"]);
    assert_eq!(values(&answer, "a=ice-lite").len(), 1);
}

#[tokio::test]
async fn a_browser_without_h264_still_gets_sound() {
    let answer = answer(&bridge(), &offer().replace("H264", "AV1")).unwrap();
    assert_eq!(values(&answer, "m=video "), ["0 UDP/TLS/RTP/SAVPF 96"; 2]);
    assert_eq!(values(&answer, "a=group:"), ["BUNDLE a0 a1"]);
}

#[tokio::test]
async fn the_candidate_is_the_advertised_address_or_else_one_that_the_browser_can_reach() {
    for (listen, advertised, reached, expected) in [
        ("127.0.0.1:0", Some("192.0.2.7"), "127.0.0.1", Ok("192.0.2.7")),
        ("127.0.0.1:0", None, "::1", Ok("127.0.0.1")),
        ("0.0.0.0:0", None, "::ffff:192.0.2.8", Ok("192.0.2.8")),
        ("0.0.0.0:0", None, "::1", Ok("127.0.0.1")),
        ("0.0.0.0:0", None, "2001:db8::1", Err(true)),
    ] {
        let advertised = advertised.map(|ip| ip.parse().unwrap());
        let bridge = Bridge::bind(listen.parse().unwrap(), advertised).unwrap();
        let outcome = bridge.connect(&offer(), reached.parse().unwrap(), Feed::new());
        let found = outcome
            .as_ref()
            .map(|(_, answer)| values(answer, "a=candidate:")[0].split(' ').nth(4).unwrap())
            .map_err(|error| error.to_string().contains("media.advertised_address"));
        assert_eq!(found, expected);
    }
    let first = bridge();
    let error = Bridge::bind(first.local_addr(), None).err().unwrap();
    assert!(error.to_string().contains("media.webrtc_listen"));
}

#[tokio::test]
async fn a_bad_offer_is_refused_with_its_cause() {
    let (bridge, good) = (bridge(), offer());
    let slot = &good[good.rfind("m=audio").unwrap()..];
    for (offer, cause) in [
        ("hello".into(), "not SDP"),
        ("x".repeat(300_000), "longer than"),
        (good.replace("m=video", "m=audio"), "pairs of an audio and a video line"),
        (good.clone() + &slot.repeat(16), "1 to 17 pairs"),
        (good.replace("sha-256", "sha-1"), "no SHA-256 fingerprint"),
        (good.replace("actpass", "active"), "a=setup:active"),
        (good.replace(" a1 v1", ""), "BUNDLE"),
        (good.replace("G722", "PCMU"), "lacks G.722"),
    ] {
        let error = answer(&bridge, &offer).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(metric(&bridge, "peers"), 0);
}

#[test]
fn a_damaged_offer_is_read_or_refused() {
    let mut random = StdRng::seed_from_u64(1);
    let accepted = (0..2000).filter(|_| {
        let mut text = offer();
        let at = random.random_range(0..text.len());
        let end = text.len().min(at + random.random_range(0..30));
        let filler = ["", " ", "\n", ":", "/", "é", "99999999999", "\nt=\n", "\nr=é é é\n"];
        text.replace_range(at..end, filler[random.random_range(0..filler.len())]);
        crate::bridge::Offer::parse(&text).is_ok()
    });
    assert!((1..2000).contains(&accepted.count()));
}

pub fn check(ufrag: &str, password: &str) -> Message {
    let (crypto, mut message) = (rtc::crypto::default_provider().unwrap(), Message::new());
    let integrity = MessageIntegrity::new_raw_integrity_with_provider(password, crypto.crypto());
    let username = Username::new(ATTR_USERNAME, format!("{ufrag}:theirs"));
    let id = TransactionId::new();
    message
        .build(&[Box::new(BINDING_REQUEST), Box::new(id), Box::new(username), Box::new(integrity)])
        .unwrap();
    message
}

#[tokio::test]
async fn only_a_check_with_the_password_is_answered() {
    let bridge = bridge();
    let (_peer, answer) = bridge.connect(&offer(), LOOPBACK, Feed::new()).unwrap();
    let (ufrag, password) = (values(&answer, "a=ice-ufrag:")[0], values(&answer, "a=ice-pwd:")[0]);
    let good = check(ufrag, password);
    let mut bad = vec![check(ufrag, "wrong").raw, check("other", password).raw, vec![0x80; 40]];
    bad.extend((0..good.raw.len()).map(|length| good.raw[..length].to_vec()));
    let socket = UdpSocket::bind((LOOPBACK, 0)).await.unwrap();
    for datagram in bad.iter().chain([&good.raw]) {
        socket.send_to(datagram, bridge.local_addr()).await.unwrap();
    }
    let (mut buffer, mut reply) = ([0; 2048], Message::new());
    let length = socket.recv(&mut buffer).await.unwrap();
    reply.unmarshal_binary(&buffer[..length]).unwrap();
    assert_eq!((reply.typ, reply.transaction_id), (BINDING_SUCCESS, good.transaction_id));
    assert_eq!(metric(&bridge, "\"stranger\"}"), bad.len() as u64);
}

#[tokio::test]
async fn a_certificate_that_the_offer_did_not_name_gets_no_media() {
    let (bridge, feed) = (bridge(), Feed::new());
    let mut browser = Browser::new().await;
    let offer = browser.offer.replace(values(&browser.offer, "a=fingerprint:")[0], "sha-256 AB");
    let (peer, answer) = bridge.connect(&offer, LOOPBACK, Feed::new()).unwrap();
    peer.show(0, Some(feed.clone()));
    browser.accept(&answer);
    browser.until("the refusal", |_| metric(&bridge, "\"unusable\"}") > 0).await;
    assert!(!feed.is_watched() && !browser.connected);
    assert_eq!(metric(&bridge, "\"connected\"}"), 0);
}

#[tokio::test]
async fn connections_are_limited_and_a_dropped_one_makes_room() {
    let bridge = bridge();
    let connect = || bridge.connect(&offer(), LOOPBACK, Feed::new());
    let mut peers: Vec<_> = (0..MAX_PEERS).map(|_| connect().unwrap()).collect();
    assert!(connect().err().unwrap().to_string().contains("limit"));
    peers.pop();
    while metric(&bridge, "peers") == MAX_PEERS as u64 {
        tokio::task::yield_now().await;
    }
    assert!(connect().is_ok());
}
