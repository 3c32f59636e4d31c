//! Notices a dead socket, which a browser may not report for minutes.

/// Silence after which the gateway is pinged, in milliseconds.
const PING_AFTER: u64 = 2_000;

/// How long a ping, or a new socket, may go unanswered, in milliseconds.
const PATIENCE: u64 = 5_000;

/// What to do about a socket.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Beat {
    /// Nothing.
    Wait,
    /// Send a ping.
    Ping,
    /// Give it up and open another.
    Dead,
}

/// Watches one socket.
///
/// Only an unanswered ping condemns it, so timers that a background tab delays do no harm.
#[derive(Debug, Clone, Copy)]
pub struct Heartbeat {
    since: u64,
    expecting: bool,
}

impl Heartbeat {
    /// For a socket that is being opened.
    pub fn new(now: u64) -> Self {
        Self { since: now, expecting: true }
    }

    /// Any message came.
    pub fn heard(&mut self, now: u64) {
        *self = Self { since: now, expecting: false };
    }

    /// What is due.
    pub fn poll(&mut self, now: u64) -> Beat {
        let waited = now.saturating_sub(self.since);
        if self.expecting && waited >= PATIENCE {
            Beat::Dead
        } else if !self.expecting && waited >= PING_AFTER {
            *self = Self::new(now);
            Beat::Ping
        } else {
            Beat::Wait
        }
    }
}

/// Milliseconds to wait after `failures` sockets in a row have failed.
///
/// It stays short, since the gateway keeps calls for only 30 s.
pub fn retry_delay(failures: u32) -> u64 {
    125 << failures.min(4)
}
