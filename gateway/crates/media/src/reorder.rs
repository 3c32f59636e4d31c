//! Puts packets back in order, and holds them only while one before them is awaited.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::RtpPacket;
use crate::arrivals::{Arrival, Arrivals};

/// Packets held behind a missing one. Past this, the wait is over.
const MAX_HELD: usize = 2048;
/// The same in payload bytes.
const MAX_HELD_BYTES: usize = 4 << 20;

#[derive(Debug)]
pub(crate) struct Reorder {
    pub arrivals: Arrivals,
    /// The sum of the times that packets were held.
    pub waited: Duration,
    held: BTreeMap<u64, (Instant, RtpPacket)>,
    held_bytes: usize,
    next: u64,
    /// Whether packets are kept after they were handed out, so that reading can start again
    /// when one from before the first turns up.
    rewindable: bool,
}

/// What became of a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Placed {
    /// It begins an unrelated stream.
    Start,
    /// It belongs before everything handed out so far, which will now be handed out again.
    Rewound,
    /// It is in line.
    Queued,
    /// It is of no use.
    Stale,
}

impl Reorder {
    pub fn new(arrivals: Arrivals) -> Self {
        let (waited, held) = Default::default();
        Self { arrivals, waited, held, held_bytes: 0, next: 0, rewindable: false }
    }

    pub fn push(&mut self, now: Instant, packet: RtpPacket) -> Placed {
        let (sequence, placed) = match self.arrivals.record(now, &packet) {
            Arrival::Start(sequence) => {
                self.held.clear();
                (self.held_bytes, self.next, self.rewindable) = (0, sequence, true);
                (sequence, Placed::Start)
            }
            Arrival::Newest { sequence, .. } => (sequence, Placed::Queued),
            Arrival::Late(sequence) if sequence >= self.next => (sequence, Placed::Queued),
            Arrival::Late(sequence) if self.rewindable => {
                self.next = self.held.keys().next().map_or(sequence, |&first| first.min(sequence));
                (sequence, Placed::Rewound)
            }
            Arrival::Late(_) | Arrival::Stale => return Placed::Stale,
        };
        self.held_bytes += packet.payload.len();
        self.held.insert(sequence, (now, packet));
        if self.is_full() {
            self.commit();
        }
        placed
    }

    /// What was handed out has been used, so there is no starting again.
    pub fn commit(&mut self) {
        self.rewindable = false;
        while let Some(first) = self.held.first_entry().filter(|first| *first.key() < self.next) {
            self.held_bytes -= first.remove().1.payload.len();
        }
    }

    /// The next packet, and whether any before it were given up.
    pub fn pop(&mut self, now: Instant) -> Option<(RtpPacket, bool)> {
        let (&sequence, (arrived, packet)) = self.held.range(self.next..).next()?;
        let after_loss = sequence != self.next;
        if after_loss && !self.is_full() && self.poll_timeout().is_some_and(|until| now < until) {
            return None;
        }
        self.waited += now.saturating_duration_since(*arrived);
        let packet = packet.clone();
        self.next = sequence + 1;
        if !self.rewindable {
            self.commit();
        }
        Some((packet, after_loss))
    }

    /// When the wait for the next packet ends, if it is missing.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.arrivals.awaited_until(self.next)
    }

    fn is_full(&self) -> bool {
        self.held.len() > MAX_HELD || self.held_bytes > MAX_HELD_BYTES
    }
}
