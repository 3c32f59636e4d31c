//! ffmpeg as the source of a call's video, and as the decoder of what we send.

use std::{fs, path::Path, process::Command};

use anyhow::{Result, ensure};
use sightline_e2e::{
    Demo, Process, free_ports,
    sip::{
        Phone,
        bodies::{self, private_call},
    },
    wait,
};

use super::unit;

fn ffmpeg(folder: &Path, arguments: &str) -> Result<Process> {
    Process::spawn(
        Command::new("ffmpeg")
            .current_dir(folder)
            .args(["-v", "error"])
            .args(arguments.split_whitespace()),
    )
}

/// Sends a moving picture to `address` until it is dropped.
fn camera(folder: &Path, address: &str, payload_type: u8) -> Result<Process> {
    let source = "-re -f lavfi -i testsrc=size=320x240:rate=15 -t 60 -c:v libx264 -tune zerolatency -profile:v baseline";
    ffmpeg(
        folder,
        &format!(
            "{source} -pix_fmt yuv420p -g 15 -payload_type {payload_type} -f rtp rtp://{address}"
        ),
    )
}

/// The checksum of each picture in the output of `-f framemd5`.
fn distinct_pictures(listing: &str, size: usize) -> usize {
    let rows = listing.lines().map(|it| it.split(',').map(str::trim).collect::<Vec<_>>());
    let sums =
        rows.filter(|it| it.len() == 6 && it[4] == size.to_string()).map(|it| it[5].to_owned());
    sums.collect::<std::collections::BTreeSet<_>>().len()
}

/// Waits until a unit has saved 30 different pictures of the camera, and decodes them without error.
fn assert_saved(folder: &Path, file: &str) -> Result<()> {
    let slices = |bytes: Vec<u8>| {
        bytes
            .windows(5)
            .filter(|it| it[..3] == [0, 0, 1] && [1, 5].contains(&(it[3] & 31)) && it[4] >= 0x80)
            .count()
    };
    wait::blocking("saved pictures", || {
        Ok((slices(fs::read(folder.join(file)).unwrap_or_default()) > 40).then_some(()))
    })?;
    let mut decoder = ffmpeg(folder, &format!("-i {file} -frames:v 30 -f framemd5 sums"))?;
    ensure!(decoder.wait()?.success() && decoder.log().is_empty());
    assert_eq!(distinct_pictures(&fs::read_to_string(folder.join("sums"))?, 320 * 240 * 3 / 2), 30);
    Ok(())
}

#[test]
fn ffmpeg_feeds_a_unit_whose_video_another_unit_saves() -> Result<()> {
    let (demo, folder) = (Demo::start(0)?, tempfile::tempdir()?);
    let mut source = unit(demo.sip, "phone1", &["--rtp", "127.0.0.1:0"])?;
    let _camera = camera(folder.path(), &source.line_after("RTP: ")?, 96)?;
    source.line_after("in service")?;
    let _viewer = unit(
        demo.sip,
        "phone2",
        &["--call", "phone1", "--receive-only", "--save", &folder.path().to_string_lossy()],
    )?;
    assert_saved(folder.path(), "phone1-1.h264")
}

#[test]
fn ffmpeg_sends_a_phones_video_straight_to_the_server() -> Result<()> {
    let (demo, folder) = (Demo::start(0)?, tempfile::tempdir()?);
    let mut viewer =
        unit(demo.sip, "phone2", &["--receive-only", "--save", &folder.path().to_string_lossy()])?;
    viewer.line_after("in service")?;
    let mut phone = Phone::switch_on(demo.sip, "phone1")?;
    let [audio, video] = rtp_ports()?;
    let answer =
        phone.invite("", &private_call(bodies::sdp("127.0.0.1", &audio, &video, ""), "phone2"))?;
    let _camera = camera(folder.path(), &format!("127.0.0.1:{}", answer.port("video")?), 105)?;
    assert_saved(folder.path(), "phone1-1.h264")
}

#[test]
fn ffmpeg_decodes_the_video_and_the_speech_that_a_unit_sends() -> Result<()> {
    let (demo, folder) = (Demo::start(2)?, tempfile::tempdir()?);
    let [audio, video] = rtp_ports()?;
    let offer = bodies::sdp("127.0.0.1", &audio, &video, "");
    fs::write(folder.path().join("call.sdp"), &offer.text)?;
    let outputs =
        "-map 0:v -frames:v 30 -fps_mode passthrough -f framemd5 sums -map 0:a -t 2 -f s16le sound";
    let mut decoder = ffmpeg(
        folder.path(),
        &format!("-protocol_whitelist file,udp,rtp -localaddr 127.0.0.1 -i call.sdp {outputs}"),
    )?;
    let bound = format!(":{:04X} ", video.parse::<u16>()? + 1);
    wait::blocking("ffmpeg to listen", || {
        Ok(fs::read_to_string("/proc/net/udp")?.contains(&bound).then_some(()))
    })?;

    let mut phone = Phone::switch_on(demo.sip, "phone1")?;
    assert_eq!(phone.invite("", &private_call(offer, "unit2"))?.status(), Some(200));
    ensure!(decoder.wait()?.success() && decoder.log().is_empty());
    assert_eq!(
        distinct_pictures(&fs::read_to_string(folder.path().join("sums"))?, 640 * 360 * 3 / 2),
        30
    );
    let sound = fs::read(folder.path().join("sound"))?;
    let loud = sound
        .chunks_exact(2)
        .filter(|it| i16::from_le_bytes([it[0], it[1]]).unsigned_abs() > 500)
        .count();
    assert!(sound.len() > 32_000 && loud > 2_000, "{loud} loud samples in {} bytes", sound.len());
    Ok(())
}

/// For audio and video.
fn rtp_ports() -> Result<[String; 2]> {
    let first = free_ports()?;
    Ok([first, first + 2].map(|it| it.to_string()))
}
