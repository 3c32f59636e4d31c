//! H.264 from ffmpeg, and its RTP packets, for a test to damage.

use std::{process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};

/// The time between two pictures.
pub const PERIOD: Duration = Duration::from_millis(40);
const TICKS: u32 = 3600;

/// A moving pattern whose top left corner is white.
#[derive(Clone)]
pub struct Footage {
    /// The NAL units of each picture.
    pub pictures: Vec<Vec<Vec<u8>>>,
}

/// An RTP packet, and when it leaves.
#[derive(Debug, Clone, Default)]
#[allow(missing_docs, reason = "the fields of RFC 3550 5.1")]
pub struct Packet {
    /// From the start of the script.
    pub at: Duration,
    /// Whether it leaves only when a NACK asks for it.
    pub lost: bool,
    /// Whether it is for the audio line.
    pub speech: bool,
    pub marker: bool,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
    pub contributors: u8,
    /// With its own header.
    pub extension: Vec<u8>,
    pub payload: Vec<u8>,
    pub padding: u8,
}

impl Footage {
    /// `count` pictures of this `size`. Baseline with one keyframe, unless ffmpeg's `options` differ.
    pub fn new(size: &str, count: usize, options: &str) -> Result<Self> {
        let line = format!(
            "-v error -f lavfi -i testsrc2=s={size},drawbox=0:0:iw/4:ih/4:white:fill -frames:v {count} \
             -c:v libx264 -threads 1 -preset veryfast -profile:v baseline -pix_fmt yuv420p -bf 0 \
             -g 9999 -sc_threshold 0 {options} -f h264 -"
        );
        let output = Command::new("ffmpeg").args(line.split_whitespace()).output();
        let output = output.context("no ffmpeg")?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let bytes = output.stdout;
        let codes = bytes.windows(3).enumerate().filter(|(_, it)| *it == [0, 0, 1]);
        let starts: Vec<_> = codes.map(|(at, _)| at).chain([bytes.len()]).collect();
        let mut pictures: Vec<Vec<Vec<u8>>> = Vec::new();
        let is_slice = |nal: &[u8]| matches!(nal[0] & 0x1f, 1 | 5);
        for ends in starts.windows(2) {
            let nal = &bytes[ends[0] + 3..ends[1]];
            let nal = nal.strip_suffix(&[0]).unwrap_or(nal).to_vec();
            let continues = is_slice(&nal) && nal[1] < 0x80 || nal[0] == 12;
            match pictures.last_mut() {
                Some(last) if continues || !last.iter().any(|it| is_slice(it)) => last.push(nal),
                _ => pictures.push(vec![nal]),
            }
        }
        ensure!(pictures.len() == count, "ffmpeg made {} pictures", pictures.len());
        Ok(Self { pictures })
    }

    /// This, and then `next`.
    pub fn then(mut self, next: Self) -> Self {
        self.pictures.extend(next.pictures);
        self
    }

    /// The first SPS and PPS, as a parameter of `a=fmtp`.
    pub fn sprop(&self) -> String {
        let sets = self.pictures[0].iter().filter(|nal| matches!(nal[0] & 0x1f, 7 | 8));
        let sets: Vec<_> = sets.map(|nal| STANDARD.encode(nal)).collect();
        format!("sprop-parameter-sets={}", sets.join(","))
    }

    /// Takes every SPS and PPS out of the pictures from `first` on.
    pub fn without_sets(mut self, first: usize) -> Self {
        for picture in &mut self.pictures[first..] {
            picture.retain(|nal| !matches!(nal[0] & 0x1f, 7 | 8));
        }
        self
    }

    /// Its packets by RFC 6184, with FU-A for each unit over `limit` bytes.
    pub fn packets(&self, limit: usize) -> Vec<Packet> {
        let mut packets = Vec::new();
        for (number, picture) in (0..).zip(&self.pictures) {
            let payloads: Vec<_> = picture.iter().flat_map(|nal| cut(nal, limit)).collect();
            let count = payloads.len();
            for (index, payload) in payloads.into_iter().enumerate() {
                packets.push(Packet {
                    at: PERIOD * number,
                    marker: index + 1 == count,
                    sequence: 1000 + packets.len() as u16,
                    timestamp: TICKS * number,
                    ssrc: 0x1111,
                    payload,
                    ..Packet::default()
                });
            }
        }
        packets
    }
}

fn cut(nal: &[u8], limit: usize) -> Vec<Vec<u8>> {
    if nal.len() <= limit {
        return vec![nal.to_vec()];
    }
    let (header, count) = (nal[0], (nal.len() - 1).div_ceil(limit - 2));
    let parts = nal[1..].chunks(limit - 2).enumerate().map(|(n, part)| {
        let flags = u8::from(n == 0) << 7 | u8::from(n + 1 == count) << 6 | header & 0x1f;
        [&[header & 0xe0 | 28, flags], part].concat()
    });
    parts.collect()
}

impl Packet {
    /// The number of its picture, unless it has been delayed.
    pub fn picture(&self) -> u32 {
        (self.at.as_millis() / PERIOD.as_millis()) as u32
    }

    pub(super) fn datagram(&self) -> Vec<u8> {
        let flags = u8::from(self.padding > 0) << 5 | u8::from(!self.extension.is_empty()) << 4;
        let payload_type = if self.speech { 104 } else { 105 };
        [
            &[0x80 | flags | self.contributors, u8::from(self.marker) << 7 | payload_type][..],
            &self.sequence.to_be_bytes(),
            &self.timestamp.to_be_bytes(),
            &self.ssrc.to_be_bytes(),
            &vec![7; 4 * usize::from(self.contributors)],
            &self.extension,
            &self.payload,
            &vec![self.padding; self.padding.into()],
        ]
        .concat()
    }
}
