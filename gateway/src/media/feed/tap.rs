//! One feed leading others, each for as long as its producer allows.

use std::sync::Arc;

use super::{Feed, Shared};

/// The producer's consent to one [`Tap`]. No frame passes once it is dropped.
pub struct Grant {
    shared: Arc<Shared>,
    id: u64,
}

/// The right to have a feed's frames published in another.
pub struct Tap {
    shared: Arc<Shared>,
    id: u64,
}

impl Feed {
    /// A tap that leads nowhere yet.
    pub fn tap(&self) -> (Grant, Tap) {
        let (shared, mut state) = (&self.0.0, self.shared().lock());
        let id = state.next_id();
        state.followers.insert(id, None);
        (Grant { shared: Arc::clone(shared), id }, Tap { shared: Arc::clone(shared), id })
    }
}

impl Tap {
    /// Whether its [`Grant`] still exists.
    pub fn is_open(&self) -> bool {
        self.shared.lock().followers.contains_key(&self.id)
    }

    /// Publishes in `follower` from now on, starting with the cached GOP. It must not lead back.
    pub fn lead(&self, follower: Option<&Feed>) {
        let state = &mut *self.shared.lock();
        let Some(led) = state.followers.get_mut(&self.id).filter(|led| led.as_ref() != follower)
        else {
            return;
        };
        *led = follower.cloned();
        if let Some(follower) = follower {
            state.gop.iter().for_each(|parcel| follower.shared().lock().deliver(parcel));
            if state.gop.is_empty() {
                state.want_keyframe();
            }
        }
    }

    /// Asks the producer for a keyframe, if the tap leads to `follower`. Says whether it does.
    pub fn request_keyframe(&self, follower: &Feed) -> bool {
        let mut state = self.shared.lock();
        let leads = state.followers.get(&self.id).is_some_and(|led| led.as_ref() == Some(follower));
        if leads {
            state.want_keyframe();
        }
        leads
    }
}

impl Drop for Grant {
    fn drop(&mut self) {
        self.shared.lock().followers.remove(&self.id);
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.lead(None);
    }
}
