//! G.722 speech over RTP (RFC 3551 4.5.2), for browsers. It has AMR-WB's sample rate.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use audio_codec::g722::{G722Decoder, G722Encoder};
use audio_codec::{Decoder, Encoder};

use crate::arrivals::Arrivals;
use crate::outgoing::Outgoing;
use crate::reorder::{Placed, Reorder};
use crate::speech::SPEECH_WAIT;
use crate::timeline::Timeline;
use crate::{ReportBlock, Rtcp, RtpPacket, SPEECH_SAMPLES, SenderInfo, Speech, Ssrc};

/// The RTP clock runs at half the sample rate, so a tick is a byte.
const CLOCK: u32 = 8000;
const SAMPLES_PER_TICK: u64 = 2;
/// The longest payload: 120 ms.
const MAX_PAYLOAD: usize = 960;

/// Encodes speech as one RTP stream, 20 ms to a packet.
pub struct G722Sender {
    outgoing: Outgoing,
    /// Made on first use: most of a browser's slots never have one.
    encoder: Option<Box<G722Encoder>>,
    next_timestamp: u64,
}

impl G722Sender {
    /// A stream that has sent nothing.
    pub fn new(ssrc: Ssrc, payload_type: u8) -> Self {
        let outgoing = Outgoing::new(ssrc, payload_type, CLOCK);
        Self { outgoing, encoder: None, next_timestamp: 0 }
    }

    /// The packet of a frame.
    pub fn send(&mut self, now: Instant, speech: &Speech) -> Option<RtpPacket> {
        let encoder = self.encoder.get_or_insert_with(|| Box::new(G722Encoder::new()));
        let mut payload = vec![0; encoder.max_encode_bytes(SPEECH_SAMPLES)];
        let length = encoder.encode_into(&speech.samples[..], &mut payload).ok()?;
        payload.truncate(length);
        let theirs = (speech.timestamp / SAMPLES_PER_TICK) as u32;
        let timestamp = self.outgoing.timeline.advance(now, theirs);
        let expected = std::mem::replace(&mut self.next_timestamp, timestamp + length as u64);
        Some(self.outgoing.packet(timestamp, timestamp != expected, payload.into()).1)
    }

    /// As [`crate::VideoSender::report`].
    pub fn report(&self, now: Instant, clock: Duration) -> Option<Rtcp> {
        self.outgoing.report(now, clock)
    }
}

/// Decodes one source's packets, of any length, into 20 ms frames. A loss stays a gap.
pub struct G722Receiver {
    reorder: Reorder,
    decoder: G722Decoder,
    timeline: Timeline,
    /// Samples that do not fill a frame yet.
    samples: Vec<i16>,
    /// The timestamp of the first of them.
    start: u64,
    frames: VecDeque<Speech>,
}

impl Default for G722Receiver {
    fn default() -> Self {
        Self {
            reorder: Reorder::new(Arrivals::new(CLOCK, SPEECH_WAIT, false)),
            decoder: G722Decoder::new(),
            timeline: Timeline::new(CLOCK),
            samples: Vec::new(),
            start: 0,
            frames: VecDeque::new(),
        }
    }
}

impl G722Receiver {
    /// Takes a packet, and says whether it is of use. Its payload type is the caller's to check.
    pub fn handle_packet(&mut self, now: Instant, packet: RtpPacket) -> bool {
        if packet.payload.len() > MAX_PAYLOAD {
            return false;
        }
        match self.reorder.push(now, packet) {
            Placed::Start => {
                self.timeline.restart();
                self.reorder.commit();
            }
            Placed::Stale => return false,
            Placed::Queued | Placed::Rewound => {}
        }
        self.handle_timeout(now);
        true
    }

    /// Gives up on packets that have been missing too long.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some((packet, _)) = self.reorder.pop(now) {
            self.decode(now, &packet);
        }
    }

    fn decode(&mut self, now: Instant, packet: &RtpPacket) {
        let timestamp = self.timeline.advance(now, packet.timestamp) * SAMPLES_PER_TICK;
        if timestamp > self.start + self.samples.len() as u64 {
            self.samples.clear();
            self.start = timestamp;
        }
        let mut decoded = [0; MAX_PAYLOAD * SAMPLES_PER_TICK as usize];
        let count = self.decoder.decode_into(&packet.payload, &mut decoded).unwrap_or(0);
        self.samples.extend(&decoded[..count]);
        while let Some(&samples) = self.samples.first_chunk() {
            self.frames.push_back(Speech { samples: Box::new(samples), timestamp: self.start });
            self.samples.drain(..SPEECH_SAMPLES);
            self.start += SPEECH_SAMPLES as u64;
        }
    }

    /// The next frame.
    pub fn poll_speech(&mut self) -> Option<Speech> {
        self.frames.pop_front()
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.reorder.poll_timeout()
    }

    /// Notes an SR, if it is this stream's.
    pub fn note_report(&mut self, now: Instant, ssrc: Ssrc, sent: &SenderInfo) {
        self.reorder.arrivals.note_report(now, ssrc, sent);
    }

    /// The stream's block for our next report.
    pub fn report(&mut self, now: Instant) -> Option<ReportBlock> {
        self.reorder.arrivals.report(now)
    }
}
