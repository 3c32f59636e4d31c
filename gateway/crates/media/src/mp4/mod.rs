//! A transmission as fragmented MP4 files. Video is stored as it came.

mod boxes;
mod flac;
mod part;

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use shiguredo_mp4::boxes::SampleEntry;

pub use self::boxes::fragment_end;
use self::part::Part;
use crate::{Frame, Picture};

/// Between two fragments. It is what a crash loses.
const FRAGMENT: Duration = Duration::from_millis(500);
/// How long a file's start waits for video, before the file is one of sound alone.
const VIDEO_PATIENCE: Duration = Duration::from_millis(1500);
/// A file ends when nothing has come for this long.
const IDLE: Duration = Duration::from_secs(10);
/// A file ends at its first keyframe after this long, since a browser reads all of it before it
/// plays. After twice as long it ends anyway.
const LONGEST: Duration = Duration::from_secs(600);

/// A turn of the camera ends no younger file, or each picture could make one.
const SHORTEST: Duration = Duration::from_secs(5);

/// What to do with the file.
#[derive(Debug, PartialEq, Eq)]
pub enum Mp4Piece {
    /// Starts one that plays from this moment, with this header.
    Start(Instant, Vec<u8>),
    /// Adds a fragment, after which it plays for so long.
    Fragment(Vec<u8>, Duration),
    /// Ends it. This header has its duration, and is as long as the one that it replaces.
    End(Vec<u8>),
}

/// Turns one sender's frames into files, each of which plays up to any of its fragments.
///
/// After every input, drain [`Self::poll`] and set a timer by [`Self::poll_timeout`].
#[derive(Default)]
pub struct Mp4Writer {
    /// The frames that wait for a file's header.
    opening: Vec<(Instant, Frame)>,
    /// The format of the video in them or in `part`, and its turn in right angles.
    video: Option<(SampleEntry, u8)>,
    part: Option<Part>,
    duration: Duration,
    /// When the next fragment is due.
    due: Option<Instant>,
    /// When the last frame came, and the last picture.
    heard: Option<Instant>,
    seen: Option<Instant>,
    pieces: VecDeque<Mp4Piece>,
    /// Whether neither a turn nor a pause ends the file.
    unbroken: bool,
}

impl Mp4Writer {
    /// Takes a frame that arrived at `at`. Pictures count from a keyframe on.
    pub fn push(&mut self, at: Instant, frame: &Frame) {
        let age = self.part.as_ref().map(|it| at.saturating_duration_since(it.origin));
        if age.is_some_and(|it| it >= if self.video.is_some() { 2 * LONGEST } else { LONGEST }) {
            self.finish();
        }
        if let Frame::Picture(picture) = frame {
            if picture.keyframe {
                self.on_keyframe(picture, age.unwrap_or_default());
            }
            if self.video.is_none() {
                return;
            }
            self.seen = Some(at);
        }
        match &mut self.part {
            Some(part) => part.add(at, frame),
            None => self.opening.push((at, frame.clone())),
        }
        self.heard = Some(at);
        self.due.get_or_insert(at + FRAGMENT);
    }

    /// A file has one turn, and cannot gain a track.
    fn on_keyframe(&mut self, keyframe: &Picture, age: Duration) {
        let turns = !self.suits(keyframe) && !self.unbroken && age >= SHORTEST;
        if self.video.is_some() && !turns && age < LONGEST {
            return;
        }
        let Some(entry) = boxes::video_entry(keyframe) else { return };
        if self.part.is_some() {
            self.finish();
        }
        self.video = Some((entry, keyframe.orientation.quarters()));
    }

    /// Whether the file has video that is turned like `picture`. If not, it needs a keyframe.
    pub fn suits(&self, picture: &Picture) -> bool {
        self.video.as_ref().is_some_and(|it| it.1 == picture.orientation.quarters())
    }

    /// Does what has fallen due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Instant) {
        if !self.unbroken && self.heard.is_some_and(|it| it + IDLE <= now) {
            return self.finish();
        }
        if self.due.is_none_or(|it| now < it) {
            return;
        }
        self.due = Some(now + FRAGMENT);
        let waits = |it: &(Instant, Frame)| self.video.is_none() && now < it.0 + VIDEO_PATIENCE;
        if !self.opening.first().is_some_and(waits) {
            self.cut(self.seen.is_some_and(|it| now < it + FRAGMENT), false);
        }
    }

    /// Ends the file. Later frames start another.
    pub fn finish(&mut self) {
        self.cut(false, true);
        let header =
            self.part.take().and_then(|_| boxes::header(self.video.as_ref(), self.duration));
        self.pieces.extend(header.map(Mp4Piece::End));
        *self = Self {
            pieces: std::mem::take(&mut self.pieces),
            unbroken: self.unbroken,
            ..Self::default()
        };
    }

    fn cut(&mut self, keep_last: bool, ending: bool) {
        let opening = std::mem::take(&mut self.opening);
        if let Some(mut part) = Part::new(&opening)
            && let Some(header) = boxes::header(self.video.as_ref(), Duration::ZERO)
        {
            opening.iter().for_each(|(at, frame)| part.add(*at, frame));
            self.pieces.push_back(Mp4Piece::Start(part.origin, header));
            self.part = Some(part);
        }
        if let Some(bytes) = self.part.as_mut().and_then(|it| it.cut(keep_last, ending)) {
            self.duration = self.duration.max(fragment_end(&bytes).unwrap_or_default());
            self.pieces.push_back(Mp4Piece::Fragment(bytes, self.duration));
        }
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.due
    }

    /// The next thing to do with the file.
    pub fn poll(&mut self) -> Option<Mp4Piece> {
        self.pieces.pop_front()
    }

    /// These frames as one file in memory, turned like the first picture. Sound that comes long
    /// before that picture is left out.
    pub fn clip<'a>(frames: impl IntoIterator<Item = (Instant, &'a Frame)>) -> Vec<u8> {
        let mut writer = Self { unbroken: true, ..Self::default() };
        for (at, frame) in frames {
            writer.push(at, frame);
            writer.handle_timeout(at);
        }
        writer.finish();
        writer.pieces.into_iter().fold(Vec::new(), |mut file, piece| {
            match piece {
                Mp4Piece::Start(_, header) => file = header,
                Mp4Piece::Fragment(bytes, _) => file.extend(bytes),
                Mp4Piece::End(header) => file.iter_mut().zip(header).for_each(|(a, b)| *a = b),
            }
            file
        })
    }
}
