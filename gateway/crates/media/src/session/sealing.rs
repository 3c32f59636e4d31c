//! End-to-end encryption of a client's RTP.

use sightline_security::{MediaKeys, Srtp};

use crate::link::{Line, Link};
use crate::video::History;
use crate::{RtpPacket, extend_sequence};

/// The SRTP of a call that has its keys.
pub(super) struct Sealing {
    srtp: Srtp,
    /// Video as it was sealed, since no packet may be sealed twice.
    pub history: History,
    /// The 64-bit sequence number of its last packet.
    last: u64,
}

impl Sealing {
    pub fn new(keys: MediaKeys) -> Self {
        Self { srtp: Srtp::new(keys), history: History::default(), last: crate::rtp::FIRST_CYCLE }
    }

    pub fn renew(&mut self, keys: MediaKeys) {
        self.srtp.renew(keys);
    }

    /// The packet as [`RtpPacket::sealed`] has it.
    pub fn seal(&mut self, link: &Link, line: Line, packet: &RtpPacket) -> Option<RtpPacket> {
        let payload = self.srtp.seal(&packet.to_bytes_as(link.labels(line)?))?.into();
        let sealed = RtpPacket { payload, ..packet.clone() };
        if line == Line::Video {
            self.last = extend_sequence(self.last, packet.sequence);
            self.history.insert(self.last, sealed.clone());
        }
        Some(sealed)
    }

    pub fn open(&mut self, link: &Link, line: Line, sealed: &RtpPacket) -> Option<RtpPacket> {
        let packet = self.srtp.open(&sealed.payload)?;
        RtpPacket::parse_with(packet.into(), link.orientation_id(line)).ok()
    }
}
