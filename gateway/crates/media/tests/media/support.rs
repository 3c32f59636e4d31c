//! Made-up pictures, and ffmpeg as the other implementation.

use std::io::Write;
use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::time::Duration;

use bytes::Bytes;
use proptest::test_runner::{Config, RngSeed};
use sightline_media::*;

pub const SPS: Bytes = Bytes::from_static(&[0x67, 0x42, 0xe0, 0x1f, 0x8c]);
pub const PPS: Bytes = Bytes::from_static(&[0x68, 0xce, 0x3c, 0x80]);
pub const ALL_FEEDBACK: Feedback = Feedback { nack: true, pli: true, fir: true, tmmbr: true };

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The first slice of picture `number`.
pub fn slice(number: u64, keyframe: bool, length: usize) -> Bytes {
    let body = (0..length as u64 - 2).map(|n| (n + number) as u8 | 1);
    [if keyframe { 0x65 } else { 0x41 }, 0x88].into_iter().chain(body).collect()
}

/// Picture `number` of a stream with 25 a second.
pub fn picture(number: u64, keyframe: bool, length: usize) -> Picture {
    let mut nals = if keyframe { vec![SPS, PPS] } else { Vec::new() };
    nals.push(slice(number, keyframe, length));
    Picture::new(nals, number * 3600, keyframe)
}

pub fn packet(ssrc: u32, sequence: u16, timestamp: u32, payload: Bytes) -> RtpPacket {
    RtpPacket {
        marker: true,
        payload_type: 96,
        sequence,
        timestamp,
        ssrc: Ssrc(ssrc),
        payload,
        orientation: None,
    }
}

pub fn contents(pictures: &[Picture]) -> Vec<&[Bytes]> {
    pictures.iter().map(|picture| &picture.nals[..]).collect()
}

/// A seeded source of numbers below a bound.
pub fn dice(mut state: u64) -> impl FnMut(u64) -> u64 {
    move |bound| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) % bound
    }
}

/// Runs ffmpeg from standard input to standard output. Any complaint fails the test.
pub fn ffmpeg(arguments: &str, input: Vec<u8>) -> Vec<u8> {
    let mut child = Command::new("ffmpeg")
        .args(["-v", "error"])
        .args(arguments.split(' '))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("these tests need ffmpeg");
    let mut stdin = child.stdin.take().unwrap();
    std::thread::spawn(move || stdin.write_all(&input));
    let output = child.wait_with_output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    output.stdout
}

pub const SOURCES: Sources = Sources { audio: Ssrc(0xa), video: Ssrc(0xb) };

/// The address that peer `peer` names for a port.
pub fn address(peer: u8, port: Port) -> SocketAddr {
    SocketAddr::from(([192, 0, 2, peer], 4000 + port as u16))
}

/// Everything allowed, with peer `peer`: audio has payload type 97 and video 96.
pub fn leg(peer: u8) -> LegMedia {
    fn stream<F>(rtp: SocketAddr, payload_type: u8, format: F) -> Option<Stream<F>> {
        let rtcp = SocketAddr::new(rtp.ip(), rtp.port() + 1);
        let (send_payload_type, receive_payload_type) = (payload_type, payload_type);
        Some(Stream {
            rtp,
            rtcp,
            send_payload_type,
            receive_payload_type,
            send: true,
            receive: true,
            format,
        })
    }
    let speech = SpeechFormat { octet_aligned: true, highest_mode: 8 };
    let video = VideoFormat { feedback: ALL_FEEDBACK, ..VideoFormat::default() };
    LegMedia {
        audio: stream(address(peer, Port::AudioRtp), 97, speech),
        video: stream(address(peer, Port::VideoRtp), 96, video),
    }
}

/// The RTP with a payload among these datagrams.
pub fn rtp_in(transmits: &[Transmit]) -> Vec<RtpPacket> {
    let rtp = transmits.iter().filter(|transmit| !is_rtcp(&transmit.payload));
    let packets = rtp.map(|transmit| RtpPacket::parse(transmit.payload.clone()).unwrap());
    packets.filter(|packet| !packet.payload.is_empty()).collect()
}

/// The NACKs and keyframe requests among these datagrams.
pub fn feedback_in(transmits: &[Transmit]) -> Vec<Rtcp> {
    let parts = transmits.iter().flat_map(|transmit| Rtcp::parse(&transmit.payload)).flatten();
    parts.filter(|part| !matches!(part, Rtcp::Report { .. } | Rtcp::Description { .. })).collect()
}
