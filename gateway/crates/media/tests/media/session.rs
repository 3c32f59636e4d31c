use std::f64::consts::TAU;
use std::time::Instant;

use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use sightline_media::*;

use crate::support::*;

const FIRST: ReceptionId = ReceptionId(1);

/// A session whose peer is number 1.
struct Client {
    session: Session,
    now: Instant,
}

impl Client {
    fn with(media: LegMedia, command: SessionCommand) -> Self {
        let now = Instant::now();
        let mut client = Self { session: Session::new(now, Ssrc(42)), now };
        client.order(SessionCommand::Configure(media));
        client.order(command);
        client
    }

    fn sending(media: LegMedia) -> Self {
        Self::with(media, SessionCommand::StartSending(SOURCES))
    }

    fn receiving(media: LegMedia) -> Self {
        Self::with(media, SessionCommand::StartReceiving { id: FIRST, audio: None, video: None })
    }

    fn order(&mut self, command: SessionCommand) {
        self.session.handle_command(self.now, command);
    }

    fn arrive(&mut self, port: Port, datagram: Bytes) {
        self.session.handle_datagram(self.now, port, address(1, port), datagram);
    }

    fn hear(&mut self, packet: RtpPacket) {
        self.arrive(Port::AudioRtp, RtpPacket { payload_type: 97, ..packet }.to_bytes());
    }

    fn see(&mut self, ssrc: u32, picture: &Picture) {
        for packet in VideoSender::new(Ssrc(ssrc), 96, false).send(self.now, picture) {
            self.arrive(Port::VideoRtp, packet.to_bytes());
        }
    }

    fn send(&mut self, frame: Frame) -> Vec<RtpPacket> {
        self.session.send_frame(self.now, &frame);
        rtp_in(&self.sent())
    }

    fn wait(&mut self, millis: u64) {
        for _ in 0..millis / 10 {
            self.now += ms(10);
            if self.session.poll_timeout().is_some_and(|due| due <= self.now) {
                self.session.handle_timeout(self.now);
            }
        }
    }

    fn sent(&mut self) -> Vec<Transmit> {
        std::iter::from_fn(|| self.session.poll_transmit()).collect()
    }

    fn frames(&mut self) -> Vec<(ReceptionId, Frame)> {
        std::iter::from_fn(|| self.session.poll_frame()).collect()
    }

    fn speech(&mut self) -> Vec<Speech> {
        let frames = self.frames().into_iter();
        frames
            .filter_map(|(_, it)| if let Frame::Speech(speech) = it { Some(speech) } else { None })
            .collect()
    }
}

fn speech_leg(octet_aligned: bool, highest_mode: u8) -> LegMedia {
    let mut media = leg(1);
    media.audio.as_mut().unwrap().format = SpeechFormat { octet_aligned, highest_mode };
    media
}

fn phase(sample: usize) -> f64 {
    TAU * 440.0 * sample as f64 / 16_000.0
}

fn tone(frame: usize) -> Frame {
    let samples =
        std::array::from_fn(|n| (8000.0 * phase(frame * SPEECH_SAMPLES + n).sin()) as i16);
    Frame::Speech(Speech { samples: Box::new(samples), timestamp: (frame * SPEECH_SAMPLES) as u64 })
}

/// Asserts that the last 100 ms are the tone, no weaker than `least`, and little else.
fn assert_tone(samples: &[i16], least: f64) {
    let tail = || samples[samples.len() - 1600..].iter().map(|&it| f64::from(it)).enumerate();
    let part =
        |wave: fn(f64) -> f64| tail().map(|(n, it)| it * wave(phase(n))).sum::<f64>() / 800.0;
    let level = part(f64::sin).hypot(part(f64::cos));
    let share = level * level * 800.0 / tail().map(|(_, it)| it * it).sum::<f64>();
    assert!((least..10_000.0).contains(&level) && share > 0.8, "level {level}, share {share}");
}

fn joined(speech: &[Speech]) -> Vec<i16> {
    speech.iter().flat_map(|frame| *frame.samples).collect()
}

#[test]
fn ffmpeg_decodes_our_amr_wb_in_every_mode() {
    let mut client = Client::sending(leg(1));
    let mut file = b"#!AMR-WB\n".to_vec();
    for n in 0..9 * 15 {
        let mode = (n / 15) as u8;
        client.order(SessionCommand::Configure(speech_leg(true, mode)));
        // Less its mode request, an octet-aligned payload is a stored frame (RFC 4867 5.3).
        let frame = client.send(tone(n))[0].payload.slice(1..);
        assert_eq!(frame[0] >> 3, mode);
        file.extend(frame);
    }
    let decoded = ffmpeg("-f amr -i - -f s16le -", file);
    let samples: Vec<_> = decoded.chunks(2).map(|it| i16::from_le_bytes([it[0], it[1]])).collect();
    assert_eq!(samples.len(), 9 * 15 * SPEECH_SAMPLES);
    // ffmpeg's floating-point decoder plays a steady tone more softly than the reference does.
    samples.chunks(15 * SPEECH_SAMPLES).for_each(|mode| assert_tone(mode, 2000.0));
}

#[test]
fn speech_survives_mode_changes_reordering_and_loss_in_both_framings() {
    for octet_aligned in [true, false] {
        let mut sender = Client::sending(leg(1));
        let mut receiver = Client::receiving(speech_leg(octet_aligned, 8));
        let mut packets = Vec::new();
        for n in 0..40 {
            sender.order(SessionCommand::Configure(speech_leg(octet_aligned, 2 + (n / 6) as u8)));
            packets.extend(sender.send(tone(n)));
        }
        packets.swap(5, 6);
        packets.drain(10..12);
        for packet in packets {
            receiver.hear(packet);
            receiver.wait(20);
        }
        let speech = receiver.speech();
        assert_eq!(speech.len(), 40);
        assert!(speech.windows(2).all(|pair| pair[1].timestamp == pair[0].timestamp + 320));
        assert!(speech[10].samples.iter().any(|&sample| sample > 1000), "a loss is concealed");
        assert_tone(&joined(&speech), 7000.0);
    }
}

#[test]
fn a_packet_may_hold_speech_a_sid_and_no_data_and_request_a_mode() {
    let mut client = Client::receiving(leg(1));
    client.order(SessionCommand::StartSending(SOURCES));
    let spoken = client.send(tone(0))[0].payload.slice(2..);
    let contents = [0x20, 0xc4, 0xcc, 0x7c];
    client.hear(packet(1, 0, 0, [&contents[..], &spoken, &[0; 5]].concat().into()));
    client.wait(1000);
    client.hear(packet(1, 1, 16_000, [&[0x20, 0x44][..], &spoken].concat().into()));
    let speech = client.speech();
    let times: Vec<_> = speech.iter().map(|it| it.timestamp - speech[0].timestamp).collect();
    assert_eq!(times, [0, 320, 640, 16_000]);
    assert_eq!(client.send(tone(1))[0].payload[1] >> 3, 2);
}

#[test]
fn speech_is_not_decoded_for_nobody() {
    let mut client = Client::receiving(leg(1));
    client.session.set_listening(FIRST, false);
    client.hear(Client::sending(leg(1)).send(tone(0)).remove(0));
    assert_eq!(client.frames(), []);
}

#[test]
fn sending_starts_at_a_keyframe_serves_feedback_and_stops() {
    let mut client = Client::sending(leg(1));
    assert!(client.session.take_keyframe_request());
    assert_eq!(client.send(Frame::Picture(picture(0, false, 10))), []);
    let packets = client.send(Frame::Picture(picture(1, true, 10)));
    let (sender, media) = (Ssrc(2), SOURCES.video);
    let nack = Rtcp::Nack { sender, media, lost: vec![packets[1].sequence] };
    let feedback = Rtcp::compound(&[nack, Rtcp::Fir { sender, media, sequence: 0 }]);
    client.arrive(Port::VideoRtcp, feedback.clone());
    assert_eq!(rtp_in(&client.sent()), packets[1..2]);
    assert!(client.session.take_keyframe_request());
    client.order(SessionCommand::StopSending);
    client.arrive(Port::VideoRtcp, feedback);
    assert_eq!([client.send(Frame::Picture(picture(2, true, 10))), client.send(tone(0))], [[], []]);
}

#[test]
fn receptions_are_told_apart_and_get_packets_that_overtook_their_order() {
    let mut client = Client::sending(leg(1));
    client.see(3, &picture(3, true, 10));
    client.wait(1000);
    (1..3).for_each(|n| client.see(n, &picture(n.into(), true, 3000)));
    for n in 1..=3 {
        let id = ReceptionId(n.into());
        client.order(SessionCommand::StartReceiving { id, audio: None, video: Some(Ssrc(n)) });
    }
    let frames = client.frames();
    assert_eq!(frames.len(), 2);
    for (id, frame) in frames {
        assert!(matches!(frame, Frame::Picture(got) if got.nals == picture(id.0, true, 3000).nals));
    }
    assert_eq!(client.session.take_drops().unexpected, 3);
}

#[test]
fn an_idle_client_opens_all_four_ports_at_once_and_keeps_them_open() {
    let mut client = Client::receiving(leg(1));
    for _ in 0..2 {
        let sent = client.sent();
        assert_eq!(
            sent.iter().map(|it| it.to).collect::<Vec<_>>(),
            Port::ALL.map(|port| address(1, port))
        );
        assert_eq!(rtp_in(&sent), []);
        client.wait(5000);
        client.sent();
        client.wait(1000);
    }
}

#[test]
fn without_feedback_a_keyframe_is_wanted_by_sip_and_a_vanished_server_is_noticed() {
    let mut media = leg(1);
    media.video.as_mut().unwrap().format.feedback = Feedback::default();
    let mut client = Client::receiving(media);
    client.see(1, &picture(1, false, 10));
    assert_eq!(client.session.poll_event(), Some(SessionEvent::KeyframeWanted));
    client.order(SessionCommand::StopReceiving(FIRST));
    client.wait(9900);
    assert_eq!(client.session.poll_event(), None);
    client.wait(1200);
    assert_eq!(client.session.poll_event(), Some(SessionEvent::Silent));
    assert_eq!(feedback_in(&client.sent()), []);
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn frames_of_random_bits_decode_without_a_panic(
        frames in vec((0u8..16, any::<bool>(), vec(any::<u8>(), 60), 0u16..2), 1..25),
    ) {
        const BYTES: [usize; 16] = [17, 23, 32, 36, 40, 46, 50, 58, 60, 5, 0, 0, 0, 0, 0, 0];
        let (mut client, mut sequence) = (Client::receiving(leg(1)), 0);
        for (kind, good, bits, lost) in frames {
            sequence += 1 + lost;
            let head = [0xf0, kind << 3 | u8::from(good) << 2];
            let payload = [&head[..], &bits[..BYTES[usize::from(kind)]]].concat();
            client.hear(packet(1, sequence, u32::from(sequence) * 320, payload.into()));
            client.wait(20);
        }
        prop_assert!(client.speech().is_sorted_by_key(|speech| speech.timestamp));
    }
}
