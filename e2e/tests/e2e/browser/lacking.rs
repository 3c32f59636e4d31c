//! A browser that lacks something says so, and the rest works.

use anyhow::Result;
use sightline_e2e::{
    Demo,
    browser::{Console, Received},
};

use super::{assert_faultless, turn};

/// Hides H.264 from the page, and keeps it out of the page's offers.
const WITHOUT_H264: &str = "{
    const capabilities = RTCRtpReceiver.getCapabilities;
    RTCRtpReceiver.getCapabilities = kind =>
        ({ codecs: capabilities(kind).codecs.filter(codec => codec.mimeType != 'video/H264') });
    const prefer = RTCRtpTransceiver.prototype.setCodecPreferences;
    RTCRtpTransceiver.prototype.setCodecPreferences = function (codecs) {
        prefer.call(this, codecs.length ? codecs : RTCRtpReceiver.getCapabilities('video').codecs);
    };
}";

#[tokio::test]
async fn a_denied_camera_is_explained_and_the_call_goes_on() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = Console::open_with(demo.http, &["--deny-permission-prompts"]).await?;
    console.sign_in("supervisor").await?;
    console.click("Force call unit1").await?;
    console.click("Hands-free").await?;
    console.sees(".notice", "is blocked: allow it").await?;
    console.sees(".state", "Not sending").await?;
    assert!(console.plays("unit1").await?.audible);
    assert_faultless(&console).await
}

#[tokio::test]
async fn a_browser_without_h264_is_told_so_and_still_hears_the_call() -> Result<()> {
    let _turn = turn().await;
    let demo = Demo::start(1)?;
    let console = Console::open(demo.http).await?;
    console.browser.client.execute(WITHOUT_H264, vec![]).await?;
    console.sign_in("supervisor").await?;
    console.sees(".banner", "cannot play H.264").await?;
    console.click("Force call unit1").await?;
    console.sees(".tile", "No picture has come").await?;
    let heard = console.until("sound", async || {
        let received: Option<Received> =
            console.eval("probe.received('sip:unit1@demo.example')").await?;
        Ok(received.filter(|received| received.audio_energy > 1e-4))
    });
    heard.await?;
    assert_faultless(&console).await
}
