//! Where messages leave: as bytes for the driver, or as they are for another role.

use std::collections::VecDeque;

use sightline_wire::sip::Message;

use super::{Flow, Transmit, Transport};

/// Totals since the start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SipCounters {
    /// Messages from the network.
    pub received: u64,
    /// Those that could not be read.
    pub malformed: u64,
    /// Requests refused because too many transactions were open.
    pub shed: u64,
}

#[derive(Debug, Default)]
pub(super) struct Outbox {
    pub network: VecDeque<Transmit>,
    pub memory: VecDeque<(Flow, Message)>,
}

impl Outbox {
    /// Returns the bytes if they went onto the network, where they may have to be sent again.
    pub fn send(&mut self, flow: Flow, message: Message) -> Option<Transmit> {
        if flow.transport == Transport::Memory {
            self.memory.push_back((flow, message));
            return None;
        }
        let transmit = Transmit { flow, bytes: message.to_bytes() };
        self.network.push_back(transmit.clone());
        Some(transmit)
    }

    pub fn resend(&mut self, transmit: Option<&Transmit>) {
        self.network.extend(transmit.cloned());
    }
}
