//! Which reception is on which pair of a console's WebRTC tracks.

use std::collections::{BTreeMap, VecDeque};

use sightline_calls::CallId;
use sightline_media::{ReceptionId, VideoFault, VideoHealth};
use sightline_shared::{Measurement, SLOTS};

use crate::{bridge::Peer, media::Feed, recording::Wall};

type Key = (CallId, ReceptionId);

pub struct Slots {
    /// The slot that has been free longest comes first, so a new tile shows no old picture.
    free: VecDeque<u8>,
    used: BTreeMap<Key, (u8, Feed)>,
    peer: Option<Peer>,
    wall: Wall,
}

impl Slots {
    pub fn new(wall: Wall) -> Self {
        Self { free: (0..SLOTS).collect(), used: BTreeMap::new(), peer: None, wall }
    }

    /// Shows everything on a new connection, or closes the one there is.
    pub fn set_peer(&mut self, peer: Option<Peer>) {
        if let Some(peer) = &peer {
            self.used.values().for_each(|(slot, feed)| peer.show(*slot, Some(feed.clone())));
        }
        self.peer = peer;
    }

    pub fn is_full(&self) -> bool {
        self.free.is_empty()
    }

    pub fn get(&self, key: Key) -> Option<u8> {
        self.used.get(&key).map(|it| it.0)
    }

    pub fn fault(&self, key: Key) -> Option<VideoFault> {
        self.used.get(&key)?.1.health().fault
    }

    pub fn measurements(&self) -> Vec<Measurement> {
        let measure = |&(slot, ref feed): &(u8, Feed)| {
            let VideoHealth { packets, late, lost, waited, .. } = feed.health();
            Measurement { slot, packets, late, lost, waited_ms: waited.as_millis() as u64 }
        };
        self.used.values().map(measure).collect()
    }

    /// Gives a reception a slot, unless it has one. False if none is free.
    pub fn show(&mut self, key: Key, feed: &Feed) -> bool {
        if !self.used.contains_key(&key) {
            let Some(slot) = self.free.pop_front() else { return false };
            self.used.insert(key, (slot, feed.clone()));
            self.wall.show(slot, Some(feed));
            self.peer.iter().for_each(|peer| peer.show(slot, Some(feed.clone())));
        }
        true
    }

    /// Frees the slots of a call's receptions, except those to `keep`.
    pub fn retain(&mut self, call: CallId, keep: impl Fn(ReceptionId) -> bool) {
        self.used.retain(|key, (slot, _)| {
            let kept = key.0 != call || keep(key.1);
            if !kept {
                self.free.push_back(*slot);
                self.wall.show(*slot, None);
                self.peer.iter().for_each(|peer| peer.show(*slot, None));
            }
            kept
        });
    }
}
