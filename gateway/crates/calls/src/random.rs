//! The only source of chance in the procedures, so that a seed repeats a run.

use std::time::Duration;

use rand::{RngExt, SeedableRng, rngs::StdRng};
use sightline_security::{Purpose, TrafficKey};

/// A cryptographic generator: tags and nonces must not be guessed.
#[derive(Debug)]
pub(crate) struct Random(StdRng);

impl Random {
    pub fn new(seed: [u8; 32]) -> Self {
        Self(StdRng::from_seed(seed))
    }

    /// Another generator, independent of this one.
    pub fn fork(&mut self) -> Self {
        Self::new(self.bytes())
    }

    pub fn bytes<const N: usize>(&mut self) -> [u8; N] {
        self.0.random()
    }

    pub fn fill(&mut self, bytes: &mut [u8]) {
        self.0.fill(bytes);
    }

    pub fn number(&mut self) -> u32 {
        self.0.random()
    }

    pub fn key(&mut self, purpose: Purpose) -> TrafficKey {
        TrafficKey::generate(purpose, |bytes| self.0.fill(bytes))
    }

    /// 64 bits, in hexadecimal.
    pub fn token(&mut self) -> String {
        format!("{:016x}", self.0.random::<u64>())
    }

    /// A version 4 UUID, as a URN.
    pub fn uuid_urn(&mut self) -> String {
        let (high, low) = (self.token(), self.token());
        format!(
            "urn:uuid:{}-{}-4{}-8{}-{}",
            &high[..8],
            &high[8..12],
            &high[13..],
            &low[1..4],
            &low[4..]
        )
    }

    pub fn between(&mut self, low: Duration, high: Duration) -> Duration {
        self.0.random_range(low..=high)
    }
}
