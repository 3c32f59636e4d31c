//! Each state of the screen is accessible and fits the window.
//!
//! With `SIGHTLINE_SCREENSHOTS` set to a folder, each is also saved there at both sizes.

use std::{env, path::Path};

use anyhow::Result;
use fantoccini::key::Key;
use sightline_e2e::{Demo, Proxy, api::Socket, browser::Console};

use super::{assert_faultless, turn};

/// Checks what the console shows now, which `state` names.
pub async fn inspect(console: &Console, state: &str) -> Result<()> {
    if let Some(folder) = env::var_os("SIGHTLINE_SCREENSHOTS") {
        for (width, height) in [(1920, 1080), (1280, 720)] {
            console.browser.resize(width, height)?;
            // The wall follows a new size at its next tick.
            console.eval::<()>("new Promise(done => setTimeout(done, 600))").await?;
            console.screenshot(&Path::new(&folder).join(format!("{state}-{width}.png"))).await?;
        }
    }
    assert_eq!(console.accessibility_violations().await?, [""; 0], "{state}");
    let page = "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]";
    assert_eq!(console.eval::<[u32; 2]>(page).await?, [1280, 720], "{state}");
    Ok(())
}

#[tokio::test]
async fn every_state_passes_axe_and_needs_no_scrolling() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(4)?;
    let network = Proxy::start(demo.http).await?;
    let console = Console::open(network.address).await?;
    console.submit_credentials("supervisor", "wrong").await?;
    console.sees("[role=alert]", "The user name or password is wrong.").await?;
    inspect(&console, "sign-in").await?;

    console.sign_in("supervisor").await?;
    inspect(&console, "idle").await?;
    console.press("?").await?;
    console.sees_count("dialog[open]", 1).await?;
    inspect(&console, "keys").await?;
    console.press(&Key::Escape).await?;

    let mut dispatcher = Socket::signed_in(demo.http, "dispatcher").await?;
    dispatcher.send_raw(r#"{"type":"call","to":"supervisor","mode":"manual"}"#).await?;
    console.sees(".banner", "Incoming call").await?;
    inspect(&console, "incoming").await?;
    console.click("Decline").await?;

    console.sees_count(".banner", 0).await?;
    console.click("Always ring first (manual)").await?;
    console.click("Call dispatcher").await?;
    console.sees(".tile", "Ringing").await?;
    inspect(&console, "ringing").await?;
    console.click("Hang up").await?;
    console.click("Always ring first (manual)").await?;

    console.click("Force call unit1").await?;
    console.plays("unit1").await?;
    inspect(&console, "forced").await?;
    for unit in ["unit2", "unit3", "unit4"] {
        console.click(&format!("Call {unit}")).await?;
    }
    console.sees_count("[data-freshness=live]", 4).await?;
    inspect(&console, "wall").await?;

    let name = console.texts(".tile .name").await?.remove(0);
    console.click(&format!("Pin {name}")).await?;
    console.click("Hands-free").await?;
    console.sees(".on-air", "LIVE").await?;
    inspect(&console, "transmitting").await?;
    console.click("Hands-free").await?;
    console.click(&format!("Enlarge {name}")).await?;
    inspect(&console, "enlarged").await?;
    console.press(&Key::Escape).await?;

    network.cut();
    demo.process.signal("STOP")?;
    console.sees_count("[data-freshness=stale]", 4).await?;
    inspect(&console, "cut-off").await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_refusal_and_a_forced_call_on_the_user_pass_axe() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = Console::signed_in(demo.http, "trainee").await?;
    console.click("Call unit1").await?;
    console.sees_count(".notice", 1).await?;
    inspect(&console, "refused").await?;

    console.click("Sign out").await?;
    console.sign_in("dispatcher").await?;
    let mut supervisor = Socket::signed_in(demo.http, "supervisor").await?;
    supervisor.send_raw(r#"{"type":"call","to":"dispatcher","mode":"forced"}"#).await?;
    console.sees(".banner", "Forced call from").await?;
    inspect(&console, "forced-on").await?;
    assert_faultless(&console).await
}
