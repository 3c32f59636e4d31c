//! What a headless unit sends and saves.

mod file;
mod intake;
mod mp4;
mod recorder;
mod rtp;
mod rtsp;
mod scene;

use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
use sightline_wire::sdp::H264;
use tokio::task::JoinSet;

use self::intake::{Intake, Report};
pub use self::recorder::save;
pub use self::rtsp::RtspCamera;
use crate::media::Feed;

/// A source of frames. It publishes into its feed until it is dropped.
#[derive(Debug)]
pub struct Camera {
    feed: Feed,
    tasks: JoinSet<()>,
}

impl Camera {
    /// A moving scene and a tune, both chosen by `name`, with the name and a clock drawn on it.
    pub fn scene(name: &str) -> Self {
        let mut camera = Self::run(|feed| scene::film(name.to_owned(), feed));
        camera.tasks.spawn(scene::play(name.to_owned(), camera.feed()));
        camera
    }

    /// An H.264 file in a loop, at its own pace or at `rate` pictures a second.
    pub fn file(path: &Path, rate: Option<f64>) -> Result<Self> {
        let clip = file::Clip::load(path, rate)?;
        Ok(Self::run(|feed| clip.play(feed)))
    }

    /// H.264 RTP that arrives on a local address. Also gives the address that was bound.
    pub fn rtp(address: SocketAddr, report: Report) -> Result<(Self, SocketAddr)> {
        Self::listen(address, None, report)
    }

    /// The same, as an SDP file describes it.
    pub fn sdp(path: &Path, report: Report) -> Result<(Self, SocketAddr)> {
        let (address, codec) = rtp::described(path)?;
        Self::listen(address, Some(codec), report)
    }

    /// The video of an RTSP camera.
    pub fn rtsp(camera: RtspCamera, report: Report) -> Self {
        Self::run(|feed| camera.watch(Intake::new(feed, report)))
    }

    fn listen(
        address: SocketAddr,
        codec: Option<H264>,
        report: Report,
    ) -> Result<(Self, SocketAddr)> {
        let socket = rtp::bind(address)?;
        let bound = socket.local_addr()?;
        Ok((Self::run(|feed| rtp::listen(socket, codec, Intake::new(feed, report))), bound))
    }

    /// Where its frames appear.
    pub fn feed(&self) -> Feed {
        self.feed.clone()
    }

    fn run<F>(producer: impl FnOnce(Feed) -> F) -> Self
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        let (feed, mut tasks) = (Feed::new(), JoinSet::new());
        let producing = producer(feed.clone());
        tasks.spawn(async move {
            if let Err(error) = producing.await {
                tracing::error!("the camera has stopped: {error:#}");
            }
        });
        Self { feed, tasks }
    }
}

#[cfg(test)]
mod tests;
