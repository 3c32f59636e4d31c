use std::collections::BTreeMap;
use std::time::Instant;

use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use sightline_media::*;

use crate::support::*;
use crate::video::noise;

const SENDER: MemberId = MemberId(1);
const RELAY: Ssrc = Ssrc(99);
const CAMERA: Ssrc = Ssrc(555);

/// A relay whose member 1 may send, under an SSRC other than the permitted one.
struct Call {
    relay: Relay,
    now: Instant,
    camera: VideoSender,
    out: BTreeMap<MemberId, Vec<Transmit>>,
}

impl Call {
    fn new(adjust: impl FnOnce(&mut VideoFormat)) -> Self {
        let (now, camera) = (Instant::now(), VideoSender::new(CAMERA, 96, false));
        let mut call = Self { relay: Relay::new(now, RELAY), now, camera, out: BTreeMap::new() };
        let mut media = leg(1);
        adjust(&mut media.video.as_mut().unwrap().format);
        call.order(RelayCommand::Configure(SENDER, media));
        call.order(RelayCommand::Permit(SENDER, SOURCES));
        call
    }

    fn order(&mut self, command: RelayCommand) {
        self.relay.handle_command(self.now, command);
    }

    fn join_with(&mut self, peer: u8, media: LegMedia) {
        let receiver = MemberId(peer.into());
        self.order(RelayCommand::Configure(receiver, media));
        self.order(RelayCommand::Connect { sender: SENDER, receiver });
    }

    fn join(&mut self, peer: u8) {
        self.join_with(peer, leg(peer));
    }

    fn arrive(&mut self, peer: u8, port: Port, datagram: Bytes) {
        self.relay.handle_datagram(
            self.now,
            MemberId(peer.into()),
            port,
            address(peer, port),
            datagram,
        );
    }

    fn video(&mut self, packets: impl IntoIterator<Item = RtpPacket>) {
        packets.into_iter().for_each(|packet| self.arrive(1, Port::VideoRtp, packet.to_bytes()));
    }

    fn show(&mut self, picture: &Picture) {
        let packets = self.camera.send(self.now, picture);
        self.video(packets);
    }

    /// One SID frame every 20 ms, with the frame's number in its first byte.
    fn speak(&mut self, frames: std::ops::Range<u8>) {
        for n in frames {
            let payload = Bytes::from(vec![0xf0, 0x4c, n, 0, 0, 0, 0]);
            let speech = packet(1, n.into(), 320 * u32::from(n), payload);
            self.arrive(1, Port::AudioRtp, RtpPacket { payload_type: 97, ..speech }.to_bytes());
            self.wait(20);
        }
    }

    fn heard_by(&mut self, peer: u8) -> Vec<u8> {
        rtp_in(&self.sent_to(peer)).iter().map(|packet| packet.payload[2]).collect()
    }

    fn ask_for_keyframe(&mut self, peer: u8) {
        let request = Rtcp::Pli { sender: Ssrc(2), media: SOURCES.video };
        self.arrive(peer, Port::VideoRtcp, Rtcp::compound(&[request]));
    }

    fn wait(&mut self, millis: u64) {
        let end = self.now + ms(millis);
        while let Some(due) = self.relay.poll_timeout().filter(|&due| due <= end) {
            self.now = self.now.max(due);
            self.relay.handle_timeout(self.now);
        }
        self.now = end;
    }

    fn sent_to(&mut self, peer: u8) -> Vec<Transmit> {
        while let Some((member, transmit)) = self.relay.poll_transmit() {
            self.out.entry(member).or_default().push(transmit);
        }
        self.out.remove(&MemberId(peer.into())).unwrap_or_default()
    }

    fn events(&mut self) -> Vec<RelayEvent> {
        std::iter::from_fn(|| self.relay.poll_event()).collect()
    }

    /// Asserts that the packets make these pictures for a receiver that knows no parameter sets.
    fn assert_plays(&self, packets: Vec<RtpPacket>, expected: &[Picture]) {
        let mut receiver = VideoReceiver::new(&VideoFormat::default());
        packets.into_iter().for_each(|packet| receiver.handle_packet(self.now, packet));
        let pictures: Vec<_> = std::iter::from_fn(|| receiver.poll_picture()).collect();
        assert_eq!(pictures.len(), expected.len());
        assert!(contents(&pictures) == contents(expected));
    }
}

fn gop(count: u64, length: usize) -> Vec<Picture> {
    (0..count).map(|n| picture(n, n == 0, length)).collect()
}

#[test]
fn two_hundred_members_get_the_permitted_ssrc_and_their_own_payload_type() {
    let mut call = Call::new(|_| {});
    for peer in 2..=200 {
        let mut media = leg(peer);
        media.video.as_mut().unwrap().send_payload_type = 100 + peer % 3;
        call.join_with(peer, media);
    }
    call.show(&picture(0, true, 3000));
    for peer in 2..=200 {
        let packets = rtp_in(&call.sent_to(peer));
        assert!(
            packets.iter().all(|it| (it.ssrc, it.payload_type) == (SOURCES.video, 100 + peer % 3))
        );
        call.assert_plays(packets, &gop(1, 3000));
    }
    assert_eq!((call.sent_to(1), call.events()), (vec![], vec![RelayEvent::Sending(SENDER)]));
}

#[test]
fn rtp_without_permission_reaches_nobody_then_or_later() {
    let mut call = Call::new(|_| {});
    call.show(&picture(0, true, 10));
    call.order(RelayCommand::Forbid(SENDER));
    call.join(2);
    for picture in gop(15, 10) {
        call.show(&picture);
        call.wait(100);
    }
    call.order(RelayCommand::Permit(SENDER, SOURCES));
    assert_eq!(rtp_in(&call.sent_to(2)), []);
    assert_eq!(call.events()[1..], [RelayEvent::SendingUnpermitted(SENDER); 2]);
    assert_eq!(call.relay.take_drops().unexpected, 17);
}

#[test]
fn a_disconnected_member_gets_no_video_even_by_nack() {
    let mut call = Call::new(|_| {});
    call.join(2);
    call.show(&picture(0, true, 10));
    let lost = vec![rtp_in(&call.sent_to(2))[0].sequence];
    call.order(RelayCommand::Disconnect { sender: SENDER, receiver: MemberId(2) });
    call.show(&picture(1, false, 10));
    let nack = Rtcp::Nack { sender: Ssrc(2), media: SOURCES.video, lost };
    call.arrive(2, Port::VideoRtcp, Rtcp::compound(&[nack]));
    call.ask_for_keyframe(2);
    assert_eq!((call.sent_to(2), call.sent_to(1)), (vec![], vec![]));
}

#[test]
fn keep_alives_move_the_latch_but_are_not_sending() {
    let mut call = Call::new(|_| {});
    call.join(2);
    let behind_nat = |port| std::net::SocketAddr::from(([192, 0, 2, 2], port));
    let empty = packet(7, 0, 0, Bytes::new());
    let unassigned = RtpPacket { payload_type: 20, ..empty.clone() }.to_bytes();
    for (port, datagram) in
        [(9000, Bytes::from("noise")), (9001, unassigned.clone()), (9002, unassigned)]
    {
        call.relay.handle_datagram(
            call.now,
            MemberId(2),
            Port::VideoRtp,
            behind_nat(port),
            datagram,
        );
    }
    call.video([empty]);
    assert_eq!(call.events(), []);
    call.show(&picture(0, true, 10));
    assert_eq!(
        call.sent_to(2).iter().map(|sent| sent.to).collect::<Vec<_>>(),
        [behind_nat(9001); 3]
    );
    let Drops { malformed, stranger, .. } = call.relay.take_drops();
    assert_eq!((malformed, stranger), (1, 1));
}

#[test]
fn a_late_receiver_gets_the_gop_in_order_and_no_keyframe_is_asked_for() {
    let (mut call, pictures) = (Call::new(|_| {}), gop(26, 9000));
    gop(3, 10).iter().chain(&pictures[..25]).for_each(|picture| call.show(picture));
    call.join(2);
    call.show(&pictures[25]);
    call.wait(20);
    let packets = rtp_in(&call.sent_to(2));
    assert!(packets.windows(2).all(|pair| pair[1].sequence == pair[0].sequence.wrapping_add(1)));
    call.assert_plays(packets, &pictures);
    assert_eq!(call.sent_to(1), []);
}

#[test]
fn ten_viewers_joining_with_nothing_cached_give_one_request() {
    let mut call = Call::new(|_| {});
    call.show(&picture(5, false, 10));
    for peer in 2..12 {
        call.join(peer);
        call.ask_for_keyframe(peer);
        call.wait(10);
    }
    call.show(&picture(6, true, 10));
    call.wait(5000);
    assert_eq!(feedback_in(&call.sent_to(1)), [Rtcp::Pli { sender: RELAY, media: CAMERA }]);
}

#[test]
fn a_request_in_the_hold_off_is_deferred() {
    let mut call = Call::new(|_| {});
    call.join(2);
    for n in 0..2 {
        call.show(&picture(n, true, 10));
        call.ask_for_keyframe(2);
    }
    assert_eq!(feedback_in(&call.sent_to(1)).len(), 1);
    call.wait(300);
    assert_eq!(feedback_in(&call.sent_to(1)).len(), 1);
}

#[test]
fn a_lost_first_keyframe_is_asked_for_in_the_negotiated_way_with_retries() {
    for fir in [true, false] {
        let mut call =
            Call::new(|format| format.feedback = Feedback { fir, ..Feedback::default() });
        call.join(2);
        call.show(&picture(1, false, 10));
        call.wait(600);
        let firs = [1, 2].map(|sequence| Rtcp::Fir { sender: RELAY, media: CAMERA, sequence });
        let by_sip = [RelayEvent::KeyframeWanted(SENDER); 2];
        assert_eq!(feedback_in(&call.sent_to(1)), if fir { &firs[..] } else { &[] });
        assert_eq!(&call.events()[1..], if fir { &[] } else { &by_sip[..] });
    }
}

#[test]
fn losses_are_repaired_on_both_sides_of_the_relay() {
    let (mut call, sent) = (Call::new(|_| {}), picture(0, true, 5000));
    call.join(2);
    let mut packets = call.camera.send(call.now, &sent);
    let late = packets.remove(3);
    call.video(packets);
    let lost = vec![late.sequence];
    assert_eq!(feedback_in(&call.sent_to(1)), [Rtcp::Nack { sender: RELAY, media: CAMERA, lost }]);
    call.video([late.clone(), late]);
    assert_eq!(call.relay.take_drops().unusable, 1);
    let mut packets = rtp_in(&call.sent_to(2));
    let lost = vec![packets.remove(2).sequence];
    let nack = Rtcp::compound(&[Rtcp::Nack { sender: Ssrc(2), media: SOURCES.video, lost }]);
    call.arrive(2, Port::VideoRtp, nack.clone());
    packets.extend(rtp_in(&call.sent_to(2)));
    call.assert_plays(packets, &[sent]);
    (0..3000).for_each(|_| call.arrive(2, Port::VideoRtcp, nack.clone()));
    assert_eq!(call.sent_to(2).len(), 1023, "retransmissions are rationed");
}

#[test]
fn numbering_stays_continuous_when_the_source_changes_its_ssrc() {
    let mut call = Call::new(|_| {});
    call.join(2);
    for (ssrc, sequence, timestamp) in [(1, 65_535, 5), (1, 0, 3605), (2, 700, 1 << 31), (1, 1, 7)]
    {
        call.video([packet(ssrc, sequence, timestamp, slice(0, true, 10))]);
        call.wait(40);
    }
    let packets = rtp_in(&call.sent_to(2));
    let steps = packets
        .windows(2)
        .map(|it| (it[1].sequence - it[0].sequence, it[1].timestamp - it[0].timestamp));
    assert_eq!(steps.collect::<Vec<_>>(), [(1, 3600); 3]);
}

#[test]
fn sets_from_the_sdp_go_in_band_and_long_packets_are_cut() {
    let mut call = Call::new(|format| format.parameter_sets = vec![SPS, PPS]);
    call.video([packet(1, 0, 0, slice(0, true, 8000)), packet(1, 1, 3600, slice(1, false, 1460))]);
    call.join(2);
    let sent = call.sent_to(2);
    assert!(sent.iter().all(|transmit| transmit.payload.len() < 1200));
    call.assert_plays(rtp_in(&sent), &[picture(0, true, 8000), picture(1, false, 1460)]);
}

#[test]
fn a_receiver_in_mode_0_gets_whole_nal_units_from_a_sender_that_fragments() {
    let (mut call, pictures, mut media) = (Call::new(|_| {}), gop(3, 3000), leg(2));
    media.video.as_mut().unwrap().format.single_nal = true;
    call.show(&pictures[0]);
    call.join_with(2, media);
    pictures[1..].iter().for_each(|picture| call.show(picture));
    let packets = rtp_in(&call.sent_to(2));
    assert!(packets.iter().all(|packet| packet.payload[0] & 0x1f < 24));
    call.assert_plays(packets, &pictures);
}

#[test]
fn speech_is_reframed_for_a_bandwidth_efficient_receiver() {
    let (mut call, mut media) = (Call::new(|_| {}), leg(2));
    media.audio.as_mut().unwrap().format.octet_aligned = false;
    call.join_with(2, media);
    call.join(3);
    // One SID frame of forty set bits, laid out by RFC 4867 4.4 and 4.3.
    let aligned = Bytes::from_static(&[0xf0, 0x4c, 0xff, 0xff, 0xff, 0xff, 0xff]);
    call.arrive(
        1,
        Port::AudioRtp,
        RtpPacket { payload_type: 97, ..packet(1, 0, 0, aligned.clone()) }.to_bytes(),
    );
    assert_eq!(rtp_in(&call.sent_to(2))[0].payload[..], [0xf4, 0xff, 0xff, 0xff, 0xff, 0xff, 0xc0]);
    assert_eq!(rtp_in(&call.sent_to(3))[0].payload, aligned);
}

#[test]
fn held_speech_reaches_only_the_first_receiver_ahead_of_live_speech() {
    for before_permit in [false, true] {
        let mut call = Call::new(|_| {});
        if before_permit {
            call.order(RelayCommand::Forbid(SENDER));
        }
        call.order(RelayCommand::Hold(SENDER));
        call.order(RelayCommand::Permit(SENDER, SOURCES));
        call.speak(0..10);
        call.join(2);
        call.join(3);
        call.speak(10..12);
        assert_eq!((call.heard_by(2), call.heard_by(3)), (Vec::from_iter(0..12), vec![10, 11]));
    }
}

#[test]
fn only_the_last_three_seconds_are_held() {
    let mut call = Call::new(|_| {});
    call.order(RelayCommand::Hold(SENDER));
    call.speak(0..200);
    call.wait(1000);
    call.join(2);
    assert_eq!(call.heard_by(2), Vec::from_iter(100..200));
}

#[test]
fn held_speech_waits_for_the_receivers_media_and_takes_its_framing() {
    let (mut call, mut media) = (Call::new(|_| {}), leg(2));
    media.audio.as_mut().unwrap().format.octet_aligned = false;
    call.order(RelayCommand::Hold(SENDER));
    call.speak(0..2);
    call.order(RelayCommand::Connect { sender: SENDER, receiver: MemberId(2) });
    call.speak(2..3);
    call.order(RelayCommand::Configure(MemberId(2), media));
    let headers: Vec<_> = rtp_in(&call.sent_to(2)).iter().map(|it| it.payload[0]).collect();
    assert_eq!(headers, [0xf4; 3]);
}

#[test]
fn speech_is_not_kept_without_a_hold_or_past_its_permission() {
    for held in [false, true] {
        let mut call = Call::new(|_| {});
        call.speak(0..5);
        if held {
            call.order(RelayCommand::Hold(SENDER));
            call.speak(5..10);
            call.order(RelayCommand::Forbid(SENDER));
            call.speak(10..15);
            call.order(RelayCommand::Permit(SENDER, SOURCES));
        }
        call.join(2);
        assert!(call.heard_by(2).is_empty());
    }
}

#[test]
fn members_get_rtcp_each_second_and_silence_is_reported_once() {
    let mut call = Call::new(|_| {});
    call.join(2);
    call.ask_for_keyframe(2);
    call.wait(9000);
    assert!(!call.events().contains(&RelayEvent::Silent(MemberId(2))));
    assert_eq!(call.sent_to(2).iter().filter(|sent| sent.port == Port::AudioRtcp).count(), 9);
    call.wait(30_000);
    assert_eq!(call.events(), [RelayEvent::Silent(MemberId(2))]);
}

#[test]
fn a_receiver_that_joins_at_any_packet_of_the_first_keyframe_gets_all_of_it() {
    let sent = picture(0, true, 3000);
    let run_together = Picture::new(vec![sent.nals.join(&START_CODE[..]).into()], 0, true);
    for (form, single_nal) in [(&sent, false), (&sent, true), (&run_together, false)] {
        for before in 0..=5 {
            let (mut call, mut media) = (Call::new(|_| {}), leg(2));
            media.video.as_mut().unwrap().format.single_nal = single_nal;
            let mut packets = call.camera.send(call.now, form).into_iter();
            call.video(packets.by_ref().take(before));
            call.join_with(2, media);
            call.video(packets);
            let received = rtp_in(&call.sent_to(2));
            call.assert_plays(received, std::slice::from_ref(&sent));
        }
    }
}

#[test]
fn an_orientation_said_once_reaches_late_receivers_under_their_own_numbers() {
    let mut call = Call::new(|format| format.orientation_id = Some(3));
    call.camera.set_orientation_id(Some(3));
    let orientation = Orientation::turned(1);
    call.show(&Picture { orientation, ..picture(0, true, 50) });
    call.camera.set_orientation_id(None);
    call.show(&picture(1, true, 3000));
    for (peer, id, single_nal) in [(2, Some(9), false), (3, Some(200), true), (4, None, false)] {
        let mut media = leg(peer);
        let format = &mut media.video.as_mut().unwrap().format;
        (format.orientation_id, format.single_nal) = (id, single_nal);
        call.join_with(peer, media);
        let last = call.sent_to(peer).pop().unwrap().payload;
        assert_eq!(last[0] & 0x10 != 0, id.is_some());
        let tag = RtpPacket::parse_with(last, id).unwrap().orientation;
        assert_eq!(tag, id.map(|id| OrientationTag { id, value: orientation }));
    }
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn arbitrary_packets_go_out_only_under_the_permitted_ssrcs(
        packets in vec((0u32..20, 0u16..40, 0u32..4, noise(), any::<bool>(), 0u64..200), 0..80),
    ) {
        let (mut call, mut media) = (Call::new(|format| format.parameter_sets = vec![SPS, PPS]), leg(2));
        media.video.as_mut().unwrap().format.single_nal = true;
        media.audio.as_mut().unwrap().format.octet_aligned = false;
        call.join_with(2, media);
        call.join(3);
        for (ssrc, sequence, timestamp, payload, audio, pause) in packets {
            let (port, payload_type) = if audio { (Port::AudioRtp, 97) } else { (Port::VideoRtp, 96) };
            let sent = RtpPacket { payload_type, ..packet(ssrc / 19, sequence, timestamp << 30, payload) };
            call.arrive(1, port, sent.to_bytes());
            call.wait(pause);
        }
        let packets = rtp_in(&[call.sent_to(2), call.sent_to(3)].concat());
        prop_assert!(packets.iter().all(|it| [SOURCES.audio, SOURCES.video].contains(&it.ssrc)));
    }
}

impl Call {
    /// A second of 100 packets, of which each receiver from 2 on reports so many lost in all.
    /// Gives the bit rate that the sender is then asked for.
    fn second_with_losses(&mut self, second: u32, lost: &[u32]) -> Option<u32> {
        (0..25).for_each(|n| self.show(&picture(u64::from(second) * 25 + n, n == 0, 4000)));
        for (peer, &lost) in (2..).zip(lost) {
            let (ssrc, highest_sequence) = (SOURCES.video, 100 * second);
            let block = ReportBlock {
                ssrc,
                fraction_lost: 0,
                lost,
                highest_sequence,
                jitter: 0,
                last_report: 0,
                delay: 0,
            };
            let report = Rtcp::Report { ssrc: Ssrc(2), sent: None, blocks: vec![block] };
            self.arrive(peer, Port::VideoRtcp, Rtcp::compound(&[report]));
        }
        self.wait(1000);
        let sent = self.sent_to(1);
        let mut parts = sent.iter().filter_map(|it| Rtcp::parse(&it.payload).ok()).flatten();
        parts.find_map(|part| match part {
            Rtcp::Tmmbr { media: CAMERA, bit_rate, .. } => Some(bit_rate),
            _ => None,
        })
    }
}

#[test]
fn the_sender_is_slowed_only_while_most_receivers_lose_much() {
    let mut call = Call::new(|_| {});
    (2..5).for_each(|peer| call.join(peer));
    let (mut second, mut lost) = (0, [0; 3]);
    let mut run = |seconds, more: [u32; 3]| {
        let asked = (0..seconds).map(|_| {
            (second, lost) = (second + 1, std::array::from_fn(|n| lost[n] + more[n]));
            call.second_with_losses(second, &lost)
        });
        asked.collect::<Vec<_>>()
    };
    assert_eq!(run(5, [40, 5, 0]), [None; 5]);
    assert_eq!(run(1, [40, 40, 0]), [None]);
    assert!(matches!(run(1, [40, 40, 0])[0], Some(380_000..440_000)));
    let after = run(25, [0; 3]);
    let asked: Vec<_> = after.iter().flatten().collect();
    assert!(asked.is_sorted() && asked.ends_with(&[&(1 << 30); 3]), "{asked:?}");
    assert_eq!(after.last(), Some(&None));
    assert_eq!(call.relay.take_losses(), Losses { inbound: 0, outbound: 6 * 40 + 4 * 5 + 2 * 40 });
}

#[test]
fn a_limit_is_the_lowest_that_more_than_half_of_the_viewers_need() {
    let (none, low, high) = (None, Some(100), Some(200));
    for (limits, expected) in [
        (vec![], none),
        (vec![(low, 1)], low),
        (vec![(low, 1), (none, 1)], none),
        (vec![(low, 1), (high, 1), (none, 1)], high),
        (vec![(low, 1), (low, 1), (none, 200)], none),
        (vec![(none, 0), (low, 1)], low),
    ] {
        assert_eq!(common_limit(limits.clone()), expected, "{limits:?}");
    }
}

#[test]
fn a_witness_gets_what_is_permitted_in_order_and_leaves_held_speech_to_its_receiver() {
    let mut call = Call::new(|_| {});
    call.order(RelayCommand::Hold(SENDER));
    call.relay.set_witnessed(SENDER, true);
    let pictures = [picture(0, true, 3000), picture(1, false, 3000)];
    call.show(&pictures[0]);
    let packets = call.camera.send(call.now, &pictures[1]);
    call.video(packets.into_iter().rev());
    call.speak(0..5);
    call.join(2);
    call.wait(500);
    let speech = call.sent_to(2).into_iter().filter(|it| it.port == Port::AudioRtp);
    assert_eq!(rtp_in(&Vec::from_iter(speech)).len(), 5);

    call.order(RelayCommand::Forbid(SENDER));
    call.show(&picture(2, true, 10));
    call.speak(5..7);
    let (mut seen, mut heard) = (Vec::new(), 0);
    while let Some((SENDER, frame)) = call.relay.poll_frame() {
        match frame {
            Frame::Picture(picture) => seen.push(picture),
            Frame::Speech(_) => heard += 1,
        }
    }
    assert_eq!((contents(&seen), heard), (contents(&pictures), 5));
}

#[test]
fn a_witness_that_comes_late_has_the_sender_asked_for_a_keyframe() {
    let mut call = Call::new(|_| {});
    call.show(&picture(0, true, 10));
    call.wait(2000);
    call.relay.set_witnessed(SENDER, true);
    call.sent_to(1);
    (1..4).for_each(|n| call.show(&picture(n, false, 10)));
    call.wait(500);
    assert!(feedback_in(&call.sent_to(1)).iter().any(|it| matches!(it, Rtcp::Pli { .. })));
    assert_eq!(call.relay.poll_frame(), None);

    // It lacks the parameter sets, which went by before the witness came.
    call.show(&Picture { nals: vec![slice(4, true, 10)], ..picture(4, true, 10) });
    let Some((SENDER, Frame::Picture(seen))) = call.relay.poll_frame() else { panic!() };
    assert_eq!(seen.nals, [SPS, PPS, slice(4, true, 10)]);
}
