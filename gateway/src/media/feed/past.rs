//! A feed's last half minute, for an instant replay.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use bytes::Bytes;
use sightline_media::{Frame, Mp4Writer, Picture};
use sightline_shared::REPLAY_SECONDS;

use super::{Feed, Parcel};

/// A sender that makes keyframes only on request is asked this often. A replay starts at one, and
/// so does a jump in a recording.
pub const KEYFRAME_INTERVAL: Duration = Duration::from_secs(20);
/// Nothing older is kept, even if no keyframe has come since.
const OLDEST: Duration = Duration::from_secs(90);
/// Bytes that a frame costs besides its content.
const OVERHEAD: usize = 128;

/// The memory that all replays share.
#[derive(Debug)]
pub struct Budget {
    limit: usize,
    used: AtomicUsize,
}

impl Budget {
    /// So many bytes.
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, used: AtomicUsize::new(0) })
    }
}

/// A frame that holds on to no packet buffer. The feeds that show one transmission share it.
pub(super) struct Kept {
    at: Instant,
    frame: Frame,
    bytes: usize,
    budget: Arc<Budget>,
}

impl Kept {
    fn new(parcel: &Parcel, budget: &Arc<Budget>) -> Arc<Self> {
        let (frame, content) = match &parcel.frame {
            Frame::Picture(picture) => {
                let nals: Vec<Bytes> =
                    picture.nals.iter().map(|it| Bytes::copy_from_slice(it)).collect();
                let content = nals.iter().map(|it| it.len() + size_of::<Bytes>()).sum();
                (Frame::Picture(Picture { nals, ..*picture }), content)
            }
            Frame::Speech(speech) => (parcel.frame.clone(), size_of_val(&*speech.samples)),
        };
        budget.used.fetch_add(content + OVERHEAD, Ordering::Relaxed);
        let (at, budget) = (parcel.published, budget.clone());
        Arc::new(Self { at, frame, bytes: content + OVERHEAD, budget })
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

pub(super) struct Past {
    frames: VecDeque<Arc<Kept>>,
    /// When each keyframe among them came.
    keyframes: VecDeque<Instant>,
    /// When the last one came or was asked for.
    refreshed: Option<Instant>,
    budget: Arc<Budget>,
}

impl Past {
    /// Says whether to ask for a keyframe.
    pub fn add(&mut self, parcel: &Parcel) -> bool {
        let now = parcel.published;
        if parcel.picture().is_some_and(|it| it.keyframe) {
            self.keyframes.push_back(now);
            self.refreshed = Some(now);
        }
        if parcel.picture().is_none() || !self.keyframes.is_empty() {
            let kept = parcel.kept.get_or_init(|| Kept::new(parcel, &self.budget));
            self.frames.push_back(kept.clone());
        }
        self.trim(now);
        let due = |it: &mut Instant| parcel.picture().is_some() && *it + KEYFRAME_INTERVAL <= now;
        self.refreshed.take_if(due).map(|_| self.refreshed = Some(now)).is_some()
    }

    /// Keeps what follows the last keyframe before the span, or less if memory is short.
    fn trim(&mut self, now: Instant) {
        let (span, budget) = (Duration::from_secs(REPLAY_SECONDS.into()), &self.budget);
        let short = budget.used.load(Ordering::Relaxed) > budget.limit;
        if short
            || self.keyframes.get(1).is_some_and(|it| *it + span <= now)
            || self.keyframes.front().is_some_and(|it| *it + OLDEST <= now)
        {
            self.keyframes.pop_front();
        }
        let first = self.keyframes.front();
        let is_old = |it: &mut Arc<Kept>| match first {
            Some(first) => it.at < *first,
            None => short || it.at + span <= now || matches!(it.frame, Frame::Picture(_)),
        };
        while self.frames.pop_front_if(is_old).is_some() {}
    }
}

impl Feed {
    /// Keeps what it shows from now on, starting with the cached GOP.
    pub fn keep_past(&self, budget: &Arc<Budget>) {
        let state = &mut *self.shared().lock();
        if budget.limit > 0 && state.past.is_none() {
            let (frames, keyframes) = Default::default();
            let mut past = Past { frames, keyframes, refreshed: None, budget: budget.clone() };
            state.gop.iter().for_each(|parcel| _ = past.add(parcel));
            state.past = Some(past.into());
        }
    }

    /// What is kept, as an MP4 file. That takes a moment, in which the feed goes on.
    pub fn replay(&self) -> Option<Vec<u8>> {
        let frames = self.shared().lock().past.as_ref()?.frames.clone();
        Some(Mp4Writer::clip(frames.iter().map(|it| (it.at, &it.frame))))
            .filter(|it| !it.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives `past` a picture of 1000 bytes each second. Says in which it asked for a keyframe.
    fn show(past: &mut Past, seconds: u64, is_key: impl Fn(u64) -> bool) -> Vec<u64> {
        let start = Instant::now();
        let asks = |second: &u64| {
            let picture = Picture::new(vec![vec![0; 1000].into()], *second, is_key(*second));
            let mut parcel = Parcel::new(Frame::Picture(picture));
            parcel.published = start + Duration::from_secs(*second);
            past.add(&parcel)
        };
        (0..=seconds).filter(asks).collect()
    }

    fn past(bytes: usize) -> Past {
        let (frames, keyframes) = Default::default();
        Past { frames, keyframes, refreshed: None, budget: Budget::new(bytes) }
    }

    fn oldest(past: &Past) -> Option<u64> {
        let Frame::Picture(picture) = &past.frames.front()?.frame else { return None };
        picture.keyframe.then_some(picture.timestamp)
    }

    #[test]
    fn it_starts_at_the_last_keyframe_that_is_thirty_seconds_old() {
        let mut past = past(1 << 20);
        assert!(show(&mut past, 100, |it| it % 8 == 0).is_empty());
        assert_eq!((oldest(&past), past.frames.len()), (Some(64), 37));
    }

    #[test]
    fn a_sender_without_keyframes_is_asked_and_then_forgotten() {
        let mut past = past(1 << 20);
        assert_eq!(show(&mut past, 100, |it| it == 0), [20, 40, 60, 80, 100]);
        assert_eq!(past.budget.used.load(Ordering::Relaxed), 0);
    }

    #[test]
    fn short_memory_makes_it_shorter_and_is_given_back() {
        let mut past = past(15_000);
        show(&mut past, 100, |it| it % 4 == 0);
        assert_eq!(oldest(&past), Some(92));
        let budget = past.budget.clone();
        drop(past);
        assert_eq!(budget.used.load(Ordering::Relaxed), 0);
    }
}
