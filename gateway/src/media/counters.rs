//! What the media of all calls in this process adds up to.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sightline_media::{Drops, Losses};

/// The process's counts of media datagrams.
pub struct Counters {
    received: AtomicU64,
    sent: AtomicU64,
    lost: [AtomicU64; 2],
    dropped: [AtomicU64; Self::CAUSES.len()],
}

static COUNTERS: Counters = Counters {
    received: AtomicU64::new(0),
    sent: AtomicU64::new(0),
    lost: [const { AtomicU64::new(0) }; 2],
    dropped: [const { AtomicU64::new(0) }; Counters::CAUSES.len()],
};

impl Counters {
    /// The fields of [`Drops`], and datagrams that the system would not send.
    const CAUSES: [&str; 5] = ["malformed", "stranger", "unexpected", "unusable", "unsent"];

    /// The one set of counters.
    pub fn global() -> &'static Self {
        &COUNTERS
    }

    /// RTP and RTCP datagrams read.
    pub fn received(&self) -> u64 {
        self.received.load(Relaxed)
    }

    /// RTP and RTCP datagrams written.
    pub fn sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    /// Datagrams dropped, with a word for each cause.
    pub fn dropped(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Self::CAUSES.into_iter().zip(self.dropped.iter().map(|count| count.load(Relaxed)))
    }

    /// The relays' [`Losses`], by direction.
    pub fn lost(&self) -> impl Iterator<Item = (&'static str, u64)> {
        ["in", "out"].into_iter().zip(self.lost.iter().map(|count| count.load(Relaxed)))
    }

    pub(super) fn add_losses(&self, Losses { inbound, outbound }: Losses) {
        for (counter, count) in self.lost.iter().zip([inbound, outbound]) {
            counter.fetch_add(count, Relaxed);
        }
    }

    /// Tasks add a batch at a time, so that they do not contend for each packet.
    pub(super) fn add(&self, tally: Tally, drops: Drops) {
        let Drops { malformed, stranger, unexpected, unusable } = drops;
        let dropped =
            self.dropped.iter().zip([malformed, stranger, unexpected, unusable, tally.unsent]);
        for (counter, count) in
            dropped.chain([(&self.received, tally.received), (&self.sent, tally.sent)])
        {
            if count > 0 {
                counter.fetch_add(count, Relaxed);
            }
        }
    }
}

/// One task's counts since it last added them.
#[derive(Default)]
pub(super) struct Tally {
    pub received: u64,
    pub sent: u64,
    pub unsent: u64,
}
