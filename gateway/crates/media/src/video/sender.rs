//! Pictures to RTP packets.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::History;
use crate::h264::payload::{Payload, is_plain};
use crate::orientation::Tagger;
use crate::outgoing::Outgoing;
use crate::{Picture, Rtcp, RtpPacket, Ssrc, VIDEO_CLOCK};

/// The longest NAL unit that mode 0 can carry, since it has to fit one UDP datagram.
const MAX_SINGLE_NAL: usize = 65_000;

/// Sends pictures as one RTP stream with its own SSRC, sequence numbers and clock.
///
/// Packets stay under 1,200 bytes, except in mode 0, which has no way to cut a longer slice.
#[derive(Debug)]
pub struct VideoSender {
    pub(crate) outgoing: Outgoing,
    pub(crate) history: History,
    single_nal: bool,
    tagger: Tagger,
}

impl VideoSender {
    /// `single_nal` is packetization mode 0.
    pub fn new(ssrc: Ssrc, payload_type: u8, single_nal: bool) -> Self {
        let outgoing = Outgoing::new(ssrc, payload_type, VIDEO_CLOCK);
        Self { outgoing, history: History::default(), single_nal, tagger: Tagger::default() }
    }

    /// Follows a new offer and answer without a break in the numbering.
    pub fn set_format(&mut self, payload_type: u8, single_nal: bool) {
        (self.outgoing.payload_type, self.single_nal) = (payload_type, single_nal);
    }

    /// The number of the orientation's header extension. Without one, it is not sent.
    pub fn set_orientation_id(&mut self, id: Option<u8>) {
        self.tagger.id = id;
    }

    /// The stream's SSRC.
    pub fn ssrc(&self) -> Ssrc {
        self.outgoing.ssrc
    }

    /// The packets of a picture; none if mode 0 cannot carry it. A jump in the pictures' clock,
    /// as when they start to come from another source, does not show in the stream.
    pub fn send(&mut self, now: Instant, picture: &Picture) -> Vec<RtpPacket> {
        let payloads = cut(picture, self.single_nal);
        let timestamp = self.outgoing.timeline.advance(now, picture.timestamp as u32);
        let tag = self.tagger.tag(picture);
        let count = payloads.len();
        let packets = payloads.into_iter().enumerate().map(|(n, payload)| {
            let (sequence, mut packet) = self.outgoing.packet(timestamp, n + 1 == count, payload);
            packet.orientation = tag.filter(|_| packet.marker);
            self.history.insert(sequence, packet.clone());
            packet
        });
        packets.collect()
    }

    /// The packet that a NACK names, if it is among the last 1,024.
    pub fn resend(&self, sequence: u16) -> Option<RtpPacket> {
        self.history.find(sequence).cloned()
    }

    /// An SR, once something has been sent. `clock` is the time since any origin that the
    /// sender's streams share.
    pub fn report(&self, now: Instant, clock: Duration) -> Option<Rtcp> {
        self.outgoing.report(now, clock)
    }
}

/// The payloads of a picture; none if mode 0 cannot carry it.
pub(super) fn cut(picture: &Picture, single_nal: bool) -> Vec<Bytes> {
    let mut payloads = Vec::new();
    for nal in picture.nals.iter().filter(|nal| is_plain(nal)).cloned() {
        match single_nal {
            true if nal.len() > MAX_SINGLE_NAL => return Vec::new(),
            true => payloads.push(nal),
            false => Payload::Single(nal).cut(&mut payloads),
        }
    }
    payloads
}
