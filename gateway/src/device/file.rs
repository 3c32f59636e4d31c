//! A video file as a camera.

use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use sightline_media::{Picture, VIDEO_CLOCK, ticks};
use tokio::time::{Instant, sleep_until};

use super::mp4;
use crate::media::{Feed, Frame};

/// Bytes in a file, all of which is held in memory.
const MAX_FILE: u64 = 256 << 20;
/// Pictures a second.
const RATES: RangeInclusive<f64> = 1.0..=120.0;
/// The time of a picture in a file that has no clock.
const USUAL_PERIOD: Duration = Duration::from_millis(40);
/// The least and the most time that a file's own clock can give a picture.
const PERIODS: (Duration, Duration) = (Duration::from_millis(4), Duration::from_secs(10));
/// A player that is further behind than this does not catch up.
const MAX_LAG: Duration = Duration::from_millis(200);
/// A keyframe request skips part of the file, so it is met no sooner than this after a keyframe.
const SKIP_HOLD_OFF: Duration = Duration::from_millis(500);

pub(super) struct Clip {
    /// Each with how long it is shown. The first is a keyframe.
    pictures: Vec<(Picture, Duration)>,
}

/// The content of a file of at most `limit` bytes.
pub(super) fn read(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let (name, mut content) = (path.display(), Vec::new());
    // The message leaves it out, since it may hold a password.
    ensure!(!name.to_string().contains("://"), "that is a URL, not a file: try --rtsp");
    std::fs::File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut content))
        .with_context(|| format!("cannot read {name}"))?;
    ensure!(content.len() as u64 <= limit, "{name} is larger than {} MiB", limit >> 20);
    Ok(content)
}

impl Clip {
    /// A `rate` takes the place of the file's own timing.
    pub fn load(path: &Path, rate: Option<f64>) -> Result<Self> {
        if let Some(rate) = rate.filter(|rate| !RATES.contains(rate)) {
            bail!("the frame rate must be from {} to {}, not {rate}", RATES.start(), RATES.end());
        }
        let name = path.display();
        let mut pictures = pictures(&read(path, MAX_FILE)?.into()).map_err(|fault| {
            anyhow!(
                "{name} {fault}. Convert it with: ffmpeg -i '{name}' -an -c:v libx264 \
                 -profile:v baseline -pix_fmt yuv420p -g 30 converted.mp4"
            )
        })?;
        for (_, period) in &mut pictures {
            let own = (*period).clamp(PERIODS.0, PERIODS.1);
            *period = rate.map_or(own, |rate| Duration::from_secs_f64(1.0 / rate));
        }
        Ok(Self { pictures })
    }

    /// Plays from the start whenever someone begins to watch.
    pub async fn play(self, feed: Feed) -> Result<()> {
        let origin = Instant::now();
        loop {
            feed.watched().await;
            let (mut pictures, mut due) = (self.pictures.iter().cycle(), Instant::now());
            let mut last_keyframe = due;
            while feed.is_watched() {
                let skip = due >= last_keyframe + SKIP_HOLD_OFF && feed.take_keyframe_request();
                let Some((picture, period)) = pictures.find(|it| it.0.keyframe || !skip) else {
                    break;
                };
                if picture.keyframe {
                    last_keyframe = due;
                }
                let timestamp = ticks(due - origin, VIDEO_CLOCK);
                feed.publish(Frame::Picture(Picture { timestamp, ..picture.clone() }));
                due += *period;
                sleep_until(due).await;
                if due.elapsed() > MAX_LAG {
                    due = Instant::now();
                }
            }
            feed.forget_pictures();
        }
    }
}

/// The error is the rest of a sentence about the file.
pub(super) fn pictures(content: &Bytes) -> Result<Vec<(Picture, Duration)>> {
    let pictures = if mp4::is_mp4(content) {
        mp4::read(content)?
    } else {
        ensure!(starts_like_h264(content), "is not H.264 in MP4 or Annex B form");
        Picture::from_annex_b(content, 0).into_iter().map(|it| (it, USUAL_PERIOD)).collect()
    };
    ensure!(!pictures.is_empty(), "has no H.264 keyframe with its SPS and PPS");
    let reordered = pictures.iter().any(|(picture, _)| picture.is_bidirectional());
    ensure!(!reordered, "has B-frames, which live video cannot use");
    Ok(pictures)
}

/// Containers hold start codes too, but not at their start. MPEG-2 follows its first with a byte
/// that no NAL unit has, and H.265 with the header of a video parameter set or a delimiter.
fn starts_like_h264(content: &[u8]) -> bool {
    let zeros = content.iter().take_while(|&&byte| byte == 0).count();
    zeros >= 2
        && matches!(content[zeros..], [1, 1..0x80, ..])
        && !matches!(content[zeros..], [1, 0x40 | 0x46, 1, ..])
}
