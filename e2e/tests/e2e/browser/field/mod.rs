//! Video and speech as real equipment sends them, counted as Chromium decodes them.

mod call;
mod cameras;
mod feedback;
mod rows;

use std::cell::RefCell;

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use sightline_e2e::{
    Demo,
    browser::Console,
    field::{Footage, Handset, LEVEL},
    sip::Phone,
};

use self::{
    call::{Call, answering, play},
    rows::{COUNT, MODE_1, MTU, Row, SIZE},
};
use super::{assert_faultless, turn};

const PHONES: [&str; 3] = ["phone1", "phone2", "phone3"];

async fn check(console: &Console, (name, phone): (&str, &mut Phone), row: Row) -> Result<()> {
    let (mut handset, aligned) = (Handset::new()?, row.speech.unwrap_or(true));
    let call = Call::dial(console, (name, phone), &mut handset, (aligned, &row.sdp)).await?;
    let answer = call.answer.part("sdp")?;
    ensure!(answer.contains(&format!("octet-align={}", u8::from(aligned))), "{answer}");
    let orientation = "a=extmap:7 urn:3gpp:video-orientation";
    ensure!(answer.contains(orientation) == row.sdp.contains(orientation), "{answer}");
    let lost = row.packets.iter().filter(|packet| packet.lost).count();
    let handset = play(handset, row.packets).await?;
    call.tile.shows(row.pictures, row.size).await?;
    ensure!(handset.heard.resent >= lost, "{:?}", handset.heard);
    if row.speech.is_some() {
        // Frames that are misread give noise near full scale, or nothing.
        let tone = 1.6 * LEVEL * LEVEL;
        call.tile.until(|it| (0.5 * tone..2.0 * tone).contains(&it.audio_energy)).await?;
    }
    call.hang_up(phone).await
}

#[tokio::test]
async fn every_kind_of_stream_plays() -> Result<()> {
    let _turn = turn().await;
    let kinds =
        [rows::parameter_sets, rows::packing, rows::numbering, rows::pictures, rows::speaking];
    let mut rows = vec![rows::bad_network(COUNT)?];
    for kind in kinds {
        rows.extend(kind()?);
    }
    let (demo, rows) = (Demo::start(0)?, RefCell::new(rows.into_iter()));
    let console = answering(&demo).await?;
    let next = || rows.borrow_mut().next();
    let lane = async |name| -> Result<()> {
        let mut phone = Phone::switch_on(demo.sip, name)?;
        while let Some(row) = next() {
            let title = row.name;
            check(&console, (name, &mut phone), row).await.context(title)?;
        }
        Ok(())
    };
    try_join_all(PHONES.map(lane)).await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_tile_names_its_senders_fault_and_shows_its_figures() -> Result<()> {
    let _turn = turn().await;
    let reordered = Footage::new(SIZE, 100, "-profile:v main -bf 2 -b_strategy 0 -g 25")?;
    let mut keyless = Footage::new(SIZE, 150, "")?;
    keyless.pictures.remove(0);
    let lossy = rows::bad_network(150)?;
    let demo = Demo::start(0)?;
    let console = answering(&demo).await?;
    let (mut calls, mut playing) = (Vec::new(), Vec::new());
    let scripts = [
        (MODE_1, reordered.packets(MTU)),
        (MODE_1, keyless.packets(MTU)),
        (&lossy.sdp, lossy.packets),
    ];
    for (name, (sdp, packets)) in PHONES.into_iter().zip(scripts) {
        let (mut phone, mut handset) = (Phone::switch_on(demo.sip, name)?, Handset::new()?);
        calls.push((
            Call::dial(&console, (name, &mut phone), &mut handset, (true, sdp)).await?,
            phone,
        ));
        playing.push((handset, packets));
    }
    console.sees_count(".figures", 0).await?;
    console.press("f").await?;
    let playing: Vec<_> = playing.into_iter().map(|it| tokio::spawn(play(it.0, it.1))).collect();

    let of = |name, part| format!(".picture:has([data-sender*={name}]) {part}");
    let figures = console.until("figures", async || {
        let values = console.texts(&of("phone3", ".figures dd")).await?;
        let words = values.iter().flat_map(|it| it.split([' ', '%']));
        let numbers: Vec<f64> = words.filter_map(|it| it.parse().ok()).collect();
        Ok(<[f64; 6]>::try_from(numbers).ok().filter(|it| it[1] > 0.0 && it[3] > 0.0))
    });
    let [kilobits, frames, lost, late, lost_here, delay] = figures.await?;
    assert!(kilobits > 0.0 && frames > 0.0 && late > 0.0 && delay > 0.0);
    assert!(lost < late && lost_here < late);
    console.sees(&of("phone1", ".fault"), "B-frames").await?;
    console.sees(&of("phone2", ".fault"), "no keyframe").await?;
    console.sees_count(&of("phone3", ".fault"), 0).await?;
    if let Some(folder) = std::env::var_os("SIGHTLINE_SCREENSHOTS") {
        console.screenshot(&std::path::Path::new(&folder).join("figures.png")).await?;
    }
    assert_eq!(console.accessibility_violations().await?, [""; 0]);
    try_join_all(playing).await?.into_iter().try_for_each(|it| it.map(drop))?;
    // However it moves, there is something to see.
    calls[0].0.tile.shows(4, (160, 120)).await?;

    let name = console.texts(".tile .name").await?.remove(0);
    console.click(&format!("Figures for {name}")).await?;
    console.sees_count(".figures", 2).await?;
    console.press("f").await?;
    console.sees_count(".figures", 0).await?;
    assert_faultless(&console).await
}
