//! A video file as a camera.

use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use sightline_media::{Picture, VIDEO_CLOCK, ticks};
use tokio::time::{Instant, MissedTickBehavior, interval};

use crate::media::{Feed, Frame};

/// Bytes in a file, all of which is held in memory.
const MAX_FILE: u64 = 256 << 20;
/// Pictures a second.
const RATES: RangeInclusive<f64> = 1.0..=120.0;
/// A keyframe request skips part of the file, so it is met no sooner than this after a keyframe.
const SKIP_HOLD_OFF: Duration = Duration::from_millis(500);

pub(super) struct Clip {
    /// The first is a keyframe.
    pictures: Vec<Picture>,
    period: Duration,
}

impl Clip {
    pub fn load(path: &Path, rate: f64) -> Result<Self> {
        ensure!(
            RATES.contains(&rate),
            "the frame rate must be from {} to {}, not {rate}",
            RATES.start(),
            RATES.end()
        );
        let (name, mut content) = (path.display(), Vec::new());
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut content))
            .with_context(|| format!("cannot read {name}"))?;
        ensure!(content.len() as u64 <= MAX_FILE, "{name} is larger than {} MiB", MAX_FILE >> 20);
        let pictures = if starts_like_h264(&content) {
            Picture::from_annex_b(&Bytes::from(content), 0)
        } else {
            Vec::new()
        };
        let fault = if pictures.is_empty() {
            "is not H.264 in Annex B form with a keyframe"
        } else if pictures.iter().flat_map(|picture| &picture.nals).any(|nal| is_b_slice(nal)) {
            "has B-frames, which live video cannot use"
        } else {
            return Ok(Self { pictures, period: Duration::from_secs_f64(1.0 / rate) });
        };
        bail!(
            "{name} {fault}. Convert it with: ffmpeg -i '{name}' -an -c:v libx264 \
             -profile:v baseline -pix_fmt yuv420p -g 30 -f h264 converted.h264"
        )
    }

    /// Plays from the start whenever someone begins to watch.
    pub async fn play(self, feed: Feed) -> Result<()> {
        let origin = Instant::now();
        loop {
            feed.watched().await;
            let mut clock = interval(self.period);
            clock.set_missed_tick_behavior(MissedTickBehavior::Skip);
            let (mut pictures, mut last_keyframe) = (self.pictures.iter().cycle(), Instant::now());
            while feed.is_watched() {
                let now = clock.tick().await;
                let skip = now >= last_keyframe + SKIP_HOLD_OFF && feed.take_keyframe_request();
                let Some(picture) = pictures.find(|picture| picture.keyframe || !skip) else {
                    break;
                };
                if picture.keyframe {
                    last_keyframe = now;
                }
                let timestamp = ticks(now - origin, VIDEO_CLOCK);
                feed.publish(Frame::Picture(Picture { timestamp, ..picture.clone() }));
            }
            feed.forget_pictures();
        }
    }
}

/// Containers hold start codes too, but not at their start, and MPEG-2 follows its first with a
/// byte that no NAL unit has.
fn starts_like_h264(content: &[u8]) -> bool {
    let zeros = content.iter().take_while(|&&byte| byte == 0).count();
    zeros >= 2 && matches!(content[zeros..], [1, 1..0x80, ..])
}

/// A picture's first slice whose `slice_type` is 1 or 6 (H.264 7.4.3), in Exp-Golomb code.
fn is_b_slice(nal: &[u8]) -> bool {
    matches!(*nal, [header, bits, ..] if header & 0x1f == 1 && (bits >> 4 == 0b1010 || bits >> 2 == 0b10_0111))
}
