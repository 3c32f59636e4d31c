//! Drives the real `sightline` binary, for the end-to-end tests and the benchmarks.

pub mod api;
pub mod browser;
mod clip;
mod cluster;
pub mod control;
mod demo;
pub mod field;
pub mod fleet;
mod kamailio;
mod media;
mod nat;
mod ports;
mod postgres;
mod process;
mod provider;
mod proxy;
pub mod recordings;
pub mod sip;
pub mod sipp;
mod site;
mod usage;
pub mod viewer;
pub mod wait;

pub use clip::Clip;
pub use cluster::{Cluster, Node};
pub use demo::{AuditEntry, Demo, PASSWORD, binary, target_dir};
pub use kamailio::Kamailio;
pub use media::Media;
pub use nat::{Conditions, Nat};
pub use ports::free_ports;
pub use postgres::Postgres;
pub use process::Process;
pub use provider::Provider;
pub use proxy::Proxy;
pub use site::Site;
pub use usage::Usage;
