//! A scene's sound: soft chimes, one at a time, which a speech codec carries well.

use std::f32::consts::TAU;
use std::time::Duration;

use sightline_media::{SPEECH_CLOCK, SPEECH_SAMPLES, Speech};
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::Dice;
use crate::media::{Feed, Frame};

const FRAME: Duration = Duration::from_millis(20);
/// One pentatonic scale for all, so that several units at once do not clash. Each frequency
/// is a whole number of cycles in a note, so notes join without a click.
const SCALE: [f32; 8] = [262.0, 294.0, 330.0, 392.0, 440.0, 524.0, 588.0, 660.0];
/// Samples in a note: half a second.
const NOTE: usize = SPEECH_CLOCK as usize / 2;
/// Frames that are made up for after a stall. Older ones are left out.
const MAX_BACKLOG: u64 = 10;

/// Publishes the tune for `name`.
pub(in crate::device) async fn play(name: String, feed: Feed) {
    let mut dice = Dice::named(&name);
    let notes = [(); 8].map(|()| dice.pick(&SCALE));
    let origin = Instant::now();
    let current = || (origin.elapsed().as_millis() / FRAME.as_millis()) as u64;
    loop {
        feed.watched().await;
        let mut clock = interval(FRAME);
        clock.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut next = current();
        while feed.is_watched() {
            clock.tick().await;
            let due = current();
            for frame in next.max(due.saturating_sub(MAX_BACKLOG))..=due {
                let timestamp = frame * SPEECH_SAMPLES as u64;
                let start = (timestamp % (NOTE * notes.len()) as u64) as usize;
                let samples = std::array::from_fn(|n| chime(notes[start / NOTE], start % NOTE + n));
                feed.publish(Frame::Speech(Speech { samples: Box::new(samples), timestamp }));
            }
            next = due + 1;
        }
    }
}

/// It swells quickly and fades slowly, but never to silence.
fn chime(frequency: f32, sample: usize) -> i16 {
    let progress = sample as f32 / NOTE as f32;
    let level = 0.3 + 0.7 * (progress * 20.0).min(1.0) * (1.0 - progress).powi(2);
    let phase = TAU * frequency * sample as f32 / SPEECH_CLOCK as f32;
    (6000.0 * level * (phase.sin() + 0.25 * (2.0 * phase).sin())) as i16
}
