//! The description of a camera's stream: an SDP file, or the answer to RTSP's DESCRIBE.
//!
//! Nothing is negotiated and people write such files, so only what is needed is asked for.

use super::{
    H264,
    read::{MAX_FORMATS, MAX_LINES, Section},
};

/// The first H.264 stream of a description.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Announcement {
    /// The address or the name in its connection line, if it has one.
    pub host: Option<String>,
    /// The port in its media line.
    pub port: u16,
    /// Its payload type and parameters.
    pub codec: H264,
}

impl Announcement {
    /// Reads UTF-8, or UTF-16 as Windows writes it. The error names the cause.
    pub fn read(bytes: &[u8]) -> Result<Self, String> {
        let text = decode(bytes);
        let lines = text.split(['\r', '\n']).filter_map(tidy).take(MAX_LINES + 1);
        let lines: Vec<String> = lines.collect();
        if lines.len() > MAX_LINES {
            return Err(format!("it has more than {MAX_LINES} lines"));
        }
        let lines: Vec<&str> = lines.iter().map(String::as_str).collect();
        let first_media = lines.iter().position(|it| it.starts_with("m="));
        let (session, media) = lines.split_at(first_media.ok_or("it is not SDP: no m= line")?);
        let mut fault = None;
        for section in media.chunk_by(|_, next| !next.starts_with("m=")) {
            match Self::read_media(Section(section), Section(session)) {
                Some(Ok(found)) => return Ok(found),
                Some(Err(cause)) => _ = fault.get_or_insert(cause),
                None => {}
            }
        }
        Err(fault.unwrap_or_else(|| "it has no m=video line".into()))
    }

    /// `None` for a line that is not video.
    fn read_media(section: Section<'_>, session: Section<'_>) -> Option<Result<Self, String>> {
        let line = section.values("m=").next()?;
        let words: Vec<&str> = line.split(' ').take(3 + MAX_FORMATS).collect();
        let is_video = words.first()?.eq_ignore_ascii_case("video");
        is_video.then(|| Self::read_video(&words, section, session))
    }

    fn read_video(
        words: &[&str],
        section: Section<'_>,
        session: Section<'_>,
    ) -> Result<Self, String> {
        let [_, port, protocol, first, ..] = *words else {
            return Err("its m=video line needs a port, RTP/AVP and a payload type".into());
        };
        let number = port.split('/').next().and_then(|it| it.parse().ok());
        let port =
            number.ok_or_else(|| format!("its m=video line has the port {:?}", short(port)))?;
        if protocol.to_ascii_uppercase().contains("SAVP") {
            return Err("its video is encrypted (SRTP)".into());
        }
        let codec =
            words[3..].iter().find_map(|it| section.codec(session, it)).ok_or_else(|| {
                let name = section.about("a=rtpmap:", first).next();
                match (name.map(|it| it.split('/').next().unwrap_or(it)), first) {
                    (Some(name), _) if name.eq_ignore_ascii_case("H264") => {
                        "its video must be H264/90000 in packetization-mode 0 or 1".into()
                    }
                    (Some(name), _) => format!("its video is {}, not H.264", short(name)),
                    (None, "26") => "its video is JPEG, not H.264".into(),
                    (None, "32" | "33") => "its video is MPEG or MPEG-TS, not plain H.264".into(),
                    (None, _) => format!("it has no line a=rtpmap:{} H264/90000", short(first)),
                }
            })?;
        let connection = section.values("c=").chain(session.values("c=")).next();
        let host = connection.and_then(|it| it.split(' ').nth(2)?.split('/').next());
        Ok(Self { host: host.map(|it| it.trim_matches(['[', ']']).into()), port, codec })
    }
}

fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit)))
}

/// A line with single spaces, none around its first `=`, and its names in lower case.
fn tidy(line: &str) -> Option<String> {
    let (kind, value) = line.trim_start_matches('\u{feff}').split_once('=')?;
    let kind = kind.trim().to_ascii_lowercase();
    let words = value.split(|it: char| it.is_whitespace() || it.is_control());
    let value = words.filter(|it| !it.is_empty()).collect::<Vec<_>>().join(" ");
    Some(match value.split_once(':').filter(|_| kind == "a") {
        Some((name, rest)) => format!("a={}:{rest}", name.trim().to_ascii_lowercase()),
        None => format!("{kind}={value}"),
    })
}

fn short(text: &str) -> String {
    text.chars().take(24).collect()
}
