//! Reads a session description. Lines may come in any order, and unknown ones are skipped.

use std::{
    mem::discriminant,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use super::{
    ControlMedia, ControlParams, Media, PROTOCOLS, RtpMedia, Sdp,
    codec::{Codec, Format},
};
use crate::{Content, Mikey, sip::Params};

pub(super) const MAX_LINES: usize = 512;
const MAX_MEDIA: usize = 16;
/// Payload types that are looked at on one media line.
pub(super) const MAX_FORMATS: usize = 32;

pub(super) fn read(text: &str) -> Result<Sdp, &'static str> {
    let lines: Vec<&str> =
        text.lines().map(str::trim).filter(|it| !it.is_empty()).take(MAX_LINES + 1).collect();
    if lines.len() > MAX_LINES {
        return Err("more than 512 lines");
    }
    if lines.first() != Some(&"v=0") {
        return Err("it does not start with v=0");
    }
    let mut sections = lines.chunk_by(|_, next| !next.starts_with("m=")).map(Section);
    let session = sections.next().unwrap_or(Section(&[]));
    let origin = session.values("o=").next().unwrap_or_default();
    let mut numbers = origin.split_whitespace().skip(1).map(|it| it.parse().unwrap_or(0));
    let key =
        Section(&lines).about("a=key-mgmt:", "mikey").next().map(|it| Mikey::decode(it.as_bytes()));
    let mut sdp = Sdp {
        key: key.transpose().map_err(|_| "its key is not base64")?,
        id: numbers.next().unwrap_or(0),
        version: numbers.next().unwrap_or(0),
        media: Vec::new(),
    };
    for section in sections {
        if sdp.media.len() == MAX_MEDIA {
            return Err("more than 16 media lines");
        }
        let media = read_media(section, session)?;
        let second = sdp.media.iter().any(|it| discriminant(it) == discriminant(&media));
        sdp.media.push(if second { media.refused() } else { media });
    }
    // One stream in clear would pass for part of an encrypted call.
    if sdp.media.iter().any(|it| it.secure() == Some(true)) {
        let clear = sdp.media.iter_mut().filter(|it| it.secure() == Some(false));
        clear.for_each(|it| *it = it.refused());
    }
    Ok(sdp)
}

/// The session's lines, or one media line and those that follow it.
#[derive(Clone, Copy)]
pub(super) struct Section<'a>(pub &'a [&'a str]);

impl<'a> Section<'a> {
    pub fn values(self, prefix: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter_map(move |line| line.strip_prefix(prefix))
    }

    /// The values of an attribute such as `a=fmtp:` that name `format`, or every format.
    pub fn about(self, prefix: &'a str, format: &'a str) -> impl Iterator<Item = &'a str> {
        self.values(prefix)
            .filter_map(|value| value.trim().split_once([' ', '\t']))
            .filter(move |(named, _)| named.eq_ignore_ascii_case(format) || *named == "*")
            .map(|(_, value)| value.trim())
    }

    /// The payload type `format`, if it is this codec.
    pub fn codec<C: Codec>(self, session: Self, format: &'a str) -> Option<C> {
        C::read(&Format {
            payload_type: format.parse().ok().filter(|it| *it < 128)?,
            rtpmap: self.about("a=rtpmap:", format).next()?,
            params: Params::from_pieces(self.about("a=fmtp:", format).flat_map(|it| it.split(';'))),
            feedback: self.about("a=rtcp-fb:", format).collect(),
            extensions: self.values("a=extmap:").chain(session.values("a=extmap:")).collect(),
        })
    }

    /// Whether the author sends, and whether the author receives.
    fn direction(self) -> Option<(bool, bool)> {
        self.values("a=").find_map(|value| match value {
            "sendrecv" => Some((true, true)),
            "sendonly" => Some((true, false)),
            "recvonly" => Some((false, true)),
            "inactive" => Some((false, false)),
            _ => None,
        })
    }
}

fn read_media(section: Section<'_>, session: Section<'_>) -> Result<Media, &'static str> {
    let line = section.values("m=").next().unwrap_or_default();
    let words: Vec<&str> = line.split_whitespace().take(3 + MAX_FORMATS).collect();
    let [kind, port, protocol, first, ..] = words[..] else {
        return Err("a media line has too few fields");
    };
    if !words.iter().all(|word| word.bytes().all(|it| it.is_ascii_graphic())) {
        return Err("a media line has a bad character");
    }
    let port: u16 = port
        .split('/')
        .next()
        .and_then(|it| it.parse().ok())
        .ok_or("a media line has a bad port")?;
    let unusable =
        || Media::Unusable { kind: kind.to_owned(), format: format!("{protocol} {first}") };
    if port == 0 {
        return Ok(unusable());
    }
    let connection = section.values("c=").chain(session.values("c=")).next();
    let (ip, on_hold) =
        read_connection(connection.ok_or("a media line has no connection address")?)?;
    let address = SocketAddr::new(ip, port);
    let (sends, receives) = section.direction().or(session.direction()).unwrap_or((true, true));
    let profile = PROTOCOLS.iter().position(|it| it.eq_ignore_ascii_case(protocol));
    let stream = RtpMedia::<()> {
        address,
        rtcp_port: section
            .values("a=rtcp:")
            .find_map(|it| it.split_whitespace().next()?.parse().ok()),
        avpf: matches!(profile, Some(1 | 3)),
        secure: matches!(profile, Some(2 | 3)),
        sends,
        receives: receives && !on_hold,
        codecs: Vec::new(),
    };
    let rtp = profile.is_some();
    let media = match kind {
        "audio" if rtp => with_codecs(stream, section, session, &words[3..]).map(Media::Audio),
        "video" if rtp => with_codecs(stream, section, session, &words[3..]).map(Media::Video),
        "application"
            if protocol.eq_ignore_ascii_case("udp") && first.eq_ignore_ascii_case("MCVideo") =>
        {
            let params =
                ControlParams::read(section.about("a=fmtp:", first).next().unwrap_or_default());
            Some(Media::Control(ControlMedia { address, params }))
        }
        _ => None,
    };
    Ok(media.unwrap_or_else(unusable))
}

/// The address, and whether it is the all-zero one that once meant hold.
fn read_connection(value: &str) -> Result<(IpAddr, bool), &'static str> {
    let words: Vec<&str> = value.split_whitespace().take(4).collect();
    let (unspecified, host): (IpAddr, &str) = match words[..] {
        ["IN", "IP4", host] => (Ipv4Addr::UNSPECIFIED.into(), host),
        ["IN", "IP6", host] => (Ipv6Addr::UNSPECIFIED.into(), host),
        _ => return Err("a connection line is not IN IP4 or IN IP6 with an address"),
    };
    match host.split('/').next().unwrap_or_default().trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(ip) if ip.is_multicast() => Err("a connection address is multicast"),
        Ok(ip) => Ok((ip, ip.is_unspecified())),
        Err(_) => Ok((unspecified, false)),
    }
}

fn with_codecs<C: Codec>(
    stream: RtpMedia<()>,
    section: Section<'_>,
    session: Section<'_>,
    formats: &[&str],
) -> Option<RtpMedia<C>> {
    let codecs: Vec<C> = formats.iter().filter_map(|it| section.codec(session, it)).collect();
    let RtpMedia { address, rtcp_port, avpf, secure, sends, receives, .. } = stream;
    (!codecs.is_empty()).then_some(RtpMedia {
        address,
        rtcp_port,
        avpf,
        secure,
        sends,
        receives,
        codecs,
    })
}
