//! What a browser sends: its camera and microphone, from RTP into a feed.

use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use sightline_media::{
    Feedback, Frame, G722Receiver, Repair, ReportBlock, Rtcp, RtpPacket, SenderInfo, Ssrc,
    VideoFormat, VideoReceiver,
};

use super::answer::CAMERA_KBPS;
use super::offer::{Lines, feedback, has_remb};
use crate::media::Feed;

/// After this long without video, the camera counts as off.
const PAUSE: Duration = Duration::from_secs(1);

/// The producer of a browser's feed.
pub struct Camera {
    feed: Feed,
    /// Ours, in feedback.
    ssrc: Ssrc,
    audio_type: Option<u8>,
    video_type: Option<u8>,
    feedback: Feedback,
    remb: bool,
    speech: G722Receiver,
    video: VideoReceiver,
    /// When video last came, while the camera is on.
    filming: Option<Instant>,
    fir_sequence: u8,
}

impl Camera {
    pub fn new(lines: &Lines, ssrc: Ssrc, feed: Feed) -> Self {
        let feedback = lines.video.codec.as_ref().map(feedback).unwrap_or_default();
        Self {
            feed,
            ssrc,
            audio_type: lines.audio.codec.as_ref().map(|codec| codec.payload_type),
            video_type: lines.video.codec.as_ref().map(|codec| codec.payload_type),
            feedback,
            remb: lines.video.codec.as_ref().is_some_and(has_remb),
            speech: G722Receiver::default(),
            video: VideoReceiver::new(&VideoFormat { feedback, ..VideoFormat::default() }),
            filming: None,
            fir_sequence: 0,
        }
    }

    /// Takes a packet, and gives the number of packets that turned out to be of no use.
    pub fn handle_packet(&mut self, now: Instant, packet: RtpPacket) -> u64 {
        let dropped = if Some(packet.payload_type) == self.video_type {
            self.filming = Some(now);
            self.video.handle_packet(now, packet);
            self.video.take_dropped()
        } else {
            let is_speech = Some(packet.payload_type) == self.audio_type;
            u64::from(!(is_speech && self.speech.handle_packet(now, packet)))
        };
        self.publish();
        dropped
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.speech.handle_timeout(now);
        self.video.handle_timeout(now);
        self.publish();
        if self.filming.take_if(|last| *last + PAUSE <= now).is_some() {
            self.feed.forget_pictures();
        }
    }

    fn publish(&mut self) {
        while let Some(speech) = self.speech.poll_speech() {
            self.feed.publish(Frame::Speech(speech));
        }
        while let Some(picture) = self.video.poll_picture() {
            self.feed.publish(Frame::Picture(picture));
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let pause = self.filming.map(|last| last + PAUSE);
        [self.speech.poll_timeout(), self.video.poll_timeout(), pause].into_iter().flatten().min()
    }

    /// Takes a viewer's keyframe request. While the camera is off the request stays in the feed,
    /// for the first picture or for another connection that films into the same feed.
    pub fn poll_viewers(&mut self, now: Instant, context: &mut Context<'_>) -> Poll<()> {
        if self.filming.is_none() {
            return Poll::Pending;
        }
        self.feed.poll_keyframe_request(context).map(|()| self.video.request_keyframe(now))
    }

    /// The next thing to ask of the browser.
    pub fn poll_feedback(&mut self, now: Instant) -> Option<Rtcp> {
        let sender = self.ssrc;
        Some(match self.video.poll_repair(now)? {
            Repair::Resend { media, lost } => Rtcp::Nack { sender, media, lost },
            Repair::Keyframe { media } if self.feedback.fir && !self.feedback.pli => {
                self.fir_sequence = self.fir_sequence.wrapping_add(1);
                Rtcp::Fir { sender, media, sequence: self.fir_sequence }
            }
            Repair::Keyframe { media } => Rtcp::Pli { sender, media },
        })
    }

    /// The bit rate that the camera's viewers can take, while it is on.
    pub fn limit(&self) -> Option<Rtcp> {
        let media = self.video.ssrc().filter(|_| self.remb && self.filming.is_some())?;
        let bit_rate = self.feed.rate_limit().unwrap_or(u32::MAX).min(CAMERA_KBPS * 1000);
        Some(Rtcp::Remb { sender: self.ssrc, media, bit_rate })
    }

    pub fn note_report(&mut self, now: Instant, ssrc: Ssrc, sent: &SenderInfo) {
        self.speech.note_report(now, ssrc, sent);
        self.video.note_report(now, ssrc, sent);
    }

    /// How its streams are arriving. The browser sets its bit rate by the loss.
    pub fn report(&mut self, now: Instant) -> Vec<ReportBlock> {
        self.speech.report(now).into_iter().chain(self.video.report(now)).collect()
    }
}

impl Drop for Camera {
    fn drop(&mut self) {
        if self.filming.is_some() {
            self.feed.forget_pictures();
        }
    }
}
