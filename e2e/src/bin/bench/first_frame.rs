//! From the click on "Force call unit1" to the first decoded frame.

use anyhow::Result;
use sightline_e2e::{Demo, browser::Console};

use crate::{Figure, percentile};

/// Calls that are timed, the first included.
const CALLS: usize = 40;

/// Times the next click on the page's own clock, up to the first frame that a tile presents.
pub const STOPWATCH: &str = "void (window.firstFrame = new Promise((done, fail) => {
    let clicked;
    addEventListener('click', event => clicked = event.timeStamp, { capture: true, once: true });
    new MutationObserver((_, observer) => {
        const video = document.querySelector('video[data-sender]');
        if (!video) return;
        observer.disconnect();
        video.requestVideoFrameCallback((_, frame) =>
            frame.width > 2 ? done(performance.now() - clicked) : fail('the frame is no picture'));
    }).observe(document.body, { childList: true, subtree: true });
}))";

/// Forces one call after another.
#[tokio::main]
pub async fn run() -> Result<Vec<Figure>> {
    let mut demo = Demo::start(1)?;
    let console = Console::signed_in(demo.http, "supervisor").await?;
    let mut times = Vec::new();
    for _ in 0..CALLS {
        console.eval::<()>(STOPWATCH).await?;
        console.click("Force call unit1").await?;
        times.push(console.eval::<f64>("firstFrame").await?);
        console.plays("unit1").await?;
        console.sees(".call", "Encrypted").await?;
        console.click("Hang up").await?;
        console.sees_count(".tile, .person[data-tone=busy]", 0).await?;
    }
    demo.process.silence();
    let first = times[0];
    let figure = |which: &str, value, target| Figure {
        what: format!("Encrypted forced call, click to first frame, {which}"),
        value,
        unit: "ms",
        target,
    };
    Ok(vec![
        figure("first call", first, None),
        figure("median", percentile(&times, 50), None),
        figure(&format!("p95 of {CALLS}"), percentile(&times, 95), Some(300.0)),
    ])
}
