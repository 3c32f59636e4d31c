//! Drives the real `sightline` binary, for the end-to-end tests and the benchmarks.

pub mod api;
pub mod browser;
mod demo;
mod ports;
mod process;
mod proxy;
pub mod sip;
pub mod sipp;
pub mod wait;

pub use demo::{AuditEntry, Demo, PASSWORD, binary, target_dir};
pub use ports::free_ports;
pub use process::Process;
pub use proxy::Proxy;
