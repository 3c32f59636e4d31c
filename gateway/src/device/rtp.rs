//! H.264 RTP from another program as a camera.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use sightline_media::is_rtcp;
use sightline_wire::sdp::{Announcement, H264};
use tokio::net::UdpSocket;
use tokio::time::timeout_at;

use super::file;
use super::intake::{Intake, SILENCE};
use crate::media::{MAX_DATAGRAM, enlarge_buffers};

/// A source keeps the port to itself until it has been quiet this long.
const SOURCE_TIMEOUT: Duration = Duration::from_secs(1);
/// Bytes in an SDP file.
const MAX_SDP: u64 = 1 << 20;

/// Where the stream of an SDP file arrives, and what it is.
pub(super) fn described(path: &Path) -> Result<(SocketAddr, H264)> {
    let Announcement { host, port, codec } = Announcement::read(&file::read(path, MAX_SDP)?)
        .map_err(|cause| anyhow!("cannot use {}: {cause}", path.display()))?;
    let address = || {
        let host = host.context("it needs a line such as c=IN IP4 127.0.0.1")?;
        let found = (&*host, port).to_socket_addrs().ok().and_then(|all| all.min());
        let address = found.with_context(|| format!("its c= line has no address, but {host:?}"))?;
        ensure!(!address.ip().is_multicast(), "multicast is not received");
        Ok(address)
    };
    Ok((address().with_context(|| format!("cannot use {}", path.display()))?, codec))
}

pub(super) fn bind(address: SocketAddr) -> Result<UdpSocket> {
    let socket = std::net::UdpSocket::bind(address).map_err(|error| {
        let foreign = error.kind() == std::io::ErrorKind::AddrNotAvailable;
        let hint = if foreign { "; name an address of this machine, or 0.0.0.0" } else { "" };
        anyhow!("cannot listen for RTP on {address}: {error}{hint}")
    })?;
    socket.set_nonblocking(true)?;
    enlarge_buffers(&socket);
    Ok(UdpSocket::from_std(socket)?)
}

pub(super) async fn listen(
    socket: UdpSocket,
    codec: Option<H264>,
    mut intake: Intake,
) -> Result<()> {
    let mut buffer = vec![0; MAX_DATAGRAM];
    let (mut source, mut heard) = (None, Instant::now());
    loop {
        let due = intake.due(Instant::now() + SOURCE_TIMEOUT);
        let arrival = timeout_at(due.into(), socket.recv_from(&mut buffer)).await;
        let now = Instant::now();
        if let Ok(arrival) = arrival {
            let (length, from) = arrival.context("cannot read RTP")?;
            let datagram = &buffer[..length];
            let vacant = source.is_none() || heard + SOURCE_TIMEOUT <= now;
            if vacant && source != Some(from) {
                intake.begin(codec.clone());
                source = None;
            }
            if (vacant || source == Some(from)) && !is_rtcp(datagram) && intake.take(now, datagram)
            {
                (source, heard) = (Some(from), now);
            }
        } else if heard + SILENCE <= now {
            source = None;
            intake.begin(codec.clone());
            intake.fail("no RTP arrives; still listening");
        }
        intake.advance(now);
    }
}
