//! A running call's transmission control and keyframe requests.

use std::{net::SocketAddr, time::Instant};

use sightline_media::{MemberId, RelayCommand, RelayEvent, is_rtcp};
use sightline_wire::{
    Body,
    sip::{Method, Request, Response, Status},
    xml::KeyframeRequest,
};

use super::{Member, Session, Timer};
use crate::{Release, server::Context, sip::ReplyId, transmission::server::Output};

/// The RTCP packet type of transmission control. Any other on its port only keeps a NAT open.
const APP: u8 = 204;

/// Control datagrams of one member that are kept when they overtake its 200 (OK).
const MAX_EARLY: usize = 8;

impl Session {
    /// An INFO or OPTIONS within the call.
    pub fn on_request(
        &mut self,
        cx: &mut Context,
        from: MemberId,
        reply: ReplyId,
        request: &Request,
    ) {
        if let (Ok(Some(KeyframeRequest)), Some(control)) = (request.body.get(), &self.control) {
            for (sender, _) in control.transmitters().filter(|it| it.0 != from) {
                cx.media.command(self.id, RelayCommand::RequestKeyframe(sender));
            }
        }
        cx.sip.respond(reply, Response::new(Status::OK));
    }

    /// False if the datagram is malformed, or not the member's.
    pub fn on_control(
        &mut self,
        cx: &mut Context,
        id: MemberId,
        from: SocketAddr,
        bytes: &[u8],
    ) -> bool {
        if self.members.get(&id).is_some_and(|it| !it.joined) {
            let kept =
                is_rtcp(bytes) && self.early.iter().filter(|it| it.0 == id).count() < MAX_EARLY;
            self.early.extend(kept.then(|| (id, from, bytes.to_vec())));
            return kept;
        }
        let latch = self.members.get_mut(&id).and_then(|it| it.latch.as_mut());
        let (Some(latch), Some(control)) = (latch, &mut self.control) else { return false };
        let before = latch.target();
        if !is_rtcp(bytes) || !latch.accept(from) {
            return false;
        }
        if latch.target() != before {
            control.resync(cx.now, id);
        }
        // On a trunk we are a participant too, and get what a server sends.
        let trunk =
            self.trunk.as_mut().filter(|it| it.id == id && bytes.get(8..12) == Some(b"MCV1"));
        if let Some(participant) = trunk.and_then(|it| it.participant()) {
            return participant.handle_datagram(cx.now, bytes).is_ok();
        }
        bytes.get(1) != Some(&APP) || control.handle_datagram(cx.now, id, bytes).is_ok()
    }

    pub fn on_media(&mut self, cx: &mut Context, event: RelayEvent) {
        if let Some(control) = &mut self.control {
            control.handle_media(cx.now, event);
        }
        let (id, request) = match event {
            // If this finds nobody either, the leg ends.
            RelayEvent::Silent(id) => (id, Request::new(Method::Options, "")),
            RelayEvent::KeyframeWanted(id) => (
                id,
                Request::new(Method::Info, "").with_body(Body::default().with(&KeyframeRequest)),
            ),
            RelayEvent::Sending(_) | RelayEvent::SendingUnpermitted(_) => return,
        };
        if let Some(member) = self.members.get(&id) {
            cx.sip.request(member.leg, request);
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers
            .next()
            .into_iter()
            .chain(self.control.as_ref().and_then(|it| it.poll_timeout()))
            .chain(self.trunk.as_ref().and_then(|it| it.next_timeout()))
            .min()
    }

    /// Serves transmission control's timers, and returns one of the call's own that is due.
    pub fn expire(&mut self, now: Instant) -> Option<Timer> {
        if let Some(control) = &mut self.control {
            control.handle_timeout(now);
        }
        if let Some(participant) = self.trunk.as_mut().and_then(|it| it.participant()) {
            participant.handle_timeout(now);
        }
        self.timers.pop(now)
    }

    /// Takes the control packets that overtook their senders' answers. The caller has to be answered
    /// first, or the first member to answer would be refused for being alone.
    pub fn take_early(&mut self, cx: &mut Context) {
        let waiting = |id: &MemberId| self.members.get(id).is_some_and(|it| !it.joined);
        let due: Vec<_> = self.early.extract_if(.., |it| !waiting(&it.0)).collect();
        for (id, from, bytes) in due {
            self.on_control(cx, id, from, &bytes);
        }
    }

    /// Carries out what transmission control has decided.
    pub fn flush(&mut self, cx: &mut Context) {
        self.serve_control(cx);
        while self.serve_trunk(cx).is_some() {
            self.serve_control(cx);
        }
    }

    fn serve_control(&mut self, cx: &mut Context) {
        while let Some(output) = self.control.as_mut().and_then(|it| it.poll()) {
            match output {
                Output::Send(id, bytes) => {
                    if let Some(Member { latch: Some(latch), hop, .. }) = self.members.get(&id)
                        && let Some(datagram) = hop.seal(&bytes)
                    {
                        cx.media.send_control(self.id, id, latch.target(), &datagram);
                    }
                }
                Output::Media(command) => cx.media.command(self.id, command),
                Output::Inactive => self.release(cx, Some(Release::Inactivity)),
                Output::RevokeFar(id) => self.trunk.iter_mut().for_each(|it| it.revoke(cx.now, id)),
                Output::Changed => {}
            }
        }
    }
}
