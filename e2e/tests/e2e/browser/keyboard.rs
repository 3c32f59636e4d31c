//! Working without a mouse, and the transmit button.

use anyhow::Result;
use fantoccini::key::Key;
use sightline_e2e::{Demo, browser::Console};

use super::{assert_faultless, turn, watching_unit1};

#[tokio::test]
async fn a_whole_call_needs_only_the_keyboard() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let (tab, enter, escape) = (Key::Tab, Key::Enter, Key::Escape);
    let console = Console::open(demo.http).await?;
    console.sees_count("#user:focus", 1).await?;
    console.press(&format!("supervisor{tab}demo{enter}")).await?;
    console.sees(".standing", "Connected").await?;

    console.press("?").await?;
    console.sees("dialog[open]", "Hold to transmit").await?;
    console.press(&escape).await?;
    console.sees_count("dialog[open]", 0).await?;

    console.press("/").await?;
    console.sees_count(".search input:focus", 1).await?;
    console.press("unit1").await?;
    console.sees_count(".person", 1).await?;
    console.press(&format!("{tab}{tab}{enter}")).await?;
    console.plays("unit1").await?;

    // The focus is still on the button that forced the call, which Space must not press again.
    console.hold(' ').await?;
    console.sees(".push", "Transmitting").await?;
    console.release().await?;
    console.sees(".state", "Not sending").await?;
    assert_eq!(console.texts(".call").await?.len(), 1);

    console.hold(Key::Shift.into()).await?;
    console.press("h").await?;
    console.release().await?;
    console.sees_count(".call", 0).await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn the_transmit_button_lets_go_on_release_and_when_the_window_loses_focus() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = watching_unit1(&demo).await?;

    console.hold_transmit_button().await?;
    console.sees(".on-air", "LIVE").await?;
    console.release().await?;
    console.sees_count(".on-air", 0).await?;
    assert!(!console.devices_are_on().await?);

    console.hold(' ').await?;
    console.sees(".on-air", "LIVE").await?;
    console.eval::<bool>("dispatchEvent(new Event('blur'))").await?;
    console.sees_count(".on-air", 0).await?;
    assert!(!console.devices_are_on().await?);
    assert_faultless(&console).await
}
