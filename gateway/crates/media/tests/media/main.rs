//! The crate through its public interface, on a virtual clock.

#![cfg(test)]

mod browser;
mod mp4;
mod packets;
mod relay;
mod session;
mod support;
mod video;
