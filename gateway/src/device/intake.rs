//! A live camera's RTP as pictures in a feed, with a line for each change in how that goes.

use std::time::{Duration, Instant};

use bytes::Bytes;
use sightline_media::{Picture, RtpPacket, VIDEO_CLOCK, VideoFormat, VideoReceiver, ticks};
use sightline_wire::sdp::H264;

use crate::media::{Feed, Frame};

/// A source is lost when it has sent nothing for this long.
pub(super) const SILENCE: Duration = Duration::from_secs(5);
/// Packets without a picture for this long earn an error.
const PATIENCE: Duration = Duration::from_secs(15);

/// Takes a line about the camera.
pub type Report = fn(String);

pub(super) struct Intake {
    feed: Feed,
    report: Report,
    /// The last line, which is not repeated.
    said: String,
    origin: Instant,
    source: Source,
}

/// What lasts as long as one connection to the camera.
struct Source {
    receiver: VideoReceiver,
    /// Without a description, any payload type is taken for H.264.
    codec: Option<H264>,
    /// The source's first timestamp, and what it became.
    anchor: Option<(u64, u64)>,
    /// The first packet since the last picture.
    fruitless_since: Option<Instant>,
    /// The payload type of the latest packet.
    latest_type: u8,
    had_b_frames: bool,
}

impl Source {
    fn new(codec: Option<H264>) -> Self {
        let sets = codec.iter().flat_map(|codec| &codec.parameter_sets);
        let parameter_sets = sets.cloned().map(Bytes::from).collect();
        Self {
            receiver: VideoReceiver::new(&VideoFormat { parameter_sets, ..Default::default() }),
            codec,
            anchor: None,
            fruitless_since: None,
            latest_type: 0,
            had_b_frames: false,
        }
    }
}

impl Intake {
    pub fn new(feed: Feed, report: Report) -> Self {
        let (said, origin, source) = (String::new(), Instant::now(), Source::new(None));
        Self { feed, report, said, origin, source }
    }

    /// A new stream follows.
    pub fn begin(&mut self, codec: Option<H264>) {
        self.source = Source::new(codec);
    }

    /// Whether this stream has given a picture.
    pub fn has_played(&self) -> bool {
        self.source.anchor.is_some()
    }

    /// The stream is over, or could not be had.
    pub fn fail(&mut self, cause: &str) {
        self.feed.forget_pictures();
        self.say(&format!("camera error: {cause}"));
    }

    /// False if the datagram is not RTP.
    pub fn take(&mut self, now: Instant, datagram: &[u8]) -> bool {
        let source = &mut self.source;
        let id = source.codec.as_ref().and_then(|codec| codec.orientation_id);
        let Ok(packet) = RtpPacket::parse_with(Bytes::copy_from_slice(datagram), id) else {
            return false;
        };
        source.fruitless_since.get_or_insert(now);
        source.latest_type = packet.payload_type;
        if source.codec.as_ref().is_none_or(|codec| codec.payload_type == packet.payload_type) {
            source.receiver.handle_packet(now, packet);
        }
        true
    }

    /// When to call [`Self::advance`] though nothing has come, and no later than `limit`.
    pub fn due(&self, limit: Instant) -> Instant {
        self.source.receiver.poll_timeout().map_or(limit, |due| due.min(limit))
    }

    /// Publishes what is complete. Nothing is asked of the source, so keyframes come when it pleases.
    pub fn advance(&mut self, now: Instant) {
        self.source.receiver.handle_timeout(now);
        while self.source.receiver.poll_repair(now).is_some() {}
        while let Some(picture) = self.source.receiver.poll_picture() {
            self.publish(now, picture);
        }
        let Source { codec, fruitless_since, latest_type, .. } = &mut self.source;
        if fruitless_since.take_if(|since| *since + PATIENCE <= now).is_some() {
            let cause = match codec.as_ref().map(|codec| codec.payload_type) {
                Some(described) if described != *latest_type => format!(
                    "RTP arrives with payload type {latest_type}, but the SDP says {described}"
                ),
                _ => "RTP arrives, but no H.264 keyframe with its SPS and PPS; with ffmpeg, try \
                      -g 30, or -bsf:v h264_mp4toannexb when copying"
                    .into(),
            };
            self.fail(&cause);
        }
    }

    fn publish(&mut self, now: Instant, picture: Picture) {
        let source = &mut self.source;
        source.fruitless_since = None;
        source.had_b_frames |= picture.is_bidirectional();
        let start = (picture.timestamp, ticks(now - self.origin, VIDEO_CLOCK));
        let (theirs, ours) = *source.anchor.get_or_insert(start);
        let timestamp = ours + picture.timestamp.saturating_sub(theirs);
        self.feed.publish(Frame::Picture(Picture { timestamp, ..picture }));
        self.say(match self.source.had_b_frames {
            true => "camera error: it sends B-frames, which browsers play badly; turn them off",
            false => "camera: playing",
        });
    }

    fn say(&mut self, line: &str) {
        if self.said != line {
            self.said = line.into();
            (self.report)(line.into());
        }
    }
}
