//! Reloads, dropped sockets and second windows.

use anyhow::Result;
use sightline_e2e::{Demo, Proxy, api::Socket, browser::Console};
use sightline_shared::{CallId, Event};

use super::{assert_faultless, turn, watching_unit1};

/// The calls in each snapshot since the page was loaded.
async fn snapshots(console: &Console) -> Result<Vec<Vec<CallId>>> {
    let calls = |event| match event {
        Event::Snapshot(snapshot) => Some(snapshot.calls.iter().map(|call| call.id).collect()),
        _ => None,
    };
    Ok(console.events().await?.into_iter().filter_map(calls).collect())
}

#[tokio::test]
async fn a_reload_in_mid_call_resumes_the_video_and_leaves_the_camera_off() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = watching_unit1(&demo).await?;
    console.click("Hands-free").await?;
    console.sees(".on-air", "LIVE").await?;

    console.reload().await?;
    console.sees(".tile", "Live").await?;
    // Chromium plays no sound on a page that has not been touched since it was loaded.
    console.click("Turn sound on").await?;
    assert!(console.plays("unit1").await?.audible);
    console.sees_count(".banner", 0).await?;
    console.sees(".state", "Not sending").await?;
    assert!(!console.devices_are_on().await?);
    assert!(matches!(&snapshots(&console).await?[..], [calls] if calls.len() == 1));
    console.click("Hang up").await?;
    console.sees_count(".tile", 0).await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_dropped_socket_is_shown_and_loses_no_call() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let network = Proxy::start(demo.http).await?;
    let console = Console::signed_in(network.address, "supervisor").await?;
    console.click("Force call unit1").await?;
    console.plays("unit1").await?;
    console.click("Hands-free").await?;
    console.sees(".on-air", "LIVE").await?;

    network.cut();
    console.sees(".notice", "Your transmission ended").await?;
    console.sees_count(".on-air", 0).await?;
    console.sees(".banner", "Reconnecting").await?;
    console.sees_count(".call .button:disabled", 1).await?;
    network.mend();
    console.sees(".standing", "Connected").await?;
    console.plays("unit1").await?;
    assert_eq!(snapshots(&console).await?.last().map(Vec::len), Some(1));
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_console_that_was_replaced_says_so_and_can_take_its_calls_back() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = watching_unit1(&demo).await?;
    let _other_window = Socket::signed_in(demo.http, "supervisor").await?;
    console.sees(".card", "open in another window").await?;
    console.click("Use this window").await?;
    console.plays("unit1").await?;
    assert_faultless(&console).await
}
