//! A receiver secret key, RSK, which gets faster once it is busy.

use std::sync::{
    OnceLock,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use zeroize::Zeroizing;

use super::{
    curve::Point,
    field::Class,
    pairing::{Slopes, pairing},
};

/// A key gets its [`Slopes`] after this many pairings, as a server's soon does.
pub const BUSY: usize = 16;
/// The keys in a process that can have them at one time. A gateway holds hundreds of keys.
const MAX_TABLES: usize = 32;

static TABLES: AtomicUsize = AtomicUsize::new(0);

/// An RSK. It is wiped when it is dropped.
pub struct ReceiverKey {
    point: Box<Zeroizing<Point>>,
    pairings: AtomicUsize,
    table: OnceLock<(Option<Slopes>, Place)>,
}

impl ReceiverKey {
    pub fn new(point: Point) -> Self {
        Self { point: Box::new(point.into()), pairings: 0.into(), table: OnceLock::new() }
    }

    pub fn point(&self) -> &Point {
        &self.point
    }

    /// `<other, RSK>`. The pairing is symmetric on points of order q, and no other is accepted.
    pub(super) fn pair_with(&self, other: &Point) -> Zeroizing<Class> {
        if self.pairings.fetch_add(1, Relaxed) >= BUSY
            && self.table.get().is_none()
            && let Some(place) = Place::take()
        {
            self.table.get_or_init(|| (Slopes::new(&self.point), place));
        }
        match self.table.get() {
            Some((Some(slopes), _)) => slopes.pairing(&self.point, other),
            _ => pairing(other, &self.point),
        }
    }
}

/// One of the [`MAX_TABLES`].
struct Place(());

impl Place {
    fn take() -> Option<Self> {
        let taken = TABLES.fetch_update(Relaxed, Relaxed, |it| (it < MAX_TABLES).then_some(it + 1));
        taken.ok().map(|_| Self(()))
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        TABLES.fetch_sub(1, Relaxed);
    }
}
