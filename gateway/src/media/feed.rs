//! A stream of frames from one producer to many viewers, none of whom can hold it up.

mod parcel;
mod past;
mod tap;

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use sightline_media::{Frame, VideoHealth, common_limit};
use tokio::sync::watch;

pub use self::parcel::Parcel;
use self::past::Past;
pub use self::past::{Budget, KEYFRAME_INTERVAL};
pub use self::tap::{Grant, Tap};

/// Pictures in the cached group of pictures (GOP): 20 s at 30 a second. A longer GOP is not
/// cached, because a part of one does not lead up to the live picture.
const CACHED_PICTURES: usize = 600;
/// Bytes in the cached GOP.
const CACHED_BYTES: usize = 8 << 20;
/// Frames that may wait for one viewer, besides its cached GOP: about 3 s of video and speech.
const QUEUED_FRAMES: usize = 256;

/// A stream of frames. Clones name the same stream, which ends when the last of them is dropped.
#[derive(Clone, Default)]
pub struct Feed(Arc<Owner>);

#[derive(Default)]
struct Owner(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    watched: watch::Sender<bool>,
}

#[derive(Default)]
struct State {
    /// Empty, or a keyframe and every picture since.
    gop: Vec<Arc<Parcel>>,
    gop_bytes: usize,
    /// What is kept for a replay.
    past: Option<Box<Past>>,
    queues: BTreeMap<u64, Queue>,
    /// Where each open [`Tap`] leads. A follower's lock is taken after its leader's.
    followers: BTreeMap<u64, Option<Feed>>,
    last_id: u64,
    keyframe_wanted: bool,
    producer: Option<Waker>,
    ended: bool,
    health: VideoHealth,
}

struct Queue {
    frames: VecDeque<Arc<Parcel>>,
    /// How many of `frames` came from the cache.
    replayed: usize,
    awaits_keyframe: bool,
    /// The bits a second that its viewer can take.
    limit: Option<u32>,
    /// Whether it has a say in the bit rate.
    counted: bool,
    pictures: bool,
    waker: Option<Waker>,
}

impl Feed {
    /// A feed with no frames and no viewers.
    pub fn new() -> Self {
        Self::default()
    }

    /// Hands a frame to every viewer. Never waits for any of them.
    pub fn publish(&self, frame: Frame) {
        self.shared().lock().deliver(&Arc::new(Parcel::new(frame)));
    }

    /// The bits of video a second that the producer should keep to, by [`common_limit`].
    pub fn rate_limit(&self) -> Option<u32> {
        common_limit(self.shared().lock().limits().into_iter().map(|limit| (limit, 1)))
    }

    /// How many viewers it has, with those of the feeds that it leads.
    pub fn viewers(&self) -> usize {
        self.shared().lock().limits().len()
    }

    /// Empties the cache. A producer that pauses calls this, so that nobody is shown the past.
    pub fn forget_pictures(&self) {
        self.shared().lock().forget();
    }

    /// How the producer's own input is doing, as it last said.
    pub fn health(&self) -> VideoHealth {
        self.shared().lock().health
    }

    /// For the producer to say that. It holds for the feeds that this one leads, too.
    pub fn set_health(&self, health: VideoHealth) {
        let mut state = self.shared().lock();
        state.health = health;
        state.followers.values().flatten().for_each(|follower| follower.set_health(health));
    }

    /// A viewer that starts with the cached GOP, or else asks for a keyframe and starts there.
    pub fn subscribe(&self) -> Viewer {
        self.add_viewer(true)
    }

    /// A viewer that gets nothing published before now. Its speech starts at once, and its
    /// pictures at the next keyframe, which it asks for.
    pub fn subscribe_live(&self) -> Viewer {
        self.add_viewer(false)
    }

    fn add_viewer(&self, replay: bool) -> Viewer {
        let shared = Arc::clone(&self.0.0);
        let mut state = shared.lock();
        let cached = if replay { &state.gop[..] } else { &[] };
        let frames: VecDeque<_> = cached.iter().cloned().collect();
        let awaits_keyframe = frames.is_empty();
        if awaits_keyframe {
            state.want_keyframe();
        }
        let id = state.next_id();
        let queue = Queue {
            replayed: frames.len(),
            frames,
            awaits_keyframe,
            limit: None,
            counted: true,
            pictures: true,
            waker: None,
        };
        state.queues.insert(id, queue);
        shared.watched.send_replace(true);
        drop(state);
        Viewer { shared, id }
    }

    /// Whether the feed has a viewer.
    pub fn is_watched(&self) -> bool {
        *self.shared().watched.borrow()
    }

    /// Waits until the feed has a viewer.
    pub async fn watched(&self) {
        // The sender lives as long as `self`, so the wait cannot fail.
        let _ = self.shared().watched.subscribe().wait_for(|watched| *watched).await;
    }

    /// Takes the pending keyframe request. Requests merge, and a published keyframe meets them.
    pub fn take_keyframe_request(&self) -> bool {
        std::mem::take(&mut self.shared().lock().keyframe_wanted)
    }

    /// Waits for a keyframe request and takes it. For the one producer; safe to cancel.
    pub async fn keyframe_requested(&self) {
        poll_fn(|context| self.poll_keyframe_request(context)).await;
    }

    /// The poll form of [`Self::keyframe_requested`].
    pub fn poll_keyframe_request(&self, context: &mut Context<'_>) -> Poll<()> {
        let mut state = self.shared().lock();
        if std::mem::take(&mut state.keyframe_wanted) {
            return Poll::Ready(());
        }
        state.producer = Some(context.waker().clone());
        Poll::Pending
    }

    fn shared(&self) -> &Shared {
        &self.0.0
    }
}

impl PartialEq for Feed {
    /// Whether both name the same stream.
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl std::fmt::Debug for Feed {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Feed").finish_non_exhaustive()
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.ended = true;
        state.queues.values_mut().for_each(|queue| wake(&mut queue.waker));
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn want_keyframe(&mut self) {
        self.keyframe_wanted = true;
        wake(&mut self.producer);
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn deliver(&mut self, parcel: &Arc<Parcel>) {
        let mut overflowed = false;
        for queue in self.queues.values_mut() {
            overflowed |= queue.push(parcel);
        }
        if overflowed {
            self.want_keyframe();
        }
        for follower in self.followers.values().flatten() {
            follower.shared().lock().deliver(parcel);
        }
        self.cache(parcel);
        if self.past.as_mut().is_some_and(|past| past.add(parcel)) {
            self.want_keyframe();
        }
    }

    fn limits(&self) -> Vec<Option<u32>> {
        let led = self.followers.values().flatten().flat_map(|it| it.shared().lock().limits());
        self.queues
            .values()
            .filter(|queue| queue.counted)
            .map(|queue| queue.limit)
            .chain(led)
            .collect()
    }

    fn cache(&mut self, parcel: &Arc<Parcel>) {
        let Some(picture) = parcel.picture() else { return };
        if picture.keyframe {
            self.keyframe_wanted = false;
            self.forget();
        } else if self.gop.is_empty() {
            return;
        }
        self.gop_bytes += picture.nals.iter().map(|nal| nal.len()).sum::<usize>();
        self.gop.push(Arc::clone(parcel));
        if self.gop.len() > CACHED_PICTURES || self.gop_bytes > CACHED_BYTES {
            self.forget();
        }
    }

    fn forget(&mut self) {
        self.gop.clear();
        self.gop_bytes = 0;
    }
}

impl Queue {
    /// Returns whether the viewer had fallen behind, and lost what was waiting for it.
    fn push(&mut self, parcel: &Arc<Parcel>) -> bool {
        let overflowed = self.frames.len() >= QUEUED_FRAMES + self.replayed;
        if overflowed {
            self.frames.clear();
            self.replayed = 0;
            self.awaits_keyframe = true;
        }
        if let Some(picture) = parcel.picture() {
            self.awaits_keyframe &= !(picture.keyframe && self.pictures);
            if self.awaits_keyframe {
                return overflowed;
            }
        }
        self.frames.push_back(Arc::clone(parcel));
        wake(&mut self.waker);
        overflowed
    }

    fn pop(&mut self) -> Option<Arc<Parcel>> {
        if self.replayed == 1 {
            self.frames.shrink_to_fit();
        }
        self.replayed = self.replayed.saturating_sub(1);
        self.frames.pop_front()
    }
}

fn wake(waker: &mut Option<Waker>) {
    if let Some(waker) = waker.take() {
        waker.wake();
    }
}

/// One consumer of a [`Feed`]. Its pictures can always be decoded in the order given.
pub struct Viewer {
    shared: Arc<Shared>,
    id: u64,
}

impl Viewer {
    /// The next frame, or `None` once the feed has ended. Safe to cancel.
    pub async fn recv(&mut self) -> Option<Frame> {
        poll_fn(|context| self.poll_recv(context)).await
    }

    /// The poll form of [`Self::recv`].
    pub fn poll_recv(&mut self, context: &mut Context<'_>) -> Poll<Option<Frame>> {
        self.poll_parcel(context).map(|parcel| Some(parcel?.frame.clone()))
    }

    /// The same, without copying the frame.
    pub fn poll_parcel(&mut self, context: &mut Context<'_>) -> Poll<Option<Arc<Parcel>>> {
        let mut state = self.shared.lock();
        let ended = state.ended;
        let Some(queue) = state.queues.get_mut(&self.id) else { return Poll::Ready(None) };
        match queue.pop() {
            None if !ended => {
                queue.waker = Some(context.waker().clone());
                Poll::Pending
            }
            frame => Poll::Ready(frame),
        }
    }

    /// The next frame, if one is waiting.
    pub fn try_recv(&mut self) -> Option<Frame> {
        Some(self.try_parcel()?.frame.clone())
    }

    /// The same, without copying the frame.
    pub fn try_parcel(&mut self) -> Option<Arc<Parcel>> {
        self.shared.lock().queues.get_mut(&self.id)?.pop()
    }

    /// Says how many bits of video a second it can take.
    pub fn limit_rate(&self, limit: Option<u32>) {
        self.shared.lock().queues.entry(self.id).and_modify(|queue| queue.limit = limit);
    }

    /// The same viewer, with speech alone.
    pub fn without_pictures(self) -> Self {
        self.shared.lock().queues.entry(self.id).and_modify(|queue| {
            (queue.pictures, queue.awaits_keyframe) = (false, true);
            queue.frames.retain(|it| it.picture().is_none());
        });
        self
    }

    /// The same viewer, with no say in the bit rate.
    pub fn uncounted(self) -> Self {
        self.shared.lock().queues.entry(self.id).and_modify(|queue| queue.counted = false);
        self
    }

    /// Asks the producer for a keyframe.
    pub fn request_keyframe(&self) {
        self.shared.lock().want_keyframe();
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        state.queues.remove(&self.id);
        self.shared.watched.send_replace(!state.queues.is_empty());
    }
}

#[cfg(test)]
mod tests;
