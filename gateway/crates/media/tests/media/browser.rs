//! What only the browser's leg needs: G.722, and timestamps that follow real time.

use std::time::Instant;

use sightline_media::{G722Receiver, G722Sender, LiveClock, RtpPacket, Speech, Ssrc};

use crate::support::{ffmpeg, ms};

/// Packets of a 500 Hz tone whose RMS is about 5,657.
fn tone(now: Instant, count: u64) -> Vec<RtpPacket> {
    let mut sender = G722Sender::new(Ssrc(1), 9);
    let wave = |n| (8000.0 * (n as f64 * std::f64::consts::TAU / 32.0).sin()) as i16;
    let frame = |n| Speech { samples: Box::new(std::array::from_fn(wave)), timestamp: n * 320 };
    (0..count).map(|n| sender.send(now, &frame(n)).unwrap()).collect()
}

fn heard(now: Instant, packets: impl IntoIterator<Item = RtpPacket>) -> Vec<Speech> {
    let mut receiver = G722Receiver::default();
    packets.into_iter().for_each(|packet| _ = receiver.handle_packet(now, packet));
    receiver.handle_timeout(now + ms(100));
    std::iter::from_fn(|| receiver.poll_speech()).collect()
}

#[test]
fn g722_keeps_the_level_of_a_tone_on_its_half_speed_clock() {
    let now = Instant::now();
    let packets = tone(now, 5);
    assert_eq!((packets[1].payload.len(), packets[1].timestamp - packets[0].timestamp), (160, 160));
    assert_eq!([packets[0].marker, packets[1].marker], [true, false]);
    let power: f64 = heard(now, packets)[4].samples.iter().map(|&s| f64::from(s).powi(2)).sum();
    assert!((5400.0..5900.0).contains(&(power / 320.0).sqrt()));
}

#[test]
fn ffmpeg_decodes_our_g722_to_the_same_samples() {
    let now = Instant::now();
    let packets = tone(now, 10);
    let stream = packets.iter().flat_map(|packet| packet.payload.to_vec()).collect();
    let samples = heard(now, packets).into_iter().flat_map(|speech| *speech.samples);
    let ours: Vec<u8> = samples.flat_map(i16::to_le_bytes).collect();
    assert_eq!(ffmpeg("-f g722 -i - -f s16le -", stream), ours);
}

#[test]
fn g722_packets_of_any_length_and_order_give_the_same_frames() {
    let now = Instant::now();
    let packets = tone(now, 6);
    let stream: Vec<u8> = packets.iter().flat_map(|packet| packet.payload.to_vec()).collect();
    for length in [80, 240] {
        let cut = (0..).zip(stream.chunks(length)).map(|(n, part)| RtpPacket {
            sequence: n,
            timestamp: u32::from(n) * length as u32,
            payload: part.to_vec().into(),
            ..packets[0].clone()
        });
        let mut cut: Vec<_> = cut.collect();
        cut.swap(1, 2);
        assert_eq!(heard(now, cut), heard(now, packets.clone()));
    }
}

#[test]
fn a_lost_g722_packet_leaves_a_gap() {
    let now = Instant::now();
    let mut packets = tone(now, 3);
    packets.remove(1);
    let frames = heard(now, packets);
    assert_eq!((frames.len(), frames[1].timestamp - frames[0].timestamp), (2, 640));
}

#[test]
fn a_replayed_gop_is_squeezed_and_live_pictures_keep_their_spacing() {
    let origin = Instant::now();
    let mut clock = LiveClock::video(origin);
    let replayed: Vec<_> = (0..3).map(|n| clock.stamp(origin + ms(1000), n * 9000)).collect();
    assert_eq!(replayed, [90_000, 90_090, 90_180]);
    // The second of these is 30 ms late.
    let live =
        [(1100, 3), (1230, 4), (1300, 5)].map(|(at, n)| clock.stamp(origin + ms(at), n * 9000));
    assert_eq!(live, [99_000, 108_000, 117_000]);
}

#[test]
fn another_source_carries_on_at_real_time_and_speech_never_overlaps() {
    let origin = Instant::now();
    let mut clock = LiveClock::speech(origin);
    let burst = [0, 320, 960].map(|theirs| clock.stamp(origin + ms(1000), 7_000_000 + theirs));
    assert_eq!(burst, [16_000, 16_320, 16_960]);
    clock.restart();
    assert_eq!(clock.stamp(origin + ms(1000), 5), 17_280);
    assert_eq!(clock.stamp(origin + ms(60_000), 325), 960_000);
}
