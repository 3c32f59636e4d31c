//! The crate through its public interface, on a virtual clock.

#![cfg(test)]

mod packets;
mod relay;
mod session;
mod support;
mod video;
