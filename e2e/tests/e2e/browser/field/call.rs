//! A scripted phone in a call that the console shows.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use sightline_e2e::{
    Demo,
    browser::Console,
    field::{Handset, Packet},
    sip::{Dialog, Message, Phone, bodies},
};
use tokio::task::spawn_blocking;

/// What Chromium has made of a tile's streams. The counts are those of its slot.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
pub struct Decoded {
    pub frames: usize,
    pub dropped: usize,
    /// Its keyframe requests.
    pub complaints: usize,
    pub size: (u32, u32),
    /// Whether the top left and the top right corner are white.
    pub white: (bool, bool),
    pub audio_energy: f64,
}

/// A console that picks up by itself.
pub async fn answering(demo: &Demo) -> Result<Console> {
    let console = Console::signed_in(demo.http, "dispatcher").await?;
    console.click("Automatic").await?;
    console.sees(".segments [aria-pressed=true]", "Automatic").await?;
    Ok(console)
}

pub struct Tile<'a> {
    console: &'a Console,
    sender: String,
    /// When it opened.
    before: Decoded,
}

impl<'a> Tile<'a> {
    /// Waits for the tile of `name`.
    pub async fn of(console: &'a Console, name: &str) -> Result<Self> {
        let mut tile = Self { console, sender: bodies::id(name), before: Decoded::default() };
        tile.before = console.until("a tile", async || tile.decoded().await).await?;
        Ok(tile)
    }

    /// Counts all that its slot has decoded, for a page that has just been loaded.
    pub fn with_its_past(self) -> Self {
        Self { before: Decoded::default(), ..self }
    }

    /// Since it opened.
    pub async fn decoded(&self) -> Result<Option<Decoded>> {
        let now: Option<Decoded> =
            self.console.eval(&format!("probe.decoded({:?})", self.sender)).await?;
        Ok(now.map(|now| Decoded {
            frames: now.frames.saturating_sub(self.before.frames),
            dropped: now.dropped.saturating_sub(self.before.dropped),
            complaints: now.complaints.saturating_sub(self.before.complaints),
            audio_energy: now.audio_energy - self.before.audio_energy,
            ..now
        }))
    }

    /// Waits until it has decoded nine in ten of `count` pictures, and shows a true one of this
    /// `size`.
    ///
    /// A browser that was kept from the processor drops whole pictures to reach a later keyframe.
    /// Those count too, unless it kept asking for keyframes, as it does for what it cannot decode.
    pub async fn shows(&self, count: usize, size: (u32, u32)) -> Result<Decoded> {
        let white = (size.0 > size.1, size.0 < size.1);
        self.until(|it| {
            let overtaken = if it.complaints <= 1 { it.dropped.min(3 * it.frames) } else { 0 };
            (it.frames + overtaken) * 10 >= count * 9 && it.size == size && it.white == white
        })
        .await
    }

    pub async fn until(&self, wanted: impl Fn(&Decoded) -> bool) -> Result<Decoded> {
        let mut last = None;
        let found = self.console.until("the tile", async || {
            last = self.decoded().await?.or(last);
            Ok(last.filter(&wanted))
        });
        found.await.with_context(|| format!("it came to {last:?}"))
    }
}

/// A private call without transmission control.
pub struct Call<'a> {
    pub tile: Tile<'a>,
    pub answer: Message,
}

impl<'a> Call<'a> {
    pub async fn dial(
        console: &'a Console,
        (name, phone): (&str, &mut Phone),
        handset: &mut Handset,
        (octet_aligned, video_lines): (bool, &str),
    ) -> Result<Self> {
        let body = bodies::private_call(handset.sdp(octet_aligned, video_lines)?, "dispatcher");
        let answer = phone.invite("Answer-Mode: Auto\n", &body)?;
        ensure!(answer.status() == Some(200), "{answer:?}");
        handset.connect(&answer)?;
        Ok(Self { tile: Tile::of(console, name).await?, answer })
    }

    pub async fn hang_up(self, phone: &mut Phone) -> Result<()> {
        phone.hang_up(&Dialog::of_answer(&self.answer))?;
        self.tile.console.sees_count(&format!("video[data-sender='{}']", self.tile.sender), 0).await
    }
}

/// [`Handset::play`], while other calls go on.
pub async fn play(mut handset: Handset, packets: Vec<Packet>) -> Result<Handset> {
    spawn_blocking(move || handset.play(&packets).map(|()| handset)).await?
}

/// Reads the handset's video port until it has heard what is `wanted`.
pub async fn hears(
    handset: &mut Handset,
    what: &str,
    wanted: impl Fn(&Handset) -> bool,
) -> Result<()> {
    sightline_e2e::wait::until(what, async || {
        handset.listen(Duration::from_millis(5))?;
        Ok(wanted(handset).then_some(()))
    })
    .await
}
