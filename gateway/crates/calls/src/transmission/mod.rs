//! On-network transmission and reception control (TS 24.581 clause 6).
//!
//! A client has one [`Participant`] for each call, and the controlling function one [`Server`].

pub mod participant;
pub mod server;
#[cfg(test)]
mod tests;

pub use participant::{
    Participant, ParticipantConfig, Reason, Reception, Sending, Start, StreamView,
};
pub use server::{Admission, MemberConfig, Server, ServerConfig, Side};
use sightline_wire::control::Indicator;
pub use sightline_wire::control::{Dialect, Malformed, ReceptionMode};

/// How urgent a call is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum CallPriority {
    /// An ordinary call.
    #[default]
    Normal,
    /// An imminent peril call.
    ImminentPeril,
    /// An emergency call.
    Emergency,
}

impl CallPriority {
    /// The Transmission Indicator, which an ordinary call leaves out.
    fn indicator(self, broadcast: bool) -> Option<Indicator> {
        let urgency = match self {
            Self::Normal => 0,
            Self::ImminentPeril => Indicator::IMMINENT_PERIL,
            Self::Emergency => Indicator::EMERGENCY,
        };
        let bits = urgency | if broadcast { Indicator::BROADCAST } else { 0 };
        (bits != 0).then_some(Indicator(bits))
    }
}
