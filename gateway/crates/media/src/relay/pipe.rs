//! Media through a participating function, between a client and another server (TS 24.581 6.4).
//! RTP passes unread. RTCP changes its protection, since the client's CSK stays with its own server.

use std::net::SocketAddr;

use bytes::Bytes;
use sightline_security::Hop;

use crate::link::count;
use crate::rtp::RTP_HEADER;
use crate::{Drops, Latch, MemberId, PipeEnd, Port, Transmit, is_rtcp};

pub(super) struct Pipe {
    pub other: MemberId,
    named: [Option<SocketAddr>; 4],
    latches: [Option<Latch>; 4],
    hop: Hop,
}

impl Pipe {
    /// A peer that has not moved stays latched as it was in `old`.
    pub fn new(PipeEnd { other, peer, hop }: PipeEnd, old: Option<Self>) -> Self {
        let latches = std::array::from_fn(|at| match &old {
            Some(old) if old.named[at] == peer[at] => old.latches[at],
            _ => peer[at].map(Latch::new),
        });
        Self { other, named: peer, latches, hop }
    }

    /// The plain packet in a datagram of the peer's, and the port that its kind belongs on.
    pub fn receive(
        &mut self,
        (port, from): (Port, SocketAddr),
        datagram: Bytes,
        drops: &mut Drops,
    ) -> Option<(Port, Bytes)> {
        let [rtp, rtcp] = ports_of(port);
        let (kind, packet) = match is_rtcp(&datagram) {
            true => (rtcp, self.hop.open(&datagram).map(|it| Bytes::from(it.into_owned()))),
            false => (rtp, Some(datagram).filter(|it| it.len() >= RTP_HEADER && it[0] >> 6 == 2)),
        };
        let packet = packet.or_else(|| count(&mut drops.malformed))?;
        let own = self.own_port(kind);
        let latch = self.latches[own as usize].as_mut().or_else(|| count(&mut drops.unexpected))?;
        latch.accept(from).then_some((kind, packet)).or_else(|| count(&mut drops.stranger))
    }

    pub fn send(&self, (kind, packet): (Port, Bytes)) -> Option<Transmit> {
        let port = self.own_port(kind);
        let to = self.latches[port as usize]?.target();
        let payload = match kind == ports_of(kind)[1] {
            true => self.hop.seal(&packet)?.into_owned().into(),
            false => packet,
        };
        (!to.ip().is_unspecified()).then_some(Transmit { port, to, payload })
    }

    /// A peer may have RTCP on its RTP port (RFC 5761).
    fn own_port(&self, kind: Port) -> Port {
        let [rtp, rtcp] = ports_of(kind);
        if self.named[rtp as usize] == self.named[rtcp as usize] { rtp } else { kind }
    }
}

/// The RTP and the RTCP port of a port's line.
fn ports_of(port: Port) -> [Port; 2] {
    match port {
        Port::AudioRtp | Port::AudioRtcp => [Port::AudioRtp, Port::AudioRtcp],
        Port::VideoRtp | Port::VideoRtcp => [Port::VideoRtp, Port::VideoRtcp],
    }
}
