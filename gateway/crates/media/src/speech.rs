//! AMR-WB speech over RTP (TS 26.190, RFC 4867), in both framings.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use codec_core::codecs::amr::{
    AmrCodec, AmrFrameType, AmrPacket, AmrPayloadCodec, AmrPayloadConfig, AmrPayloadFrame,
    AmrVariant,
};
use codec_core::types::{CodecConfig, CodedFrame, FrameKind, VariableRateCodec};

use crate::arrivals::Arrivals;
use crate::outgoing::Outgoing;
use crate::reorder::{Placed, Reorder};
use crate::timeline::Timeline;
use crate::{RtpPacket, SPEECH_CLOCK, SPEECH_SAMPLES, Speech, SpeechFormat, Ssrc};

const FRAME: u64 = SPEECH_SAMPLES as u64;
const HIGHEST_MODE: u8 = 8;
/// How long a missing packet is waited for before it is concealed.
pub(crate) const SPEECH_WAIT: Duration = Duration::from_millis(80);
/// Frames made up for one loss. By then the concealment has faded to silence.
const MAX_CONCEALED: u64 = 8;

fn framing(octet_aligned: bool) -> Option<AmrPayloadCodec> {
    let efficient = AmrPayloadConfig::bandwidth_efficient(AmrVariant::WideBand);
    AmrPayloadCodec::new(AmrPayloadConfig { octet_aligned, ..efficient }).ok()
}

/// The codec's state is large, so it is made on first use.
fn codec(slot: &mut Option<AmrCodec>) -> Option<&mut AmrCodec> {
    if slot.is_none() {
        *slot = AmrCodec::new(&CodecConfig::amr_wb()).ok();
    }
    slot.as_mut()
}

/// The same frames in the other framing; `None` if the payload is malformed.
pub(crate) fn reframe(payload: &[u8], was_octet_aligned: bool) -> Option<Bytes> {
    let packet = framing(was_octet_aligned)?.unpack(payload).ok()?;
    framing(!was_octet_aligned)?.pack(&packet).ok().map(Bytes::from)
}

/// Encodes speech as one RTP stream, a frame to a packet.
pub(crate) struct SpeechSender {
    pub outgoing: Outgoing,
    encoder: Option<AmrCodec>,
    /// The peer's codec mode request.
    pub requested_mode: Option<u8>,
    next_timestamp: u64,
}

impl SpeechSender {
    pub fn new(ssrc: Ssrc) -> Self {
        let outgoing = Outgoing::new(ssrc, 0, SPEECH_CLOCK);
        Self { outgoing, encoder: None, requested_mode: None, next_timestamp: 0 }
    }

    pub fn send(
        &mut self,
        now: Instant,
        speech: &Speech,
        format: SpeechFormat,
    ) -> Option<RtpPacket> {
        let mode = self.requested_mode.unwrap_or(HIGHEST_MODE).min(format.highest_mode);
        let encoder = codec(&mut self.encoder)?;
        encoder.set_mode(mode).ok()?;
        let coded = encoder.encode_frame(&speech.samples[..]).ok()?;
        let frame_type = AmrFrameType::from_index(AmrVariant::WideBand, coded.mode).ok()?;
        let frame = AmrPayloadFrame::new(frame_type, true, coded.data).ok()?;
        let payload = framing(format.octet_aligned)?.pack(&AmrPacket::single(frame)).ok()?;
        let timestamp = self.outgoing.timeline.advance(now, speech.timestamp as u32);
        let begins_spurt =
            std::mem::replace(&mut self.next_timestamp, timestamp + FRAME) != timestamp;
        Some(self.outgoing.packet(timestamp, begins_spurt, payload.into()).1)
    }
}

/// Decodes one source's packets. A pause in which the source sends nothing stays a gap in the
/// timestamps; a loss is concealed.
pub(crate) struct SpeechReceiver {
    pub reorder: Reorder,
    pub octet_aligned: bool,
    /// Whether anyone wants the sound. If not, packets are only counted.
    pub listening: bool,
    pub frames: VecDeque<Speech>,
    /// The source's latest codec mode request, until it is taken.
    pub mode_request: Option<Option<u8>>,
    pub dropped: u64,
    decoder: Option<AmrCodec>,
    timeline: Timeline,
    next_timestamp: u64,
    last_mode: u8,
}

impl SpeechReceiver {
    pub fn new() -> Self {
        Self {
            reorder: Reorder::new(Arrivals::new(SPEECH_CLOCK, SPEECH_WAIT, false)),
            octet_aligned: false,
            listening: true,
            frames: VecDeque::new(),
            mode_request: None,
            dropped: 0,
            decoder: None,
            timeline: Timeline::new(SPEECH_CLOCK),
            next_timestamp: 0,
            last_mode: HIGHEST_MODE,
        }
    }

    pub fn handle_packet(&mut self, now: Instant, packet: RtpPacket) {
        match self.reorder.push(now, packet) {
            Placed::Start => {
                self.timeline.restart();
                self.reorder.commit();
            }
            Placed::Stale => self.dropped += 1,
            Placed::Queued | Placed::Rewound => {}
        }
        self.handle_timeout(now);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some((packet, after_loss)) = self.reorder.pop(now) {
            if !packet.payload.is_empty() && self.read(now, &packet, after_loss).is_none() {
                self.dropped += 1;
            }
        }
    }

    fn read(&mut self, now: Instant, packet: &RtpPacket, after_loss: bool) -> Option<()> {
        let content = framing(self.octet_aligned)?.unpack(&packet.payload).ok()?;
        self.mode_request = Some(content.cmr);
        let start = self.timeline.advance(now, packet.timestamp);
        if !self.listening {
            self.decoder = None;
            return Some(());
        }
        if after_loss && self.decoder.is_some() {
            for _ in 0..(start.saturating_sub(self.next_timestamp) / FRAME).min(MAX_CONCEALED) {
                self.decode(self.next_timestamp, AmrPayloadFrame::speech_lost())?;
            }
        }
        for (n, frame) in (0..).zip(content.frames) {
            let timestamp = start + n * FRAME;
            // A source may repeat earlier frames for redundancy (RFC 4867 3.7.1).
            if timestamp + FRAME / 2 > self.next_timestamp {
                self.decode(timestamp.max(self.next_timestamp), frame)?;
            }
        }
        Some(())
    }

    fn decode(&mut self, timestamp: u64, frame: AmrPayloadFrame) -> Option<()> {
        let kind = match frame.frame_type {
            AmrFrameType::Speech(mode) => {
                self.last_mode = mode.index();
                FrameKind::Speech
            }
            AmrFrameType::Sid(_) => FrameKind::ComfortNoise,
            AmrFrameType::NoData => FrameKind::NoData,
            AmrFrameType::SpeechLost => FrameKind::Lost,
        };
        let AmrPayloadFrame { quality_ok, data, .. } = frame;
        let coded = CodedFrame { kind, mode: self.last_mode, quality_ok, data };
        let samples = codec(&mut self.decoder)?.decode_frame(&coded).ok()?.try_into().ok()?;
        self.frames.push_back(Speech { samples, timestamp });
        self.next_timestamp = timestamp + FRAME;
        Some(())
    }
}
