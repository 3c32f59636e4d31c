//! A camera that sends a made-up H.264 clip as RTP, in a loop, and heeds no request.

use std::{
    net::{SocketAddr, UdpSocket},
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result, ensure};

use crate::media::H264;

/// Pictures a second.
const RATE: u32 = 30;
/// Bytes in a payload: what the gateway cuts to, so that it sends as many packets as it gets.
const MAX_PAYLOAD: usize = 1150;

/// One group of pictures at 1 Mbit/s, in Constrained Baseline.
pub struct Clip {
    /// The NAL units of each picture.
    pictures: Vec<Vec<Vec<u8>>>,
    sent: u32,
    sequence: u16,
}

impl Clip {
    /// The time between two pictures.
    pub const PAUSE: Duration = Duration::from_nanos(1_000_000_000 / RATE as u64);

    /// Has ffmpeg encode a moving pattern of 640×360, with one keyframe in `seconds`.
    pub fn new(seconds: u32) -> Result<Self> {
        let line = format!(
            "-v error -f lavfi -i testsrc2=size=640x360:rate={RATE} -t {seconds} -c:v libx264 \
             -threads 1 -preset veryfast -tune zerolatency -profile:v baseline -pix_fmt yuv420p \
             -b:v 1M -maxrate 1M -bufsize 500k -g 9999 -sc_threshold 0 -f h264 -"
        );
        let output = Command::new("ffmpeg").args(line.split(' ')).output().context("no ffmpeg")?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let bytes = output.stdout;
        let codes = bytes.windows(3).enumerate().filter(|(_, it)| *it == [0, 0, 1]);
        let starts: Vec<_> = codes.map(|(at, _)| at).chain([bytes.len()]).collect();
        let (mut pictures, mut nals) = (Vec::new(), Vec::new());
        for ends in starts.windows(2) {
            let nal = &bytes[ends[0] + 3..ends[1]];
            nals.push(nal.strip_suffix(&[0]).unwrap_or(nal).to_vec());
            if matches!(nal[0] & 0x1f, 1 | 5) {
                pictures.push(std::mem::take(&mut nals));
            }
        }
        Ok(Self { pictures, sent: 0, sequence: 0 })
    }

    /// The number of the next picture, counted from the first that was sent.
    pub fn position(&self) -> u32 {
        self.sent
    }

    /// The number that a payload with the marker bit ends in, if it was sent `numbered`.
    pub fn number(payload: &[u8]) -> Option<u32> {
        str::from_utf8(payload.last_chunk::<6>()?).ok()?.parse().ok()
    }

    /// The datagrams of the next picture. A `numbered` one is not for decoding.
    pub fn next_picture(&mut self, numbered: bool) -> Vec<Vec<u8>> {
        let mut nals = self.pictures[self.sent as usize % self.pictures.len()].clone();
        if let Some(last) = nals.last_mut().filter(|_| numbered) {
            last.extend(format!("{:06}", self.sent).bytes());
        }
        let payloads: Vec<_> = nals.iter().flat_map(|nal| cut(nal)).collect();
        let timestamp = self.sent * (90_000 / RATE);
        self.sent += 1;
        let packets = payloads.iter().enumerate().map(|(n, payload)| {
            self.sequence = self.sequence.wrapping_add(1);
            let head = [0x80, H264 | u8::from(n + 1 == payloads.len()) << 7];
            let (sequence, timestamp) = (self.sequence.to_be_bytes(), timestamp.to_be_bytes());
            [&head[..], &sequence, &timestamp, b"clip", payload].concat()
        });
        packets.collect()
    }

    /// Sends the next picture.
    pub fn send(&mut self, from: &UdpSocket, to: SocketAddr) -> Result<()> {
        for packet in self.next_picture(false) {
            from.send_to(&packet, to)?;
        }
        Ok(())
    }
}

/// RFC 6184 5.8, in even parts.
fn cut(nal: &[u8]) -> Vec<Vec<u8>> {
    if nal.len() <= MAX_PAYLOAD {
        return vec![nal.to_vec()];
    }
    let (header, body) = (nal[0], &nal[1..]);
    let count = body.len().div_ceil(MAX_PAYLOAD - 2);
    let parts = body.chunks(body.len().div_ceil(count)).enumerate().map(|(n, part)| {
        let flags = u8::from(n == 0) << 7 | u8::from(n + 1 == count) << 6 | header & 0x1f;
        [&[header & 0xe0 | 28, flags], part].concat()
    });
    parts.collect()
}
