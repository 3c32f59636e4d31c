//! What an offer and its answer settled about the media of one call leg.

use std::net::SocketAddr;

use bytes::Bytes;

/// An RTP synchronisation source.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ssrc(pub u32);

/// The SSRCs of one transmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sources {
    /// Of its speech.
    pub audio: Ssrc,
    /// Of its video.
    pub video: Ssrc,
}

/// The media of one call leg. A refused or absent line is `None`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct LegMedia {
    /// AMR-WB.
    pub audio: Option<Stream<SpeechFormat>>,
    /// H.264.
    pub video: Option<Stream<VideoFormat>>,
}

/// One negotiated RTP stream, seen from our side.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Stream<F> {
    /// Where the peer wants RTP.
    pub rtp: SocketAddr,
    /// Where the peer wants RTCP: the same as `rtp` when both share a port (RFC 5761).
    pub rtcp: SocketAddr,
    /// The payload type in the peer's SDP, which we send with.
    pub send_payload_type: u8,
    /// The payload type in our SDP. Peers mix the two up, so either is accepted on arrival.
    pub receive_payload_type: u8,
    /// Whether the direction attributes let us send.
    pub send: bool,
    /// Whether they let the peer send.
    pub receive: bool,
    /// The codec's parameters.
    pub format: F,
}

/// AMR-WB parameters (RFC 4867).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SpeechFormat {
    /// Octet-aligned, as opposed to bandwidth-efficient.
    pub octet_aligned: bool,
    /// The highest mode that the peer's `mode-set` allows, from 0 to 8.
    pub highest_mode: u8,
}

/// H.264 parameters (RFC 6184).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct VideoFormat {
    /// Packetization mode 0: the peer must not be sent FU-A or STAP-A.
    pub single_nal: bool,
    /// The NAL units in the peer's `sprop-parameter-sets`.
    pub parameter_sets: Vec<Bytes>,
    /// The feedback that both sides named.
    pub feedback: Feedback,
    /// The number of the header extension `urn:3gpp:video-orientation`, if both sides named it.
    pub orientation_id: Option<u8>,
}

/// Kinds of RTCP feedback (RFC 4585, RFC 5104).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Feedback {
    /// Generic NACK.
    pub nack: bool,
    /// Picture loss indication.
    pub pli: bool,
    /// Full intra request.
    pub fir: bool,
    /// Temporary maximum media stream bit rate request.
    pub tmmbr: bool,
}
