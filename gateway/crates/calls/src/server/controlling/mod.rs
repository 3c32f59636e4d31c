//! The controlling function: the focus of each call, and the anchor of its media.

mod abroad;
mod group;
mod member;
mod private;
mod protection;
mod session;

use std::{
    collections::{BTreeMap, HashMap},
    net::SocketAddr,
    time::Instant,
};

use sightline_media::{MemberId, RelayEvent};
use sightline_security::Hop;
use sightline_wire::{
    McVideoId,
    sip::{Request, Status, Warning, uri_user},
    xml::{Info, SessionType},
};

use self::{
    group::{Entrant, GroupCall},
    session::Session,
};
use super::{
    Context,
    conditions::{Change, Subject},
    config::SESSION,
    patches,
};
use crate::{
    Flow, Priority, Release, SessionId,
    refusal::Refusal,
    sip::{LegEvent, LegId, ReplyId},
    timers::Timers,
};

#[derive(Default)]
pub(super) struct Controlling {
    /// Each call, with what only a group call has.
    calls: BTreeMap<SessionId, (Session, Option<GroupCall>)>,
    by_leg: HashMap<LegId, (SessionId, MemberId)>,
    by_group: HashMap<McVideoId, SessionId>,
    /// The group of each group call's session identity.
    by_identity: HashMap<String, McVideoId>,
    timers: Timers<SessionId>,
    serial: u64,
    /// Calls that were admitted, since the start.
    pub started: u64,
    /// Datagrams on control ports that were malformed or a stranger's.
    pub dropped: u64,
}

impl Controlling {
    pub fn len(&self) -> usize {
        self.calls.len()
    }

    /// An INVITE from a participating function.
    pub fn on_invite(
        &mut self,
        cx: &mut Context,
        leg: LegId,
        request: &Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        let mut info = request.body.get::<Info>()?.unwrap_or_default();
        if self.len() >= cx.config.max_calls
            && Priority::raised_by(&info) == Priority::Normal
            && !info.calling_user.as_ref().is_some_and(|it| cx.private.covers(it, request, &info))
        {
            return Err(Refusal::congested("too many calls"));
        }
        let rejoined = self.group_named(request)?;
        self.serial += 1;
        let id = SessionId(self.serial);
        let started = match info.session_type {
            _ if info.is_private() && cx.config.private_calls && rejoined.is_none() => {
                private::start(cx, id, leg, request, info, flow).map(|session| (session, None))
            }
            Some(SessionType::Prearranged | SessionType::Chat) => {
                if rejoined
                    .as_ref()
                    .zip(info.request_uri.as_ref())
                    .is_some_and(|(running, named)| running != named)
                {
                    return Err(Warning::NO_SUCH_CALL.into());
                }
                info.request_uri = rejoined.clone().or(info.request_uri);
                if let Some(anchor) = info.request_uri.as_ref().and_then(patches::anchor_of) {
                    return cx.ask_constituent(leg, &anchor, info.calling_user);
                }
                let entrant = Entrant::check(cx, leg, request, info, flow)?;
                let group = entrant.group.id.clone();
                self.in_group(cx, &group, |call, session, cx| call.make_way(session, cx, &entrant));
                if self.by_group.contains_key(&group) {
                    let joined = self.in_group(cx, &group, |call, session, cx| {
                        call.join(session, cx, entrant, rejoined.is_some())
                    });
                    return joined.unwrap_or(Err(Warning::NO_SUCH_CALL.into()));
                }
                GroupCall::start(cx, id, entrant).map(|(session, call)| (session, Some(call)))
            }
            _ => Err(Status::NOT_FOUND.into()),
        };
        self.add(cx, id, started)
    }

    fn add(
        &mut self,
        cx: &mut Context,
        id: SessionId,
        started: Result<(Session, Option<GroupCall>), Refusal>,
    ) -> Result<(), Refusal> {
        let (session, call) = started.inspect_err(|_| cx.media.close(id))?;
        self.started += 1;
        if let Some(call) = &call {
            self.by_group.insert(call.group.id.clone(), id);
            self.by_identity.insert(session.contact.user.clone(), call.group.id.clone());
        }
        self.calls.insert(id, (session, call));
        self.with(cx, id, |_, _, _| {});
        Ok(())
    }

    /// A SUBSCRIBE to a call's conference events.
    pub fn on_subscribe(
        &mut self,
        cx: &mut Context,
        user: &McVideoId,
        reply: ReplyId,
        request: &Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        let group = self
            .group_named(request)?
            .or(request.body.get::<Info>()?.and_then(|it| it.request_uri));
        let outcome = group.map(|it| patches::anchor_of(&it).unwrap_or(it)).and_then(|it| {
            self.in_group(cx, &it, |call, session, cx| {
                call.subscribe(session, cx, user, (reply, request, flow))
            })
        });
        outcome.unwrap_or(Err(Warning::NO_SUCH_CALL.into()))
    }

    pub fn on_leg(&mut self, cx: &mut Context, leg: LegId, event: LegEvent) {
        if let Some(&(id, member)) = self.by_leg.get(&leg) {
            self.with(cx, id, |session, call, cx| match (event, call) {
                (LegEvent::Request(reply, request), _) => {
                    session.on_request(cx, member, reply, &request)
                }
                (LegEvent::Confirmed, _) => session.send_pending(cx, member),
                (event, Some(call)) => call.on_leg(session, cx, member, event),
                (event, None) => private::on_leg(session, cx, member, event),
            });
        }
    }

    /// What protects a member's control port.
    pub fn hop(&self, id: SessionId, member: MemberId) -> Option<&Hop> {
        Some(&self.calls.get(&id)?.0.members.get(&member)?.hop)
    }

    pub fn on_control(
        &mut self,
        cx: &mut Context,
        id: SessionId,
        member: MemberId,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        let taken = self.with(cx, id, |session, _, cx| session.on_control(cx, member, from, bytes));
        self.dropped += u64::from(taken != Some(true));
    }

    pub fn on_media(&mut self, cx: &mut Context, id: SessionId, event: RelayEvent) {
        self.with(cx, id, |session, _, cx| session.on_media(cx, event));
    }

    /// Tells a group of a change: by re-INVITE those whom its call reaches, the others by MESSAGE.
    pub fn on_change(
        &mut self,
        cx: &mut Context,
        Change { group, subject, revised, mirrored }: Change,
    ) {
        if let Subject::Private(_, caller) = &subject {
            let involves =
                |session: &Session| session.members.values().any(|it| it.user == *caller);
            let calls = self
                .calls
                .iter()
                .filter(|(_, (session, call))| call.is_none() && involves(session));
            for id in calls.map(|it| *it.0).collect::<Vec<SessionId>>() {
                self.with(cx, id, |session, _, cx| private::follow(session, cx));
            }
            let told = |user: &&McVideoId| !mirrored || cx.registrar.is_authorised(user);
            let audience: Vec<&McVideoId> = [caller, &group].into_iter().filter(told).collect();
            return audience.into_iter().for_each(|user| cx.owe(user, &group, subject.clone()));
        }
        let Some(document) = cx.directory.group(&group) else { return };
        let affiliated = cx.affiliated(&group);
        let mut audience = cx.conditions.audience(&group, affiliated);
        // Whoever has left the group still hears of an end, but of nothing new.
        let ending = match &subject {
            Subject::Priority(raiser) => raiser.is_none(),
            Subject::Alert(owner) | Subject::Private(_, owner) => {
                !cx.conditions.has_alert(&group, owner)
            }
            Subject::Key | Subject::Patch => false,
        };
        audience.retain(|user| ending || document.members.contains_key(user));
        if mirrored && matches!(subject, Subject::Priority(Some(_))) {
            self.in_group(cx, &group, |call, session, cx| {
                call.follow(session, cx);
                session.rank_guests(cx);
            });
        }
        if revised {
            self.in_group(cx, &group, |call, session, cx| {
                call.follow(session, cx);
                audience.retain(|user| {
                    !call.informs(session, cx, user) || cx.registrar.has_several(user)
                });
            });
        }
        audience.iter().for_each(|user| cx.owe(user, &group, subject.clone()));
    }

    /// Late entry, or removal, as a user's affiliation now stands. See [`GroupCall::offer_entry`].
    pub fn on_presence(
        &mut self,
        cx: &mut Context,
        user: &McVideoId,
        group: &McVideoId,
        fresh: bool,
    ) {
        self.in_group(cx, group, |call, session, cx| match cx.is_affiliated(user, group) {
            true => call.offer_entry(session, cx, user, fresh),
            false => call.expel(session, cx, user),
        });
    }

    pub fn has_call(&self, group: &McVideoId) -> bool {
        self.by_group.contains_key(group)
    }

    /// Ends the encrypted calls of groups that have no key any more, since nobody could join them.
    pub fn end_keyless_calls(&mut self, cx: &mut Context) {
        for (group, id) in self.by_group.clone().into_iter().collect::<BTreeMap<_, _>>() {
            if cx
                .directory
                .group(&group)
                .is_some_and(|it| !cx.config.encryption.covers(it.encrypted))
            {
                self.with(cx, id, |session, _, cx| {
                    if session.is_encrypted() {
                        session.release(cx, Some(Release::Policy));
                    }
                });
            }
        }
    }

    /// Serves one call whose timer is due. False if there is none.
    pub fn expire(&mut self, cx: &mut Context) -> bool {
        let Some(id) = self.timers.pop(cx.now) else { return false };
        self.with(cx, id, |session, call, cx| match (session.expire(cx.now), call) {
            (Some(timer), Some(call)) => call.on_timer(session, cx, timer),
            (Some(timer), None) => private::on_timer(session, cx, timer),
            (None, _) => {}
        });
        true
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub fn shut_down(&mut self, cx: &mut Context) {
        for id in self.calls.keys().copied().collect::<Vec<SessionId>>() {
            self.with(cx, id, |session, _, cx| session.release(cx, Some(Release::Shutdown)));
        }
    }

    /// The group whose call a Request-URI names, if it is a session identity.
    fn group_named(&self, request: &Request) -> Result<Option<McVideoId>, Warning> {
        let identity = uri_user(&request.uri).filter(|it| it.starts_with(SESSION));
        identity
            .map(|it| self.by_identity.get(it).cloned().ok_or(Warning::NO_SUCH_CALL))
            .transpose()
    }

    fn in_group<T>(
        &mut self,
        cx: &mut Context,
        group: &McVideoId,
        action: impl FnOnce(&mut GroupCall, &mut Session, &mut Context) -> T,
    ) -> Option<T> {
        self.with(cx, *self.by_group.get(group)?, |session, call, cx| {
            Some(action(call?, session, cx))
        })?
    }

    /// Lets a call act, then brings its media, its timer and the indexes up to date.
    fn with<T>(
        &mut self,
        cx: &mut Context,
        id: SessionId,
        action: impl FnOnce(&mut Session, Option<&mut GroupCall>, &mut Context) -> T,
    ) -> Option<T> {
        let (session, call) = self.calls.get_mut(&id)?;
        let outcome = action(session, call.as_mut(), cx);
        for member in session.arrived.iter().filter_map(|it| session.members.get(&it.1)) {
            cx.note_member(&session.contact.user, member.leg, &member.user, member.host);
        }
        cx.note_priority(&session.contact.user, session.priority);
        self.by_leg.extend(session.arrived.drain(..).map(|(leg, member)| (leg, (id, member))));
        loop {
            session.flush(cx);
            while let Some((leg, member)) = session.departed.pop() {
                self.by_leg.remove(&leg);
                call.iter_mut().for_each(|it| it.on_departure(session, cx, member));
            }
            call.iter_mut().for_each(|it| it.review(session, cx));
            session.take_early(cx);
            session.flush(cx);
            if session.departed.is_empty() {
                break;
            }
        }
        self.timers.follow(id, session.next_timeout());
        if session.members.is_empty() {
            self.by_identity
                .remove(&session.contact.user)
                .map(|group| self.by_group.remove(&group));
            self.calls.remove(&id);
            self.timers.stop(&id);
            cx.media.close(id);
        }
        Some(outcome)
    }
}
