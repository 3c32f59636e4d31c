use std::time::{Duration, Instant};

use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use sightline_media::*;

use crate::support::*;

/// Milliseconds after the start, and what arrives then.
type Arrivals = Vec<(u64, Frame)>;

fn h264(size: &str, pictures: u32) -> Vec<u8> {
    let source = format!("-f lavfi -i testsrc=s={size}:r=25 -frames:v {pictures}");
    ffmpeg(&format!("{source} -pix_fmt yuv420p -c:v libx264 -bf 0 -g 25 -f h264 -"), Vec::new())
}

/// Its pictures at 25 a second from `start`, on a clock that has nothing to do with the sound's.
fn video(stream: &[u8], start: u64) -> Arrivals {
    let pictures = Picture::from_annex_b(&Bytes::copy_from_slice(stream), 3600).into_iter();
    let arrive = |it: Picture| {
        let at = start + it.timestamp / 90;
        (at, Frame::Picture(Picture { timestamp: 7_777_777 + at * 90, ..it }))
    };
    pictures.map(arrive).collect()
}

fn samples(number: u64) -> [i16; SPEECH_SAMPLES] {
    let mut roll = dice(number + 1);
    std::array::from_fn(|_| roll(65_536) as i16)
}

fn speech(numbers: impl Iterator<Item = u64>) -> Arrivals {
    let frame = |n| Speech { samples: samples(n).into(), timestamp: 123_456 + n * 320 };
    numbers.map(|n| (n * 20, Frame::Speech(frame(n)))).collect()
}

/// A file, with the length and duration that it had after each fragment.
type File = (Vec<u8>, Vec<(usize, Duration)>);

fn record(mut arrivals: Arrivals) -> Vec<File> {
    let (start, mut writer) = (Instant::now() + ms(10_000), Mp4Writer::default());
    arrivals.sort_by_key(|it| it.0);
    for (at, frame) in arrivals {
        while let Some(due) = writer.poll_timeout().filter(|it| *it <= start + ms(at)) {
            writer.handle_timeout(due);
        }
        writer.push(start + ms(at), &frame);
    }
    writer.finish();
    let mut files: Vec<File> = Vec::new();
    while let Some(piece) = writer.poll() {
        match (piece, files.last_mut()) {
            (Mp4Piece::Start(_, header), _) => files.push((header, Vec::new())),
            (Mp4Piece::Fragment(bytes, duration), Some((file, ends))) => {
                file.extend(bytes);
                ends.push((file.len(), duration));
            }
            (Mp4Piece::End(header), Some((file, _))) => {
                assert_eq!(&file[header.len() + 4..][..4], b"moof");
                file[..header.len()].copy_from_slice(&header);
            }
            (piece, None) => panic!("{piece:?} before a start"),
        }
    }
    files
}

fn pixels(file: &[u8], options: &str) -> Vec<u8> {
    ffmpeg(&format!("-i - -an {options}-fps_mode passthrough -f rawvideo -"), file.to_vec())
}

fn sound(file: &[u8]) -> Vec<[i16; SPEECH_SAMPLES]> {
    let bytes = ffmpeg("-i - -vn -f s16le -", file.to_vec());
    let frame = |it: &[u8]| std::array::from_fn(|n| i16::from_le_bytes([it[2 * n], it[2 * n + 1]]));
    bytes.chunks(2 * SPEECH_SAMPLES).map(frame).collect()
}

/// The time of each picture, in milliseconds.
fn times(file: &[u8]) -> Vec<u64> {
    let text = ffmpeg("-copyts -i - -an -c copy -f framecrc -", file.to_vec());
    let text = String::from_utf8(text).unwrap();
    let ticks = text.lines().filter(|it| !it.starts_with('#')).map(|it| it.split(',').nth(2));
    ticks.map(|it| it.unwrap().trim().parse::<u64>().unwrap() / 90).collect()
}

#[test]
fn ffmpeg_decodes_the_very_pictures_and_samples_with_silence_in_a_pause() {
    let stream = h264("160x96", 70);
    let spoken = |n: &u64| !(40..120).contains(n);
    let mut arrivals = [video(&stream, 200), speech((0..150).filter(spoken))].concat();
    // All but a few are late, each by its own time.
    arrivals.iter_mut().for_each(|it| it.0 += if it.0 % 200 == 0 { 0 } else { 3 + it.0 % 13 });
    let [(file, _)] = &record(arrivals)[..] else { panic!("not one file") };
    assert!(pixels(file, "") == pixels(&stream, ""));
    assert_eq!(times(file), Vec::from_iter((0..70).map(|n| 200 + n * 40)));
    let expected = (0..150).map(|n| if spoken(&n) { samples(n) } else { [0; SPEECH_SAMPLES] });
    assert!(sound(file) == Vec::from_iter(expected));
}

#[test]
fn a_file_plays_up_to_any_fragment_and_is_never_a_second_behind() {
    let (file, ends) = record([video(&h264("64x48", 50), 0), speech(0..100)].concat()).remove(0);
    assert_eq!(ends.len(), 4);
    for (due, (length, duration)) in (1..).map(|n| n * 500).zip(ends) {
        assert!((ms(due - 40)..=ms(due)).contains(&duration), "{duration:?} at {due}");
        assert!(times(&file[..length]).len() as u64 + 2 >= due / 40);
        assert_eq!(sound(&file[..length]).len() as u64, due / 20);
    }
}

#[test]
fn speech_that_was_held_back_comes_before_the_video_that_arrived_with_it() {
    let held = speech(0..150).into_iter().map(|(at, frame)| (at.max(2000), frame));
    let (file, _) = record([held.collect(), video(&h264("64x48", 25), 2000)].concat()).remove(0);
    assert_eq!((times(&file)[0], sound(&file).len()), (2000, 150));
}

#[test]
fn a_turn_after_five_seconds_starts_a_file_that_ffmpeg_shows_upright() {
    let (small, large) = (h264("64x48", 25), h264("128x96", 25));
    let mut turned = [video(&small, 2000), video(&small, 6000)].concat();
    for (_, frame) in &mut turned {
        let Frame::Picture(picture) = frame else { continue };
        picture.orientation = Orientation::turned(1);
    }
    let arrivals = [video(&small, 0), video(&large, 1000), turned].concat();
    let start = Instant::now();
    let clip = Mp4Writer::clip(arrivals.iter().map(|it| (start + ms(it.0), &it.1)));
    assert_eq!(times(&clip).len(), 100);
    let files = record(arrivals);
    let [(first, _), (second, _)] = &files[..] else { panic!("not two files") };
    assert!(pixels(first, "") == pixels(&[&small[..], &large, &small].concat(), ""));
    assert!(pixels(second, "") == pixels(&small, "-vf transpose=clock "));
}

#[test]
fn sound_alone_is_a_file_and_late_video_or_a_long_pause_starts_another() {
    let arrivals = [video(&h264("64x48", 25), 2000), speech((0..150).chain(700..710))].concat();
    let lengths: Vec<_> = record(arrivals).iter().map(|it| sound(&it.0).len()).collect();
    assert_eq!(lengths, [100, 50, 10]);
}

#[test]
fn a_long_transmission_is_cut_at_a_keyframe_after_ten_minutes_and_loses_no_picture() {
    let Frame::Picture(key) = video(&h264("64x48", 1), 0).remove(0).1 else { panic!() };
    let at = |second: u64| {
        let picture = Picture {
            timestamp: second * 90_000,
            keyframe: second.is_multiple_of(14),
            ..key.clone()
        };
        (second * 1000, Frame::Picture(picture))
    };
    let counts: Vec<_> =
        record((0..610).map(at).collect()).iter().map(|it| times(&it.0).len()).collect();
    assert_eq!(counts, [602, 8]);
}

#[test]
fn no_timestamps_make_a_file_much_longer_than_its_transmission() {
    let Frame::Picture(key) = video(&h264("64x48", 1), 0).remove(0).1 else { panic!() };
    let stamps = prop_oneof![any::<u64>(), 0..2_000_000_u64];
    proptest!(seeded(24), |(frames in vec((0..3000_u64, stamps, any::<bool>()), 1..60))| {
        let frame = |(at, timestamp, seen)| match seen {
            true => (at, Frame::Picture(Picture { timestamp, ..key.clone() })),
            false => (at, Frame::Speech(Speech { samples: samples(0).into(), timestamp })),
        };
        for (_, ends) in record(frames.into_iter().map(frame).collect()) {
            prop_assert!(ends.last().unwrap().1 < ms(15_000));
        }
    });
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_damaged_fragment_has_an_end_or_none(damage in vec((0..200_usize, any::<u8>()), 0..4)) {
        let (file, ends) = record(speech(0..5)).remove(0);
        let start = file.windows(4).position(|it| it == b"moof").unwrap() - 4;
        let mut moof = file[start..].to_vec();
        prop_assert_eq!(fragment_end(&moof), Some(ends[0].1));
        damage.into_iter().for_each(|(at, byte)| moof[at] = byte);
        fragment_end(&moof);
    }
}
