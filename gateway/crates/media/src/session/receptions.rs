//! Sorts a client's incoming RTP among the transmissions that it has been told of.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::arrivals::Arrivals;
use crate::congestion::LimitRequests;
use crate::link::Line;
use crate::speech::SpeechReceiver;
use crate::{Drops, Frame, LegMedia, ReceptionId, RtpPacket, Ssrc, VideoFormat, VideoReceiver};

/// How long a packet is held for the order that names it, which travels by another socket.
const UNCLAIMED_FOR: Duration = Duration::from_millis(500);
/// Packets held like that. The oldest gives way.
const UNCLAIMED_PACKETS: usize = 1024;
/// The same in payload bytes.
const UNCLAIMED_BYTES: usize = 2 << 20;

#[derive(Default)]
pub(super) struct Receptions {
    /// Boxed, since a map makes room for eleven at once.
    pub all: BTreeMap<ReceptionId, Box<Reception>>,
    unclaimed: VecDeque<(Instant, Line, RtpPacket)>,
    unclaimed_bytes: usize,
}

pub(super) struct Reception {
    /// By [`Line`].
    named: [Option<Ssrc>; 2],
    pub speech: SpeechReceiver,
    pub video: VideoReceiver,
    /// The bit rate that its viewers can take.
    pub limit: Option<u32>,
    pub limit_requests: LimitRequests,
}

impl Reception {
    pub fn configure(&mut self, media: &LegMedia) {
        if let Some(audio) = &media.audio {
            self.speech.octet_aligned = audio.format.octet_aligned;
        }
        if let Some(video) = &media.video {
            self.video.set_format(&video.format);
        }
    }

    pub fn arrivals(&mut self, line: Line) -> &mut Arrivals {
        match line {
            Line::Audio => &mut self.speech.reorder.arrivals,
            Line::Video => self.video.arrivals(),
        }
    }

    pub fn poll_frame(&mut self) -> Option<Frame> {
        let speech = self.speech.frames.pop_front().map(Frame::Speech);
        speech.or_else(|| self.video.poll_picture().map(Frame::Picture))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.speech.reorder.poll_timeout().into_iter().chain(self.video.poll_timeout()).min()
    }
}

impl Receptions {
    /// Adds a reception, or renames the sources of one, and hands it what was held for it.
    pub fn start(
        &mut self,
        now: Instant,
        id: ReceptionId,
        named: [Option<Ssrc>; 2],
        media: &LegMedia,
        drops: &mut Drops,
    ) {
        let reception = self.all.entry(id).or_insert_with(|| {
            let video = VideoReceiver::new(&VideoFormat::default());
            let (speech, limit_requests) = (SpeechReceiver::new(), LimitRequests::default());
            Box::new(Reception { named, speech, video, limit: None, limit_requests })
        });
        reception.named = named;
        reception.configure(media);
        self.expire(now, drops);
        self.unclaimed_bytes = 0;
        for (arrived, line, packet) in std::mem::take(&mut self.unclaimed) {
            self.deliver(arrived, line, packet, drops);
        }
    }

    pub fn deliver(&mut self, now: Instant, line: Line, packet: RtpPacket, drops: &mut Drops) {
        let fits = |wanted| self.all.iter().find(|(_, it)| it.named[line as usize] == wanted);
        let id = fits(Some(packet.ssrc)).or_else(|| fits(None)).map(|(&id, _)| id);
        match (id.and_then(|id| self.all.get_mut(&id)), line) {
            (Some(reception), Line::Audio) => reception.speech.handle_packet(now, packet),
            (Some(reception), Line::Video) => reception.video.handle_packet(now, packet),
            (None, _) => {
                self.unclaimed_bytes += packet.payload.len();
                self.unclaimed.push_back((now, line, packet));
                self.expire(now, drops);
            }
        }
    }

    pub fn expire(&mut self, now: Instant, drops: &mut Drops) {
        while let Some((arrived, _, packet)) = self.unclaimed.front()
            && (*arrived + UNCLAIMED_FOR < now
                || self.unclaimed.len() > UNCLAIMED_PACKETS
                || self.unclaimed_bytes > UNCLAIMED_BYTES)
        {
            self.unclaimed_bytes -= packet.payload.len();
            self.unclaimed.pop_front();
            drops.unexpected += 1;
        }
    }
}
