//! One file: where each frame belongs in it, and its fragments.

use std::time::{Duration, Instant};

use super::{
    boxes::{self, Sample},
    flac,
};
use crate::{Frame, Picture, SPEECH_CLOCK, SPEECH_SAMPLES, Speech, VIDEO_CLOCK, ticks};

/// Microseconds by which a frame's timestamp may put it after its arrival, and before it. Past
/// that the sender's clock is wrong, and arrival counts.
const MAX_EARLY: i64 = 200_000;
const MAX_LATE: i64 = 5_000_000;

const SOUND_FRAME: u64 = SPEECH_SAMPLES as u64;
/// Frames by which sound may lag its place. More comes only from a sender faster than real time.
const MAX_SOUND_LAG: u64 = 250;
/// Frames by which sound may trail video before silence takes its place. Players wait for both.
const SOUND_PATIENCE: u64 = 50;
/// How long a picture lasts that has none after it.
const LAST_PICTURE: u32 = VIDEO_CLOCK / 30;

pub(super) struct Part {
    /// The moment at which it starts.
    pub origin: Instant,

    /// For sound and for video: what to add to a timestamp, in microseconds, for its place.
    offsets: [Option<i64>; 2],
    sound: Vec<Sample>,
    pictures: Vec<Sample>,
    /// Frames of sound so far, and the earliest tick of the next picture.
    next: (u64, u64),
    fragments: u32,
}

/// A frame's track, and its timestamp in microseconds.
fn stamp(frame: &Frame) -> (usize, i64) {
    let (track, timestamp, clock) = match frame {
        Frame::Speech(it) => (0, it.timestamp, SPEECH_CLOCK),
        Frame::Picture(it) => (1, it.timestamp, VIDEO_CLOCK),
    };
    (track, ((u128::from(timestamp) * 1_000_000 / u128::from(clock)) % (1 << 62)) as i64)
}

fn micros(from: Instant, to: Instant) -> i64 {
    to.saturating_duration_since(from).as_micros() as i64
}

impl Part {
    /// A file for frames that begin with `opening`. In each track, the one that took least time
    /// to arrive ties the sender's clock to ours.
    pub fn new(opening: &[(Instant, Frame)]) -> Option<Self> {
        let first = opening.first()?.0;
        let mut offsets: [Option<i64>; 2] = [None; 2];
        for (at, frame) in opening {
            let (track, stamp) = stamp(frame);
            let offset = micros(first, *at) - stamp;
            offsets[track] = Some(offsets[track].map_or(offset, |it| it.min(offset)));
        }
        let places = opening.iter().map(|it| stamp(&it.1));
        let earliest = places.filter_map(|(track, stamp)| Some(offsets[track]? + stamp)).min()?;
        let lead = (-earliest).clamp(0, MAX_LATE);
        Some(Self {
            origin: first.checked_sub(Duration::from_micros(lead as u64))?,
            offsets: offsets.map(|it| Some(it? + lead)),
            sound: Vec::new(),
            pictures: Vec::new(),
            next: (0, 0),
            fragments: 0,
        })
    }

    pub fn add(&mut self, at: Instant, frame: &Frame) {
        let ((track, stamp), arrival) = (stamp(frame), micros(self.origin, at));
        let offset = self.offsets[track].get_or_insert(arrival - stamp);
        *offset = (*offset).clamp(arrival - stamp - MAX_LATE, arrival - stamp + MAX_EARLY);
        // Rounded up, so that the way through microseconds costs no tick.
        let place = Duration::from_micros((stamp + *offset + 2).max(0) as u64);
        match frame {
            Frame::Speech(speech) => self.add_speech(ticks(place, SPEECH_CLOCK), speech),
            Frame::Picture(picture) => self.add_picture(ticks(place, VIDEO_CLOCK), picture),
        }
    }

    fn add_speech(&mut self, tick: u64, speech: &Speech) {
        let number = (tick + SOUND_FRAME / 2) / SOUND_FRAME;
        self.add_silence(number);
        if self.next.0 <= number + MAX_SOUND_LAG {
            self.add_sound(&speech.samples);
        }
    }

    fn add_silence(&mut self, until: u64) {
        (self.next.0..until).for_each(|_| self.add_sound(&[0; SPEECH_SAMPLES]));
    }

    fn add_sound(&mut self, samples: &[i16; SPEECH_SAMPLES]) {
        let (start, duration) = (self.next.0 * SOUND_FRAME, SOUND_FRAME as u32);
        let data = flac::encode(self.next.0, samples);
        self.sound.extend(data.map(|data| Sample { start, duration, keyframe: true, data }));
        self.next.0 += 1;
    }

    fn add_picture(&mut self, tick: u64, picture: &Picture) {
        let (start, keyframe) = (tick.max(self.next.1), picture.keyframe);
        if let Some(last) = self.pictures.last_mut() {
            last.duration = u32::try_from(start - last.start).unwrap_or(u32::MAX);
        }
        let data = boxes::picture_data(picture);
        self.pictures.push(Sample { start, duration: LAST_PICTURE, keyframe, data });
        self.next.1 = start + 1;
    }

    /// A fragment of what has been added. The newest picture stays for the next one, which tells
    /// its duration, if `keep_last`. Sound is filled up to the video's end if `ending`.
    pub fn cut(&mut self, keep_last: bool, ending: bool) -> Option<Vec<u8>> {
        let video = self.next.1 * u64::from(SPEECH_CLOCK) / u64::from(VIDEO_CLOCK) / SOUND_FRAME;
        self.add_silence(match ending || self.fragments == 0 && self.next.0 == 0 {
            true => video + 1,
            false => video.saturating_sub(SOUND_PATIENCE),
        });
        // Players learn the video's format from the first fragment.
        let keep_last = keep_last && (self.fragments > 0 || self.pictures.len() > 1);
        let kept = self.pictures.pop_if(|_| keep_last);
        let pictures = std::mem::replace(&mut self.pictures, Vec::from_iter(kept));
        let sound = std::mem::take(&mut self.sound);
        if let Some(last) = pictures.last() {
            self.next.1 = self.next.1.max(last.start + u64::from(last.duration));
        } else if sound.is_empty() {
            return None;
        }
        self.fragments += 1;
        boxes::fragment(self.fragments, [&sound, &pictures])
    }
}
