//! Ports for programs that cannot take any free one.

use std::{
    net::{TcpListener, UdpSocket},
    sync::atomic::{AtomicU32, Ordering},
};

use anyhow::Result;

use crate::wait;

/// The first of four free loopback ports. It is even, and below those that the system hands out,
/// so no other test gets one of them by chance.
pub fn free_ports() -> Result<u16> {
    static TURN: AtomicU32 = AtomicU32::new(0);
    wait::blocking("free ports", || {
        let block = (std::process::id() * 64 + TURN.fetch_add(1, Ordering::Relaxed)) % 4_000;
        let first = 12_000 + block as u16 * 4;
        let free = (first..first + 4).all(|port| UdpSocket::bind(("127.0.0.1", port)).is_ok());
        Ok((free && TcpListener::bind(("127.0.0.1", first)).is_ok()).then_some(first))
    })
}
