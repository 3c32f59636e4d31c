//! A tone as AMR-WB over RTP (RFC 4867 4.3, 4.4). ffmpeg has no encoder for it.

use std::{f64::consts::TAU, time::Duration};

use anyhow::{Result, anyhow};
use codec_core::{
    codecs::amr::AmrCodec,
    types::{CodecConfig, VariableRateCodec},
};

use super::Packet;

/// The tone's amplitude, of full scale.
pub const LEVEL: f64 = 0.3;
/// The bits of each frame type. The last is comfort noise.
const BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];
const COMFORT_NOISE: u8 = 9;
const NO_DATA: u8 = 15;

/// 2 s, of which 1.6 are the tone, with another mode every 0.1 s. In the pause there is comfort
/// noise and then nothing. Each packet has `bundle` frames.
pub fn speech(octet_aligned: bool, bundle: usize) -> Result<Vec<Packet>> {
    let fault = |error| anyhow!("the encoder failed: {error}");
    let mut encoder = AmrCodec::new(&CodecConfig::amr_wb()).map_err(fault)?;
    let mut frames = Vec::new();
    for number in 0..100 {
        let wave = (0..320).map(|n| (f64::from(number * 320 + n) * 440.0 * TAU / 16_000.0).sin());
        let samples: Vec<_> = wave.map(|it| (it * LEVEL * 32_767.0) as i16).collect();
        encoder.set_mode((8 - number / 5 % 9) as u8).map_err(fault)?;
        let coded = encoder.encode_frame(&samples).map_err(fault)?;
        frames.push(match number {
            40 | 43 | 51 => (COMFORT_NOISE, vec![0, 0, 0, 0, 0x18]),
            40..60 => (NO_DATA, Vec::new()),
            _ => (coded.mode, coded.data),
        });
    }
    let bundles = (0..).step_by(bundle).zip(frames.chunks(bundle));
    let sent = bundles.filter(|(_, frames)| frames.iter().any(|(kind, _)| *kind != NO_DATA));
    let packets = (0..).zip(sent).map(|(sequence, (first, frames))| Packet {
        at: Duration::from_millis(20) * first,
        speech: true,
        marker: first % 60 == 0,
        sequence,
        timestamp: 320 * first,
        ssrc: 0x2222,
        payload: payload(frames, octet_aligned),
        ..Packet::default()
    });
    Ok(packets.collect())
}

fn payload(frames: &[(u8, Vec<u8>)], octet_aligned: bool) -> Vec<u8> {
    let mut bits = Vec::new();
    let mut put = |bytes: &[u8], count: usize| {
        let count = if octet_aligned { count.next_multiple_of(8) } else { count };
        bits.extend((0..count).map(|n| bytes[n / 8] >> (7 - n % 8) & 1));
    };
    // No mode is requested.
    put(&[0xf0], 4);
    for (index, (kind, _)) in frames.iter().enumerate() {
        put(&[u8::from(index + 1 < frames.len()) << 7 | kind << 3 | 4], 6);
    }
    for (kind, data) in frames {
        put(data, BITS.get(usize::from(*kind)).copied().unwrap_or(0));
    }
    bits.chunks(8).map(|byte| (0..8).rev().zip(byte).map(|(n, bit)| bit << n).sum()).collect()
}
