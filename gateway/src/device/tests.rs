use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use sightline_media::{Orientation, Picture, SPEECH_SAMPLES, Speech};
use tokio::process::Command;
use tokio::time::timeout;

use super::*;
use crate::media::{Frame, Viewer};

const PATTERN: &str = "-f lavfi -i testsrc=s=160x120:d=1 -pix_fmt yuv420p";

/// Runs ffmpeg in `folder` and gives its output. Any complaint fails the test.
async fn ffmpeg(folder: &Path, arguments: &str) -> Vec<u8> {
    let mut command = Command::new("ffmpeg");
    command
        .args(["-v", "error"])
        .args(arguments.split(' '))
        .current_dir(folder)
        .stdin(Stdio::null());
    let output = command.output().await.expect("these tests need ffmpeg");
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    output.stdout
}

async fn next(viewer: &mut Viewer) -> Frame {
    timeout(Duration::from_secs(60), viewer.recv()).await.unwrap().unwrap()
}

async fn pictures(viewer: &mut Viewer, count: usize) -> Vec<Picture> {
    let mut pictures = Vec::new();
    while pictures.len() < count {
        if let Frame::Picture(picture) = next(viewer).await {
            pictures.push(picture);
        }
    }
    pictures
}

/// Saves frames as `name` the way a reception would be.
async fn record(folder: &Path, name: &str, frames: impl IntoIterator<Item = Frame>) {
    let feed = Feed::new();
    let viewer = feed.subscribe();
    frames.into_iter().for_each(|frame| feed.publish(frame));
    drop(feed);
    save(viewer, folder.to_owned(), name.to_owned()).await.unwrap();
}

#[tokio::test]
async fn each_unit_has_its_own_moving_scene_in_small_constrained_baseline_slices() {
    let (folder, mut seen) = (tempfile::tempdir().unwrap(), Vec::new());
    for name in ["unit1", "unit2", "unit3", "unit4"] {
        let camera = Camera::scene(name);
        let shot = pictures(&mut camera.feed().subscribe_live(), 4).await;
        assert!(matches!(shot[0].nals[0][..3], [0x67, 66, constraints] if constraints & 0x40 != 0));
        assert!(shot.iter().flat_map(|picture| &picture.nals).all(|nal| nal.len() <= 1150));
        record(folder.path(), name, shot.into_iter().map(Frame::Picture)).await;
        let decoded =
            ffmpeg(folder.path(), &format!("-i {name}-1.h264 -f rawvideo -pix_fmt gray -")).await;
        assert_eq!(decoded.len(), 4 * 640 * 360);
        // Below the name and the clock.
        let views: Vec<_> =
            decoded.chunks(640 * 360).map(|picture| picture[640 * 60..].to_vec()).collect();
        let changed =
            |a: &[u8], b: &[u8]| a.iter().zip(b).filter(|(a, b)| a.abs_diff(**b) > 20).count();
        assert!(changed(&views[0], &views[3]) > 1000);
        assert!(seen.iter().all(|other: &Vec<u8>| changed(other, &views[0]) > 50_000));
        seen.push(views[0].clone());
    }
}

#[tokio::test]
async fn a_scene_has_sound_and_makes_keyframes_on_request() {
    let camera = Camera::scene("Zoë's camera, whose name is too long to be drawn");
    let mut viewer = camera.feed().subscribe_live();
    pictures(&mut viewer, 2).await;
    while viewer.try_recv().is_some() {}
    viewer.request_keyframe();
    // One picture may be under way already.
    assert!(pictures(&mut viewer, 2).await.iter().any(|picture| picture.keyframe));
    loop {
        if let Frame::Speech(speech) = next(&mut viewer).await {
            break assert!(speech.samples.iter().any(|&sample| sample > 1000));
        }
    }
}

#[tokio::test]
async fn a_file_loops_on_a_rising_clock() {
    let folder = tempfile::tempdir().unwrap();
    ffmpeg(folder.path(), &format!("{PATTERN} -bf 0 -frames:v 5 clip.h264")).await;
    let camera = Camera::file(&folder.path().join("clip.h264"), Some(100.0)).unwrap();
    let played = pictures(&mut camera.feed().subscribe_live(), 11).await;
    assert!(played.iter().zip(&played[5..]).all(|(first, again)| first.nals == again.nals));
    assert!(played.windows(2).all(|pair| pair[0].timestamp < pair[1].timestamp));
    assert_eq!(played.iter().filter(|picture| picture.keyframe).count(), 3);
}

#[tokio::test]
async fn other_files_are_refused_with_their_cause_and_a_command_that_converts_them() {
    let folder = tempfile::tempdir().unwrap();
    let load = |name: &str, rate| {
        Camera::file(&folder.path().join(name), rate).map(drop).map_err(|error| error.to_string())
    };
    let hevc = "-frames:v 2 -c:v libx265 -x265-params log-level=none";
    let outputs = format!(
        "a.ts a.m2v -bf 2 b.h264 -bf 2 b.mp4 -c:v mpeg4 old.mp4 {hevc} new.mp4 {hevc} new.hevc \
         -bf 0 -movflags faststart whole.mp4"
    );
    ffmpeg(folder.path(), &format!("{PATTERN} {outputs}")).await;
    ffmpeg(folder.path(), "-f lavfi -i sine=d=1 sound.mp4").await;
    let read = |name| std::fs::read(folder.path().join(name)).unwrap();
    let (whole, unfinished) = (read("whole.mp4"), read("b.mp4"));
    let (cut, unfinished) = (&whole[..whole.len() - 50], &unfinished[..2000]);
    for (name, content) in [("empty", &[][..]), ("cut.mp4", cut), ("unfinished.mp4", unfinished)] {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    for (names, cause) in [
        ("a.ts a.m2v new.hevc empty", "is not H.264"),
        ("b.h264 b.mp4", "has B-frames"),
        ("old.mp4", "holds \"mp4v\" video, not H.264"),
        ("new.mp4", "holds H.265 video"),
        ("sound.mp4", "has no video track"),
        ("cut.mp4 unfinished.mp4", "is cut short"),
        ("absent", "cannot read"),
    ] {
        for name in names.split(' ') {
            let refusal = load(name, None).unwrap_err();
            assert!(refusal.contains(cause), "{refusal}");
        }
    }
    assert!(load("b.h264", Some(f64::NAN)).unwrap_err().contains("frame rate"));
    let refusal = load("b.h264", None).unwrap_err();
    ffmpeg(folder.path(), &format!("-i b.h264 {}", refusal.rsplit_once("' ").unwrap().1)).await;
    assert_eq!(load("converted.mp4", None), Ok(()));
}

#[tokio::test]
async fn every_form_of_mp4_gives_the_same_pictures_at_the_files_own_times() {
    let folder = tempfile::tempdir().unwrap();
    // Ten pictures, with a pause of 0.5 s after the fifth, behind a track of sound.
    let source = "-f lavfi -i sine=d=2 -f lavfi -i testsrc=s=160x120:d=1:r=10 -map 0 -map 1 \
        -vf setpts=PTS+gte(N\\,5)*4 -fps_mode vfr -pix_fmt yuv420p -bf 0 -g 3 plain.mp4";
    ffmpeg(folder.path(), source).await;
    let forms = [
        "-movflags faststart fast.mp4",
        "-movflags frag_keyframe hybrid.mp4",
        "-movflags frag_keyframe+delay_moov fragments.mp4",
        "-movflags frag_keyframe+delay_moov+omit_tfhd_offset chained.mp4",
        "-movflags frag_keyframe+delay_moov+cmaf+separate_moof cmaf.mp4",
        "-tag:v avc3 avc3.mp4",
        "-c:a pcm_s16le quicktime.mov",
        "-metadata:s:v rotate=270 turned.mp4",
    ];
    let outputs = forms.map(|form| format!("-map 0 -c copy {form}")).join(" ");
    ffmpeg(folder.path(), &format!("-i plain.mp4 {outputs}")).await;
    let read = |name: &str| std::fs::read(folder.path().join(name)).unwrap();
    let plain = file::pictures(&read("plain.mp4").into()).unwrap();
    let periods: Vec<_> = plain.iter().map(|(_, period)| period.as_millis()).collect();
    assert_eq!(periods[..9], [100, 100, 100, 100, 500, 100, 100, 100, 100]);
    record(folder.path(), "got", plain.iter().map(|it| Frame::Picture(it.0.clone()))).await;
    let digest = async |name| {
        ffmpeg(folder.path(), &format!("-i {name} -an -fps_mode passthrough -f md5 -")).await
    };
    assert_eq!(digest("got-1.h264").await, digest("plain.mp4").await);

    for name in forms.map(|form| form.rsplit(' ').next().unwrap()) {
        let form = file::pictures(&read(name).into()).unwrap();
        let nals = |it: &(Picture, Duration)| it.0.nals.clone();
        assert!(form.iter().map(nals).eq(plain.iter().map(nals)), "{name}");
        assert_eq!(form[4].1, plain[4].1, "{name}");
        assert_eq!(form[0].0.orientation, Orientation::turned((name == "turned.mp4").into()));
    }
    let mut cut_off = read("fragments.mp4");
    cut_off.truncate(cut_off.len() * 3 / 4);
    assert!((3..10).contains(&file::pictures(&cut_off.into()).unwrap().len()));

    // Whichever byte of the index is damaged, there is a result or an error.
    for name in ["fast.mp4", "fragments.mp4"] {
        let whole = read(name);
        let refused = (0..2000).filter(|&at| {
            let mut damaged = whole.clone();
            damaged[at] ^= [0xff, 0x80, 0x01][at % 3];
            file::pictures(&damaged.into()).is_err()
        });
        assert!((50..2000).contains(&refused.count()));
    }
}

#[test]
fn a_bad_camera_url_is_refused_without_being_repeated() {
    for (url, cause) in [
        ("http://admin:s3cret@127.0.0.1/", "must start with rtsp://"),
        ("admin:s3cret@127.0.0.1", "must start with rtsp://"),
        ("rtsp://admin:s3cret#1@127.0.0.1/", "write / as %2F"),
        ("rtsp://admin:12/s3cret@127.0.0.1/", "an @ after its host"),
    ] {
        let refusal = format!("{:#}", RtspCamera::new(url, None, false).map(drop).unwrap_err());
        assert!(refusal.contains(cause) && !refusal.contains("s3cret"), "{refusal}");
    }
}

#[tokio::test]
async fn rtp_from_ffmpeg_is_saved_as_the_same_video() {
    let folder = tempfile::tempdir().unwrap();
    let (camera, address) = Camera::rtp(([127, 0, 0, 1], 0).into(), drop).unwrap();
    let mut viewer = camera.feed().subscribe();
    ffmpeg(folder.path(), &format!("{PATTERN} -bf 0 clip.h264")).await;
    ffmpeg(
        folder.path(),
        &format!("-i clip.h264 -c copy -f rtp rtp://{address}?rtcpport={}", address.port()),
    )
    .await;
    record(folder.path(), "got", pictures(&mut viewer, 25).await.into_iter().map(Frame::Picture))
        .await;
    let digest = async |name| ffmpeg(folder.path(), &format!("-i {name} -f md5 -")).await;
    assert_eq!(digest("got-1.h264").await, digest("clip.h264").await);
}

#[tokio::test]
async fn sound_is_saved_with_its_pauses_inside_the_folder_and_never_over_an_older_file() {
    let folder = tempfile::tempdir().unwrap();
    let speech = |timestamp| {
        Frame::Speech(Speech { samples: Box::new([0x0101; SPEECH_SAMPLES]), timestamp })
    };
    record(folder.path(), "../a/b", [speech(5000), speech(5640)]).await;
    record(folder.path(), "../a/b", [speech(0)]).await;
    assert_eq!(
        ffmpeg(folder.path(), "-i _a_b-1.wav -f s16le -").await,
        [[1; 640], [0; 640], [1; 640]].concat()
    );
    assert_eq!(ffmpeg(folder.path(), "-i _a_b-2.wav -f s16le -").await, [1; 640]);
}
