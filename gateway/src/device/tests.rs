use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use sightline_media::{Picture, SPEECH_SAMPLES, Speech};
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
    let camera = Camera::file(&folder.path().join("clip.h264"), 100.0).unwrap();
    let played = pictures(&mut camera.feed().subscribe_live(), 11).await;
    assert!(played.iter().zip(&played[5..]).all(|(first, again)| first.nals == again.nals));
    assert!(played.windows(2).all(|pair| pair[0].timestamp < pair[1].timestamp));
    assert_eq!(played.iter().filter(|picture| picture.keyframe).count(), 3);
}

#[tokio::test]
async fn other_files_are_refused_with_a_command_that_converts_them() {
    let folder = tempfile::tempdir().unwrap();
    let load = |name: &str, rate| {
        Camera::file(&folder.path().join(name), rate).map(drop).map_err(|error| error.to_string())
    };
    ffmpeg(folder.path(), &format!("{PATTERN} a.mp4 a.ts a.m2v -pix_fmt yuv420p -bf 2 b.h264"))
        .await;
    std::fs::write(folder.path().join("empty"), "").unwrap();
    for name in ["a.mp4", "a.ts", "a.m2v", "empty"] {
        assert!(load(name, 25.0).unwrap_err().contains("is not H.264"), "{name}");
    }
    assert!(load("absent", 25.0).unwrap_err().contains("cannot read"));
    assert!(load("b.h264", f64::NAN).unwrap_err().contains("frame rate"));
    let refusal = load("b.h264", 25.0).unwrap_err();
    assert!(refusal.contains("B-frames"));
    ffmpeg(folder.path(), &format!("-i b.h264 {}", refusal.rsplit_once("' ").unwrap().1)).await;
    assert_eq!(load("converted.h264", 25.0), Ok(()));
}

#[tokio::test]
async fn rtp_from_ffmpeg_is_saved_as_the_same_video() {
    let folder = tempfile::tempdir().unwrap();
    let (camera, address) = Camera::rtp(([127, 0, 0, 1], 0).into()).unwrap();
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
