//! The media ports of a scripted phone that replays packets, and notes what comes back.

use std::{
    io::ErrorKind,
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    time::{Duration, Instant},
};

use anyhow::Result;

use super::Packet;
use crate::sip::{
    Message,
    bodies::{self, Body},
};

/// How long a lost packet can still be asked for after the end of a script.
const LINGER: Duration = Duration::from_millis(700);

/// A way to ask for a keyframe.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Request {
    /// RFC 4585 6.3.1
    Pli,
    /// RFC 5104 4.3.1
    Fir,
}

/// What has come to the video port.
#[derive(Debug, Default)]
pub struct Heard {
    /// Keyframe requests.
    pub requests: Vec<Request>,
    /// How many packets were sent again for a NACK.
    pub resent: usize,
    /// How many RTCP packets of any kind.
    pub rtcp: usize,
    /// The payload of each RTP packet that had one.
    pub payloads: Vec<Vec<u8>>,
}

/// Speech and video. RTCP shares the port of its RTP.
pub struct Handset {
    audio: UdpSocket,
    video: UdpSocket,
    /// Where speech and video go.
    targets: [SocketAddr; 2],
    /// The video packets whose time has come.
    history: Vec<Packet>,
    /// What has come so far.
    pub heard: Heard,
}

impl Handset {
    /// Binds ports of its own.
    pub fn new() -> Result<Self> {
        let (audio, video) = (UdpSocket::bind("127.0.0.1:0")?, UdpSocket::bind("127.0.0.1:0")?);
        let targets = [audio.local_addr()?; 2];
        Ok(Self { audio, video, targets, history: Vec::new(), heard: Heard::default() })
    }

    /// Its offer: AMR-WB as type 104, and H.264 as type 105 with these further lines.
    pub fn sdp(&self, octet_aligned: bool, video_lines: &str) -> Result<Body> {
        let (audio, video) = (self.audio.local_addr()?.port(), self.video.local_addr()?.port());
        let body = bodies::sdp("127.0.0.1", &audio.to_string(), &video.to_string(), "");
        let framing = if octet_aligned { "a=fmtp:104 octet-align=1\n" } else { "" };
        let text = body
            .text
            .replace("a=fmtp:104 octet-align=1\n", &format!("{framing}a=rtcp:{audio}\n"))
            .replace(
                "a=fmtp:105 packetization-mode=1\n",
                &format!("a=rtcp:{video}\n{video_lines}"),
            );
        Ok(Body { text, ..body })
    }

    /// Turns to the peer whose answer this is.
    pub fn connect(&mut self, answer: &Message) -> Result<()> {
        self.targets = [answer.port("audio")?, answer.port("video")?]
            .map(|it| (Ipv4Addr::LOCALHOST, it).into());
        Ok(())
    }

    /// Sends each packet at its time, counted from the first, and meets NACKs meanwhile.
    pub fn play(&mut self, packets: &[Packet]) -> Result<()> {
        let mut packets = packets.to_vec();
        packets.sort_by_key(|packet| packet.at);
        let (start, first) = (Instant::now(), packets.first().map_or(Duration::ZERO, |it| it.at));
        let lossy = packets.iter().any(|packet| packet.lost);
        for packet in packets {
            self.listen((start + (packet.at - first)).saturating_duration_since(Instant::now()))?;
            if !packet.lost {
                let socket = if packet.speech { &self.audio } else { &self.video };
                socket.send_to(&packet.datagram(), self.targets[usize::from(!packet.speech)])?;
            }
            self.history.extend((!packet.speech).then_some(packet));
        }
        self.listen(if lossy { LINGER } else { Duration::ZERO })
    }

    /// Reads the video port for this long.
    pub fn listen(&mut self, time: Duration) -> Result<()> {
        let (end, mut buffer) = (Instant::now() + time, vec![0; 65_535]);
        while let Some(left) = end.checked_duration_since(Instant::now()).filter(|it| !it.is_zero())
        {
            self.video.set_read_timeout(Some(left))?;
            match self.video.recv(&mut buffer) {
                Ok(length) => self.read(&buffer[..length])?,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn read(&mut self, mut rest: &[u8]) -> Result<()> {
        if !matches!(rest, [_, 200..=206, ..]) {
            self.heard.payloads.extend(rest.get(12..).filter(|it| !it.is_empty()).map(Vec::from));
            return Ok(());
        }
        while let [first, kind, high, low, ..] = *rest {
            let part;
            (part, rest) = rest.split_at(4 + 4 * usize::from(u16::from_be_bytes([high, low])));
            self.heard.rtcp += 1;
            match (kind, first & 0x1f) {
                (205, 1) => part[12..].chunks(4).try_for_each(|entry| self.resend(entry))?,
                (206, 1) => self.heard.requests.push(Request::Pli),
                (206, 4) => self.heard.requests.push(Request::Fir),
                _ => {}
            }
        }
        Ok(())
    }

    /// Meets one entry of a NACK (RFC 4585 6.2.1).
    fn resend(&mut self, entry: &[u8]) -> Result<()> {
        let [first, mask] = [0, 2].map(|at| u16::from_be_bytes([entry[at], entry[at + 1]]));
        for step in (0..=16).filter(|step| *step == 0 || mask >> (step - 1) & 1 == 1) {
            let wanted = first.wrapping_add(step);
            if let Some(packet) = self.history.iter().rfind(|it| it.sequence == wanted) {
                self.video.send_to(&packet.datagram(), self.targets[1])?;
                self.heard.resent += 1;
            }
        }
        Ok(())
    }
}
