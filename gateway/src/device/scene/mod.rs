//! A made-up camera: a moving scene, encoded live while someone watches, and a tune.

mod canvas;
mod coast;
mod drone;
mod fire;
mod font;
mod street;
mod tune;

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use bytes::Bytes;
use openh264::encoder::{
    Complexity, Encoder, EncoderConfig, FrameRate, FrameType, IntraFramePeriod, Profile,
    RateControlMode,
};
use openh264::{OpenH264API, Timestamp};
use sightline_media::{Picture, VIDEO_CLOCK, split_annex_b, ticks};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until};

use self::canvas::{Canvas, Colour, WIDTH};
pub(super) use self::tune::play;
use crate::media::{Feed, Frame};

/// Pictures a second.
const RATE: u32 = 15;
/// Pictures from one keyframe to the next, unless one is asked for. It bounds a late viewer's replay.
const GOP: u32 = 3 * RATE;
/// Bytes in a slice, so that each fits one packet and packetization mode 0 can carry it.
const MAX_SLICE: u32 = 1100;
/// The least time between two pictures, however often keyframes are asked for.
const MIN_PAUSE: Duration = Duration::from_millis(30);
/// The most, however little its viewers can take. Within a limit the scene makes fewer pictures.
const MAX_PAUSE: Duration = Duration::from_secs(1);
/// Characters of the name that fit beside the clock.
const MAX_LABEL: usize = 22;

/// Something to look at. Whatever is costly to draw is drawn once, when it is made.
trait Scene: Send {
    /// Draws the whole of picture number `tick`.
    fn draw(&self, tick: i32, canvas: &mut Canvas);
}

/// A repeatable source of variety.
struct Dice(u32);

impl Dice {
    fn named(name: &str) -> Self {
        Self(
            name.bytes()
                .fold(17, |seed: u32, byte| seed.wrapping_mul(31).wrapping_add(byte.into())),
        )
    }

    /// A number from `low` up to, but without, `high`.
    fn roll(&mut self, low: i32, high: i32) -> i32 {
        self.0 = self.0.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        low + (self.0 >> 12) as i32 % (high - low)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.roll(0, choices.len() as i32) as usize]
    }
}

struct Studio {
    scene: Box<dyn Scene>,
    label: String,
    canvas: Canvas,
    /// Made for the first viewer and then kept: OpenH264 prints a harmless warning about the slice
    /// size whenever one starts, before it can be told to be quiet.
    encoder: Option<Encoder>,
    tick: i32,
}

impl Studio {
    fn new(name: &str) -> Self {
        let dice = &mut Dice::named(name);
        // By the last byte, so that names numbered in a row get different scenes.
        let scene: Box<dyn Scene> = match name.bytes().last().unwrap_or(0) % 4 {
            1 => Box::new(street::Street::new(dice)),
            2 => Box::new(drone::Drone::new(dice)),
            3 => Box::new(fire::Fire::new(dice)),
            _ => Box::new(coast::Coast::new(dice)),
        };
        let label = name.chars().take(MAX_LABEL).collect();
        Self { scene, label, canvas: Canvas::new(WIDTH), encoder: None, tick: 0 }
    }

    fn shoot(&mut self, time: Duration, keyframe: bool) -> Result<Picture> {
        // Wrapping keeps the scenes' arithmetic small. It shows as a cut, every 19 hours.
        self.tick = (self.tick + 1) % (1 << 20);
        self.scene.draw(self.tick, &mut self.canvas);
        self.caption();
        let encoder = match &mut self.encoder {
            Some(encoder) if keyframe => {
                encoder.force_intra_frame();
                encoder
            }
            Some(encoder) => encoder,
            none => none.insert(encoder()?),
        };
        let coded = encoder
            .encode_at(&self.canvas.as_yuv(), Timestamp::from_millis(time.as_millis() as u64))?;
        let nals = split_annex_b(&Bytes::from(coded.to_vec())).collect();
        Ok(Picture::new(nals, ticks(time, VIDEO_CLOCK), coded.frame_type() == FrameType::IDR))
    }

    fn caption(&mut self) {
        let tenths = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() / 100;
        let (hours, minutes, seconds) = (tenths / 36_000 % 24, tenths / 600 % 60, tenths / 10 % 60);
        let clock = format!("{hours:02}:{minutes:02}:{seconds:02}.{} UTC", tenths % 10);
        for (text, x) in [(&self.label, 22), (&clock, WIDTH - 20 - font::width(&clock))] {
            self.canvas.rect(
                x - 8,
                14,
                font::width(text) + 14,
                font::HEIGHT + 12,
                Colour::rgb(0x10141c),
            );
            font::write(&mut self.canvas, x, 20, text, Colour::rgb(0xf2f5f8));
        }
    }
}

fn encoder() -> Result<Encoder> {
    let config = EncoderConfig::new()
        .profile(Profile::Baseline)
        .complexity(Complexity::Low)
        // A fixed quality: the scenes are steady enough, and no picture is ever skipped.
        .rate_control_mode(RateControlMode::Off)
        .max_frame_rate(FrameRate::from_hz(RATE as f32))
        .intra_frame_period(IntraFramePeriod::from_num_frames(GOP))
        .max_slice_len(MAX_SLICE)
        .skip_frames(false)
        .scene_change_detect(false)
        .adaptive_quantization(false)
        .background_detection(false)
        .num_threads(1);
    Encoder::with_api_config(OpenH264API::from_source(), config).context("cannot start the encoder")
}

/// Publishes the pictures of the scene for `name`.
pub(super) async fn film(name: String, feed: Feed) -> Result<()> {
    let mut studio = spawn_blocking(move || Studio::new(&name)).await?;
    let origin = Instant::now();
    loop {
        feed.watched().await;
        let mut clock = interval(Duration::from_secs(1) / RATE);
        clock.set_missed_tick_behavior(MissedTickBehavior::Skip);
        // When what has been sent would be out at the rate that viewers can take.
        let mut paid_until = Instant::now();
        while feed.is_watched() {
            let keyframe = tokio::select! {
                biased;
                () = feed.keyframe_requested() => {
                    clock.reset();
                    true
                }
                _ = clock.tick() => false,
            };
            let now = Instant::now();
            if !keyframe && now < paid_until {
                continue;
            }
            let picture;
            (picture, studio) =
                spawn_blocking(move || (studio.shoot(now - origin, keyframe), studio)).await?;
            let picture = picture?;
            if let Some(limit) = feed.rate_limit() {
                let bits = 8 * picture.nals.iter().map(Bytes::len).sum::<usize>();
                let time = Duration::from_secs_f64(bits as f64 / f64::from(limit));
                paid_until = (paid_until.max(now - Duration::from_secs(1) / RATE) + time)
                    .min(now + MAX_PAUSE);
            }
            feed.publish(Frame::Picture(picture));
            sleep_until(now + MIN_PAUSE).await;
        }
        feed.forget_pictures();
    }
}
