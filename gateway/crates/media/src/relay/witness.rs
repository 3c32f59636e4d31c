//! Reads a sender's packets as they pass, for a recording. It is no receiver: it takes no held
//! speech, and has no say in the bit rate.

use std::time::Instant;

use crate::{
    Frame, LegMedia, Repair, RtpPacket, VideoFormat, VideoReceiver, link::Line,
    speech::SpeechReceiver,
};

pub(super) struct Witness {
    speech: SpeechReceiver,
    pub video: VideoReceiver,
}

impl Witness {
    pub fn new(media: &LegMedia) -> Self {
        let video = VideoReceiver::new(&VideoFormat::default());
        let mut witness = Self { speech: SpeechReceiver::new(), video };
        witness.configure(media);
        witness
    }

    pub fn configure(&mut self, media: &LegMedia) {
        media.audio.iter().for_each(|it| self.speech.octet_aligned = it.format.octet_aligned);
        media.video.iter().for_each(|it| self.video.set_format(&it.format));
    }

    pub fn handle_packet(&mut self, now: Instant, line: Line, packet: &RtpPacket) {
        match line {
            Line::Audio => self.speech.handle_packet(now, packet.clone()),
            Line::Video => self.video.handle_packet(now, packet.clone()),
        }
    }

    /// Says whether it needs a keyframe. The relay asks for lost packets by itself.
    pub fn advance(&mut self, now: Instant) -> bool {
        self.speech.handle_timeout(now);
        self.video.handle_timeout(now);
        let repairs = std::iter::from_fn(|| self.video.poll_repair(now));
        repairs.filter(|it| matches!(it, Repair::Keyframe { .. })).count() > 0
    }

    pub fn poll_frame(&mut self) -> Option<Frame> {
        let speech = self.speech.frames.pop_front().map(Frame::Speech);
        speech.or_else(|| self.video.poll_picture().map(Frame::Picture))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.speech.reorder.poll_timeout().into_iter().chain(self.video.poll_timeout()).min()
    }
}
