//! Our answer to a browser's offer.

use std::fmt::{self, Display, Formatter};
use std::net::SocketAddr;

use sightline_media::{Feedback, Sources, Ssrc};
use sightline_wire::sdp::VIDEO_ORIENTATION;

use super::offer::{Line, Lines, Offer, feedback, has_remb};
use super::port::Credentials;

/// Our canonical name (RFC 3550 6.5.1). It need only be the same throughout a connection.
pub const CNAME: &str = "sightline";
/// The most that a browser's camera may send, in kbit/s. It goes on to units on radio links.
pub const CAMERA_KBPS: u32 = 1500;
/// RFC 8445 5.1.2.1, for the host candidate on UDP.
const PRIORITY: u32 = (126 << 24) + (65_535 << 8) + 255;
/// RFC 6544 4.2, for the one on TCP. It is lower, so a browser takes it only for want of UDP.
const TCP_PRIORITY: u32 = (90 << 24) + (((4 << 13) + 8191) << 8) + 255;

/// What is settled for one connection. It displays as SDP.
pub struct Answer<'a> {
    pub offer: &'a Offer,
    /// Our SSRC as the receiver of the camera. The slots have the numbers after it.
    pub ssrc: Ssrc,
    candidate: SocketAddr,
    tcp: bool,
    credentials: &'a Credentials,
    fingerprint: &'a str,
}

impl<'a> Answer<'a> {
    pub fn new(
        offer: &'a Offer,
        candidate: SocketAddr,
        tcp: bool,
        credentials: &'a Credentials,
        fingerprint: &'a str,
    ) -> Self {
        let ssrc = Ssrc(rand::random_range(1 << 16..1 << 31));
        Self { offer, ssrc, candidate, tcp, credentials, fingerprint }
    }

    /// Each slot's lines, and the SSRCs that we send on them.
    pub fn slots(&self) -> impl Iterator<Item = (&'a Lines, Sources)> {
        let sources = |first| Sources { audio: Ssrc(first), video: Ssrc(first + 1) };
        self.offer.slots.iter().zip((self.ssrc.0 + 1..).step_by(2).map(sources))
    }

    /// Writes a line up to its direction, and says whether it is accepted.
    fn line(&self, f: &mut Formatter<'_>, kind: &str, line: &Line) -> Result<bool, fmt::Error> {
        let Line { mid, protocol, first_format, codec, .. } = line;
        let (ip, port) = (self.candidate.ip(), self.candidate.port());
        let address = format!("c=IN IP{} {ip}\r\n", if ip.is_ipv4() { 4 } else { 6 });
        let Some(codec) = codec else {
            write!(f, "m={kind} 0 {protocol} {first_format}\r\n{address}a=mid:{mid}\r\n")?;
            return Ok(false);
        };
        let format = codec.payload_type;
        write!(f, "m={kind} {port} {protocol} {format}\r\n{address}")?;
        let is_camera = std::ptr::eq(line, &self.offer.camera.video);
        if is_camera {
            write!(f, "b=AS:{CAMERA_KBPS}\r\n")?;
        }
        let Credentials { ufrag, password } = self.credentials;
        write!(f, "a=mid:{mid}\r\na=ice-ufrag:{ufrag}\r\na=ice-pwd:{password}\r\n")?;
        // As the DTLS client we finish last, so the browser has its keys before our first packet.
        write!(f, "a=setup:active\r\na=rtcp-mux\r\n")?;
        write!(f, "a=rtpmap:{format} {}/{}\r\n", codec.name, codec.clock_rate)?;
        if !codec.fmtp.is_empty() {
            write!(f, "a=fmtp:{format} {}\r\n", codec.fmtp)?;
        }
        let Feedback { nack, pli, fir, .. } = feedback(codec);
        let remb = is_camera && has_remb(codec);
        for (offered, name) in
            [(nack, "nack"), (pli, "nack pli"), (fir, "ccm fir"), (remb, "goog-remb")]
        {
            if offered && kind == "video" {
                write!(f, "a=rtcp-fb:{format} {name}\r\n")?;
            }
        }
        Ok(true)
    }
}

impl Display for Answer<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Offer { camera, slots, .. } = self.offer;
        write!(f, "v=0\r\no=- {} 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\n", self.ssrc.0)?;
        write!(f, "a=ice-lite\r\na=fingerprint:sha-256 {}\r\na=group:BUNDLE", self.fingerprint)?;
        let lines = std::iter::once(camera).chain(slots).flat_map(|it| [&it.audio, &it.video]);
        for line in lines.filter(|line| line.codec.is_some()) {
            write!(f, " {}", line.mid)?;
        }
        write!(f, "\r\n")?;

        self.line(f, "audio", &camera.audio)?;
        let (ip, port) = (self.candidate.ip(), self.candidate.port());
        write!(f, "a=recvonly\r\na=candidate:1 1 udp {PRIORITY} {ip} {port} typ host\r\n")?;
        if self.tcp {
            write!(
                f,
                "a=candidate:2 1 tcp {TCP_PRIORITY} {ip} {port} typ host tcptype passive\r\n"
            )?;
        }
        write!(f, "a=end-of-candidates\r\n")?;
        if self.line(f, "video", &camera.video)? {
            write!(f, "a=recvonly\r\n")?;
        }
        for (slot, (lines, sources)) in self.slots().enumerate() {
            for (kind, line, Ssrc(ssrc)) in
                [("audio", &lines.audio, sources.audio), ("video", &lines.video, sources.video)]
            {
                // Tracks of one stream are played in step.
                if self.line(f, kind, line)? {
                    // Not on the camera's line, so a browser turns its own pictures itself.
                    if let Some(id) = line.orientation_id {
                        write!(f, "a=extmap:{id} {VIDEO_ORIENTATION}\r\n")?;
                    }
                    write!(f, "a=sendonly\r\na=msid:slot{slot} {kind}{slot}\r\n")?;
                    write!(f, "a=ssrc:{ssrc} cname:{CNAME}\r\n")?;
                }
            }
        }
        Ok(())
    }
}
