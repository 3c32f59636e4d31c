//! Signed-in consoles in one group call, in which a scripted phone transmits.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use sightline_e2e::{
    Site,
    api::{self, Socket},
    sip::{Phone, bodies::id},
    viewer::Viewer,
    wait::PATIENCE,
};
use sightline_shared::{AnswerMode, Call, Command, Event, Reception};
use tokio::{sync::mpsc, task::JoinSet, time::sleep};

use super::Stage;

/// A site with `count` dispatchers and the unit `camera`, all in the group `all`.
pub fn site(count: usize) -> Result<Site> {
    let site = Site::new()?;
    site.configure("replay_megabytes = 1000", "replay_megabytes = 0")?;
    let names: Vec<_> = (0..count).map(name).collect();
    names.iter().try_for_each(|name| site.add_user(name, "dispatcher"))?;
    site.add_user("camera", "unit")?;
    site.run("groups add all")?;
    site.run(&format!("groups member all camera {} --affiliated", names.join(" ")))?;
    Ok(site)
}

/// The user of a console.
pub fn name(number: usize) -> String {
    format!("viewer{number}")
}

/// Starts the gateway, signs `count` consoles in, and calls them. Also gives the web address.
pub async fn stage(site: &Site, count: usize) -> Result<(Stage, SocketAddr)> {
    let (mut process, sip) = site.serve()?;
    let http = process.line_after("Console: http://")?.trim_end_matches('/').parse()?;
    let (mut viewers, mut consoles) = (Vec::new(), JoinSet::new());
    let (report, mut steps) = mpsc::unbounded_channel();
    for number in 0..count {
        let cookie = api::sign_in_with(http, &name(number), Site::PASSWORD)?;
        let mut socket = Socket::in_service(http, &cookie).await?;
        socket.send(&Command::SetAnswerMode { mode: AnswerMode::Automatic }).await?;
        let mut viewer = Viewer::new(super::ADDRESS)?;
        viewer.connect(&socket.offer(viewer.offer()).await?)?;
        viewer.shake_hands()?;
        viewers.push(viewer);
        // The first must keep their consent while the rest sign in.
        if number % 10 == 0 {
            viewers.iter_mut().try_for_each(|viewer| viewer.sweep(|_| ()))?;
        }
        consoles.spawn(follow(socket, count, report.clone()));
    }
    let mut phone = Phone::switch_on_with(sip, "camera", Site::PASSWORD)?;
    let answer = phone.call_group(&id("mcvideo"), "all")?;
    ensure!(answer.status() == Some(200), "{answer:?}");
    let mut all = async |what: &str| {
        let start = Instant::now();
        while steps.len() < count {
            ensure!(start.elapsed() < PATIENCE, "only {} consoles {what}", steps.len());
            viewers.iter_mut().try_for_each(|viewer| viewer.sweep(|_| ()))?;
            sleep(Duration::from_millis(100)).await;
        }
        steps.recv_many(&mut Vec::new(), count).await;
        Ok(())
    };
    all("know of everyone").await?;
    let input = phone.transmit(&answer)?;
    all("receive").await?;
    let socket = phone.media.video().try_clone()?;
    Ok((Stage { process, viewers, socket, input, _kept: Box::new((phone, consoles)) }, http))
}

/// Reads a console's events for ever. Says when it knows of everyone in the call, and then when it
/// receives.
async fn follow(mut socket: Socket, count: usize, steps: mpsc::UnboundedSender<()>) -> Result<()> {
    let gathered =
        |call: &Call| call.group.as_ref().is_some_and(|it| it.participants.len() > count);
    let receiving = |call: &Call| {
        call.streams.iter().any(|it| matches!(it.reception, Reception::Receiving { .. }))
    };
    for reached in [&gathered as &(dyn Fn(&Call) -> bool + Sync), &receiving] {
        while !matches!(socket.event().await?.context("the socket closed")?, Event::Call(call) if reached(&call))
        {
        }
        steps.send(())?;
    }
    socket.ignore_events().await;
    Ok(())
}
