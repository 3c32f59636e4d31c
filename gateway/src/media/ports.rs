//! Finds and binds the UDP ports of a call leg.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicUsize, Ordering};

use socket2::{Domain, SockRef, Socket, Type};

use super::Dscp;

/// Asked of the system for a video socket, each way: room for several large keyframes. The system
/// may grant less (`net.core.rmem_max` and `wmem_max` on Linux).
const VIDEO_BUFFER: usize = 4 << 20;
/// Tries at finding two free neighbours when no range is configured.
const MAX_TRIES: usize = 64;

/// Datagrams that are thrown away before idle sockets are lent: more than their buffers hold.
const MAX_STALE: usize = 1 << 14;

/// Why a leg has no ports.
#[derive(Debug, thiserror::Error)]
pub enum PortError {
    /// The configured range is used up.
    #[error("no free media ports from {} to {}: each call leg takes three even-odd pairs", .0.start(), .0.end())]
    Exhausted(RangeInclusive<u16>),
    /// The system refused, as it does for a foreign address or too many open files.
    #[error("cannot open a media port on {ip}: {error}")]
    Refused {
        /// The local address.
        ip: IpAddr,
        /// The system's reason.
        error: io::Error,
    },
}

/// Where media ports come from. A port is free again once its socket is dropped.
#[derive(Debug, Default)]
pub struct PortPool {
    range: Option<RangeInclusive<u16>>,
    /// Goes round the range, so that the last call's stragglers do not meet the next call.
    cursor: AtomicUsize,
}

/// The five sockets of a call leg. None of them blocks.
#[derive(Debug)]
pub struct LegSockets {
    /// Their numbers, for the SDP.
    pub ports: LegPorts,
    /// For a [`super::RelayHandle`] or a [`super::SessionHandle`].
    pub media: MediaSockets,
    /// For transmission control.
    pub control: UdpSocket,
}

/// The port numbers of a call leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LegPorts {
    /// Audio RTP. It is even, and RTCP has the next.
    pub audio: u16,
    /// Video RTP, likewise.
    pub video: u16,
    /// Transmission control.
    pub control: u16,
}

/// A leg's RTP and RTCP sockets, in the order of [`sightline_media::Port::ALL`].
#[derive(Debug)]
pub struct MediaSockets(pub(super) [UdpSocket; 4]);

impl MediaSockets {
    /// The same sockets for one call, without what has arrived since the last.
    pub fn lend(&self) -> io::Result<Self> {
        for socket in &self.0 {
            (0..MAX_STALE).find(|_| socket.recv(&mut [0]).is_err());
        }
        let [a, b, c, d] = self.0.each_ref().map(UdpSocket::try_clone);
        Ok(Self([a?, b?, c?, d?]))
    }

    /// The address of the video's RTP port.
    pub(super) fn video_address(&self) -> Option<SocketAddr> {
        self.0[sightline_media::Port::VideoRtp as usize].local_addr().ok()
    }

    /// Marks all that they send from now on.
    pub fn mark(&self, dscp: Dscp) {
        self.0.iter().for_each(|socket| dscp.apply(socket.into()));
    }
}

impl PortPool {
    /// A pool of the ports in `range`, or of any that are free.
    pub fn new(range: Option<RangeInclusive<u16>>) -> Self {
        Self { range, cursor: AtomicUsize::new(0) }
    }

    /// Binds the sockets of one leg on a local address.
    pub fn bind(&self, ip: IpAddr) -> Result<LegSockets, PortError> {
        let (audio, [audio_rtp, audio_rtcp]) = self.pair(ip)?;
        let (video, [video_rtp, video_rtcp]) = self.pair(ip)?;
        let (control, [control_socket, _]) = self.pair(ip)?;
        enlarge_buffers(&video_rtp);
        Ok(LegSockets {
            ports: LegPorts { audio, video, control },
            media: MediaSockets([audio_rtp, audio_rtcp, video_rtp, video_rtcp]),
            control: control_socket,
        })
    }

    /// An even port and the next (RFC 3550 11).
    fn pair(&self, ip: IpAddr) -> Result<(u16, [UdpSocket; 2]), PortError> {
        let evens = self.range.as_ref().map(|range| {
            (u32::from(*range.start()).max(1).next_multiple_of(2)..u32::from(*range.end()))
                .step_by(2)
        });
        for _ in 0..evens.as_ref().map_or(MAX_TRIES, ExactSizeIterator::len) {
            let turn = self.cursor.fetch_add(1, Ordering::Relaxed);
            let port = evens.clone().and_then(|mut evens| evens.nth(turn % evens.len()));
            match bind_neighbours(ip, port.unwrap_or(0) as u16) {
                Ok(pair) => return Ok(pair),
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                Err(error) => return Err(PortError::Refused { ip, error }),
            }
        }
        let refused = || PortError::Refused { ip, error: io::ErrorKind::AddrInUse.into() };
        Err(self.range.clone().map_or_else(refused, PortError::Exhausted))
    }
}

/// Binds `port`, or any port for 0, and the other half of its pair.
fn bind_neighbours(ip: IpAddr, port: u16) -> io::Result<(u16, [UdpSocket; 2])> {
    let first = bind(SocketAddr::new(ip, port))?;
    let port = first.local_addr()?.port();
    let second = bind(SocketAddr::new(ip, port ^ 1))?;
    Ok((port & !1, if port & 1 == 0 { [first, second] } else { [second, first] }))
}

fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// Makes room in a socket for bursts of video.
pub fn enlarge_buffers(socket: &UdpSocket) {
    let socket = SockRef::from(socket);
    let outcome =
        socket.set_recv_buffer_size(VIDEO_BUFFER).and(socket.set_send_buffer_size(VIDEO_BUFFER));
    if let Err(error) = outcome {
        tracing::debug!(%error, "a video socket keeps its default buffers");
    }
}
