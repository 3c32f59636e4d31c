//! The participating function's side of a call whose controlling function may be another server.

use std::net::SocketAddr;

use sightline_media::MemberId;
use sightline_wire::{
    McVideoId,
    sip::{Request, Response, Status, uri_user},
    xml::Info,
};

use super::{
    Participating,
    pipe::{CLIENT, NETWORK, Pipe},
};
use crate::{
    Flow, Release, SessionId,
    priority::Revision,
    refusal::Refusal,
    server::{Context, Lease, config::CONTROLLING, peers::Host},
    sip::{Contact, End, LegEvent, LegId},
};

/// How many 302s one call follows.
const MAX_REDIRECTS: u8 = 2;

/// A client's INVITE, as it goes to a controlling function.
#[derive(Debug, Clone)]
pub(super) struct Onward {
    pub invite: Request,
    pub lease: Option<SessionId>,
    pub redirects: u8,
}

impl Participating {
    /// Starts the leg towards `host` for the call on the leg `client`.
    pub(super) fn send_onward(
        &mut self,
        cx: &mut Context,
        (client, user, flow): (LegId, &McVideoId, Flow),
        host: Host,
        Onward { mut invite, lease, .. }: Onward,
    ) -> Result<(LegId, Option<Box<Pipe>>), Refusal> {
        invite.uri = cx.role_at(host, uri_user(&invite.uri).unwrap_or(CONTROLLING));
        let mut pipe = self.open_pipe(cx, host, (user, flow, lease))?;
        if let Some(pipe) = &mut pipe {
            pipe.pass(cx, CLIENT, &mut invite.body);
            pipe.mark(cx, &invite.headers);
            self.pipes.insert(pipe.id, client);
        } else {
            lease.iter().for_each(|it| invite.headers.push(Lease::FIELD, it.0));
        }
        let (to, way) = (invite.uri.clone(), cx.flow_to(host).filter(|_| pipe.is_some()));
        let leg = cx.sip.invite(
            invite,
            user.as_str(),
            &to,
            Contact::default(),
            way.unwrap_or(flow.inward()),
        );
        cx.note_onward(client, leg, user, host);
        Ok((leg, pipe))
    }

    /// `None` if `host` is this server.
    pub(super) fn open_pipe(
        &mut self,
        cx: &mut Context,
        host: Host,
        client: (&McVideoId, Flow, Option<SessionId>),
    ) -> Result<Option<Box<Pipe>>, Refusal> {
        self.serial += 1;
        // Far from the controlling function's numbers, and from those of pre-established sessions.
        let id = SessionId(u64::MAX / 2 + self.serial);
        (host != Host::Here).then(|| Pipe::open(cx, id, host, client).map(Box::new)).transpose()
    }

    pub(super) fn close_pipe(&mut self, cx: &mut Context, pipe: Option<Box<Pipe>>) {
        if let Some(pipe) = pipe {
            self.pipes.remove(&pipe.id);
            cx.media.close(pipe.id);
        }
    }

    /// Prepares what the controlling function has sent for the client. `None` if that is all.
    pub(super) fn take_from_network(
        &mut self,
        cx: &mut Context,
        client: LegId,
        mut event: LegEvent,
    ) -> Option<LegEvent> {
        if let LegEvent::Ended(End::Refused(response)) = &event
            && self.redirect(cx, client, response).is_some()
        {
            return None;
        }
        let Some(pair) = self.pairs.get_mut(&client) else { return Some(event) };
        pair.onward.take_if(|_| matches!(event, LegEvent::Answered(_)));
        let Some(pipe) = &mut pair.pipe else { return Some(event) };
        let (headers, body) = match &mut event {
            LegEvent::Progress(it) | LegEvent::Answered(it) | LegEvent::ReinviteAnswered(it) => {
                (&mut it.headers, &mut it.body)
            }
            LegEvent::Reinvite(it) => (&mut it.headers, &mut it.body),
            _ => return Some(event),
        };
        pipe.pass(cx, NETWORK, body);
        pipe.mark(cx, headers);
        // We keep the user's private emergencies, and tell of them.
        if pair.group.is_none() {
            headers.set(Revision::FIELD, cx.conditions.epoch());
        }
        Some(event)
    }

    /// TS 24.281 6.3.2.1.8. `None` if `response` is no 302 that can be followed.
    fn redirect(&mut self, cx: &mut Context, client: LegId, response: &Response) -> Option<()> {
        let pair =
            self.pairs.get_mut(&client).filter(|_| response.status == Status::MOVED_TEMPORARILY)?;
        let mut onward = pair.onward.take().filter(|it| it.redirects < MAX_REDIRECTS)?;
        let (contact, named) =
            (response.headers.address("Contact")?.uri, response.body.get::<Info>().ok()??);
        let (host, info) = (cx.host_named(&contact)?, onward.invite.body.get::<Info>().ok()??);
        // A partner may name one of our groups only if it is patched with the one that was called.
        let (called, target) = (info.request_uri.as_ref()?, named.request_uri.as_ref()?);
        if cx.is_partners(called) && !cx.is_partners(target) {
            cx.patched_with(called, target)?;
        }
        let contact: String =
            if host == Host::Here { cx.role_at(host, CONTROLLING) } else { contact };
        let session_type = named.session_type.or(info.session_type.clone());
        let mut info = Info { request_uri: Some(named.request_uri?), session_type, ..info };
        let (user, flow, old) = (pair.user.clone(), pair.flow, pair.pipe.take());
        self.close_pipe(cx, old);
        // Nobody may turn a group call into one that the user's profile has not been asked about.
        (!info.is_private()).then_some(())?;
        if let (Host::Partner(_), Some(group)) = (host, info.request_uri.clone()) {
            cx.check_rights(&user, &group, &mut info, onward.invite.method).ok()?;
        }
        onward.invite.body.set(&info);
        (onward.invite.uri, onward.redirects) = (contact, onward.redirects + 1);
        let (network, pipe) =
            self.send_onward(cx, (client, &user, flow), host, (*onward).clone()).ok()?;
        let pair = self.pairs.get_mut(&client)?;
        self.by_network.remove(&std::mem::replace(&mut pair.network, network));
        self.by_network.insert(network, client);
        (pair.pipe, pair.onward) = (pipe, Some(onward));
        Some(())
    }

    /// A plain control packet. `None` if it is not for a pipe, else whether that has taken it.
    pub fn on_piped(
        &mut self,
        cx: &mut Context,
        id: SessionId,
        end: MemberId,
        from: SocketAddr,
        bytes: &[u8],
    ) -> Option<bool> {
        let pipe = self.pairs.get_mut(self.pipes.get(&id)?)?.pipe.as_mut()?;
        Some(pipe.on_control(cx, end, from, bytes))
    }

    /// Ends the calls that are controlled by a `chosen` other server.
    pub fn abandon(&mut self, cx: &mut Context, chosen: impl Fn(Host) -> bool, reason: Release) {
        let is_hit = |leg: &&LegId| {
            self.pairs.get(leg).and_then(|it| it.pipe.as_ref()).is_some_and(|it| chosen(it.host))
        };
        for client in self.pipes.values().filter(is_hit).copied().collect::<Vec<LegId>>() {
            cx.refuse(client, Refusal::congested("the controlling node is gone"));
            self.release_standing(cx, client, reason);
        }
    }
}
