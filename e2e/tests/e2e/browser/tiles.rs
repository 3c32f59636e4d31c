//! The wall.

use anyhow::Result;
use sightline_e2e::Demo;

use super::{assert_faultless, turn, watching_unit1};

#[tokio::test]
async fn a_tile_says_when_its_pictures_stop_and_recovers_when_they_return() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = watching_unit1(&demo).await?;

    demo.process.signal("STOP")?;
    console.sees(".tile", "Video stopped. Last picture").await?;
    assert!(!console.texts(".tile").await?.concat().contains("Live"));
    demo.process.signal("CONT")?;
    console.sees(".tile", "Live").await?;
    console.plays("unit1").await?;
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_tile_can_be_muted_pinned_enlarged_closed_and_reopened() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(2)?;
    let console = watching_unit1(&demo).await?;
    console.click("Call unit2").await?;
    console.plays("unit2").await?;
    let name = console.texts(".tile .name").await?.remove(1);
    let width = async || -> Result<f64> {
        let video = "document.querySelector('video[data-sender*=unit2]')";
        console.eval(&format!("Math.min({video}.clientWidth, {video}.clientHeight * 16 / 9)")).await
    };

    // The wall takes its shape at the tick after a tile is added.
    console.sees_count(".wall[style*='--rows: 2']", 1).await?;
    let plain = width().await?;
    console.click(&format!("Enlarge {name}")).await?;
    assert!(width().await? > plain);
    console.click(&format!("Enlarge {name}")).await?;
    console.click(&format!("Pin {name}")).await?;
    assert!(width().await? > plain);

    console.click(&format!("Close {name}")).await?;
    console.sees_count("video[data-sender]", 1).await?;
    console.click(&format!("Reopen {name}")).await?;
    console.plays("unit2").await?;

    console.click(&format!("Mute {name}")).await?;
    assert!(
        console.eval::<bool>("document.querySelector('video[data-sender*=unit2]').muted").await?
    );
    assert!(console.plays("unit1").await?.audible);
    assert_faultless(&console).await
}
