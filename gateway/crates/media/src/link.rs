//! The ports of one call leg: whom they hear, where they send, and what may pass.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use sightline_security::Hop;

use crate::rtp::Labels;
use crate::{Latch, LegMedia, Repair, ReportBlock, Rtcp, RtpPacket, Ssrc, Stream, is_rtcp};

/// Between two rounds of RTCP reports.
pub(crate) const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// Without RTP or RTCP for this long, a peer is silent. It is noticed at the next report.
const SILENCE: Duration = Duration::from_secs(10);
/// Packets resent to one peer between two reports, so that NACKs cannot be used to amplify.
const RESENDS_PER_REPORT: u32 = 1024;

/// One of the four media ports of a call leg, on our side.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Port {
    /// RTP of the audio line.
    AudioRtp,
    /// RTCP of the audio line.
    AudioRtcp,
    /// RTP of the video line.
    VideoRtp,
    /// RTCP of the video line.
    VideoRtcp,
}

impl Port {
    /// All of them, each at the index `port as usize`.
    pub const ALL: [Self; 4] = [Self::AudioRtp, Self::AudioRtcp, Self::VideoRtp, Self::VideoRtcp];
}

/// A datagram to send.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transmit {
    /// From which of our ports.
    pub port: Port,
    /// Where to.
    pub to: SocketAddr,
    /// What.
    pub payload: Bytes,
}

/// Counts of dropped datagrams, by cause.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Drops {
    /// Neither RTP nor RTCP, not the negotiated codec, or not to be decrypted.
    pub malformed: u64,
    /// From an address that the [`Latch`] refused.
    pub stranger: u64,
    /// Without permission, against the negotiated direction, or for no reception.
    pub unexpected: u64,
    /// Duplicate, overdue or otherwise of no use to its stream.
    pub unusable: u64,
}

/// An SDP media line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Line {
    Audio,
    Video,
}

impl Line {
    pub const BOTH: [Self; 2] = [Self::Audio, Self::Video];

    fn ports(self) -> (Port, Port) {
        match self {
            Self::Audio => (Port::AudioRtp, Port::AudioRtcp),
            Self::Video => (Port::VideoRtp, Port::VideoRtcp),
        }
    }
}

pub(crate) enum Inbound {
    Rtp(RtpPacket),
    Rtcp(Vec<Rtcp>),
}

pub(crate) struct Link {
    pub media: LegMedia,
    /// In an encrypted call, what protects RTCP. RTP is then [`RtpPacket::sealed`] both ways.
    pub hop: Option<Hop>,
    /// Ours, in RTCP and keep-alives.
    ssrc: Ssrc,
    paths: [Option<Path>; 2],
    /// `None` before the peer is heard, and once its silence has been reported.
    heard: Option<Instant>,
    fir_sequence: u8,
    keep_alive_sequence: u16,
    resends: u32,
}

/// A [`Stream`] without its codec.
struct Path {
    rtp: Latch,
    /// `None` when RTCP shares the RTP port.
    rtcp: Option<Latch>,
    send_payload_type: u8,
    receive_payload_type: u8,
    send: bool,
    receive: bool,
}

impl Path {
    fn new<F>(stream: &Stream<F>, old: Option<Self>) -> Self {
        let latch = |old: Option<Latch>, named| {
            let mut latch = old.unwrap_or(Latch::new(named));
            latch.configure(named);
            latch
        };
        let (rtp, rtcp) = old.map_or((None, None), |old| (Some(old.rtp), old.rtcp));
        Self {
            rtp: latch(rtp, stream.rtp),
            rtcp: (stream.rtcp != stream.rtp).then(|| latch(rtcp, stream.rtcp)),
            send_payload_type: stream.send_payload_type,
            receive_payload_type: stream.receive_payload_type,
            send: stream.send,
            receive: stream.receive,
        }
    }

    fn accept(&mut self, on_rtp_port: bool, is_rtcp: bool, from: SocketAddr) -> bool {
        match &mut self.rtcp {
            Some(rtcp) if !on_rtp_port => rtcp.accept(from),
            // The peer's RTCP socket must not capture the latch of our RTP port.
            Some(rtcp) if is_rtcp && rtcp.target() == from => true,
            _ if on_rtp_port => self.rtp.accept(from),
            _ => { self.rtp }.accept(from),
        }
    }
}

impl Link {
    pub fn new(ssrc: Ssrc) -> Self {
        Self {
            media: LegMedia::default(),
            hop: None,
            ssrc,
            paths: [None, None],
            heard: None,
            fir_sequence: 0,
            keep_alive_sequence: 0,
            resends: 0,
        }
    }

    pub fn configure(&mut self, media: LegMedia) {
        let [audio, video] = std::mem::take(&mut self.paths);
        self.paths = [
            media.audio.as_ref().map(|stream| Path::new(stream, audio)),
            media.video.as_ref().map(|stream| Path::new(stream, video)),
        ];
        self.media = media;
    }

    /// Checks and reads a datagram. Keep-alives (RFC 6263 4) only feed the latch.
    pub fn receive(
        &mut self,
        now: Instant,
        (port, from): (Port, SocketAddr),
        datagram: Bytes,
        drops: &mut Drops,
    ) -> Option<(Line, Inbound)> {
        let line = if port <= Port::AudioRtcp { Line::Audio } else { Line::Video };
        let orientation_id = self.orientation_id(line);
        let Some(path) = &mut self.paths[line as usize] else {
            return count(&mut drops.unexpected);
        };
        let (on_rtp_port, is_rtcp) = (port == line.ports().0, is_rtcp(&datagram));
        let parsed = if datagram.is_empty() || is_stun(&datagram) {
            Ok(None)
        } else if is_rtcp || !on_rtp_port {
            let opened =
                self.hop.as_ref().map_or(Some(datagram[..].into()), |it| it.open(&datagram));
            let Some(opened) = opened else { return count(&mut drops.malformed) };
            Rtcp::parse(&opened).map(|parts| Some(Inbound::Rtcp(parts)))
        } else if self.hop.is_some() {
            RtpPacket::sealed(datagram).map(|packet| Some(Inbound::Rtp(packet)))
        } else {
            RtpPacket::parse_with(datagram, orientation_id).map(|packet| Some(Inbound::Rtp(packet)))
        };
        let Ok(inbound) = parsed else { return count(&mut drops.malformed) };
        if !path.accept(on_rtp_port, is_rtcp, from) {
            return count(&mut drops.stranger);
        }
        self.heard = Some(now);
        if let Some(Inbound::Rtp(packet)) = &inbound {
            let known =
                [path.receive_payload_type, path.send_payload_type].contains(&packet.payload_type);
            match (known, path.receive) {
                (true, true) if self.hop.is_none() || !packet.payload.is_empty() => {}
                _ if packet.payload.is_empty() => return None,
                (false, _) => return count(&mut drops.malformed),
                (true, _) => return count(&mut drops.unexpected),
            }
        }
        Some((line, inbound?))
    }

    /// The payload type to send with, if the line may be sent on.
    pub fn payload_type(&self, line: Line) -> Option<u8> {
        self.path(line).filter(|path| path.send).map(|path| path.send_payload_type)
    }

    /// The numbers to send with, if the line may be sent on.
    pub fn labels(&self, line: Line) -> Option<Labels> {
        let orientation_id = self.orientation_id(line);
        Some(Labels { payload_type: self.payload_type(line)?, orientation_id })
    }

    pub fn orientation_id(&self, line: Line) -> Option<u8> {
        self.media.video.as_ref().filter(|_| line == Line::Video)?.format.orientation_id
    }

    /// Whether the peer's video is in packetization mode 0.
    pub fn single_nal(&self) -> bool {
        self.media.video.as_ref().is_some_and(|video| video.format.single_nal)
    }

    /// Whether the relay has to make the peer an edition in mode 0.
    pub fn needs_whole_units(&self) -> bool {
        self.single_nal() && self.hop.is_none()
    }

    /// Addresses a datagram that already has the peer's [`Labels`].
    pub fn rtp_datagram(&self, line: Line, payload: Bytes) -> Option<Transmit> {
        transmit(line.ports().0, self.path(line)?.rtp, payload)
    }

    pub fn rtp(&self, line: Line, packet: &RtpPacket) -> Option<Transmit> {
        self.rtp_datagram(line, self.write(packet, self.labels(line)?))
    }

    pub fn write(&self, packet: &RtpPacket, labels: Labels) -> Bytes {
        if self.hop.is_some() { packet.payload.clone() } else { packet.to_bytes_as(labels) }
    }

    /// Answers a NACK, within the peer's allowance.
    pub fn resend(&mut self, packet: &RtpPacket) -> Option<Transmit> {
        self.resends = Some(self.resends + 1).filter(|&count| count <= RESENDS_PER_REPORT)?;
        self.rtp(Line::Video, packet)
    }

    /// An empty RTP packet of a payload type that was not negotiated (RFC 6263 4.6).
    pub fn keep_alive(&mut self, line: Line) -> Option<Transmit> {
        let path = self.path(line)?;
        let taken = [path.send_payload_type, path.receive_payload_type];
        let payload_type = (20..).find(|unassigned| !taken.contains(unassigned))?;
        self.keep_alive_sequence = self.keep_alive_sequence.wrapping_add(1);
        let (sequence, ssrc, payload) = (self.keep_alive_sequence, self.ssrc, Bytes::new());
        let packet = RtpPacket {
            marker: false,
            payload_type,
            sequence,
            timestamp: 0,
            ssrc,
            payload,
            orientation: None,
        };
        self.rtp_datagram(line, packet.to_bytes())
    }

    /// A compound packet (RFC 3550 6.1) that starts with the SR given, or else with our RR.
    pub fn report(
        &self,
        line: Line,
        sent: Option<Rtcp>,
        blocks: Vec<ReportBlock>,
    ) -> Option<Transmit> {
        let (ssrc, sent) = match sent {
            Some(Rtcp::Report { ssrc, sent, .. }) => (ssrc, sent),
            _ => (self.ssrc, None),
        };
        self.rtcp(line, &[Rtcp::Report { ssrc, sent, blocks }, self.description(ssrc)])
    }

    /// Asks by RTCP; `None` if the peer did not negotiate a way to ask for this.
    pub fn repair(&mut self, repair: Repair) -> Option<Transmit> {
        let (sender, feedback) = (self.ssrc, self.media.video.as_ref()?.format.feedback);
        let request = match repair {
            Repair::Resend { media, lost } if feedback.nack => Rtcp::Nack { sender, media, lost },
            Repair::Keyframe { media } if feedback.pli => Rtcp::Pli { sender, media },
            Repair::Keyframe { media } if feedback.fir => {
                self.fir_sequence = self.fir_sequence.wrapping_add(1);
                Rtcp::Fir { sender, media, sequence: self.fir_sequence }
            }
            _ => return None,
        };
        self.feedback(request)
    }

    /// Asks for a bit rate, if the peer negotiated TMMBR.
    pub fn ask_limit(&self, media: Ssrc, bit_rate: u32) -> Option<Transmit> {
        self.media.video.as_ref().filter(|video| video.format.feedback.tmmbr)?;
        self.feedback(Rtcp::Tmmbr { sender: self.ssrc, media, bit_rate })
    }

    /// A compound packet that ends in a feedback message about video (RFC 4585 3.1).
    pub fn feedback(&self, message: Rtcp) -> Option<Transmit> {
        let report = Rtcp::Report { ssrc: self.ssrc, sent: None, blocks: Vec::new() };
        self.rtcp(Line::Video, &[report, self.description(self.ssrc), message])
    }

    /// Begins a report interval. Returns whether the peer has just turned out to be silent.
    pub fn tick(&mut self, now: Instant) -> bool {
        self.resends = 0;
        self.heard.take_if(|heard| *heard + SILENCE <= now).is_some()
    }

    fn description(&self, ssrc: Ssrc) -> Rtcp {
        Rtcp::Description { ssrc, cname: format!("{:08x}", self.ssrc.0).into() }
    }

    fn rtcp(&self, line: Line, parts: &[Rtcp]) -> Option<Transmit> {
        let (path, ports) = (self.path(line)?, line.ports());
        let (port, latch) = path.rtcp.map_or((ports.0, path.rtp), |latch| (ports.1, latch));
        let packet = Rtcp::compound(parts);
        let Some(hop) = &self.hop else { return transmit(port, latch, packet) };
        transmit(port, latch, hop.seal(&packet)?.into_owned().into())
    }

    fn path(&self, line: Line) -> Option<&Path> {
        self.paths[line as usize].as_ref()
    }
}

/// The unspecified address means "on hold" (RFC 3264 8.4), and a socket would take it for our own.
fn transmit(port: Port, latch: Latch, payload: Bytes) -> Option<Transmit> {
    let to = latch.target();
    (!to.ip().is_unspecified()).then_some(Transmit { port, to, payload })
}

fn is_stun(datagram: &[u8]) -> bool {
    matches!(datagram, [0..=3, _, _, _, 0x21, 0x12, 0xa4, 0x42, ..])
}

/// Counts a drop, and gives the nothing that is left of the packet.
pub(crate) fn count<T>(counter: &mut u64) -> Option<T> {
    *counter += 1;
    None
}
