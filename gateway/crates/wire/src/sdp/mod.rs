//! Session descriptions (RFC 8866), as far as MCVideo uses them (TS 24.281 6.2.1, 6.2.2).

mod announcement;
mod codec;
mod control;
mod read;
mod write;

#[cfg(test)]
mod tests;

use std::net::{IpAddr, SocketAddr};

pub use announcement::Announcement;
pub use codec::{AmrWb, H264, VIDEO_ORIENTATION, orientation_id};
pub use control::ControlParams;

use crate::{Content, Mikey};

const PROTOCOLS: [&str; 4] = ["RTP/AVP", "RTP/AVPF", "RTP/SAVP", "RTP/SAVPF"];

/// An offer or an answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sdp {
    /// The session ID in the origin line.
    pub id: u64,
    /// The version in the origin line.
    pub version: u64,
    /// The message in `a=key-mgmt:mikey` (RFC 4567).
    pub key: Option<Mikey>,
    /// The media lines, in order. At most one of each usable kind; a second is [`Media::Unusable`].
    pub media: Vec<Media>,
}

/// One media line with its attributes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Media {
    /// Speech.
    Audio(RtpMedia<AmrWb>),
    /// Video.
    Video(RtpMedia<H264>),
    /// Transmission control.
    Control(ControlMedia),
    /// A line that is refused, of an unknown kind, or without a codec of ours. Written with port 0.
    Unusable {
        /// The media type.
        kind: String,
        /// The protocol and the first format.
        format: String,
    },
}

/// An RTP stream.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RtpMedia<C> {
    /// Where RTP goes. The address is unspecified if the description gave a host name.
    pub address: SocketAddr,
    /// The port in `a=rtcp`.
    pub rtcp_port: Option<u16>,
    /// Whether the protocol is `RTP/AVPF` or `RTP/SAVPF`.
    pub avpf: bool,
    /// Whether it is `RTP/SAVP` or `RTP/SAVPF`. All usable lines of a description agree in this.
    pub secure: bool,
    /// Whether the description's author sends.
    pub sends: bool,
    /// Whether the description's author receives.
    pub receives: bool,
    /// The formats that we know, most wanted first. Never empty.
    pub codecs: Vec<C>,
}

/// The media line of a transmission control entity (TS 24.581 clause 12).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ControlMedia {
    /// Where its messages go.
    pub address: SocketAddr,
    /// Its `fmtp` parameters.
    pub params: ControlParams,
}

impl Sdp {
    /// The speech stream.
    pub fn audio(&self) -> Option<&RtpMedia<AmrWb>> {
        self.media
            .iter()
            .find_map(|it| if let Media::Audio(audio) = it { Some(audio) } else { None })
    }

    /// The video stream.
    pub fn video(&self) -> Option<&RtpMedia<H264>> {
        self.media
            .iter()
            .find_map(|it| if let Media::Video(video) = it { Some(video) } else { None })
    }

    /// The transmission control stream.
    pub fn control(&self) -> Option<&ControlMedia> {
        self.media
            .iter()
            .find_map(|it| if let Media::Control(control) = it { Some(control) } else { None })
    }

    /// Whether its RTP is encrypted.
    pub fn is_secure(&self) -> bool {
        self.key.is_some() || self.media.iter().any(|it| it.secure() == Some(true))
    }

    /// Makes every RTP line SRTP, or plain.
    pub fn set_secure(&mut self, wanted: bool) {
        for media in &mut self.media {
            if let Media::Audio(RtpMedia { secure, .. }) | Media::Video(RtpMedia { secure, .. }) =
                media
            {
                *secure = wanted;
            }
        }
    }

    /// The IP address of each usable line.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.media.iter().filter_map(Media::address).map(|it| it.ip())
    }

    /// Moves every usable line to `ip`.
    pub fn set_address(&mut self, ip: IpAddr) {
        for media in &mut self.media {
            match media {
                Media::Audio(RtpMedia { address, .. })
                | Media::Video(RtpMedia { address, .. })
                | Media::Control(ControlMedia { address, .. }) => address.set_ip(ip),
                Media::Unusable { .. } => {}
            }
        }
    }
}

impl Media {
    /// This line as an answer refuses it.
    pub fn refused(&self) -> Self {
        let (kind, format) = match self {
            Self::Audio(it) => (
                "audio",
                format!("{} {}", it.protocol(), it.codecs.first().map_or(0, |it| it.payload_type)),
            ),
            Self::Video(it) => (
                "video",
                format!("{} {}", it.protocol(), it.codecs.first().map_or(0, |it| it.payload_type)),
            ),
            Self::Control(_) => ("application", "udp MCVideo".to_owned()),
            Self::Unusable { .. } => return self.clone(),
        };
        Self::Unusable { kind: kind.to_owned(), format }
    }

    fn secure(&self) -> Option<bool> {
        match self {
            Self::Audio(RtpMedia { secure, .. }) | Self::Video(RtpMedia { secure, .. }) => {
                Some(*secure)
            }
            _ => None,
        }
    }

    fn address(&self) -> Option<SocketAddr> {
        match self {
            Self::Audio(it) => Some(it.address),
            Self::Video(it) => Some(it.address),
            Self::Control(it) => Some(it.address),
            Self::Unusable { .. } => None,
        }
    }
}

impl<C> RtpMedia<C> {
    /// Where RTCP goes.
    pub fn rtcp(&self) -> SocketAddr {
        SocketAddr::new(
            self.address.ip(),
            self.rtcp_port.unwrap_or(self.address.port().saturating_add(1)),
        )
    }

    fn protocol(&self) -> &'static str {
        PROTOCOLS[usize::from(self.secure) * 2 + usize::from(self.avpf)]
    }
}

impl Content for Sdp {
    const TYPE: &'static str = "application/sdp";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        read::read(&String::from_utf8_lossy(bytes)).map_err(str::to_owned)
    }

    fn encode(&self) -> String {
        self.to_string()
    }
}
