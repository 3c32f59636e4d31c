//! What goes back to a sender: keyframe requests, reports, and video in its own mode.

use anyhow::{Context, Result, ensure};
use sightline_e2e::{
    Demo, Site,
    browser::Console,
    control::{Kind, Packet},
    field::{Footage, Handset, Request},
    sip::{Phone, bodies},
};

use super::{
    call::{Call, Tile, answering, hears, play},
    rows::{COUNT, MODE_1, MTU, SIZE, edited},
};
use crate::{
    browser::{assert_faultless, turn},
    peers::unit,
};

/// The first keyframe is lost, and the phone ignores the first request for another.
async fn loses_a_keyframe(
    console: &Console,
    line: (&str, &mut Phone),
    way: Option<Request>,
) -> Result<()> {
    let feedback = match way {
        Some(Request::Pli) => "a=rtcp-fb:105 nack pli\na=rtcp-fb:105 ccm fir\n",
        Some(Request::Fir) => "a=rtcp-fb:* ccm fir\n",
        None => "",
    };
    let footage = Footage::new(SIZE, 5, "")?.then(Footage::new(SIZE, 20, "")?);
    let (broken, rest): (Vec<_>, _) =
        footage.packets(MTU).into_iter().partition(|it| it.picture() < 5);
    let ((name, phone), mut handset) = (line, Handset::new()?);
    let sdp = format!("{MODE_1}{feedback}");
    let call = Call::dial(console, (name, phone), &mut handset, (true, &sdp)).await?;
    let mut handset =
        play(handset, broken.into_iter().filter(|it| it.picture() > 0).collect()).await?;
    if way.is_some() {
        hears(&mut handset, "two requests", |it| it.heard.requests.len() >= 2).await?;
    } else {
        for _ in 0..2 {
            ensure!(
                phone.agent.accept("INFO")?.part("media_control")?.contains("picture_fast_update")
            );
        }
    }
    let handset = play(handset, rest).await?;
    ensure!(handset.heard.requests.iter().all(|it| Some(*it) == way), "{:?}", handset.heard);
    call.tile.shows(20, (160, 120)).await?;
    call.hang_up(phone).await
}

/// The offer names one port and the packets come from another. A stranger then sends other video
/// under the same SSRC and numbers, each packet ahead of its namesake.
async fn is_behind_nat(console: &Console, (name, phone): (&str, &mut Phone)) -> Result<()> {
    let [mut named, mut real, mut stranger] = [Handset::new()?, Handset::new()?, Handset::new()?];
    let call = Call::dial(console, (name, phone), &mut named, (true, MODE_1)).await?;
    real.connect(&call.answer)?;
    stranger.connect(&call.answer)?;
    let packets = Footage::new(SIZE, COUNT, "")?.packets(MTU);
    let (first, rest): (Vec<_>, _) = packets.into_iter().partition(|it| it.picture() < 5);
    let real = play(real, first).await?;
    let forged = edited(Footage::new("320x180", 10, "")?.packets(100), |it| it.at /= 10);
    let mut stranger = play(stranger, forged).await?;
    let mut real = play(real, rest).await?;
    call.tile.shows(COUNT, (160, 120)).await?;
    hears(&mut real, "a report", |it| it.heard.rtcp > 0).await?;
    stranger.listen(std::time::Duration::from_millis(5))?;
    ensure!(stranger.heard.rtcp == 0, "the stranger was answered");
    call.hang_up(phone).await
}

/// Chromium's own camera, which sends FU-A and STAP-A, goes to a phone that named no mode.
async fn takes_whole_units(console: &Console, (name, phone): (&str, &mut Phone)) -> Result<()> {
    let mut handset = Handset::new()?;
    let call = Call::dial(console, (name, phone), &mut handset, (true, "")).await?;
    console.click("Hands-free").await?;
    hears(&mut handset, "pictures", |it| it.heard.payloads.len() > 20).await?;
    let payloads = &handset.heard.payloads;
    ensure!(payloads.iter().all(|it| it[0] & 0x1f < 24), "FU-A or STAP-A in mode 0");
    ensure!(payloads.iter().any(|it| it.len() > 1200), "no unit needed cutting");
    call.hang_up(phone).await
}

#[tokio::test]
async fn a_phone_is_answered_where_and_how_it_can_hear() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(0)?;
    let console = answering(&demo).await?;
    let mut phone = Phone::switch_on(demo.sip, "phone1")?;
    for way in [Some(Request::Pli), Some(Request::Fir), None] {
        let asked = loses_a_keyframe(&console, ("phone1", &mut phone), way);
        asked.await.with_context(|| format!("asking by {way:?}"))?;
    }
    is_behind_nat(&console, ("phone1", &mut phone)).await.context("behind NAT")?;
    takes_whole_units(&console, ("phone1", &mut phone)).await.context("in mode 0")?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn ten_viewers_ask_as_one_and_a_late_one_needs_no_keyframe() -> Result<()> {
    let _turn = turn().await;
    let site = Site::new()?;
    let names: Vec<_> = (0..10).map(|n| format!("u{n}")).collect();
    names.iter().try_for_each(|name| site.add_user(name, "unit"))?;
    site.add_user("desk", "dispatcher")?;
    site.run("groups add crew --kind chat")?;
    site.run(&format!("groups member crew desk {} --affiliated", names.join(" ")))?;
    let (mut service, server) = site.serve()?;
    let http = service.line_after("Console: http://")?.trim_end_matches('/').parse()?;
    let console = Console::open(http).await?;
    console.submit_credentials("desk", Site::PASSWORD).await?;
    console.sees(".standing", "Connected").await?;
    console.click("Call crew").await?;
    console.sees(".tile", "Nobody else is transmitting").await?;
    let flags = ["--password", Site::PASSWORD, "--receive-only", "--group", "crew"];
    let viewers: Result<Vec<_>> =
        names[1..].iter().map(|name| unit(server, name, &flags)).collect();
    let mut viewers = viewers?;
    viewers.iter_mut().try_for_each(|it| it.line_after(": connected").map(drop))?;

    let (mut phone, mut handset) =
        (Phone::switch_on_with(server, "u0", Site::PASSWORD)?, Handset::new()?);
    let lines = "a=rtcp-fb:105 nack pli\na=extmap:7 urn:3gpp:video-orientation\n";
    let offer = handset.sdp(true, &format!("{MODE_1}{lines}{}", phone.media.control.sdp()?))?;
    let mut body = bodies::group_call(offer, "crew", "");
    body.text = body.text.replace("prearranged", "chat");
    let answer = phone.invite("", &body)?;
    handset.connect(&answer)?;
    phone.media.control.connect(&answer)?;
    phone.media.control.send(&Packet::new(Kind::TRANSMISSION_REQUEST))?;
    phone.media.control.skip_to(Kind::TRANSMISSION_GRANTED)?;
    viewers.iter_mut().try_for_each(|it| it.line_after(": receiving").map(drop))?;
    let tile = Tile::of(&console, "u0").await?;

    // It starts within a GOP, meets one request, and then never sends another keyframe.
    let footage = Footage::new(SIZE, 3, "")?.then(Footage::new(SIZE, 50, "")?);
    let turned = edited(footage.packets(MTU), |packet| {
        if packet.picture() == 3 && packet.marker {
            packet.extension = vec![0xbe, 0xde, 0, 1, 0x70, 1, 0, 0];
        }
    });
    let part = |range: std::ops::Range<u32>| {
        turned.iter().filter(|it| range.contains(&it.picture())).cloned().collect()
    };
    let mut handset = play(handset, part(1..3)).await?;
    hears(&mut handset, "a request", |it| !it.heard.requests.is_empty()).await?;
    let handset = play(handset, part(3..28)).await?;
    tile.shows(25, (120, 160)).await?;
    // A viewer's request may cross the keyframe, and a slow test earns a repeat.
    assert!(handset.heard.requests.len() <= 3, "{:?}", handset.heard.requests);

    console.click("Close u0 in crew").await?;
    console.sees_count("video[data-sender]", 0).await?;
    console.reload().await?;
    console.click("Reopen u0 in crew").await?;
    let tile = Tile::of(&console, "u0").await?.with_its_past();
    tile.until(|it| it.frames >= 25).await?;
    play(handset, part(28..53)).await?;
    tile.shows(50, (120, 160)).await?;

    // A console in a group gets no packets of its own, and still learns of the sender's link.
    console.press("f").await?;
    let counted = "probe.events.some(it => it.type == 'measurements' && it.slots[0].packets >= 50)";
    console
        .until("counts", async || Ok(console.eval::<bool>(counted).await?.then_some(())))
        .await?;
    assert_faultless(&console).await
}
