//! What the server records, and what becomes of it.

pub mod keeping;

use std::{fs, net::SocketAddr, path::PathBuf, process::Command, time::UNIX_EPOCH};

use anyhow::Result;
use serde_json::Value;
use sightline_e2e::{
    Process, Site,
    recordings::{Archive, ffmpeg, probe},
    sip::bodies::id,
    wait,
};
use sightline_shared::{Recording, RecordingState};

use crate::{
    access::serve,
    peers::site::{self, in_service},
};

/// [`site::site`] with the supervisor `sue`, and this policy.
fn site(calls: &str) -> Result<Site> {
    let site = site::site("")?;
    site.add_user("sue", "supervisor")?;
    site.configure("calls = \"off\"", &format!("calls = \"{calls}\""))?;
    Ok(site)
}

fn archive(http: SocketAddr, user: &str) -> Result<Archive> {
    Archive::open(http, user, Site::PASSWORD)
}

fn file(site: &Site, id: &str) -> PathBuf {
    site.file(&format!("recordings/{}/{id}.mp4", &id[..8]))
}

fn is_running(it: &Recording) -> bool {
    it.state == RecordingState::Recording
}

fn has_ended(it: &Recording) -> bool {
    !is_running(it)
}

/// Waits until a running recording has this many fragments, of half a second each.
fn await_fragments(site: &Site, recording: &Recording, count: usize) -> Result<()> {
    wait::blocking("the file to grow", || {
        let bytes = fs::read(file(site, &recording.id))?;
        Ok((bytes.windows(4).filter(|it| it == b"moof").count() >= count).then_some(()))
    })
}

/// `ann` transmits to `ben` in the group's call.
fn group_call(sip: SocketAddr, flags: &[&str]) -> Result<(Process, Process)> {
    let mut ben = in_service(sip, "ben", &["--receive-only"])?;
    let ann = in_service(sip, "ann", &[&["--group", "crew"], flags].concat())?;
    assert_eq!(ben.next_line(": receiving ")?, id("ann"));
    Ok((ann, ben))
}

/// The actor's name, the action and whether it was allowed, of each entry about `target`.
fn audited(site: &Site, target: &str) -> Result<Vec<String>> {
    let entries: Vec<Value> = serde_json::from_str(&site.output("audit --json")?)?;
    let line = |it: &Value| {
        let actor = it["actor"]
            .as_str()
            .unwrap_or_default()
            .replace("@demo.example", "")
            .replace("sip:", "");
        format!("{actor} {} {}", it["action"].as_str().unwrap_or_default(), it["allowed"])
    };
    Ok(entries.iter().filter(|it| it["target"] == target).map(line).collect())
}

#[test]
fn a_call_is_found_played_and_exported_by_right_and_each_is_audited() -> Result<()> {
    let site = site("all")?;
    site.add_user("una", "unit")?;
    let (_service, http, sip) = serve(&site)?;
    let (sue, cy, una) = (archive(http, "sue")?, archive(http, "cy")?, archive(http, "una")?);
    let (mut ann, _ben) = group_call(sip, &[])?;
    let running = sue.await_one("", is_running)?;
    assert_eq!(sue.status("GET", &running.id, "sha256")?, 409);
    await_fragments(&site, &running, 4)?;
    ann.tell("stop")?;
    let it = sue.await_one("", has_ended)?;
    assert_eq!((&it.sender, &it.target, it.group), (&id("ann"), &id("crew"), true));
    assert_eq!((it.state, it.emergency, &it.recorded_by), (RecordingState::Complete, false, &None));

    let (start, end) = (it.started, it.started + it.duration_ms);
    for (query, found) in [
        ("person=ANN&group=cre".into(), 1),
        ("person=sip:ann@demo.example".into(), 1),
        (format!("from={end}&to={}", start + 1), 1),
        (format!("from={}", end + 1), 0),
        (format!("to={start}"), 0),
        ("person=crew".into(), 0),
        ("person=demo".into(), 0),
        ("person=%25".into(), 0),
        ("group=ann".into(), 0),
        ("group='%20OR%201=1--".into(), 0),
        ("emergency=true".into(), 0),
        ("held=true".into(), 0),
    ] {
        assert_eq!(cy.search(&query)?.items.len(), found, "{query}");
    }
    assert_eq!(cy.request("GET", "?from=yesterday", &[])?.status(), 400);
    assert_eq!(una.request("GET", "", &[])?.status(), 403);

    let bytes = fs::read(file(&site, &it.id))?;
    for _ in 0..2 {
        let part = cy.request("GET", &format!("/{}/video", it.id), &[("Range", "bytes=4-99")])?;
        assert_eq!((part.status().as_u16(), &part.body()[..]), (206, &bytes[4..100]));
    }
    assert_eq!(una.status("GET", &it.id, "video")?, 403);
    assert_eq!(cy.status("GET", &it.id, "export")?, 403);
    assert_eq!(cy.status("PUT", &it.id, "hold")?, 403);
    assert_eq!(sue.status("GET", "..%2F..%2Fsightline.db", "video")?, 404);

    for (route, extension) in [("export", "mp4"), ("sha256", "sha256")] {
        let response = sue.request("GET", &format!("/{}/{route}", it.id), &[])?;
        fs::write(site.file(&format!("{}.{extension}", it.id)), response.body())?;
    }
    let mut check = Command::new("sha256sum");
    check.current_dir(site.file("")).args(["--check", "--quiet", &format!("{}.sha256", it.id)]);
    assert!(check.status()?.success());
    let probe = probe(&site.file(&format!("{}.mp4", it.id)))?;
    assert!(probe.audible && probe.pictures > 3, "{probe:?}");
    assert!((probe.seconds - it.duration_ms as f64 / 1000.0).abs() < 0.05, "{probe:?} {it:?}");

    fs::write(file(&site, &it.id), [&bytes[..], b"x"].concat())?;
    let refused = sue.request("GET", &format!("/{}/sha256", it.id), &[])?;
    assert!(String::from_utf8_lossy(refused.body()).contains("has changed"));
    assert_eq!(sue.status("GET", &it.id, "export")?, 409);
    let expected = [
        "sue check-recording true",
        "cy view-recording true",
        "una view-recording false",
        "cy export-recording false",
        "cy hold-recording false",
        "sue export-recording true",
        "sue check-recording true",
        "sue check-recording true",
        "sue export-recording true",
    ];
    assert_eq!(audited(&site, &it.id)?, expected);
    Ok(())
}

#[test]
fn a_killed_gateway_leaves_the_senders_own_pictures_up_to_its_last_two_seconds() -> Result<()> {
    let site = site("all")?;
    let source = site.file("source.h264");
    let encode = "-v error -f lavfi -i testsrc=s=160x96:r=25:d=4 -pix_fmt yuv420p -bf 0 -g 25";
    assert!(Command::new("ffmpeg").args(encode.split(' ')).arg(&source).status()?.success());
    let (mut service, http, sip) = serve(&site)?;
    let sue = archive(http, "sue")?;
    let _ben = in_service(sip, "ben", &["--receive-only"])?;
    let _ann = in_service(sip, "ann", &["--call", "ben", "--file", source.to_str().unwrap()])?;
    let running = sue.await_one("person=ben", is_running)?;
    await_fragments(&site, &running, 6)?;
    service.signal("KILL")?;
    let killed = UNIX_EPOCH.elapsed()?.as_millis() as u64;
    service.wait()?;

    let path = file(&site, &running.id);
    let left = probe(&path)?;
    assert!(running.started + (left.seconds * 1000.0) as u64 + 2000 > killed, "{left:?}");
    let decoded = |path| ffmpeg("ffmpeg", path, "-an -fps_mode passthrough -f rawvideo -");
    let (sent, kept) = (decoded(&source)?, decoded(&path)?);
    let sent: Vec<_> = sent.chunks(160 * 96 * 3 / 2).collect();
    assert!(left.pictures > 25 && kept.chunks(sent[0].len()).all(|it| sent.contains(&it)));

    // As a crash in the middle of a write leaves it.
    let whole = fs::read(&path)?;
    let last = whole.windows(4).rposition(|it| it == b"moof").unwrap() - 4;
    fs::write(&path, [&whole[..], &whole[last..whole.len() - 1]].concat())?;
    let (_service, http, _) = serve(&site)?;
    let sue = archive(http, "sue")?;
    let it = sue.await_one("", has_ended)?;
    assert_eq!((it.state, &it.target, it.group), (RecordingState::Interrupted, &id("ben"), false));
    assert!(*sue.request("GET", &format!("/{}/export", it.id), &[])?.body() == whole);
    Ok(())
}

#[test]
fn the_policy_of_emergencies_records_from_the_upgrade_and_a_stop_ends_the_file() -> Result<()> {
    let site = site("emergencies")?;
    let (mut service, http, sip) = serve(&site)?;
    let sue = archive(http, "sue")?;
    let (mut ann, _ben) = group_call(sip, &[])?;
    let packets = || sightline_e2e::api::metric(http, "sightline_media_packets_received_total");
    wait::blocking("some of the ordinary call", || Ok((packets()? > 150.0).then_some(())))?;
    let upgraded = UNIX_EPOCH.elapsed()?.as_millis() as u64;
    ann.tell("upgrade")?;
    let running = sue.await_one("emergency=true&group=crew", is_running)?;
    await_fragments(&site, &running, 3)?;
    service.signal("TERM")?;
    assert!(service.wait()?.success());

    let (_service, http, _) = serve(&site)?;
    let all = archive(http, "sue")?.search("")?.items;
    for it in &all {
        assert!(it.emergency && it.state == RecordingState::Complete, "{it:?}");
        // A sender that has fallen behind sends what it took before.
        assert!(it.started + 500 > upgraded, "{it:?}");
    }
    assert!(all.iter().any(|it| it.id == running.id));
    Ok(())
}
