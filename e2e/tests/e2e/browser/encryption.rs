//! What a person sees of encryption, and what someone on the network does.

use std::{fs, path::PathBuf, process::Command};

use anyhow::{Context, Result};
use sightline_e2e::{Demo, Process, Site, browser::Console, wait};

use super::{assert_faultless, phone, turn};
use crate::access::serve;

/// The payload type of our own H.264.
const VIDEO: u8 = 99;

/// The datagrams on the gateway's media ports.
struct Capture {
    file: PathBuf,
    _dumpcap: Process,
}

impl Capture {
    /// `None` if this user may not capture.
    fn start(site: &Site, name: &str, ports: &str) -> Result<Option<Self>> {
        let (file, filter) = (site.file(name), format!("udp portrange {ports}"));
        let mut command = Command::new("dumpcap");
        command.args(["-i", "lo", "-P", "-a", "duration:120", "-f", &filter, "-w"]).arg(&file);
        let dumpcap = Process::spawn(&mut command)?;
        let allowed = wait::blocking("the capture", || {
            let (log, words) = (dumpcap.log(), [("File: ", true), ("permission", false)]);
            Ok(words.into_iter().find(|it| log.contains(it.0)).map(|it| it.1))
        })?;
        Ok(allowed.then_some(Self { file, _dumpcap: dumpcap }))
    }

    /// Waits for fifty packets of video, and gives all that has been captured.
    async fn datagrams(&self) -> Result<Vec<Vec<u8>>> {
        wait::until("captured video", async || {
            let (bytes, mut datagrams) = (fs::read(&self.file)?, Vec::new());
            let mut rest = bytes.get(24..).unwrap_or_default();
            // A record's head, then Ethernet, IPv4 and UDP.
            while let Some(&[.., a, b, c, d, _, _, _, _]) = rest.first_chunk::<16>()
                && let Some((record, next)) =
                    rest.split_at_checked(16 + u32::from_ne_bytes([a, b, c, d]) as usize)
            {
                datagrams.push(record[16 + 42..].to_vec());
                rest = next;
            }
            Ok((video(&datagrams).count() >= 50).then_some(datagrams))
        })
        .await
    }
}

/// The payloads.
fn video(datagrams: &[Vec<u8>]) -> impl Iterator<Item = &[u8]> {
    let packets = datagrams.iter().filter(|it| it.len() > 24 && it[1] & 0x7f == VIDEO);
    // Our one header extension takes eight bytes.
    packets.map(|it| &it[if it[0] & 0x10 == 0 { 12 } else { 20 }..])
}

fn holds(datagrams: &[Vec<u8>], bytes: &[u8]) -> bool {
    datagrams.iter().any(|it| it.windows(bytes.len()).any(|it| it == bytes))
}

#[tokio::test]
async fn an_encrypted_call_plays_while_a_capture_shows_no_h264() -> Result<()> {
    let _turn = turn().await;
    // Above the ports of other tests, and below those that the system hands out.
    let (site, first) = (Site::new()?, 28_100 + std::process::id() % 45 * 100);
    let ports = format!("{first}-{}", first + 99);
    site.configure("# ports = \"20000-29999", &format!("ports = \"{ports}"))?;
    ["desk", "plain", "keyed"].iter().try_for_each(|name| site.add_user(name, "supervisor"))?;
    let (_service, http, sip) = serve(&site)?;
    let console = Console::open(http).await?;
    console.submit_credentials("desk", Site::PASSWORD).await?;
    console.sees(".standing", "Connected").await?;

    let keys = format!("--kms http://{http} --token-url http://{http}/idms/token");
    let mut captures = Vec::new();
    for (name, flags, mark) in [("plain", "", "Clear"), ("keyed", keys.as_str(), "Encrypted")] {
        let password = Site::PASSWORD;
        let line =
            format!("unit --id {name}@demo.example --password {password} --server {sip} {flags}");
        let mut unit = Process::spawn(&mut site.command(line.trim())?)?;
        unit.line_after("in service")?;
        let capture = Capture::start(&site, name, &ports)?;
        console.click(&format!("Force call {name}")).await?;
        console.plays(name).await?;
        console.sees(".tile .caption", mark).await?;
        console.sees(".call", mark).await?;
        if let Some(capture) = capture {
            captures.push(capture.datagrams().await?);
        }
        console.click("Hang up").await?;
        unit.line_after("ended")?;
        console.sees_count(".call", 0).await?;
    }
    assert_faultless(&console).await?;

    let [clear, encrypted] = &captures[..] else {
        eprintln!("the capture is skipped: this user may not run dumpcap");
        return Ok(());
    };
    let is_unit = |it: &&[u8]| matches!(it[0] & 0x9f, 1 | 5..=8 | 14 | 24 | 28);
    let sps = video(clear).find(|it| it[0] & 0x1f == 7).context("no parameter set")?;
    assert_eq!(video(clear).find(|it| !is_unit(it)).map(|it| it[0]), None);
    assert!(clear.iter().any(|it| it.get(8..11) == Some(b"MCV")));
    assert!(video(encrypted).filter(is_unit).count() * 2 < video(encrypted).count());
    assert!(!holds(encrypted, sps) && !holds(encrypted, b"demo.example"));
    assert!(encrypted.iter().all(|it| it.get(8..11) != Some(b"MCV")));
    Ok(())
}

#[tokio::test]
async fn the_demos_fire_group_is_marked_encrypted_and_its_drill_group_clear() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let _phone = phone(&demo, "phone1", &[])?;
    let console = Console::signed_in(demo.http, "dispatcher").await?;
    console.click("Affiliate to drill").await?;
    console.sees(".groups", "3 affiliated").await?;
    console.click("Call drill").await?;
    console.click("Call fire").await?;
    console.play_together(&["unit1", "phone1"]).await?;
    console.sees(".tile:has([data-sender*=unit1]) .caption", "Encrypted").await?;
    console.sees(".tile:has([data-sender*=phone1]) .caption", "Clear").await?;
    if let Some(folder) = std::env::var_os("SIGHTLINE_SCREENSHOTS") {
        console.screenshot(&std::path::Path::new(&folder).join("encryption.png")).await?;
    }
    assert_eq!(console.accessibility_violations().await?, [""; 0]);
    assert_faultless(&console).await
}
