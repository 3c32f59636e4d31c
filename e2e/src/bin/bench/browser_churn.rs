//! Whether browsers' connections leave anything behind.

use std::{net::SocketAddr, thread, time::Duration};

use anyhow::Result;
use sightline_e2e::{Clip, Site, Usage, api, viewer::Viewer, wait};

use crate::{
    Figure,
    viewers::{Stage, gateway},
};

/// Consoles in the call. Each round connects them all anew.
const CONSOLES: usize = 20;
const WARM_UP: usize = 400;
const CONNECTIONS: usize = 2000;

/// Compares the service after the warm-up and after the connections.
#[tokio::main]
pub async fn run() -> Result<Vec<Figure>> {
    let (site, mut clip) = (gateway::site(CONSOLES)?, Clip::new(1)?);
    let (mut stage, http) = gateway::stage(&site, CONSOLES).await?;
    let cookies =
        (0..CONSOLES).map(|it| api::sign_in_with(http, &gateway::name(it), Site::PASSWORD));
    let cookies = cookies.collect::<Result<Vec<_>>>()?;
    // Until the relay's store of packets for repair is full.
    for _ in 0..300 {
        clip.send(&stage.socket, stage.input)?;
        thread::sleep(Duration::from_millis(2));
    }
    let mut readings = Vec::new();
    for connections in [WARM_UP, CONNECTIONS] {
        for _ in 0..connections / CONSOLES {
            round(&stage, &mut clip, http, &cookies).await?;
        }
        wait::blocking("the sockets to close", || {
            Ok((api::metric(http, "sightline_web_sockets")? == 0.0).then_some(()))
        })?;
        thread::sleep(Duration::from_secs(1));
        readings.push((Usage::of(stage.process.id())?, api::metric(http, "sightline_tasks")?));
    }
    stage.process.silence();
    let ((warm, warm_tasks), (after, tasks)) = (readings[0], readings[1]);
    let (memory, files) = (after.memory / warm.memory, after.files as f64 - warm.files as f64);
    Ok(vec![
        Figure::new(format!("Memory after {WARM_UP} browser connections"), warm.memory, "MB"),
        Figure::new(format!("Memory after {CONNECTIONS} more, against that"), memory, "times")
            .under(1.1),
        Figure::new("Sockets and files left by those connections", files, "files").under(1.0),
        Figure::new("Tasks left by those connections", tasks - warm_tasks, "tasks").under(1.0),
    ])
}

/// Each console opens a WebSocket and a WebRTC connection, gets a picture, and goes without a word.
async fn round(stage: &Stage, clip: &mut Clip, http: SocketAddr, cookies: &[String]) -> Result<()> {
    clip.send(&stage.socket, stage.input)?;
    let mut browsers = Vec::new();
    for cookie in cookies {
        let (mut socket, mut viewer) =
            (api::Socket::in_service(http, cookie).await?, Viewer::new("127.0.0.1")?);
        viewer.connect(&socket.offer(viewer.offer()).await?)?;
        browsers.push((socket, viewer));
    }
    wait::blocking("a picture at each", || {
        for _ in 0..8 {
            for (socket, mut viewer) in std::mem::take(&mut browsers) {
                let mut seen = false;
                viewer.sweep(|packet| seen |= packet.marker)?;
                browsers.extend((!seen).then_some((socket, viewer)));
            }
            thread::sleep(Duration::from_millis(1));
        }
        Ok(browsers.is_empty().then_some(()))
    })
}
