//! Video packets that went out, kept to repair losses and to start late receivers.

use std::collections::BTreeMap;

use crate::{RtpPacket, extend_sequence};

/// Packets kept for retransmission.
pub(super) const REPAIR_PACKETS: usize = 1024;
/// Packets in the cached group of pictures (GOP). A longer one is not cached.
const GOP_PACKETS: usize = 4096;
/// Payload bytes kept for both.
const MAX_BYTES: usize = 5 << 20;

#[derive(Debug, Default)]
pub(crate) struct History {
    packets: BTreeMap<u64, RtpPacket>,
    bytes: usize,
    /// Where the current GOP starts. No packet from there on has been let go.
    pub gop: Option<u64>,
}

impl History {
    pub fn insert(&mut self, sequence: u64, packet: RtpPacket) {
        self.bytes += packet.payload.len();
        self.bytes -= self.packets.insert(sequence, packet).map_or(0, |old| old.payload.len());
        loop {
            let count = self.packets.len();
            let Some(oldest) = self.packets.first_entry() else { return };
            let in_gop = self.gop.is_some_and(|start| start <= *oldest.key());
            if self.bytes <= MAX_BYTES && count <= if in_gop { GOP_PACKETS } else { REPAIR_PACKETS }
            {
                return;
            }
            self.bytes -= oldest.remove().payload.len();
            self.gop.take_if(|_| in_gop);
        }
    }

    /// The packet that a NACK names.
    pub fn find(&self, sequence: u16) -> Option<&RtpPacket> {
        self.packets.get(&extend_sequence(*self.packets.last_key_value()?.0, sequence))
    }

    pub fn since(&self, sequence: u64) -> impl Iterator<Item = (u64, &RtpPacket)> {
        self.packets.range(sequence..).map(|(&sequence, packet)| (sequence, packet))
    }
}
