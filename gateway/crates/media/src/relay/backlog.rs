//! Speech that is kept for a first receiver who has yet to come.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::{MemberId, RtpPacket};

/// How much of the latest speech is kept.
const LENGTH: Duration = Duration::from_secs(3);
/// That long at 20 ms to a packet, which is the shortest.
const MAX_PACKETS: usize = 150;
/// Holds twelve frames of the highest mode, the most that TS 26.114 puts in a packet.
const MAX_PAYLOAD: usize = 1200;

#[derive(Default)]
pub(super) struct Backlog {
    /// The first receiver, once there is one. It may still lack its `Configure`.
    pub receiver: Option<MemberId>,
    /// Each with its arrival, and whether it is octet-aligned.
    packets: VecDeque<(Instant, RtpPacket, bool)>,
}

impl Backlog {
    pub fn keep(&mut self, now: Instant, packet: &RtpPacket, octet_aligned: bool) {
        if packet.payload.len() > MAX_PAYLOAD {
            return;
        }
        self.packets.push_back((now, packet.clone(), octet_aligned));
        while self.packets.len() > MAX_PACKETS
            || self.packets.front().is_some_and(|(arrival, ..)| *arrival + LENGTH < now)
        {
            self.packets.pop_front();
        }
    }

    /// The packets in their order of arrival, and whether each is octet-aligned.
    pub fn into_packets(self, now: Instant) -> impl Iterator<Item = (RtpPacket, bool)> {
        let recent = self.packets.into_iter().filter(move |(arrival, ..)| now <= *arrival + LENGTH);
        recent.map(|(_, packet, octet_aligned)| (packet, octet_aligned))
    }
}
