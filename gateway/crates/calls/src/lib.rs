//! MCVideo's procedures. Nothing here opens a socket or reads a clock: inputs arrive with the
//! current time, and outputs are polled.

mod profile;
mod random;
mod timers;
pub mod transmission;

pub use profile::{Profile, Rights};
