//! From the click that joins a running call to the first frame, when keyframes are 10 s apart and
//! the source heeds no request for one.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;
use sightline_e2e::{Clip, Demo, browser::Console, sip::Phone};

use crate::{Figure, first_frame::STOPWATCH, percentile};

const GOP: Duration = Duration::from_secs(10);
/// Joins that are timed, and the time between them: they fall on every half second of the GOP.
const JOINS: u32 = 20;
const PAUSE: Duration = Duration::from_millis(1500);

/// Joins and leaves again and again.
#[tokio::main]
pub async fn run() -> Result<Vec<Figure>> {
    let (mut demo, mut clip) = (Demo::start(0)?, Clip::new(GOP.as_secs() as u32)?);
    let console = Console::signed_in(demo.http, "supervisor").await?;
    let (mut camera, mut other) =
        (Phone::switch_on(demo.sip, "phone1")?, Phone::switch_on(demo.sip, "phone2")?);
    camera.affiliate(&["drill"])?;
    other.affiliate(&["drill"])?;
    let (answer, invite) = camera.start_group_call("drill", &mut other)?;
    console.click("Affiliate to drill").await?;
    console.click("Decline").await?;
    let (relay, start) = (camera.transmit(&answer)?, Instant::now());
    let end = PAUSE * (JOINS + 4);
    // A transmission that nobody receives would be ended.
    other.media.control.connect(&invite)?;
    other.receive()?;
    thread::spawn(move || -> Result<()> {
        while start.elapsed() < end {
            thread::sleep((Clip::PAUSE * clip.position()).saturating_sub(start.elapsed()));
            clip.send(camera.media.video(), relay)?;
        }
        Ok(())
    });

    let mut times = Vec::new();
    for join in 1..=JOINS {
        console.eval::<()>(STOPWATCH).await?;
        tokio::time::sleep_until((start + PAUSE * join).into()).await;
        console.click("Call drill").await?;
        times.push(console.eval::<f64>("firstFrame").await?);
        console.play_together(&["phone1"]).await?;
        console.click("Hang up").await?;
        console.sees_count(".tile", 0).await?;
    }
    demo.process.silence();
    let figure = |which: &str, percent| {
        Figure::new(
            format!("Late viewer, click to first frame, {which}"),
            percentile(&times, percent),
            "ms",
        )
    };
    Ok(vec![figure("median", 50), figure(&format!("p95 of {JOINS}"), 95).under(200.0)])
}
