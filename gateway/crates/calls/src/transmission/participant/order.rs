//! Spots messages that a later one has overtaken, by their Message Sequence Number.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use sightline_wire::McVideoId;

/// How long a number counts. This outlasts any repeat, and limits the harm of a server that
/// numbers in another way.
const MEMORY: Duration = Duration::from_secs(10);
/// How many numbers are kept.
const CAPACITY: usize = 256;

#[derive(Debug, Default)]
pub(super) struct Order(VecDeque<Heard>);

#[derive(Debug)]
struct Heard {
    at: Instant,
    about: Option<McVideoId>,
    sequence: u16,
}

impl Order {
    /// Whether a message is the latest word on a sender. A Transmission Idle is about nobody in
    /// particular, and so about all.
    pub fn admit(&mut self, now: Instant, about: Option<&McVideoId>, number: Option<u16>) -> bool {
        let Some(sequence) = number else { return true };
        self.0.retain(|heard| now < heard.at + MEMORY);
        let overtaken = self.0.iter().any(|heard| {
            let related = about.is_none() || heard.about.is_none() || heard.about.as_ref() == about;
            related && heard.sequence.wrapping_sub(sequence).cast_signed() > 0
        });
        if !overtaken {
            self.0.retain(|heard| heard.about.as_ref() != about);
            self.0.truncate(CAPACITY - 1);
            self.0.push_front(Heard { at: now, about: about.cloned(), sequence });
        }
        !overtaken
    }
}
