//! ICE over TCP, and our use of DTLS.

use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rtc::dtls::extension::extension_use_srtp::SrtpProtectionProfile;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::setup::{check, offer, values};
use super::{Bridge, Browser, Feed, LOOPBACK, Peer, bridge, metric};
use crate::bridge::port::MAX_PATHS;
use crate::bridge::secure::Identity;
use crate::bridge::tcp::MAX_UNPROVEN;

/// A connection, and a good check for it as RFC 4571 frames it.
fn connection(bridge: &Bridge) -> (Peer, Vec<u8>) {
    let (peer, answer) = bridge.connect(&offer(), LOOPBACK, Feed::new()).unwrap();
    let check = check(values(&answer, "a=ice-ufrag:")[0], values(&answer, "a=ice-pwd:")[0]).raw;
    (peer, [&(check.len() as u16).to_be_bytes(), &check[..]].concat())
}

async fn stream(bridge: &Bridge, first: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(bridge.local_addr()).await.unwrap();
    stream.write_all(first).await.unwrap();
    stream
}

/// What comes before the gateway closes the stream, which must not be by its longest timeout.
async fn rest(stream: &mut TcpStream) -> Vec<u8> {
    let mut bytes = Vec::new();
    let end = tokio::time::timeout(Duration::from_secs(20), stream.read_to_end(&mut bytes));
    assert!(end.await.is_ok());
    bytes
}

#[tokio::test]
async fn a_tcp_stream_must_begin_with_a_good_check_and_ends_with_its_connection() {
    let bridge = bridge();
    let (peer, good) = connection(&bridge);
    let mut forged = good.clone();
    *forged.last_mut().unwrap() ^= 1;
    for bad in [&forged[..], b"GET / HTTP/1.1\r\n\r\n", &[0, 0]] {
        assert_eq!(rest(&mut stream(&bridge, bad).await).await, b"");
    }

    let mut idle = Vec::new();
    for _ in 0..MAX_UNPROVEN {
        idle.push(stream(&bridge, &[0]).await);
    }
    let mut proven = stream(&bridge, &good).await;
    assert_eq!(proven.read_u32().await.unwrap() & 0xffff, 0x0101, "no binding success");
    assert_eq!(rest(&mut idle[0]).await, b"");
    drop(peer);
    rest(&mut proven).await;
    assert_eq!(metric(&bridge, "tcp_streams_total"), 1);
}

#[tokio::test]
async fn a_connection_keeps_a_limited_number_of_tcp_streams() {
    let bridge = bridge();
    let ((_peer, check), mut streams) = (connection(&bridge), Vec::new());
    for _ in 0..MAX_PATHS + 2 {
        let mut stream = stream(&bridge, &check).await;
        stream.read_u8().await.unwrap();
        streams.push(stream);
    }
    // The first is the one that it sends on.
    assert!(!rest(&mut streams[1]).await.is_empty());
}

#[tokio::test]
async fn a_port_that_is_taken_for_tcp_still_serves_udp() {
    let bridge = loop {
        let taken = TcpListener::bind((LOOPBACK, 0)).await.unwrap();
        if let Ok(bridge) = Bridge::bind(taken.local_addr().unwrap(), None) {
            break bridge;
        }
    };
    let (_, answer) = bridge.connect(&offer(), LOOPBACK, Feed::new()).unwrap();
    assert!(matches!(values(&answer, "a=candidate:")[..], [only] if only.contains(" udp ")));
}

#[tokio::test]
async fn a_browser_without_gcm_connects_at_its_second_try() {
    let bridge = bridge();
    for outcome in ["\"unusable\"}", "\"connected\"}"] {
        let profiles = vec![SrtpProtectionProfile::Srtp_Aes128_Cm_Hmac_Sha1_80];
        let mut browser = Browser::with_profiles(profiles).await;
        let (_peer, answer) = bridge.connect(&browser.offer, LOOPBACK, Feed::new()).unwrap();
        browser.accept(&answer);
        browser.until(outcome, |_| metric(&bridge, outcome) > 0).await;
    }
}

#[test]
fn an_unanswered_handshake_backs_off_and_lasts_about_as_long_as_the_time_to_connect() {
    let (start, mut secure) =
        (Instant::now(), Identity::new().unwrap().expect_peer(vec![]).unwrap());
    secure.start(start).unwrap();
    let mut repeats = Vec::new();
    while let Some(due) = secure.poll_timeout().filter(|&due| secure.handle_timeout(due).is_ok()) {
        repeats.push((due - start).as_millis());
    }
    assert_eq!(repeats, [500, 1500, 3500, 8500, 13_500, 18_500, 23_500]);
}

#[test]
fn noise_in_the_shape_of_handshake_records_gives_no_keys() {
    let (mut random, identity) = (StdRng::seed_from_u64(1), Identity::new().unwrap());
    for _ in 0..200 {
        let mut secure = identity.expect_peer(vec![]).unwrap();
        secure.start(Instant::now()).unwrap();
        for number in 0..6 {
            let length = random.random_range(0..80);
            let kind = [2, 3, 11, 12, 13, 14, 20][random.random_range(0..7)];
            let mut record = vec![22, 0xfe, 0xfd, 0, 0, 0, 0, 0, 0, 0, number, 0, 12 + length];
            record.extend([kind, 0, 0, length, 0, number, 0, 0, 0, 0, 0, length]);
            record.extend(
                (0..length).map(|_| [0, 1, 0xfe, 0xfd, random.random()][random.random_range(0..5)]),
            );
            let _ = secure.open(Instant::now(), record[..].into());
        }
        assert!(!secure.is_ready());
    }
}
