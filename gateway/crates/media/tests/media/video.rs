use std::collections::BTreeMap;
use std::time::Instant;

use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use sightline_media::*;

use crate::support::*;

struct Viewer {
    receiver: VideoReceiver,
    now: Instant,
    pictures: Vec<Picture>,
    repairs: Vec<Repair>,
}

impl Viewer {
    fn new(parameter_sets: &[Bytes], nack: bool) -> Self {
        let feedback = Feedback { nack, ..ALL_FEEDBACK };
        let format =
            VideoFormat { parameter_sets: parameter_sets.to_vec(), feedback, ..Default::default() };
        let receiver = VideoReceiver::new(&format);
        Self { receiver, now: Instant::now(), pictures: Vec::new(), repairs: Vec::new() }
    }

    fn take(&mut self, packets: impl IntoIterator<Item = RtpPacket>) {
        for packet in packets {
            self.receiver.handle_packet(self.now, packet);
            self.drain();
        }
    }

    fn wait(&mut self, millis: u64) {
        let end = self.now + ms(millis);
        while let Some(due) = self.receiver.poll_timeout().filter(|&due| due <= end) {
            self.now = self.now.max(due);
            self.receiver.handle_timeout(self.now);
            self.drain();
        }
        self.now = end;
    }

    fn drain(&mut self) {
        self.pictures.extend(std::iter::from_fn(|| self.receiver.poll_picture()));
        self.repairs.extend(std::iter::from_fn(|| self.receiver.poll_repair(self.now)));
    }
}

fn sender() -> VideoSender {
    VideoSender::new(Ssrc(1), 96, false)
}

#[test]
fn a_200_kb_keyframe_and_tiny_frames_each_come_out_with_their_last_packet() {
    let (mut sender, mut viewer) = (sender(), Viewer::new(&[], true));
    for (n, length) in [(0, 200_000), (1, 9), (2, 1460), (3, 8000), (4, 1151)] {
        let sent = picture(n, n == 0, length);
        let packets = sender.send(viewer.now, &sent);
        assert!(packets.iter().all(|packet| packet.to_bytes().len() < 1200));
        viewer.take(packets);
        assert_eq!(viewer.pictures[n as usize].nals, sent.nals);
    }
    assert_eq!(viewer.repairs, []);
}

#[test]
fn mode_0_gets_neither_fragments_nor_aggregates() {
    let sent = picture(0, true, 8000);
    let packets = VideoSender::new(Ssrc(1), 96, true).send(Instant::now(), &sent);
    assert_eq!(packets.into_iter().map(|packet| packet.payload).collect::<Vec<_>>(), sent.nals);
}

#[test]
fn sets_from_the_sdp_lead_each_keyframe() {
    let mut viewer = Viewer::new(&[SPS, PPS], false);
    viewer.take((0..2).map(|n| packet(1, n, n.into(), slice(n.into(), true, 50))));
    assert_eq!(contents(&viewer.pictures), contents(&[picture(0, true, 50), picture(1, true, 50)]));
}

#[test]
fn sets_in_the_stream_win_whatever_their_timestamps_and_none_is_doubled() {
    let offered = [Bytes::from_static(&[0x67, 1, 1, 1, 0x40]), Bytes::from_static(&[0x68, 0x40])];
    let mut viewer = Viewer::new(&offered, false);
    let aggregate = [&[24, 0, 5][..], &SPS, &[0, 4], &PPS].concat().into();
    viewer.take([packet(1, 0, 77, SPS), packet(1, 1, 99_999_999, aggregate)]);
    viewer.take([packet(1, 2, 5000, slice(0, true, 50))]);
    assert_eq!(contents(&viewer.pictures), contents(&[picture(0, true, 50)]));
}

#[test]
fn four_marked_slices_make_one_picture() {
    let mut viewer = Viewer::new(&[SPS, PPS], false);
    for n in 0..40u16 {
        let nal = vec![if n < 4 { 0x65 } else { 0x41 }, if n % 4 == 0 { 0x88 } else { 0x20 }, 1];
        viewer.take([packet(1, n, u32::from(n / 4) * 3600, nal.into())]);
    }
    viewer.wait(200);
    let sizes: Vec<_> = viewer.pictures.iter().map(|picture| picture.nals.len()).collect();
    // The first marker is believed, and that keyframe is then repeated whole.
    assert_eq!(sizes, [3, 6, 4, 4, 4, 4, 4, 4, 4, 4, 4]);
    assert!(viewer.pictures[1].keyframe);
}

#[test]
fn neither_a_wrap_nor_a_change_of_ssrc_freezes_or_turns_the_clock_back() {
    let mut viewer = Viewer::new(&[SPS, PPS], true);
    let runs = [(1, 65_530u16, u32::MAX - 9000), (2, 300, 7), (1, 4, 40_000)];
    for (ssrc, sequence, timestamp) in runs {
        for n in 0..10 {
            let time = timestamp.wrapping_add(u32::from(n) * 3600);
            viewer.take([packet(ssrc, sequence.wrapping_add(n), time, slice(0, n == 0, 20))]);
            viewer.wait(40);
        }
    }
    assert_eq!(viewer.pictures.len(), 30);
    assert!(viewer.pictures.windows(2).all(|pair| pair[1].timestamp - pair[0].timestamp == 3600));
    assert_eq!(viewer.repairs, []);
}

#[test]
fn a_source_that_restarts_just_behind_its_old_numbers_is_picked_up() {
    let mut viewer = Viewer::new(&[SPS, PPS], false);
    for n in (1000..1005).chain(500..520) {
        viewer.take([packet(1, n, u32::from(n) * 3600, slice(n.into(), true, 20))]);
        viewer.wait(40);
    }
    assert_eq!(viewer.pictures.last().unwrap().nals, picture(519, true, 20).nals);
}

#[test]
fn a_first_keyframe_that_arrives_backwards_still_plays() {
    let (sent, mut viewer) = (picture(0, true, 5000), Viewer::new(&[], false));
    viewer.take(sender().send(viewer.now, &sent).into_iter().rev());
    assert_eq!(contents(&viewer.pictures), contents(&[sent]));
}

#[test]
fn after_a_loss_nothing_comes_out_and_a_keyframe_is_asked_for_until_it_comes() {
    let (mut sender, mut viewer) = (sender(), Viewer::new(&[], false));
    for n in 0..50 {
        let packets = sender.send(viewer.now, &picture(n, n == 0 || n == 49, 2000));
        viewer.take(packets.into_iter().skip(usize::from(n == 2)));
        viewer.wait(40);
    }
    viewer.wait(10_000);
    let kinds: Vec<_> = viewer.pictures.iter().map(|picture| picture.keyframe).collect();
    assert_eq!(kinds, [true, false, true]);
    assert_eq!(viewer.repairs, vec![Repair::Keyframe { media: Ssrc(1) }; 3]);
    assert_eq!(viewer.receiver.report(viewer.now).unwrap().lost, 1);
}

#[test]
fn nack_repairs_5_percent_loss_with_100_ms_of_jitter() {
    let (mut sender, mut viewer, mut roll) = (sender(), Viewer::new(&[], true), dice(1));
    let sent: Vec<_> = (0..250).map(|n| picture(n, n == 0, 4000)).collect();
    let mut network = BTreeMap::<u64, Vec<RtpPacket>>::new();
    for tick in 0..1100 {
        let due = sent.get(tick as usize / 4).filter(|_| tick % 4 == 0);
        let mut packets = due.map(|due| sender.send(viewer.now, due)).unwrap_or_default();
        for repair in viewer.repairs.drain(..) {
            let Repair::Resend { lost, .. } = repair else { panic!("a keyframe was needed") };
            packets.extend(lost.into_iter().filter_map(|sequence| sender.resend(sequence)));
        }
        for packet in packets {
            // No later packet would reveal a loss at either end of the stream.
            if tick == 0 || tick == 996 || roll(20) != 0 {
                network.entry(tick + roll(11).min(tick)).or_default().push(packet);
            }
        }
        viewer.take(network.remove(&tick).unwrap_or_default());
        viewer.wait(10);
    }
    assert!(contents(&viewer.pictures) == contents(&sent));
}

#[test]
fn an_endless_picture_is_refused() {
    let mut viewer = Viewer::new(&[SPS, PPS], false);
    let part = |flags: u8| Bytes::from([&[0x7c, flags, 0x88][..], &[1; 60_000]].concat());
    viewer.take(
        (0..100).map(|n| packet(1, n, 0, part([0x85, 5, 0x45][usize::from(n.div_ceil(98))]))),
    );
    assert_eq!((viewer.pictures.len(), viewer.receiver.take_dropped()), (0, 1));
}

#[test]
fn high_profile_from_x264_decodes_the_same_after_the_trip() {
    let source =
        "-f lavfi -i testsrc=s=320x180:d=1 -pix_fmt yuv420p -bf 0 -g 10 -slices 3 -f h264 -";
    let original = Bytes::from(ffmpeg(source, Vec::new()));
    let (mut sender, mut viewer) = (sender(), Viewer::new(&[], false));
    for picture in Picture::from_annex_b(&original, 3600) {
        viewer.take(sender.send(viewer.now, &picture));
    }
    assert_eq!(viewer.pictures.len(), 25);
    let received = viewer.pictures.iter().flat_map(Picture::to_annex_b).collect();
    let digest = |stream| ffmpeg("-f h264 -i - -f md5 -", stream);
    assert_eq!(digest(received), digest(original.to_vec()));
}

#[test]
fn intra_refresh_starts_at_a_recovery_point_behind_a_primer_that_decodes_to_grey() {
    let source = "-f lavfi -i testsrc=s=320x176:d=1 -pix_fmt yuv420p -bf 0 -g 10 \
        -intra-refresh 1 -f h264 -";
    let original = Picture::from_annex_b(&Bytes::from(ffmpeg(source, Vec::new())), 3600);
    let (mut sender, mut viewer) = (sender(), Viewer::new(&[], false));
    for picture in &original[3..] {
        viewer.take(sender.send(viewer.now, picture));
    }
    assert_eq!((viewer.pictures.len(), original[0].primer()), (15, None));
    let primer = viewer.pictures[0].primer().unwrap().to_annex_b();
    assert!(ffmpeg("-f h264 -i - -f rawvideo -", primer) == [128; 320 * 176 * 3 / 2]);
}

#[test]
fn health_counts_late_and_lost_packets_and_names_the_senders_faults() {
    let mut viewer = Viewer::new(&[SPS, PPS], true);
    let show = |viewer: &mut Viewer, n: u16, nal: &'static [u8]| {
        viewer.take([packet(1, n, u32::from(n) * 3600, Bytes::from_static(nal))]);
        viewer.wait(40);
        viewer.receiver.health(viewer.now)
    };
    let (key, predicted, bidirectional) = (b"\x65\x88", b"\x41\x9a", b"\x01\x9e");
    show(&mut viewer, 0, key);
    assert_eq!(show(&mut viewer, 2, predicted).lost, 0);
    let repaired = VideoHealth { packets: 3, late: 1, waited: ms(40), ..Default::default() };
    assert_eq!(show(&mut viewer, 1, predicted), repaired);
    let broken = (4..120).map(|n| show(&mut viewer, n, predicted)).last().unwrap();
    assert_eq!((broken.packets, broken.lost, broken.fault), (120, 1, Some(VideoFault::NoKeyframe)));
    assert_eq!(show(&mut viewer, 120, key).fault, None);
    assert_eq!(show(&mut viewer, 121, bidirectional).fault, Some(VideoFault::BFrames));
    viewer.wait(5000);
    assert_eq!(show(&mut viewer, 122, key).fault, None);
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn arbitrary_packets_give_only_a_well_ordered_stream(
        packets in vec((0u32..20, 0u16..40, 0u32..4, noise(), 0u64..200), 0..80),
    ) {
        let mut viewer = Viewer::new(&[SPS, PPS], true);
        for (ssrc, sequence, timestamp, payload, pause) in packets {
            viewer.take([packet(ssrc / 19, sequence, timestamp << 30, payload)]);
            viewer.wait(pause);
        }
        prop_assert!(viewer.pictures.first().is_none_or(|first| first.keyframe));
        prop_assert!(viewer.pictures.is_sorted_by_key(|picture| picture.timestamp));
    }
}

/// Short payloads, rich in the bytes that mean something to H.264 over RTP.
pub fn noise() -> impl Strategy<Value = Bytes> {
    let telling =
        prop::sample::select(&[0, 1, 2, 6, 24, 28, 0x41, 0x45, 0x65, 0x67, 0x68, 0x85][..]);
    vec(prop_oneof![4 => telling, 1 => any::<u8>()], 0..9).prop_map(Bytes::from)
}
