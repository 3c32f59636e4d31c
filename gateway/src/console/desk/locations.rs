//! Tells a console where units are, if its user may see that.

use std::time::{Duration, Instant};

use sightline_shared::{Event, Right, Snapshot};

use super::Desk;
use crate::service::Bookmark;

/// Reports gather for this long, so that a fleet costs a console one message a second.
const GATHER: Duration = Duration::from_secs(1);

/// How far a console has been told, and when to look for more.
pub(super) struct Following {
    read: Bookmark,
    pub due: Instant,
}

impl Desk<'_> {
    /// Adds the locations to a snapshot. One follows each change of rights, so the right is checked here.
    pub(super) fn add_locations(&mut self, snapshot: &mut Snapshot) {
        self.following = snapshot.me.may(Right::ViewLocations).then(|| {
            let mut read = Bookmark::default();
            snapshot.locations = self.roster.locations(&mut read);
            snapshot.map = Some(self.room.map.clone().into());
            Following { read, due: Instant::now() + GATHER }
        });
    }

    pub(super) fn tell_locations(&mut self) {
        let Some(following) = &mut self.following else { return };
        following.due = Instant::now() + GATHER;
        let locations = self.roster.locations(&mut following.read);
        if !locations.is_empty() {
            self.tell(Event::Locations { locations });
        }
    }
}
