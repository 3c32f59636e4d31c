//! What a headless unit sends and saves.

mod file;
mod recorder;
mod rtp;
mod scene;

use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
use tokio::task::JoinSet;

pub use self::recorder::save;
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

    /// An H.264 Annex B file in a loop, at `rate` pictures a second.
    pub fn file(path: &Path, rate: f64) -> Result<Self> {
        let clip = file::Clip::load(path, rate)?;
        Ok(Self::run(|feed| clip.play(feed)))
    }

    /// H.264 RTP that arrives on a local address. Also gives the address that was bound.
    pub fn rtp(address: SocketAddr) -> Result<(Self, SocketAddr)> {
        let socket = rtp::bind(address)?;
        let bound = socket.local_addr()?;
        Ok((Self::run(|feed| rtp::listen(socket, feed)), bound))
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
