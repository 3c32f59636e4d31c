//! Instant replay, stills, and the page of recordings.

use std::{fs, path::PathBuf};

use anyhow::Result;
use serde_json::json;
use sightline_e2e::{
    Demo, PASSWORD, Site,
    browser::Console,
    recordings::{Archive, ffmpeg, probe},
    sip::bodies::id,
    wait,
};
use tempfile::TempDir;

use super::{assert_faultless, screens::inspect, turn, watching_unit1};
use crate::{access::serve, peers::site::in_service, recording::keeping::plant};

/// Where the browser saves files.
struct Downloads(TempDir);

impl Downloads {
    fn of(console: &Console) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let behaviour = json!({ "behavior": "allow", "downloadPath": folder.path() });
        console.browser.devtools("Browser.setDownloadBehavior", behaviour)?;
        Ok(Self(folder))
    }

    async fn get(&self, console: &Console, extension: &str) -> Result<PathBuf> {
        let find = async || {
            let mut files = fs::read_dir(&self.0)?.flatten().map(|it| it.path());
            let whole = |it: &PathBuf| it.metadata().is_ok_and(|it| it.len() > 0);
            Ok(files.find(|it| it.extension().is_some_and(|it| it == extension) && whole(it)))
        };
        console.until(extension, find).await
    }
}

/// Waits until the video at `selector` has decoded pictures and sound past `second`.
async fn plays_past(console: &Console, selector: &str, second: f64) -> Result<()> {
    let check = format!(
        "(it => !!it && it.currentTime > {second} && it.webkitAudioDecodedByteCount > 0 \
         && it.getVideoPlaybackQuality().totalVideoFrames > 2)(document.querySelector('{selector}'))"
    );
    console.until(selector, async || Ok(console.eval::<bool>(&check).await?.then_some(()))).await
}

async fn type_in(console: &Console, label: &str, text: &str) -> Result<()> {
    let labels = "[...document.querySelectorAll('.recordings label')]";
    let field = format!("{labels}.find(it => it.textContent.trim() == '{label}').control");
    console.eval::<()>(&format!("void ({field}.focus(), {field}.select())")).await?;
    console.press(text).await
}

#[tokio::test]
async fn a_tile_steps_back_and_its_encrypted_call_is_found_played_and_exported() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = watching_unit1(&demo).await?;
    let downloads = Downloads::of(&console)?;
    let name = console.texts(".tile .name").await?.remove(0);
    for place in [".tile .caption", ".call"] {
        console.sees(place, "Encrypted").await?;
        console.sees_count(&format!("{place} .recording:not([hidden])"), 1).await?;
    }

    console.click(&format!("Save a still of {name}")).await?;
    let still = downloads.get(&console, "png").await?;
    let size = "(it => it.videoWidth * it.videoHeight)(document.querySelector('.picture video'))";
    let grey = ffmpeg("ffmpeg", &still, "-pix_fmt gray -f rawvideo -")?;
    assert_eq!(grey.len(), console.eval::<usize>(size).await?);
    assert!(grey.iter().max().unwrap() - grey.iter().min().unwrap() > 100);

    let archive = Archive::open(demo.http, "supervisor", PASSWORD)?;
    archive.await_one("person=unit1", |_| true)?;
    console.click(&format!("Replay 30 s of {name}")).await?;
    plays_past(&console, ".replay video", 0.2).await?;
    console.sees(".replay .chip", "ago").await?;
    console.plays("unit1").await?;
    inspect(&console, "replay").await?;
    console.click("Back to live").await?;
    console.sees_count(".replay", 0).await?;

    console.click("Hands-free").await?;
    archive.await_one("person=supervisor", |it| it.sender == id("supervisor"))?;
    console.click("Hang up").await?;
    let it = archive.await_one("", |it| it.sender == id("unit1") && it.sha256.is_some())?;
    assert_eq!(it.recorded_by, Some(id("supervisor")));
    console.click("Recordings").await?;
    type_in(&console, "Group", "fire").await?;
    console.sees(".recordings .empty", "No recording matches.").await?;
    type_in(&console, "Group", "\u{e003}").await?;
    type_in(&console, "Person", "unit1").await?;
    console.sees(".recordings tbody", &name).await?;
    let plays = "[...document.querySelectorAll('.play')].map(it => it.ariaLabel)";
    let plays: Vec<String> = console.eval(plays).await?;
    console.click(plays.iter().find(|it| it.contains(&name)).unwrap()).await?;
    plays_past(&console, ".player video", 0.5).await?;
    let length: f64 = console.eval("document.querySelector('.player video').duration").await?;
    assert!((length - it.duration_ms as f64 / 1000.0).abs() < 0.1, "{length} {it:?}");
    console.sees(".player dl", it.sha256.as_deref().unwrap()).await?;
    console.click("Hold").await?;
    console.sees(".recordings tr.chosen", "On hold").await?;
    inspect(&console, "recordings").await?;

    console.click("Export").await?;
    let probe = probe(&downloads.get(&console, "mp4").await?)?;
    assert!(probe.audible && probe.pictures > 5, "{probe:?}");
    console.click("Save the digest").await?;
    let digest = fs::read_to_string(downloads.get(&console, "sha256").await?)?;
    assert_eq!(digest, format!("{}  {}.mp4\n", it.sha256.unwrap(), it.id));
    let audit = demo.audit()?.into_iter().filter(|entry| entry.target == it.id);
    let mut actions: Vec<String> = audit.map(|it| it.action).collect();
    actions.dedup();
    assert_eq!(actions[..2], ["view-recording", "hold-recording"]);
    assert!(actions.contains(&"export-recording".into()));
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_full_disk_is_an_alarm_while_a_call_plays_and_old_recordings_are_searched() -> Result<()>
{
    let _turn = turn().await;
    let site = Site::new()?;
    ["desk", "ann"].iter().try_for_each(|name| site.add_user(name, "supervisor"))?;
    site.configure("calls = \"off\"", "calls = \"all\"")?;
    site.configure("min_free_megabytes = 500", "min_free_megabytes = 1000000000000")?;
    (1..=110).try_for_each(|it| plant(&site, it, it * 600_000, 1).map(drop))?;
    let (_service, http, sip) = serve(&site)?;
    let archive = Archive::open(http, "desk", Site::PASSWORD)?;
    wait::blocking("all rows", || {
        let next = archive.search("")?.next.unwrap_or_default();
        Ok((archive.search(&format!("page={next}"))?.items.len() == 10 && !next.is_empty())
            .then_some(()))
    })?;
    let (console, _ann) = (Console::open(http).await?, in_service(sip, "ann", &[])?);
    console.submit_credentials("desk", Site::PASSWORD).await?;
    console.sees(".banner[role=alert]", "Calls are not being recorded. The disk is full.").await?;
    console.click("Force call ann").await?;
    console.plays("ann").await?;
    console.sees_count(".recording:not([hidden])", 0).await?;
    console.click("Recordings").await?;
    console.sees(".recordings tbody", "<b>(Ersatzfahrzeug").await?;
    console.click("Older").await?;
    console.sees_count(".recordings tbody tr", 10).await?;
    console.click("Newer").await?;
    console.sees_count(".recordings tbody tr", 100).await?;
    inspect(&console, "disk-full").await?;

    type_in(&console, "Emergencies", " ").await?;
    console.sees_count(".recordings tbody tr", 36).await?;
    let since = "new Date(Date.now() - 4.5e6 - new Date().getTimezoneOffset() * 6e4).toISOString().slice(0, 16)";
    let fill =
        format!("it.value = {since}; it.dispatchEvent(new Event('input', {{ bubbles: true }}))");
    console
        .eval::<()>(&format!(
            "(it => {{ {fill} }})(document.querySelector('[type=datetime-local]'))"
        ))
        .await?;
    console.sees_count(".recordings tbody tr", 2).await?;
    console.eval::<()>("document.querySelector('.play').click()").await?;
    console.sees(".player", "This browser cannot play the recording.").await?;
    console.click("Export").await?;
    console.sees(".player", "The file has changed since it was recorded").await?;
    inspect(&console, "changed-recording").await?;
    assert_faultless(&console).await
}
