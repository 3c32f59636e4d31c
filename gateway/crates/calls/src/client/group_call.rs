//! What a group call adds to a client's call (TS 24.281 9.2.1.2, 9.2.2.2, 9.2.3.2).

use std::time::{Duration, Instant};

use sightline_wire::{
    Body, McVideoId,
    sip::{Commencement, ICSI, Method, Request, Response, Status, Warning},
    xml::{Conference, Info, SessionType},
};

use super::{ActionError, Attempt, ClientEvent, Context, GroupCallState, Phase, call::Call};
use crate::{CallId, Priority, priority::Revision, refusal::speech_offer, sip::SubscriptionId};

/// The wait before a re-INVITE that met another is sent again. It is far under RFC 3261's, since
/// someone is in danger.
const RETRY: (Duration, Duration) = (Duration::from_millis(200), Duration::from_millis(900));
/// Participants that are kept track of.
const MAX_PARTICIPANTS: usize = 2048;

/// What a user asks for with a group call.
#[derive(Debug, Clone)]
pub struct GroupCall {
    /// The group.
    pub group: McVideoId,
    /// Whether it is thought to be a chat group. A wrong guess costs a round trip.
    pub chat: bool,
    /// How urgent it is.
    pub priority: Priority,
    /// Whether an emergency comes with an alert.
    pub alert: bool,
    /// Whether only the caller may transmit (6.2.8.2).
    pub broadcast: bool,
    /// Whether the call doubles as a request to transmit (6.4).
    pub transmit: bool,
}

impl GroupCall {
    /// An ordinary prearranged call.
    pub fn new(group: McVideoId) -> Self {
        Self {
            group,
            chat: false,
            priority: Priority::Normal,
            alert: false,
            broadcast: false,
            transmit: false,
        }
    }

    pub(super) fn attempt(&self) -> Option<Attempt> {
        let (priority, alert) = (self.priority, self.alert && self.priority == Priority::Emergency);
        (priority > Priority::Normal).then_some(Attempt::Raise { priority, alert })
    }
}

#[derive(Debug, Default)]
pub(super) struct GroupPart {
    pub chat: bool,
    /// What our INVITE or re-INVITE that is under way asks for, and what waits behind it.
    pub attempt: Option<Attempt>,
    pub next: Option<Attempt>,
    pub retry: Option<Instant>,
    pub subscription: Option<SubscriptionId>,
    /// The priority that the user asked for, if their emergency state has raised it.
    asked: Option<Priority>,
    /// The INVITE named a session identity.
    rejoining: bool,
    /// It has been sent again for the other kind of group.
    corrected: bool,
}

impl Call {
    /// 9.2.1.2.1.1, or 9.2.1.2.4.1 if we have been in the group's call before.
    pub fn originate_group(
        cx: &mut Context,
        id: CallId,
        wish: &GroupCall,
        asked: Priority,
    ) -> Result<Self, ActionError> {
        let (group, attempt) = (&wish.group, wish.attempt());
        cx.condition(group)?;
        let mut state = Self::state(cx, id, group.clone(), Commencement::Automatic, wish.transmit);
        state.group = Some(GroupCallState {
            caller: None,
            broadcast: wish.broadcast,
            participants: Vec::new(),
        });
        let session =
            cx.groups.sessions.remove(group).filter(|_| attempt.is_none() && !wish.broadcast);
        if wish.chat || attempt.is_some() {
            cx.allow_affiliation(group);
        }
        let part = GroupPart {
            chat: wish.chat,
            attempt,
            asked: Some(asked).filter(|it| *it < wish.priority),
            rejoining: session.is_some(),
            ..GroupPart::default()
        };
        let call =
            Self::originate(cx, state, Some(part), |call, cx| call.group_invite(cx, session))?;
        wish.attempt()
            .iter()
            .for_each(|attempt| _ = cx.condition(group).map(|it| it.attempt(attempt)));
        Ok(call)
    }

    /// Upgrades the call or cancels its priority (9.2.1.2.1.3 to 9.2.1.2.1.5), when its turn comes.
    pub fn request(&mut self, cx: &mut Context, attempt: Attempt) {
        if let Some(part) = &mut self.group {
            part.next = Some(attempt);
            self.send_request(cx);
        }
    }

    pub fn send_request(&mut self, cx: &mut Context) {
        let Some(part) = &mut self.group else { return };
        let group = &self.state.peer;
        if part.attempt.is_none() {
            part.attempt = part.next.take().filter(
                |it| !matches!(it, Attempt::Cancel(priority) if *priority != cx.priority(group)),
            );
            let Some(attempt) = &part.attempt else { return };
            let _ = cx.condition(group).map(|it| it.attempt(attempt));
        } else if part.retry.take_if(|it| *it <= cx.now).is_none() {
            return;
        }
        let mut request = Request::new(Method::Invite, "");
        request.body.set(self.negotiation.offer_again(self.params_in_use()));
        let request = self.about_group(cx, request);
        cx.sip.reinvite(self.leg, request);
    }

    pub(super) fn on_reinvite_answered(&mut self, cx: &mut Context, response: &Response) {
        let Some(part) = &mut self.group else { return };
        if response.status == Status::REQUEST_PENDING {
            part.retry = Some(cx.now + cx.random.between(RETRY.0, RETRY.1));
            return;
        }
        if let (Some(state), Some(Attempt::Raise { .. })) = (&mut self.state.group, &part.attempt) {
            // A listener's emergency turns a broadcast into a call in which anyone may transmit.
            state.broadcast &= !(self.state.incoming && response.status.is_success());
        }
        part.attempt
            .take()
            .into_iter()
            .for_each(|attempt| cx.conclude(&self.state.peer, attempt, response));
        if let (true, Ok(answer)) = (response.status.is_success(), speech_offer(&response.body)) {
            self.connect(cx, &answer);
        }
    }

    /// The call is answered, by us or by the server.
    pub(super) fn on_group_joined(&mut self, cx: &mut Context, response: Option<&Response>) {
        let (Some(part), group) = (&mut self.group, &self.state.peer) else { return };
        if let Some(response) = response {
            part.attempt
                .take()
                .into_iter()
                .for_each(|attempt| cx.conclude(group, attempt, response));
            cx.groups
                .sessions
                .extend(response.headers.address("Contact").map(|it| (group.clone(), it.uri)));
        }
        let watched = cx.config.watch_participants
            && self.state.group.as_ref().is_some_and(|it| !it.broadcast);
        if let Some(session) = cx.groups.sessions.get(group).filter(|_| watched).cloned() {
            let request = Request::new(Method::Subscribe, &session)
                .with("P-Preferred-Service", ICSI)
                .with("Event", "conference")
                .with("Accept", "application/conference-info+xml, multipart/mixed")
                .with_body(
                    Body::default()
                        .with(&Info { request_uri: Some(group.clone()), ..Info::default() }),
                );
            part.subscription = Some(cx.sip.subscribe(
                request,
                cx.config.id.as_str(),
                &session,
                cx.contact(),
                cx.flow,
            ));
        }
    }

    /// Sends the INVITE again if its refusal says how. False if the call is over.
    pub(super) fn try_again(&mut self, cx: &mut Context, response: &Response) -> bool {
        let Some(part) = &mut self.group else { return false };
        let other_kind = response
            .headers
            .warnings()
            .any(|it| [Warning::PREARRANGED_GROUP, Warning::CHAT_GROUP].contains(&it));
        if other_kind && !std::mem::replace(&mut part.corrected, true) {
            part.chat = !part.chat;
        } else if let Some(priority) = part.asked.take_if(|_| response.status == Status::FORBIDDEN)
        {
            // They may not make emergency calls here, which must not keep them from calling at all.
            let wish = GroupCall { priority, ..GroupCall::new(self.state.peer.clone()) };
            let refused = std::mem::replace(&mut part.attempt, wish.attempt());
            if let Ok(condition) = cx.condition(&wish.group) {
                refused.iter().for_each(|it| condition.fail(it));
                part.attempt.iter().for_each(|it| condition.attempt(it));
            }
        } else if response.status != Status::NOT_FOUND || !std::mem::take(&mut part.rejoining) {
            return false;
        }
        let invite = self.group_invite(cx, None);
        self.leg = Self::send_invite(cx, invite);
        true
    }

    /// The indicators in the server's INVITE, re-INVITE or INFO.
    pub(super) fn on_group_request(&mut self, cx: &mut Context, request: &Request) {
        let (now, group) = (cx.now, &self.state.peer);
        let Some(info) =
            self.group.as_ref().and_then(|_| request.body.get::<Info>().ok().flatten())
        else {
            return;
        };
        let Ok(condition) = cx.condition(group) else { return };
        if request.method == Method::Invite {
            condition.on_request(now, request, &info);
            if let Some(state) =
                self.state.group.as_mut().filter(|_| Revision::read(&request.headers).is_some())
            {
                state.broadcast = info.broadcast;
            }
        } else if let Some(refused) = condition.on_info(now, &info) {
            cx.events.push_back(ClientEvent::Refused(group.clone(), refused, None));
        }
    }

    /// 9.2.3.2.
    pub fn on_conference(&mut self, body: &Body) {
        let (Some(state), Ok(Some(conference))) = (&mut self.state.group, body.get::<Conference>())
        else {
            return;
        };
        let participants = &mut state.participants;
        participants
            .retain(|user| conference.partial && conference.users.iter().all(|it| it.0 != *user));
        participants.extend(conference.users.into_iter().filter(|it| it.1).map(|it| it.0));
        participants.truncate(MAX_PARTICIPANTS);
    }

    /// Whether the call can carry a re-INVITE, now or as soon as we have answered.
    pub fn can_carry_request(&self) -> bool {
        self.state.incoming || self.state.phase == Phase::Active
    }

    fn group_invite(&mut self, cx: &mut Context, session: Option<String>) -> Request {
        let mut invite = Request::new(
            Method::Invite,
            session.unwrap_or_else(|| cx.config.participating.clone()),
        );
        invite.body.set(self.negotiation.offer(true, Some(self.params)));
        self.about_group(cx, invite)
    }

    /// Adds `mcvideo-info`, and the Resource-Priority of the state that the request leads to.
    fn about_group(&self, cx: &mut Context, mut request: Request) -> Request {
        let (group, part) = (&self.state.peer, self.group.as_ref());
        let attempt = part.and_then(|it| it.attempt.as_ref());
        let priority = match attempt {
            Some(Attempt::Raise { priority, .. }) => *priority,
            Some(_) => Priority::Normal,
            None => cx.priority(group),
        };
        let info = cx.express(group, attempt.unwrap_or(&Attempt::Affiliate), &mut request);
        let session_type = Some(if part.is_some_and(|it| it.chat) {
            SessionType::Chat
        } else {
            SessionType::Prearranged
        });
        request.body.set(&Info {
            session_type,
            broadcast: self.state.group.as_ref().is_some_and(|it| it.broadcast),
            ..info
        });
        match (priority, attempt) {
            (Priority::Normal, None) => request,
            _ => request.with("Resource-Priority", priority.resource_priority()),
        }
    }
}
