//! The ways into a group call: starting it, joining it, and being invited.

use std::{cmp::Reverse, collections::BTreeSet};

use sightline_media::MemberId;
use sightline_wire::{
    Body, McVideoId,
    sip::{Method, Request, Response, Status, Warning},
    xml::{Info, SessionType},
};

use super::{Entrant, GroupCall, Setup};
use crate::{
    GroupKind, Membership, Priority, Release, SessionId,
    formats::Formats,
    refusal::Refusal,
    server::{
        Context,
        config::CONTROLLING,
        controlling::{
            protection,
            session::{Session, Timer},
        },
    },
    transmission::{self, ReceptionMode},
};

type Invitees = Vec<(McVideoId, Membership)>;

impl GroupCall {
    /// TS 24.281 9.2.1.4.2, step 13.
    pub fn start(
        cx: &mut Context,
        id: SessionId,
        entrant: Entrant<'_>,
    ) -> Result<(Session, Self), Refusal> {
        let group = entrant.group.clone();
        let (membership, prearranged) =
            (entrant.membership(), group.kind == GroupKind::Prearranged);
        match prearranged {
            true if !membership.may_initiate => return Err(Warning::MAY_NOT_INITIATE.into()),
            false if !membership.may_join => return Err(Warning::MAY_NOT_JOIN.into()),
            _ => {}
        }
        let (encrypted, excused) =
            (cx.config.encryption.covers(group.encrypted), entrant.is_excused(cx));
        protection::check(&entrant.offer, encrypted && !excused)?;
        let rules = transmission::ServerConfig {
            max_transmitters: group.max_transmitters as usize,
            max_duration: group.max_transmission,
            reception: if group.automatic_reception {
                ReceptionMode::Automatic
            } else {
                ReceptionMode::Manual
            },
            inactivity: prearranged.then_some(cx.config.inactivity),
            ..Default::default()
        };
        let mut session = Session::new(cx, id, rules);
        session.group = Some(group.id.clone());
        session.formats = entrant.offer.is_secure().then(|| Formats::for_group(&entrant.offer));
        let mut call = Self {
            excused: encrypted && excused,
            caller: entrant.user.clone(),
            speaker: entrant.info.calling_user.clone().unwrap_or_else(|| entrant.user.clone()),
            follows: entrant.trunk,
            far_session: None,
            unlinked: false,
            interrupted: false,
            broadcast: prearranged && (group.broadcast || entrant.info.broadcast),
            alias: entrant.info.alias.clone(),
            seats: Default::default(),
            by_user: Default::default(),
            left: Default::default(),
            setup: None,
            subscribers: Default::default(),
            priority: Priority::Normal,
            on_air: false,
            group,
        };
        let caller = session.admit(
            cx,
            &entrant.user,
            (entrant.leg, entrant.request),
            entrant.offer.clone(),
            entrant.flow,
        )?;
        if call.excused {
            protection::audit_clear(cx, &entrant.user, &call.group.id);
        }
        session.rules.broadcaster = call.broadcast.then_some(caller);
        session.timers.follow(Timer::Duration, call.group.max_duration.map(|it| cx.now + it));
        let mut response = call.take_in(&mut session, cx, caller, &entrant);

        call.recall_leavers(&session, cx);
        let (invitees, mut missing) =
            if prearranged { call.invitees(&session, cx) } else { Default::default() };
        if entrant.trunk && invitees.is_empty() {
            return Err(Refusal::new(Status::TEMPORARILY_UNAVAILABLE, "no member is available"));
        }
        let (mut required, room) = (BTreeSet::new(), call.room(&session));
        if invitees.len() > room {
            response.headers.warn(&cx.config.domain, Warning::TOO_MANY_PARTICIPANTS);
        }
        for (place, (user, membership)) in invitees.into_iter().enumerate() {
            let invited = (place < room).then(|| {
                call.invite(
                    &mut session,
                    cx,
                    &user,
                    entrant.request.body.clone(),
                    entrant.info.clone(),
                )
            });
            match invited.flatten() {
                Some(id) if membership.required => _ = required.insert(id),
                None => missing |= membership.required,
                Some(_) => {}
            }
        }
        call.link(&mut session, cx);
        if prearranged && call.priority == Priority::Normal {
            // 9.2.1.5.2.2, step 10.
            if entrant.trunk && !required.is_empty() {
                let waiting = Body::from(&Info { required: true, ..Info::default() });
                cx.sip.answer(
                    entrant.leg,
                    Response::new(Status::SESSION_PROGRESS).with_body(waiting),
                );
            }
            session.timers.follow(
                Timer::Tng1,
                (!required.is_empty()).then(|| cx.now + call.group.acknowledgement_timeout),
            );
            call.setup = Some(Setup::new(caller, response, required, missing));
        } else {
            // Someone in danger waits for nobody, and a chat group has nobody to wait for.
            session.hold(cx, caller);
            session.accept(cx, caller, response);
            if entrant.trunk {
                call.on_trunk_joined(&mut session, cx);
            }
        }
        Ok((session, call))
    }

    /// TS 33.180 7.3.6: ends an encrypted call, so that an entrant who has no key can start it again
    /// in clear. A leg cannot change its protection.
    pub fn make_way(&self, session: &mut Session, cx: &mut Context, entrant: &Entrant<'_>) {
        let Membership { may_join, may_initiate, .. } = entrant.membership();
        if session.is_encrypted() && entrant.is_excused(cx) && may_join && may_initiate {
            session.release(cx, Some(Release::ClearEmergency));
        }
    }

    /// 9.2.1.4.2, step 14, and 9.2.1.4.5.1.
    pub fn join(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        entrant: Entrant<'_>,
        rejoin: bool,
    ) -> Result<(), Refusal> {
        if !entrant.membership().may_join {
            return Err(Warning::MAY_NOT_JOIN.into());
        }
        protection::check(&entrant.offer, session.is_encrypted())?;
        let displaced = match self.by_user.get(&entrant.user) {
            Some(&old) => Some((old, Release::Replaced)),
            None if self.room(session) == 0 => Some((
                self.outranked(cx, &entrant).ok_or(Warning::TOO_MANY_PARTICIPANTS)?,
                Release::Preempted,
            )),
            None => None,
        };
        let id = session.admit(
            cx,
            &entrant.user,
            (entrant.leg, entrant.request),
            entrant.offer.clone(),
            entrant.flow,
        )?;
        if let Some((old, reason)) = displaced {
            session.remove(cx, old, Some(reason));
        }
        let mut response = self.take_in(session, cx, id, &entrant);
        if !rejoin && self.group.kind == GroupKind::Prearranged {
            response.headers.warn(&cx.config.domain, Warning::SESSION_EXISTS);
        }
        session.accept(cx, id, response);
        if let (Some(setup), Some((old, Release::Replaced))) = (&mut self.setup, displaced) {
            setup.on_answer(old);
        }
        self.on_joined(session, cx, id);
        Ok(())
    }

    /// 9.2.1.4.6: invites an affiliated user who has just been heard from, unless they have chosen
    /// to stay out. That choice is forgotten if they are `fresh`: newly affiliated, or restarted.
    pub fn offer_entry(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        user: &McVideoId,
        fresh: bool,
    ) {
        if self.group.kind == GroupKind::Chat
            || cx.server_of(user, Some(&self.group.id)).is_none()
            || (!fresh && self.left.contains(user))
        {
            return;
        }
        if let Some((&id, seat)) =
            self.by_user.get(user).and_then(|id| Some((id, self.seats.get(id)?)))
        {
            if seat
                .device
                .as_ref()
                .zip(cx.device_of(user, &self.group.id))
                .is_none_or(|(old, new)| *old == new)
            {
                return;
            }
            session.remove(cx, id, Some(Release::Replaced));
        }
        if self.room(session) > 0 && !self.is_left_to_far_side(session, cx, user) {
            self.invite(session, cx, user, Body::default(), Info::default());
        }
    }

    /// Seats an entrant, carries out the priority that it asks for, and returns the start of its 2xx.
    pub(super) fn take_in(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        id: MemberId,
        entrant: &Entrant<'_>,
    ) -> Response {
        session.members.entry(id).and_modify(|it| it.membership = Some(entrant.membership()));
        self.seat(cx, id, &entrant.user, None);
        if entrant.trunk {
            self.take_trunk(session, cx, id, entrant.request);
        }
        let mut response = Response::new(Status::OK);
        self.apply(session, cx, id, (entrant.request, &entrant.info), &mut response);
        response
    }

    /// 6.3.5.5: whom to invite, the most wanted first, and whether a required member is out of reach.
    fn invitees(&self, session: &Session, cx: &Context) -> (Invitees, bool) {
        let affiliated = self.group.members.iter().filter(|(user, _)| {
            **user != self.caller
                && cx.is_affiliated(user, &self.group.id)
                && !self.left.contains(*user)
                && !self.is_left_to_far_side(session, cx, user)
        });
        let (mut invitees, absent): (Invitees, Invitees) = affiliated
            .map(|(user, membership)| (user.clone(), *membership))
            .partition(|it| cx.server_of(&it.0, Some(&self.group.id)).is_some());
        invitees.sort_by_key(|(_, it)| Reverse((it.required, it.priority)));
        (invitees, absent.iter().any(|it| it.1.required))
    }

    /// 9.2.1.4.1.1. `body` and `info` are the caller's, whose other parts and elements are passed on.
    pub(super) fn invite(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        user: &McVideoId,
        body: Body,
        info: Info,
    ) -> Option<MemberId> {
        let (membership, host) =
            (cx.standing(&self.group.id, user)?, cx.server_of(user, Some(&self.group.id))?);
        // Whom a partner has listed for its patch knows only the temporary group.
        let patch = cx
            .patches
            .regrouped
            .get(&self.group.id)
            .filter(|_| cx.directory.membership(&self.group.id, user).is_none());
        let temporary = patch.map(|it| it.temporary.clone());
        let (state, mut invite) =
            self.announcement(cx, user, Request::new(Method::Invite, "").with_body(body));
        let ordinary = self.priority == Priority::Normal;
        invite.body.set(&Info {
            session_type: Some(SessionType::Prearranged),
            calling_user: if ordinary { Some(self.speaker.clone()) } else { state.calling_user },
            emergency: state.emergency.filter(|_| !ordinary),
            imminent_peril: state.imminent_peril.filter(|_| !ordinary),
            alert: state.alert,
            alias: if ordinary {
                cx.aliases.verified(&self.speaker, self.alias.clone())
            } else {
                state.alias
            },
            broadcast: self.broadcast,
            others: info.others,
            request_uri: state.request_uri,
            calling_group: temporary.or(state.calling_group),
            ..Info::default()
        });
        let invite = invite
            .with("P-Asserted-Identity", format_args!("<{}>", cx.config.identity(CONTROLLING)))
            .with("Supported", "100rel");
        let id = session.invite(cx, (user, host), invite, None, Some(membership)).ok()?;
        let revision = cx.conditions.revision(&self.group.id);
        self.seat(cx, id, user, Some(revision));
        Some(id)
    }

    pub(super) fn room(&self, session: &Session) -> usize {
        self.group
            .max_participants
            .map_or(usize::MAX, |limit| (limit as usize).saturating_sub(session.members.len()))
    }

    /// The weakest member, if the entrant outranks it. Of equals, the latest goes.
    fn outranked(&self, cx: &Context, entrant: &Entrant<'_>) -> Option<MemberId> {
        let rank = |user: &McVideoId| {
            (
                cx.conditions.raised_by(&self.group.id, user),
                entrant.group.members.get(user).map_or(0, |it| it.priority),
            )
        };
        let (raised, priority) = rank(&entrant.user);
        let (id, weakest) = self
            .seats
            .iter()
            .rev()
            .filter(|it| !it.1.trunk)
            .map(|(id, seat)| (*id, rank(&seat.user)))
            .min_by_key(|it| it.1)?;
        (weakest < (raised.max(Priority::raised_by(&entrant.info)), priority)).then_some(id)
    }
}

impl Entrant<'_> {
    /// Whether it offers clear media with a priority that allows that.
    fn is_excused(&self, cx: &Context) -> bool {
        let priority = if self.trunk {
            cx.conditions.priority(&self.group.id)
        } else {
            Priority::raised_by(&self.info)
        };
        !self.offer.is_secure() && cx.config.encryption.excuses(priority)
    }

    fn membership(&self) -> Membership {
        self.group.members.get(&self.user).copied().unwrap_or_default()
    }
}
