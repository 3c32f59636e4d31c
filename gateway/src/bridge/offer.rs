//! Reads a browser's offer (RFC 9429). Its candidates are of no use to an ICE-lite agent.

use std::io::Cursor;

use rtc::sdp::util::Codec;
use rtc::sdp::{MediaDescription, SessionDescription};
use sightline_media::Feedback;
use sightline_shared::SLOTS;
use sightline_wire::sdp::orientation_id;

/// The longest offer, in bytes. With every codec on every line, Chromium's has about 100 kB.
const MAX_BYTES: usize = 256 << 10;

/// An offer of the shape that [`SLOTS`] describes.
pub struct Offer {
    /// The SHA-256 hashes of the certificates that the browser may show.
    pub fingerprints: Vec<Vec<u8>>,
    /// The lines that the browser sends on.
    pub camera: Lines,
    /// The lines that it receives on.
    pub slots: Vec<Lines>,
}

/// The lines of one transmission.
pub struct Lines {
    pub audio: Line,
    pub video: Line,
}

/// One media line.
pub struct Line {
    pub mid: String,
    pub protocol: String,
    /// What a refusal of the line names.
    pub first_format: String,
    /// Our choice among its codecs; `None` refuses the line.
    pub codec: Option<Codec>,
    /// Its number for the header extension of video orientation.
    pub orientation_id: Option<u8>,
}

impl Offer {
    /// The error names the cause.
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.len() > MAX_BYTES {
            return Err("it is longer than 256 KiB".into());
        }
        let session = SessionDescription::unmarshal(&mut Cursor::new(text))
            .map_err(|error| format!("it is not SDP ({:.80})", error.to_string()))?;
        let (pairs, odd) = session.media_descriptions.as_chunks();
        let paired = |[audio, video]: &[MediaDescription; 2]| {
            audio.media_name.media == "audio" && video.media_name.media == "video"
        };
        let shaped = odd.is_empty() && pairs.iter().all(paired);
        let Some((camera, slots)) =
            pairs.split_first().filter(|(_, slots)| shaped && slots.len() <= SLOTS.into())
        else {
            return Err(format!("it needs 1 to {} pairs of an audio and a video line", SLOTS + 1));
        };

        // The first line's transport is everyone's (RFC 9143 7.2).
        let transport = || camera[0].attributes.iter().chain(&session.attributes);
        let values = |key| transport().filter(move |it| it.key == key).flat_map(|it| &it.value);
        if values("setup").any(|role| role == "active") {
            return Err("it has a=setup:active instead of actpass".into());
        }
        let fingerprints: Vec<_> = values("fingerprint").filter_map(|it| sha_256(it)).collect();
        if fingerprints.is_empty() {
            return Err("it has no SHA-256 fingerprint".into());
        }
        let bundle = values("group").find_map(|group| group.strip_prefix("BUNDLE "));
        let bundle: Vec<_> = bundle.unwrap_or_default().split(' ').collect();

        let lines = |[audio, video]: &[MediaDescription; 2]| -> Result<Lines, String> {
            let audio = Line::new(audio, &bundle, g722)?;
            if audio.codec.is_none() {
                return Err("an audio line lacks G.722".into());
            }
            Ok(Lines { audio, video: Line::new(video, &bundle, h264)? })
        };
        let (camera, slots) = (lines(camera)?, slots.iter().map(lines).collect::<Result<_, _>>()?);
        Ok(Self { fingerprints, camera, slots })
    }
}

impl Line {
    /// `rank` gives a usable codec's place in our preference; the offer's order breaks ties.
    fn new(
        media: &MediaDescription,
        bundle: &[&str],
        rank: fn(&Codec) -> Option<u8>,
    ) -> Result<Self, String> {
        let mid = media.attribute("mid").flatten().filter(|mid| bundle.contains(mid));
        let mid = mid.ok_or("its lines are not all in one BUNDLE group")?;
        let (mut codecs, formats) = (media.codecs(), &media.media_name.formats);
        let offered = formats.iter().filter_map(|format| codecs.remove(&format.parse().ok()?));
        let usable = offered.filter(|codec| codec.payload_type < 128 && rank(codec).is_some());
        let extensions = media.attributes.iter().filter(|it| it.key == "extmap");
        Ok(Self {
            orientation_id: orientation_id(extensions.filter_map(|it| it.value.as_deref())),
            mid: mid.into(),
            protocol: media.media_name.protos.join("/"),
            first_format: formats.first().cloned().unwrap_or_default(),
            codec: usable.min_by_key(rank),
        })
    }
}

fn g722(codec: &Codec) -> Option<u8> {
    codec.name.eq_ignore_ascii_case("G722").then_some(0)
}

/// Mode 1 first, then Constrained Baseline, which every unit can decode, then Baseline.
fn h264(codec: &Codec) -> Option<u8> {
    let profile = parameter(codec, "profile-level-id").unwrap_or("42").to_ascii_lowercase();
    let profile = ["42e0", "42", ""].iter().take_while(|it| !profile.starts_with(**it)).count();
    let rank = 4 * u8::from(is_single_nal(codec)) + profile as u8;
    codec.name.eq_ignore_ascii_case("H264").then_some(rank)
}

/// Whether an H.264 codec is in packetization mode 0.
pub fn is_single_nal(codec: &Codec) -> bool {
    parameter(codec, "packetization-mode") != Some("1")
}

/// The kinds of feedback that are offered with a codec.
pub fn feedback(codec: &Codec) -> Feedback {
    let has = |kind| codec.rtcp_feedback.iter().any(|offered| offered.trim() == kind);
    Feedback { nack: has("nack"), pli: has("nack pli"), fir: has("ccm fir"), tmmbr: false }
}

/// Whether the browser takes a limit on its bit rate, which it does by REMB and not by TMMBR.
pub fn has_remb(codec: &Codec) -> bool {
    codec.rtcp_feedback.iter().any(|offered| offered.trim() == "goog-remb")
}

fn parameter<'a>(codec: &'a Codec, name: &str) -> Option<&'a str> {
    codec.fmtp.split(';').find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='))
}

/// RFC 8122 5.
fn sha_256(fingerprint: &str) -> Option<Vec<u8>> {
    let (_, hash) =
        fingerprint.split_once(' ').filter(|it| it.0.eq_ignore_ascii_case("sha-256"))?;
    hex::decode(hash.trim().replace(':', "")).ok()
}
