//! Passes the locations that this node's users report to the other nodes.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use sightline_wire::{McVideoId, xml::Point};
use tokio::time::sleep;

use super::Shared;
use crate::console::clock;

/// Reports gather for this long.
const GATHER: Duration = Duration::from_secs(1);
/// A notification is sent once it has this many bytes. One more report then still fits PostgreSQL's 8,000.
const FULL: usize = 7000;

/// The latest untold report of each user.
#[derive(Default)]
pub(super) struct Untold(Mutex<HashMap<McVideoId, (Point, Instant)>>);

impl Untold {
    fn lock(&self) -> MutexGuard<'_, HashMap<McVideoId, (Point, Instant)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn put(&self, user: McVideoId, point: Point) {
        self.lock().insert(user, (point, Instant::now()));
    }
}

/// Runs for ever. Each notification has the node's ID, then a line for each report. That gives its
/// age and not its time, since the nodes' clocks may differ. What fails is lost: the next report mends it.
pub(super) async fn tell(shared: &Shared) {
    let mut away = shared.pulse.away.subscribe();
    loop {
        sleep(GATHER).await;
        let _ = away.wait_for(|away| !away).await;
        let mut untold = std::mem::take(&mut *shared.untold.lock()).into_iter().peekable();
        while untold.peek().is_some() {
            let mut text = shared.pulse.id().0.to_string();
            while let Some((user, (point, at))) = untold.next_if(|_| text.len() < FULL) {
                let age = at.elapsed().as_millis();
                text += &format!("\n{user} {:.6} {:.6} {age}", point.latitude, point.longitude);
            }
            if let Err(error) = shared.store.share_locations(&text).await {
                tracing::debug!(%error, "cannot pass on locations");
                break;
            }
        }
    }
}

/// Shows the consoles what another node has told.
pub(super) fn hear(shared: &Shared, text: &str) {
    let mut lines = text.lines();
    if lines.next() != Some(&shared.pulse.id().0.to_string()) {
        let now = clock(Instant::now());
        for (user, point, age) in lines.filter_map(read) {
            shared.roster.set_location(user, point, now.saturating_sub(age));
        }
    }
}

fn read(line: &str) -> Option<(McVideoId, Point, u64)> {
    let mut words = line.split(' ');
    let user = words.next()?.parse().ok()?;
    let point =
        Point { latitude: words.next()?.parse().ok()?, longitude: words.next()?.parse().ok()? };
    point.exists().then_some((user, point, words.next()?.parse().ok()?))
}
