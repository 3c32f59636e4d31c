//! Keeping a running call, and everyone in it, at its group's priority (TS 24.281 9.2.1.4.7,
//! 9.2.1.4.8).

use std::time::Duration;

use sightline_media::MemberId;
use sightline_wire::{
    McVideoId,
    sip::{Method, Request, Response, Status},
    xml::{Info, Location, SessionType},
};

use super::GroupCall;
use crate::{
    GroupKind, Priority,
    priority::Revision,
    refusal::{Refusal, speech_offer},
    server::{
        Context,
        conditions::Subject,
        controlling::session::{Session, Timer},
        distress::validate,
    },
};

/// The wait before a re-INVITE that met another is sent again (RFC 3261 14.1).
const RETRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(2));

impl GroupCall {
    /// Whether the call tells `user` of the group's present priority, so that no MESSAGE need to.
    pub fn informs(&self, session: &Session, cx: &Context, user: &McVideoId) -> bool {
        self.by_user
            .get(user)
            .and_then(|id| self.seats.get(id).zip(session.members.get(id)))
            .is_some_and(|(seat, member)| {
                member.joined || seat.telling == Some(cx.conditions.revision(&self.group.id))
            })
    }

    /// Brings the timers, transmission control and the members up to the group's priority.
    pub fn follow(&mut self, session: &mut Session, cx: &mut Context) {
        let priority = cx.conditions.priority(&self.group.id);
        let before = std::mem::replace(&mut self.priority, priority);
        // 6.3.3.5.2: TNG2 takes the place of TNG3, which starts afresh afterwards.
        if (before == Priority::Emergency) != (priority == Priority::Emergency) {
            let tng3 = self.group.max_duration.filter(|_| priority != Priority::Emergency);
            session.timers.follow(Timer::Duration, tng3.map(|it| cx.now + it));
        }
        if priority > before && std::mem::take(&mut self.unlinked) {
            session.timers.set(Timer::Link, cx.now);
        }
        session.set_priority(cx, priority);
        for id in self.seats.keys().copied().collect::<Vec<MemberId>>() {
            self.tell_priority(session, cx, id);
        }
    }

    /// Lets a member who raised the priority outrank the others.
    pub(super) fn rank(&self, session: &mut Session, cx: &mut Context, id: MemberId) {
        if self
            .seats
            .get(&id)
            .is_some_and(|it| cx.conditions.raised_by(&self.group.id, &it.user) > Priority::Normal)
        {
            session.control(cx).set_priority(cx.now, self.priority, Some(id));
        }
    }

    /// 9.2.1.4.7.
    pub(super) fn on_reinvite(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        id: MemberId,
        request: &Request,
    ) -> Result<(), Refusal> {
        let user = self.seats.get(&id).map(|it| it.user.clone()).ok_or(Status::DOES_NOT_EXIST)?;
        let (offer, info) =
            (speech_offer(&request.body)?, request.body.get::<Info>()?.unwrap_or_default());
        validate(&info)?;
        session.check_later_offer(&offer)?;
        if session.is_trunk(id) {
            cx.mirror((&user, &self.group.id), request, &info);
            session.take_offer(id, offer, false);
            session.accept(cx, id, Response::new(Status::OK));
            return Ok(());
        }
        let group = cx.group_of(Some(&self.group.id), &user)?;
        cx.check_priority(&group, &user, request, &info)?;
        let upgrade = Priority::raised_by(&info) > Priority::Normal;
        let mut response = Response::new(Status::OK);
        self.apply(session, cx, id, (request, &info), &mut response);
        session.take_offer(id, offer, upgrade);
        session.accept(cx, id, response);
        Ok(())
    }

    /// Carries out what a member's checked request asks for, and says so in `response`.
    pub(super) fn apply(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        id: MemberId,
        (request, info): (&Request, &Info),
        response: &mut Response,
    ) {
        let (Some(seat), Some(group)) =
            (self.seats.get_mut(&id), cx.directory.group(&self.group.id))
        else {
            return;
        };
        let before = cx.conditions.revision(&group.id);
        let outcome = cx.apply_priority(&group, &seat.user, request, info);
        if outcome.effective {
            response.headers.push(
                Revision::FIELD,
                cx.conditions
                    .describe(cx.now, &group.id, &Subject::Priority(Some(seat.user.clone())))
                    .2,
            );

            // A later caller has still to hear who raised it first.
            seat.answered = Some(cx.conditions.revision(&group.id))
                .filter(|it| *it != before)
                .or(seat.answered);
        }
        // Someone in danger has to be seen, and to stay when the broadcaster goes.
        if self.broadcast
            && outcome.effective
            && seat.user != self.caller
            && Priority::raised_by(info) > Priority::Normal
        {
            (self.broadcast, self.on_air) = (false, false);
            session.control(cx).end_broadcast();
        }
        session.members.entry(id).and_modify(|it| it.pending = outcome.pending);
        if self.priority != cx.conditions.priority(&group.id) {
            self.follow(session, cx);
        }
        self.rank(session, cx, id);
    }

    /// Sends a member a re-INVITE, if it is behind (6.3.3.1.6, 6.3.3.1.15).
    pub(super) fn tell_priority(&mut self, session: &mut Session, cx: &mut Context, id: MemberId) {
        let revision = Some(cx.conditions.revision(&self.group.id));
        let behind = self
            .seats
            .get_mut(&id)
            .filter(|it| !it.trunk && it.telling.is_none() && it.told.max(it.answered) != revision);
        let Some(seat) = behind.filter(|_| session.members.get(&id).is_some_and(|it| it.joined))
        else {
            return;
        };
        seat.telling = revision;
        let user = seat.user.clone();
        let (info, mut reinvite) = self.announcement(cx, &user, Request::new(Method::Invite, ""));
        reinvite.body.set(&info);
        session.reinvite(cx, id, reinvite);
    }

    pub(super) fn on_reinvite_answered(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        id: MemberId,
        response: &Response,
    ) {
        let Some(seat) = self.seats.get_mut(&id) else { return };
        let told = seat.telling.take();
        if response.status == Status::REQUEST_PENDING {
            return session
                .timers
                .set(Timer::Reinvite(id), cx.now + cx.random.between(RETRY.0, RETRY.1));
        }
        seat.told = told;
        if !response.status.is_success() || !session.take_answer(cx, id, response) {
            cx.owe(&seat.user, &self.group.id, Subject::Priority(None));
        }
        self.tell_priority(session, cx, id);
    }

    /// The group's priority as `user` is told it: the indicators, and `request` with the rest.
    pub(super) fn announcement(
        &self,
        cx: &Context,
        user: &McVideoId,
        request: Request,
    ) -> (Info, Request) {
        let group = &self.group.id;
        let (mut info, _, revision) =
            cx.conditions.describe(cx.now, group, &Subject::Priority(None));
        let mut request = request
            .with("Resource-Priority", self.priority.resource_priority())
            .with(Revision::FIELD, revision);
        if let (Some(true), Some(raiser)) = (info.emergency, info.calling_user.clone()) {
            let (alert, body, _) = cx.conditions.describe(cx.now, group, &Subject::Alert(raiser));
            Location::of(&body).iter().for_each(|it| request.body.set(it));
            info.alert = alert.alert;
        }
        info.alias = info.calling_user.as_ref().and_then(|it| cx.aliases.any(it));
        let session_type = if self.group.kind == GroupKind::Chat {
            SessionType::Chat
        } else {
            SessionType::Prearranged
        };
        (
            Info {
                session_type: Some(session_type),
                request_uri: Some(user.clone()),
                broadcast: self.broadcast,
                ..info
            },
            request,
        )
    }
}
