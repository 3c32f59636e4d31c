//! What a client needs to know for calls without a server.

use std::{
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    sync::Arc,
    time::Duration,
};

use sightline_wire::McVideoId;

/// Gives our own address towards a host, if there is a way to it. It must not wait.
pub type Route = Arc<dyn Fn(IpAddr) -> Option<IpAddr> + Send + Sync>;

/// A client's off-network settings.
#[derive(Clone)]
pub struct OffNetwork {
    /// Whom it can call. Others can call it too.
    pub peers: Arc<[Peer]>,
    /// Whether it answers automatically whoever asks for that.
    pub open: bool,
    /// Whether its user may be called at all.
    pub takes_calls: bool,
    /// Its timers and counters.
    pub timing: Timing,
    /// For the address in its descriptions.
    pub route: Route,
}

/// A user at a known address.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Peer {
    /// Who.
    pub id: McVideoId,
    /// The name to show.
    pub name: String,
    /// Their MONP port.
    pub address: SocketAddr,
    /// Whether their calls from that host are answered automatically if they ask for it.
    pub automatic: bool,
}

/// The timers of TS 24.281 10.3.2.4.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Timer {
    /// The SETUP REQUEST is due again.
    Tfp1,
    /// The called user has not answered.
    Tfp2,
    /// The RELEASE is due again.
    Tfp3,
    /// The ACCEPT is due again.
    Tfp4,
    /// The call has lasted as long as it may.
    Tfp5,
    /// The last call's identifier is forgotten.
    Tfp7,
}

/// The value of each timer and counter, in the order of [`Self::NAMES`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Timing(pub [u64; 9]);

impl Default for Timing {
    /// Messages are repeated for two seconds, in which a small device can open a key.
    fn default() -> Self {
        Self([200, 30_000, 200, 200, 3_600_000, 5000, 10, 10, 10])
    }
}

impl Timing {
    /// The timers, in milliseconds, and then the counters' limits.
    pub const NAMES: [&str; 9] =
        ["tfp1_ms", "tfp2_ms", "tfp3_ms", "tfp4_ms", "tfp5_ms", "tfp7_ms", "cfp1", "cfp3", "cfp4"];

    /// What the setting of this name may be.
    pub fn range(name: &str) -> RangeInclusive<u64> {
        if name.ends_with("_ms") { 10..=86_400_000 } else { 1..=100 }
    }

    pub(super) fn duration(&self, timer: Timer) -> Duration {
        Duration::from_millis(self.0[timer as usize])
    }

    /// How often the message of this timer is sent.
    pub(super) fn sends(&self, timer: Timer) -> u64 {
        match timer {
            Timer::Tfp1 => self.0[6],
            Timer::Tfp3 => self.0[7],
            Timer::Tfp4 => self.0[8],
            Timer::Tfp2 | Timer::Tfp5 | Timer::Tfp7 => 0,
        }
    }
}
