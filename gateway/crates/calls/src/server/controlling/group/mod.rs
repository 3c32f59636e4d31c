//! A group call at the controlling function (TS 24.281 9.2.1.4, 9.2.2.4): who is in it, and when
//! it ends.

mod admission;
mod conference;
mod entry;
mod patch;
mod priority;
mod setup;

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use sightline_media::MemberId;
use sightline_wire::{McVideoId, sip::Status};

pub(super) use self::admission::Entrant;
use self::{conference::Subscribers, setup::Setup};
use super::session::{Session, Timer};
use crate::{
    Group, GroupKind, Priority, Release,
    server::{Context, conditions::Subject},
    sip::{End, LegEvent},
};

/// What a group call knows of a member, besides what its [`Session`] does.
#[derive(Debug)]
struct Seat {
    user: McVideoId,
    /// The other side of a patch, which is told of priorities in its own way.
    trunk: bool,
    /// The device that the user had when they came in.
    device: Option<String>,
    /// The revision of the group's priority that the member has, or is owed by MESSAGE.
    told: Option<u64>,
    /// The one that it has if our 2xx to its own request arrived.
    answered: Option<u64>,
    /// The one in our INVITE or re-INVITE that is under way.
    telling: Option<u64>,
}

pub(super) struct GroupCall {
    /// As it was when the call started.
    pub group: Arc<Group>,
    /// A user, or the other side of a patch.
    caller: McVideoId,
    /// The user who is named as the caller.
    speaker: McVideoId,
    /// Whether the other side of a patch has started it.
    follows: bool,
    /// That side's session identity, once a trunk has been there.
    far_session: Option<String>,
    /// That side has ended for good.
    unlinked: bool,
    /// Members have just been lost with their node. Should that end the call, the rest come back.
    pub interrupted: bool,
    /// The alias under which they called.
    alias: Option<McVideoId>,
    broadcast: bool,
    /// It should be encrypted, and is clear only for the sake of an emergency.
    excused: bool,
    seats: BTreeMap<MemberId, Seat>,
    by_user: HashMap<McVideoId, MemberId>,
    /// Who hung up, declined or did not answer, and so is not invited again.
    left: HashSet<McVideoId>,
    /// Until the caller has been answered.
    setup: Option<Setup>,
    subscribers: Subscribers,
    /// The priority that the call's timers and transmission control are at.
    priority: Priority,
    /// Whether a broadcast's one transmission has begun.
    on_air: bool,
}

impl GroupCall {
    pub fn on_leg(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        id: MemberId,
        event: LegEvent,
    ) {
        match event {
            LegEvent::Progress(response) if session.is_trunk(id) => {
                self.on_trunk_progress(session, cx, id, &response)
            }
            LegEvent::Ended(end) if session.is_trunk(id) => {
                self.on_trunk_ended(session, cx, id, end)
            }
            LegEvent::Progress(response) if response.status == Status::RINGING => {
                self.seats.entry(id).and_modify(|seat| seat.told = seat.telling);
                self.on_ringing(session, cx);
            }
            LegEvent::Progress(response) => {
                if let Some(setup) = self
                    .setup
                    .as_mut()
                    .filter(|_| response.headers.has_token("P-Answer-State", "Unconfirmed"))
                {
                    setup.unconfirmed.insert(id);
                }
            }
            LegEvent::Answered(response) if session.take_answer(cx, id, &response) => {
                self.seats.entry(id).and_modify(|seat| seat.told = seat.telling.take());
                if let Some(trunk) = session.trunk.as_mut().filter(|it| it.id == id) {
                    trunk.session = patch::session_of(&response.headers);
                }
                self.on_joined(session, cx, id);
            }
            LegEvent::Answered(_) => self.dismiss(session, cx, id, Some(Release::NoMedia)),

            LegEvent::Reinvite(request) => {
                if let Err(refusal) = self.on_reinvite(session, cx, id, &request) {
                    let response = refusal.by(&cx.config.domain);
                    session.refuse(cx, id, response);
                }
            }
            LegEvent::ReinviteAnswered(response) => {
                self.on_reinvite_answered(session, cx, id, &response)
            }
            LegEvent::Ended(end) => {
                let unwilling = match &end {
                    End::Refused(response) => {
                        ![Status::NOT_FOUND, Status::REQUEST_TIMEOUT, Status::SERVICE_UNAVAILABLE]
                            .contains(&response.status)
                    }
                    End::Bye(bye) => {
                        let reason = Release::read(&bye.headers);
                        self.interrupted |= cx.config.cluster && reason == Some(Release::Shutdown);
                        !matches!(
                            reason,
                            Some(Release::PeerLost | Release::NoKey | Release::Shutdown)
                        )
                    }
                    End::Cancelled => true,
                    End::Lost => false,
                };
                // 9.2.1.5.2.2: a non-controlling function passes on the best refusal (RFC 3261 16.7).
                let class = |status: Status| status.0 / 100 % 6;
                if let (End::Refused(response), Some(setup)) = (end, &mut self.setup)
                    && (!self.follows || class(response.status) <= class(setup.refusal.status))
                {
                    setup.refusal = response;
                }
                if unwilling {
                    self.dismiss(session, cx, id, None)
                } else {
                    session.remove(cx, id, None)
                }
            }
            LegEvent::Confirmed | LegEvent::Request(..) | LegEvent::Response(..) => {}
        }
    }

    pub fn on_timer(&mut self, session: &mut Session, cx: &mut Context, timer: Timer) {
        match timer {
            Timer::Duration => session.release(cx, Some(Release::MaximumDuration)),
            Timer::NoAnswer(id) => self.dismiss(session, cx, id, None),
            Timer::Tng1 => self.on_tng1(),
            Timer::Link => _ = self.link(session, cx),
            Timer::Reinvite(id) => self.tell_priority(session, cx, id),
            Timer::Conference => self.notify_conference(session, cx),
        }
    }

    /// 9.2.1.4.4.3: removes a user who is no longer affiliated.
    pub fn expel(&mut self, session: &mut Session, cx: &mut Context, user: &McVideoId) {
        if let Some(&id) = self.by_user.get(user) {
            session.remove(cx, id, Some(Release::NotAffiliated));
        }
    }

    /// A member's leg is gone, for whatever reason.
    pub fn on_departure(&mut self, session: &mut Session, cx: &mut Context, id: MemberId) {
        let Some(seat) = self.seats.remove(&id) else { return };
        if let Some(setup) = &mut self.setup {
            setup.on_departure(id);
        }
        if !seat.trunk && seat.told != Some(cx.conditions.revision(&self.group.id)) {
            cx.owe(&seat.user, &self.group.id, Subject::Priority(None));
        }
        // A user who has come back on another leg has not left.
        if self.by_user.get(&seat.user) != Some(&id) {
            return;
        }
        self.by_user.remove(&seat.user);
        self.subscribers.remove(cx, &seat.user);
        self.conference_changed(session, cx);
    }

    /// Answers the caller, or releases the call (6.3.8.1), if it is time to.
    pub fn review(&mut self, session: &mut Session, cx: &mut Context) {
        let reason = if std::mem::take(&mut self.interrupted) {
            Release::Moved
        } else {
            Release::GroupCallOver
        };
        if session.members.is_empty() {
            self.remember_leavers(cx);
            return self.subscribers.clear(cx);
        }
        if self.setup.is_some() {
            return self.review_setup(session, cx);
        }
        if self.excused && self.priority == Priority::Normal {
            return session.release(cx, Some(Release::Policy));
        }
        let was_on_air =
            std::mem::replace(&mut self.on_air, self.broadcast && session.is_anyone_transmitting());
        let ordinary =
            self.priority == Priority::Normal && self.group.kind == GroupKind::Prearranged;
        let without_caller = !self.by_user.contains_key(&self.caller)
            && (self.broadcast || (ordinary && self.group.ends_with_caller && !self.follows));
        if session.joined == 0
            || (session.trunk.is_some() && session.members.len() == 1)
            || (ordinary && session.members.len() == 1)
            || without_caller
            || (was_on_air && !self.on_air)
        {
            session.release(cx, Some(reason));
        }
    }

    fn on_joined(&mut self, session: &mut Session, cx: &mut Context, id: MemberId) {
        if let Some(setup) = &mut self.setup {
            setup.on_answer(id);
        }
        if session.is_trunk(id) {
            self.on_trunk_joined(session, cx);
        }
        self.rank(session, cx, id);
        self.tell_priority(session, cx, id);
        self.conference_changed(session, cx);
    }

    /// Removes a member for good.
    fn dismiss(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        id: MemberId,
        reason: Option<Release>,
    ) {
        self.left.extend(self.seats.get(&id).map(|it| it.user.clone()));
        session.remove(cx, id, reason);
    }

    fn seat(&mut self, cx: &Context, id: MemberId, user: &McVideoId, telling: Option<u64>) {
        let device = cx.device_of(user, &self.group.id);
        self.seats.insert(
            id,
            Seat {
                user: user.clone(),
                trunk: cx.standing(&self.group.id, user).is_none(),
                device,
                told: cx.conditions.announced(&self.group.id),
                answered: None,
                telling,
            },
        );
        self.by_user.insert(user.clone(), id);
        self.left.remove(user);
    }
}
