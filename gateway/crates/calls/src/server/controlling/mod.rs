//! The controlling function: the focus of each call, and the anchor of its media.

mod member;
mod private;
mod session;

use std::{
    collections::{BTreeMap, HashMap},
    net::SocketAddr,
    time::Instant,
};

use sightline_media::{MemberId, RelayEvent};
use sightline_wire::{
    sip::{Request, Status},
    xml::{Info, SessionType},
};

use self::session::Session;
use super::Context;
use crate::{
    Flow, Release, SessionId,
    refusal::Refusal,
    sip::{LegEvent, LegId},
    timers::Timers,
};

#[derive(Default)]
pub(super) struct Controlling {
    sessions: BTreeMap<SessionId, Session>,
    by_leg: HashMap<LegId, (SessionId, MemberId)>,
    timers: Timers<SessionId>,
    serial: u64,
    /// Datagrams on control ports that were malformed or a stranger's.
    pub dropped: u64,
}

impl Controlling {
    pub fn len(&self) -> usize {
        self.sessions.len()
    }

    /// An INVITE from a participating function.
    pub fn on_invite(
        &mut self,
        cx: &mut Context,
        leg: LegId,
        request: &Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        if self.len() >= cx.config.max_calls {
            return Err(Refusal::congested("too many calls"));
        }
        let info = request.body.get::<Info>()?.unwrap_or_default();
        if info.session_type != Some(SessionType::Private) || !cx.config.private_calls {
            return Err(Status::NOT_FOUND.into());
        }
        self.serial += 1;
        let id = SessionId(self.serial);
        let session =
            private::start(cx, id, leg, request, info, flow).inspect_err(|_| cx.media.close(id))?;
        self.sessions.insert(id, session);
        self.with(cx, id, |_, _| {});
        Ok(())
    }

    pub fn on_leg(&mut self, cx: &mut Context, leg: LegId, event: LegEvent) {
        if let Some(&(id, member)) = self.by_leg.get(&leg) {
            self.with(cx, id, |session, cx| match event {
                LegEvent::Request(reply, request) => {
                    session.on_request(cx, member, reply, &request)
                }
                event => private::on_leg(session, cx, member, event),
            });
        }
    }

    pub fn on_control(
        &mut self,
        cx: &mut Context,
        id: SessionId,
        member: MemberId,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        let taken = self.with(cx, id, |session, cx| session.on_control(cx, member, from, bytes));
        self.dropped += u64::from(taken != Some(true));
    }

    pub fn on_media(&mut self, cx: &mut Context, id: SessionId, event: RelayEvent) {
        self.with(cx, id, |session, cx| session.on_media(cx, event));
    }

    /// Serves one call whose timer is due. False if there is none.
    pub fn expire(&mut self, cx: &mut Context) -> bool {
        self.timers.pop(cx.now).map(|id| self.with(cx, id, Session::on_timeout)).is_some()
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub fn shut_down(&mut self, cx: &mut Context) {
        for id in self.sessions.keys().copied().collect::<Vec<SessionId>>() {
            self.with(cx, id, |session, cx| session.release(cx, Some(Release::Shutdown)));
        }
    }

    /// Lets a call act, then brings its media, its timer and the index of legs up to date.
    fn with<T>(
        &mut self,
        cx: &mut Context,
        id: SessionId,
        action: impl FnOnce(&mut Session, &mut Context) -> T,
    ) -> Option<T> {
        let session = self.sessions.get_mut(&id)?;
        let outcome = action(session, cx);
        session.flush(cx);
        for (leg, member) in session.leg_changes.drain(..) {
            match member {
                Some(member) => self.by_leg.insert(leg, (id, member)),
                None => self.by_leg.remove(&leg),
            };
        }
        self.timers.follow(id, session.next_timeout());
        if session.members.is_empty() {
            self.sessions.remove(&id);
            self.timers.stop(&id);
            cx.media.close(id);
        }
        Some(outcome)
    }
}
