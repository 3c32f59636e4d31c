//! From `kill -9` on the node that controls a call until its video is back on the wall.

use std::time::Instant;

use anyhow::Result;
use sightline_e2e::Cluster;

use crate::{Figure, percentile};

/// Nodes that are killed, each in a new cluster.
const KILLS: usize = 20;

/// The killed node serves the camera and controls its encrypted call. The console is at the other.
#[tokio::main]
pub async fn run() -> Result<Vec<Figure>> {
    let mut times = Vec::new();
    for _ in 0..KILLS {
        let mut cluster = Cluster::start(&["ann", "desk"])?;
        let mut ann = cluster.unit_with_keys("ann", 0, &[])?;
        let doomed = cluster.node_of("ann")?;
        let fire = cluster.group_at(doomed, "fire", "--encrypted", "ann desk")?;
        let console = cluster.console(1 - doomed, "desk").await?;
        ann.tell(&format!("call {fire}"))?;
        console.click("Answer").await?;
        console.play_together(&["ann"]).await?;

        let killed = Instant::now();
        cluster.nodes[doomed].process.signal("KILL")?;
        cluster.nodes[1 - doomed].await_metric("calls", 1.0)?;
        console.play_together(&["ann"]).await?;
        times.push(killed.elapsed().as_secs_f64());
        ann.silence();
        cluster.silence();
    }
    let figure = |which: &str, percent| {
        Figure::new(
            format!("Failover, kill to ten new frames, {which}"),
            percentile(&times, percent),
            "s",
        )
    };
    Ok(vec![figure("median", 50), figure(&format!("worst of {KILLS}"), 100).under(10.0)])
}
