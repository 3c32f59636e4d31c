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
    /// Keeps `position`, unless a later one is known. One from after `now` is not later: the clock
    /// has been set back.
    pub fn put(&mut self, user: McVideoId, position: Position, now: u64) {
        if self.get(&user).is_some_and(|known| known.at > position.at && known.at <= now) {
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

#[cfg(test)]
mod tests {
    use sightline_shared::Location;

    use super::*;

    #[test]
    fn an_older_position_replaces_only_one_from_the_future() {
        let (mut all, ann) = (Locations::default(), McVideoId::new("ann", "a.example").unwrap());
        for (at, now, kept) in [(100, 100, 100), (90, 101, 100), (50, 50, 50)] {
            let location = Location { latitude: 0.0, longitude: 0.0 };
            all.put(ann.clone(), Position { user: ann.to_string(), location, at }, now);
            assert_eq!(all.get(&ann).unwrap().at, kept);
        }
    }
}
