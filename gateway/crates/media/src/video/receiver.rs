//! RTP packets to pictures.

use std::time::{Duration, Instant};

use super::KeyframeRequests;
use super::assembler::Assembler;
use crate::arrivals::{Arrivals, REORDER_WAIT, REPAIR_WAIT};
use crate::h264::ParameterSets;
use crate::reorder::{Placed, Reorder};
use crate::{
    Orientation, Picture, ReportBlock, RtpPacket, SenderInfo, Ssrc, VIDEO_CLOCK, VideoFault,
    VideoFormat, VideoHealth,
};

/// How long B-frames are held against a stream.
const B_FRAME_MEMORY: Duration = Duration::from_secs(5);
/// How long pictures may be thrown away before that counts as a fault.
const KEYFRAME_PATIENCE: Duration = Duration::from_secs(3);

/// What to ask of the source of a video stream.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Repair {
    /// These packets again, by NACK.
    Resend {
        /// The stream.
        media: Ssrc,
        /// Their sequence numbers.
        lost: Vec<u16>,
    },
    /// A keyframe, in whichever way was negotiated.
    Keyframe {
        /// The stream.
        media: Ssrc,
    },
}

/// Turns one source's packets into pictures that can all be decoded.
///
/// A picture comes out with its last packet. After a loss that is not repaired in time, nothing
/// comes out until a keyframe, which is asked for until it arrives. After every input, drain
/// [`Self::poll_picture`] and [`Self::poll_repair`], and set a timer by [`Self::poll_timeout`].
#[derive(Debug)]
pub struct VideoReceiver {
    reorder: Reorder,
    assembler: Assembler,
    keyframes: KeyframeRequests,
    /// Whether the stream's first picture is over. Until then a keyframe may be on its way.
    under_way: bool,
    /// Whether the wait for a keyframe has been noted in `keyframes`.
    stalled: bool,
    /// When the first and the last picture since a usable one were thrown away.
    discarding: Option<(Instant, Instant)>,
    dropped: u64,
}

impl VideoReceiver {
    /// Of `format`, the parameter sets and whether NACK was negotiated matter.
    pub fn new(format: &VideoFormat) -> Self {
        let mut receiver = Self {
            reorder: Reorder::new(Arrivals::new(VIDEO_CLOCK, REORDER_WAIT, false)),
            assembler: Assembler::new(),
            keyframes: KeyframeRequests::default(),
            under_way: false,
            stalled: false,
            discarding: None,
            dropped: 0,
        };
        receiver.set_format(format);
        receiver
    }

    /// Follows a new offer and answer.
    pub fn set_format(&mut self, format: &VideoFormat) {
        let nack = format.feedback.nack;
        self.reorder.arrivals.set_repair(if nack { REPAIR_WAIT } else { REORDER_WAIT }, nack);
        self.assembler.sets.offer(&format.parameter_sets);
    }

    /// Takes what the stream said before this receiver began, and may not say again.
    pub(crate) fn resume(&mut self, sets: ParameterSets, orientation: Orientation) {
        (self.assembler.sets, self.assembler.orientation) = (sets, orientation);
    }

    /// The SSRC that the source uses now.
    pub fn ssrc(&self) -> Option<Ssrc> {
        self.reorder.arrivals.ssrc()
    }

    pub(crate) fn arrivals(&mut self) -> &mut Arrivals {
        &mut self.reorder.arrivals
    }

    /// Takes a packet. Its payload type is the caller's to check.
    pub fn handle_packet(&mut self, now: Instant, packet: RtpPacket) {
        match self.reorder.push(now, packet) {
            Placed::Start => {
                self.assembler.restart();
                (self.under_way, self.stalled) = (false, false);
            }
            Placed::Rewound => self.assembler.interrupt(),
            Placed::Queued => {}
            Placed::Stale => self.dropped += 1,
        }
        self.handle_timeout(now);
    }

    /// Gives up on packets that have been missing too long.
    pub fn handle_timeout(&mut self, now: Instant) {
        let (given, discarded) = (self.assembler.pictures.len(), self.assembler.discarded);
        while let Some((packet, after_loss)) = self.reorder.pop(now) {
            if after_loss {
                self.assembler.interrupt();
                self.under_way = true;
            }
            if self.assembler.push(now, &packet).is_err() {
                self.assembler.interrupt();
                self.dropped += 1;
            }
        }
        if self.reorder.poll_timeout().is_none() {
            self.assembler.handle_timeout(now);
        }
        for picture in self.assembler.pictures.range(given..) {
            self.reorder.commit();
            self.under_way = true;
            if picture.keyframe {
                self.keyframes.met();
                self.stalled = false;
            }
        }
        if self.assembler.discarded > discarded {
            self.under_way = true;
            self.discarding.get_or_insert((now, now)).1 = now;
        }
        self.discarding.take_if(|_| self.assembler.decodable);
        if self.under_way && !self.assembler.decodable && !self.stalled {
            self.keyframes.want(now);
            self.stalled = true;
        }
    }

    /// Asks for a keyframe on behalf of a viewer. Requests close together are merged.
    pub fn request_keyframe(&mut self, now: Instant) {
        self.keyframes.want(now);
    }

    /// The next picture.
    pub fn poll_picture(&mut self) -> Option<Picture> {
        self.assembler.pictures.pop_front()
    }

    /// The next thing to ask of the source.
    pub fn poll_repair(&mut self, now: Instant) -> Option<Repair> {
        let media = self.ssrc()?;
        if let Some(lost) = self.reorder.arrivals.poll_nack(now) {
            return Some(Repair::Resend { media, lost });
        }
        (self.under_way && self.keyframes.poll(now)).then_some(Repair::Keyframe { media })
    }

    /// When to call [`Self::handle_timeout`] and poll again.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let wait = self.reorder.poll_timeout().or(self.assembler.poll_timeout());
        let keyframe = self.keyframes.poll_timeout().filter(|_| self.under_way);
        [wait, keyframe, self.reorder.arrivals.next_nack()].into_iter().flatten().min()
    }

    /// Notes an SR, if it is this stream's.
    pub fn note_report(&mut self, now: Instant, ssrc: Ssrc, sent: &SenderInfo) {
        self.reorder.arrivals.note_report(now, ssrc, sent);
    }

    /// The stream's block for our next report.
    pub fn report(&mut self, now: Instant) -> Option<ReportBlock> {
        self.reorder.arrivals.report(now)
    }

    /// How the stream is doing.
    pub fn health(&self, now: Instant) -> VideoHealth {
        let keyless = self.discarding.is_some_and(|(first, last)| {
            first + KEYFRAME_PATIENCE <= last && now < last + KEYFRAME_PATIENCE
        });
        let reordered = self.assembler.last_b_frame.is_some_and(|at| now < at + B_FRAME_MEMORY);
        let fault =
            keyless.then_some(VideoFault::NoKeyframe).or(reordered.then_some(VideoFault::BFrames));
        VideoHealth { waited: self.reorder.waited, fault, ..self.reorder.arrivals.health(now) }
    }

    /// How many duplicate, overdue or malformed packets came since the last call.
    pub fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }
}
