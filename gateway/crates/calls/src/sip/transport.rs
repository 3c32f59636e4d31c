//! Where messages leave: as bytes for the driver, or as they are for another role.

use std::collections::{BTreeMap, VecDeque};

use sightline_wire::sip::{Message, Method, Status};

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
    /// Final responses to INVITE and REFER that were failures, other than a challenge.
    pub refusals: BTreeMap<Status, u64>,
}

impl Outbox {
    /// Returns the bytes if they went onto the network, where they may have to be sent again.
    pub fn send(&mut self, flow: Flow, message: Message) -> Option<Transmit> {
        if flow.transport == Transport::Memory {
            self.memory.push_back((flow, message));
            return None;
        }
        if let Message::Response(response) = &message
            && response.status.0 >= 400
            && response.status != Status::UNAUTHORIZED
            && matches!(response.headers.cseq(), Some((_, Method::Invite | Method::Refer)))
        {
            *self.refusals.entry(response.status).or_default() += 1;
        }
        let transmit = Transmit { flow, bytes: message.to_bytes() };
        self.network.push_back(transmit.clone());
        Some(transmit)
    }

    pub fn resend(&mut self, transmit: Option<&Transmit>) {
        self.network.extend(transmit.cloned());
    }
}
