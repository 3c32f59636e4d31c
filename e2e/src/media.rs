//! The media ports of a scripted peer.

use std::{
    io::IoSliceMut,
    net::{Ipv4Addr, UdpSocket},
    os::fd::AsRawFd,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};

use crate::{
    control::Channel,
    sip::{
        Message,
        bodies::{self, Body},
    },
    wait::PATIENCE,
};

/// The payload type of H.264 in [`bodies::sdp`].
pub(crate) const H264: u8 = 105;
/// An SPS, a PPS and the start of an IDR slice: enough to be taken for a keyframe, not to decode.
const KEYFRAME: [&[u8]; 3] = [b"\x67\x42\xe0\x1f\x8c", b"\x68\xce\x3c\x80", b"\x65\x88\x84"];

/// Audio, video and transmission control. RTCP shares the port of its RTP.
pub struct Media {
    /// Transmission control.
    pub control: Channel,
    /// Never read.
    audio: UdpSocket,
    video: UdpSocket,
    sequence: u16,
}

impl Media {
    /// Binds ports of its own.
    pub fn new() -> Result<Self> {
        let (audio, video) = (UdpSocket::bind("127.0.0.1:0")?, UdpSocket::bind("127.0.0.1:0")?);
        video.set_read_timeout(Some(PATIENCE))?;
        setsockopt(&video, sockopt::IpRecvTos, &true)?;
        Ok(Self { control: Channel::new()?, audio, video, sequence: 0 })
    }

    /// Its offer or answer.
    pub fn sdp(&self) -> Result<Body> {
        let (audio, video) = (self.audio.local_addr()?.port(), self.video.local_addr()?.port());
        let more = format!("a=rtcp:{video}\n{}", self.control.sdp()?);
        let body = bodies::sdp("127.0.0.1", &audio.to_string(), &video.to_string(), &more);
        Ok(Body { text: body.text.replace("m=video", &format!("a=rtcp:{audio}\nm=video")), ..body })
    }

    /// Sends a keyframe that ends in `label`, to the peer whose offer or answer is in `to`.
    pub fn send_picture(&mut self, to: &Message, ssrc: u32, label: &str) -> Result<()> {
        let timestamp = u32::from(self.sequence) * 1200;
        for (unit, last) in KEYFRAME.into_iter().zip([false, false, true]) {
            self.sequence += 1;
            let packet = [
                &[0x80, H264 | u8::from(last) << 7][..],
                &self.sequence.to_be_bytes(),
                &timestamp.to_be_bytes(),
                &ssrc.to_be_bytes(),
                unit,
                if last { label.as_bytes() } else { &[] },
            ];
            self.video.send_to(&packet.concat(), (Ipv4Addr::LOCALHOST, to.port("video")?))?;
        }
        Ok(())
    }

    /// The socket that its video has to come from.
    pub fn video(&self) -> &UdpSocket {
        &self.video
    }

    /// The DSCP of the next datagram on the video port, as the system read it.
    pub fn next_dscp(&self) -> Result<u8> {
        let (mut bytes, mut extras) = ([0; 1500], nix::cmsg_space!(u32));
        let mut parts = [IoSliceMut::new(&mut bytes)];
        let message = recvmsg::<()>(
            self.video.as_raw_fd(),
            &mut parts,
            Some(&mut extras),
            MsgFlags::empty(),
        )?;
        let class = message.cmsgs()?.find_map(|it| match it {
            ControlMessageOwned::Ipv4Tos(class) => Some(class >> 2),
            _ => None,
        });
        class.context("the datagram came without its traffic class")
    }

    /// Waits for an RTCP report that comes later than `time` from now: proof that the peer has run
    /// its timers since.
    pub fn await_report_after(&self, time: Duration) -> Result<()> {
        let (start, mut buffer) = (Instant::now(), [0; 1500]);
        while start.elapsed() < time || !matches!(buffer[1], 200 | 201) {
            self.video.recv(&mut buffer).context("no RTCP report")?;
        }
        Ok(())
    }
}
