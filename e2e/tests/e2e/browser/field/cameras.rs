//! Real cameras behind `sightline unit`.

use std::{fs, path::Path, process::Command};

use anyhow::{Result, ensure};
use sightline_e2e::{
    Demo, PASSWORD, Process, binary, browser::Console, field::RtspServer, free_ports,
};

use super::call::Tile;
use crate::{
    browser::{assert_faultless, turn},
    peers::unit,
};

/// Parameter sets in the SDP alone, as many cameras have them.
const H264: &str = "-c:v libx264 -preset veryfast -tune zerolatency -flags global_header";
const PATTERN: &str = "-f lavfi -i testsrc2=s=160x120:r=15,drawbox=0:0:iw/4:ih/4:white:fill";

fn ffmpeg(folder: &Path, line: &str) -> Result<Process> {
    let mut command = Command::new("ffmpeg");
    Process::spawn(command.current_dir(folder).args(["-v", "error"]).args(line.split_whitespace()))
}

/// A unit that logs all it can, with the camera's password in the environment.
fn rtsp_unit(demo: &Demo, name: &str, flags: &[&str]) -> Result<Process> {
    let (id, server) = (format!("sip:{name}@demo.example"), demo.sip.to_string());
    let mut command = Command::new(binary()?);
    command.args(["unit", "--id", &id, "--password", PASSWORD, "--server", &server]).args(flags);
    command.env("SIGHTLINE_CAMERA_PASSWORD", RtspServer::PASSWORD);
    Process::spawn(command.env("SIGHTLINE_LOG", "trace,retina::client=trace"))
}

fn assert_discreet(unit: &Process) {
    let log = unit.log();
    assert!(!log.contains("s3cret") && !log.contains("admin"), "{log}");
}

async fn call<'a>(console: &'a Console, name: &str, unit: &mut Process) -> Result<Tile<'a>> {
    unit.line_after("in service")?;
    console.click(&format!("Call {name}")).await?;
    Tile::of(console, name).await
}

#[tokio::test]
async fn rtsp_cameras_play_and_their_tiles_recover_when_they_come_back() -> Result<()> {
    let _turn = turn().await;
    let (demo, mut camera) = (Demo::start(0)?, RtspServer::new()?);
    let in_url = format!("rtsp://admin:s3cret%2F%23@@{}/live?key=s3cret", camera.address);
    let in_variable = format!("rtsp://admin@{}/live", camera.address);
    let mut units = [
        rtsp_unit(&demo, "phone1", &["--rtsp", &in_url])?,
        rtsp_unit(&demo, "phone2", &["--rtsp", &in_variable, "--rtsp-udp"])?,
    ];
    let all_say = |units: &mut [Process], text| {
        units.iter_mut().try_for_each(|unit| unit.next_line(text).map(drop))
    };
    all_say(&mut units, "camera error: 127.0.0.1:")?;
    camera.switch_on("160x120", H264)?;
    let console = Console::signed_in(demo.http, "dispatcher").await?;
    let tiles = [
        call(&console, "phone1", &mut units[0]).await?,
        call(&console, "phone2", &mut units[1]).await?,
    ];
    let outages = [
        (RtspServer::switch_off as fn(&mut RtspServer), "trying again", (320, 180)),
        (RtspServer::hang, "it sends no video", (160, 120)),
    ];
    for tile in &tiles {
        tile.shows(15, (160, 120)).await?;
    }
    for (outage, cause, size) in outages {
        all_say(&mut units, "camera: playing")?;
        outage(&mut camera);
        all_say(&mut units, cause)?;
        console.sees_count("[data-freshness=stale]", 2).await?;
        let tiles = [Tile::of(&console, "phone1").await?, Tile::of(&console, "phone2").await?];
        camera.switch_off();
        camera.switch_on(&format!("{}x{}", size.0, size.1), H264)?;
        for tile in &tiles {
            tile.shows(15, size).await?;
        }
    }
    units.iter().for_each(assert_discreet);
    assert_faultless(&console).await
}

#[test]
fn an_rtsp_camera_that_cannot_be_used_is_told_why() -> Result<()> {
    let (demo, mut camera) = (Demo::start(0)?, RtspServer::new()?);
    let reordering = "-c:v libx264 -preset veryfast -bf 2 -b_strategy 0";
    for (options, user, path, cause) in [
        ("-c:v mpeg4", "admin@", "live", "its video is MP4V-ES, not H.264"),
        ("", "admin:s3cret@", "live", "it refuses the user or the password"),
        ("", "", "live", "it wants a user and a password"),
        ("", "admin@", "s3cret", "it has no stream at that path"),
        (reordering, "admin@", "live", "it sends B-frames"),
    ] {
        if !options.is_empty() {
            camera.switch_on("160x120", options)?;
        }
        let url = format!("rtsp://{user}{}/{path}", camera.address);
        let mut unit = rtsp_unit(&demo, "phone1", &["--rtsp", &url])?;
        unit.line_after(cause)?;
        assert_discreet(&unit);
    }
    Ok(())
}

#[tokio::test]
async fn an_mp4_file_and_a_feed_with_an_sdp_file_play_and_the_feed_recovers() -> Result<()> {
    let _turn = turn().await;
    let (demo, folder) = (Demo::start(0)?, tempfile::tempdir()?);
    let path = |name| folder.path().join(name).to_string_lossy().into_owned();
    let feed = format!(
        "-re {PATTERN} -t 120 -pix_fmt yuv420p -g 8 {H264} -payload_type 111 -f rtp \
         -sdp_file feed.sdp rtp://127.0.0.1:{}",
        free_ports()?
    );
    let source = ffmpeg(folder.path(), &feed)?;
    for line in [
        &format!("{PATTERN} -t 0.6 -pix_fmt yuv420p {H264} plain.mp4"),
        "-i plain.mp4 -c copy -metadata:s:v rotate=270 -movflags frag_keyframe+empty_moov -f mp4 clip",
    ] {
        ensure!(ffmpeg(folder.path(), line)?.wait()?.success());
    }
    let console = Console::signed_in(demo.http, "dispatcher").await?;
    let mut player = unit(demo.sip, "phone1", &["--file", &path("clip")])?;
    // The file has nine pictures, and was filmed sideways.
    call(&console, "phone1", &mut player).await?.shows(20, (120, 160)).await?;

    let mut listener = unit(demo.sip, "phone2", &["--sdp", &path("feed.sdp")])?;
    call(&console, "phone2", &mut listener).await?.shows(15, (160, 120)).await?;
    listener.next_line("camera: playing")?;
    drop(source);
    listener.next_line("camera error: no RTP arrives")?;
    let tile = Tile::of(&console, "phone2").await?;
    let _source = ffmpeg(folder.path(), &feed)?;
    listener.next_line("camera: playing")?;
    tile.shows(15, (160, 120)).await?;

    fs::write(path("other.sdp"), fs::read_to_string(path("feed.sdp"))?.replace("H264", "H265"))?;
    let mut refused = unit(demo.sip, "phone3", &["--sdp", &path("other.sdp")])?;
    assert_eq!(refused.wait()?.code(), Some(1));
    assert!(refused.log().contains("its video is H265, not H.264"));
    assert_faultless(&console).await
}
