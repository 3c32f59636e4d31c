//! MCVideo's procedures. Nothing here opens a socket or reads a clock: inputs arrive with the
//! current time, and outputs are polled.

mod alias;
mod client;
mod directory;
mod documents;
mod encryption;
mod formats;
mod group;
mod key_jobs;
mod location;
mod negotiation;
mod plane;
mod priority;
mod profile;
mod random;
mod refusal;
mod release;
mod server;
mod sip;
mod timers;
pub mod transmission;

pub use alias::Alias;
pub use client::*;
pub use directory::Directory;
pub use documents::Library;
pub use encryption::{Encryption, Policy};
pub use group::{Group, GroupKind, Membership, OnTimeout};
pub use key_jobs::{KeyJob, KeyOutcome};
pub use location::LocationPolicy;
pub use plane::{CallId, Ports, RelayPlane, SessionId, SessionPlane};
pub use priority::Priority;
pub use profile::{Profile, Rights};
pub use release::Release;
pub use server::{
    Audit, Availability, CallEnd, CallRecord, Distress, FarEnd, HistoryNote, Outstanding,
    PARTICIPATING, Partner, Patch, Placement, Server, ServerConfig, ServerEvent, ServerStats,
    Signal, TokenPolicy, Verdict,
};
pub use sip::{Flow, Secret, SipCounters, Transmit, Transport};
