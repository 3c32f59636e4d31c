//! The media of a call whose controlling function is another server. It passes through ours, so the
//! client reaches one host only, and its CSK stays here (TS 24.281 6.3.2.1.1, 6.3.2.2.1).

use std::net::{IpAddr, SocketAddr};

use sightline_media::{Latch, MemberId, PipeEnd, RelayCommand, is_rtcp};
use sightline_security::Hop;
use sightline_wire::{
    Body, McVideoId,
    sdp::{Media, Sdp},
    sip::Headers,
};

use crate::{
    Flow, Ports, Priority, SessionId,
    refusal::Refusal,
    server::{Context, peers::Host},
};

/// The two ends, as the media plane knows them.
pub(super) const CLIENT: MemberId = MemberId(1);
pub(super) const NETWORK: MemberId = MemberId(2);
/// Control datagrams that are kept when they overtake an answer.
const MAX_EARLY: usize = 32;

#[derive(Debug)]
pub(super) struct Pipe {
    pub id: SessionId,
    pub host: Host,
    ends: [End; 2],
    early: Vec<(MemberId, SocketAddr, Vec<u8>)>,
}

#[derive(Debug)]
struct End {
    /// Our address and ports, as this end's peer is told them.
    ip: IpAddr,
    ports: Ports,
    hop: Hop,
    control: Option<Latch>,
}

impl Pipe {
    /// Between `host` and the device of `user`'s on `flow`, which may have leased its ports.
    pub fn open(
        cx: &mut Context,
        id: SessionId,
        host: Host,
        (user, flow, lease): (&McVideoId, Flow, Option<SessionId>),
    ) -> Result<Self, Refusal> {
        let onward = cx.flow_to(host).ok_or_else(|| Refusal::congested("that server is gone"))?;
        let near = match lease {
            Some(lease) => cx.media.lend(lease, id, CLIENT),
            None => cx.media.open(id, CLIENT, flow.local.ip()),
        };
        let Ok((near, far)) =
            near.and_then(|it| Ok((it, cx.media.open(id, NETWORK, onward.local.ip())?)))
        else {
            cx.media.close(id);
            return Err(Refusal::congested("no media ports"));
        };
        if let Some(lease) = lease.and_then(|it| cx.leases.get_mut(&it)) {
            lease.member = Some((id, CLIENT));
        }
        // Nodes reach each other without going through the NAT.
        let outside = cx.config.advertised.filter(|_| matches!(host, Host::Partner(_)));
        let ends = [
            End {
                ip: flow.visible(cx.config.advertised).ip(),
                ports: near,
                hop: cx.registrar.hop(user, flow),
                control: None,
            },
            End {
                ip: onward.visible(outside).ip(),
                ports: far,
                hop: Hop::default(),
                control: None,
            },
        ];
        Ok(Self { id, host, ends, early: Vec::new() })
    }

    pub fn hop(&self, end: MemberId) -> &Hop {
        &self.ends[index(end)].hop
    }

    /// Takes a description from the peer at one end, and makes it ours for the other.
    pub fn pass(&mut self, cx: &mut Context, from: MemberId, body: &mut Body) {
        let Ok(Some(mut sdp)) = body.get::<Sdp>() else { return body.remove::<Sdp>() };
        let (near, other) = (&mut self.ends[index(from)], opposite(from));
        let (audio, video) = (sdp.audio(), sdp.video());
        let peer = [
            audio.map(|it| it.address),
            audio.map(|it| it.rtcp()),
            video.map(|it| it.address),
            video.map(|it| it.rtcp()),
        ];
        let hop = if sdp.is_secure() { near.hop.clone() } else { Hop::default() };
        cx.media.command(self.id, RelayCommand::Pipe(from, PipeEnd { other, peer, hop }));
        if let Some(control) = sdp.control() {
            near.control.get_or_insert(Latch::new(control.address)).configure(control.address);
        }
        let End { ip, ports, .. } = self.ends[index(other)];
        for line in &mut sdp.media {
            match line {
                Media::Audio(it) => (it.address, it.rtcp_port) = ((ip, ports.audio).into(), None),
                Media::Video(it) => (it.address, it.rtcp_port) = ((ip, ports.video).into(), None),
                Media::Control(it) => it.address = (ip, ports.control).into(),
                Media::Unusable { .. } => {}
            }
        }
        body.set(&sdp);
        for (end, from, bytes) in std::mem::take(&mut self.early) {
            self.on_control(cx, end, from, &bytes);
        }
    }

    /// Marks the packets with the priority that an INVITE or re-INVITE names.
    pub fn mark(&self, cx: &mut Context, request: &Headers) {
        let mut all = [Priority::Emergency, Priority::ImminentPeril, Priority::Normal].into_iter();
        if let Some(priority) = all.find(|it| it.is_claimed_in(request)) {
            cx.media.mark(self.id, priority);
        }
    }

    /// Passes on a plain control packet. False if it is malformed, or a stranger's.
    pub fn on_control(
        &mut self,
        cx: &mut Context,
        end: MemberId,
        from: SocketAddr,
        bytes: &[u8],
    ) -> bool {
        let far = &self.ends[index(opposite(end))];
        let (to, hop) = (far.control.map(|it| it.target()), far.hop.clone());
        let (Some(latch), Some(to)) = (&mut self.ends[index(end)].control, to) else {
            let kept = is_rtcp(bytes) && self.early.len() < MAX_EARLY;
            self.early.extend(kept.then(|| (end, from, bytes.to_vec())));
            return kept;
        };
        let accepted = is_rtcp(bytes) && latch.accept(from);
        if let Some(datagram) = accepted.then(|| hop.seal(bytes)).flatten() {
            cx.media.send_control(self.id, opposite(end), to, &datagram);
        }
        accepted
    }
}

fn index(end: MemberId) -> usize {
    usize::from(end == NETWORK)
}

fn opposite(end: MemberId) -> MemberId {
    if end == NETWORK { CLIENT } else { NETWORK }
}
