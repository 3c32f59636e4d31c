//! H.264 RTP from another program as a camera.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytes::Bytes;
use sightline_media::{RtpPacket, VideoFormat, VideoReceiver, is_rtcp};
use tokio::net::UdpSocket;
use tokio::time::timeout_at;

use crate::media::{Feed, Frame, MAX_DATAGRAM, enlarge_buffers};

/// A source keeps the port to itself until it has been quiet this long.
const SOURCE_TIMEOUT: Duration = Duration::from_secs(1);
/// Packets without a picture for this long earn a warning, and then another.
const PATIENCE: Duration = Duration::from_secs(15);

pub(super) fn bind(address: SocketAddr) -> Result<UdpSocket> {
    let socket = std::net::UdpSocket::bind(address)
        .with_context(|| format!("cannot listen for RTP on {address}"))?;
    socket.set_nonblocking(true)?;
    enlarge_buffers(&socket);
    Ok(UdpSocket::from_std(socket)?)
}

/// Nothing is sent back, so keyframes come when the source pleases.
pub(super) async fn listen(socket: UdpSocket, feed: Feed) -> Result<()> {
    let mut receiver = VideoReceiver::new(&VideoFormat::default());
    let mut buffer = vec![0; MAX_DATAGRAM];
    let mut source: Option<(SocketAddr, Instant)> = None;
    let mut fruitless_since = None;
    loop {
        let due = receiver.poll_timeout().unwrap_or_else(|| Instant::now() + SOURCE_TIMEOUT);
        let arrival = timeout_at(due.into(), socket.recv_from(&mut buffer)).await;
        let now = Instant::now();
        if source.take_if(|(_, heard)| *heard + SOURCE_TIMEOUT <= now).is_some() {
            fruitless_since = None;
        }
        if let Ok(arrival) = arrival {
            let (length, from) = arrival.context("cannot read RTP")?;
            if source.is_none_or(|(source, _)| source == from)
                && !is_rtcp(&buffer[..length])
                && let Ok(packet) = RtpPacket::parse(Bytes::copy_from_slice(&buffer[..length]))
            {
                source = Some((from, now));
                fruitless_since.get_or_insert(now);
                receiver.handle_packet(now, packet);
            }
        }
        receiver.handle_timeout(now);
        while receiver.poll_repair(now).is_some() {}
        while let Some(picture) = receiver.poll_picture() {
            fruitless_since = None;
            feed.publish(Frame::Picture(picture));
        }
        if fruitless_since.take_if(|since| *since + PATIENCE <= now).is_some() {
            tracing::warn!(
                "RTP is arriving, but no H.264 keyframe with its SPS and PPS; \
                 with ffmpeg, try -g 30, or -bsf:v h264_mp4toannexb when copying"
            );
        }
    }
}
