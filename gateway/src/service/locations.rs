//! The last location of each user, in the order of their coming.

use std::collections::{BTreeMap, HashMap};

use sightline_shared::Position;
use sightline_wire::McVideoId;

/// How far a reader has got. A new one has read nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bookmark(u64);

/// It has one entry for each user at most.
#[derive(Default)]
pub(super) struct Locations {
    serials: HashMap<McVideoId, u64>,
    positions: BTreeMap<u64, Position>,
    last: u64,
}

impl Locations {
    /// Keeps `position`, unless a later one is known.
    pub fn put(&mut self, user: McVideoId, position: Position) {
        if self.get(&user).is_some_and(|known| known.at > position.at) {
            return;
        }
        self.last += 1;
        if let Some(before) = self.serials.insert(user, self.last) {
            self.positions.remove(&before);
        }
        self.positions.insert(self.last, position);
    }

    pub fn get(&self, user: &McVideoId) -> Option<&Position> {
        self.positions.get(self.serials.get(user)?)
    }

    /// What has come since `read`, which moves to the end.
    pub fn since(&self, read: &mut Bookmark) -> Vec<Position> {
        let first = std::mem::replace(&mut read.0, self.last) + 1;
        self.positions.range(first..).map(|it| it.1.clone()).collect()
    }

    pub fn retain(&mut self, keep: impl Fn(&McVideoId) -> bool) {
        for (_, serial) in self.serials.extract_if(|user, _| !keep(user)) {
            self.positions.remove(&serial);
        }
    }
}
