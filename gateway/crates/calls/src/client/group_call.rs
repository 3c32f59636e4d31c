//! What a group call adds to a client's call (TS 24.281 9.2.1.2, 9.2.2.2, 9.2.3.2).

use sightline_wire::{
    Body, McVideoId,
    sip::{Commencement, ICSI, Method, Request, Response, Status, Warning},
    xml::{Conference, Info, SessionType},
};

use super::{ActionError, Attempt, Context, GroupCallState, call::Call};
use crate::{CallId, Priority, sip::SubscriptionId};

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
        let priority = wish.priority.max(cx.priority(group));
        // A clear offer could make an emergency go clear for nothing.
        let keyed = cx.keys.groups.contains_key(group)
            || (priority > Priority::Normal && cx.keys.is_expecting(cx.now));
        state.encrypted = cx.offers_srtp(keyed, priority).inspect_err(|_| {
            if wish.priority == Priority::Emergency {
                let _ = cx.send_message(group, Attempt::Alert);
            }
        })?;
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
            asked: Some(asked).filter(|it| *it < wish.priority),
            rejoining: session.is_some(),
            ..GroupPart::default()
        };
        let call = Self::originate(
            cx,
            state,
            Some(part),
            wish.broadcast && attempt.is_none(),
            |call, cx| {
                call.requests.attempt = attempt;
                call.group_invite(cx, session)
            },
        )?;
        wish.attempt()
            .iter()
            .for_each(|attempt| _ = cx.condition(group).map(|it| it.attempt(attempt)));
        Ok(call)
    }

    /// The call is answered, by us or by the server.
    pub(super) fn on_group_joined(&mut self, cx: &mut Context, response: Option<&Response>) {
        let (Some(part), group) = (&mut self.group, &self.state.peer) else { return };
        if let Some(response) = response {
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
            let refused = std::mem::replace(&mut self.requests.attempt, wish.attempt());
            if let Ok(condition) = cx.condition(&wish.group) {
                refused.iter().for_each(|it| condition.fail(it));
                self.requests.attempt.iter().for_each(|it| condition.attempt(it));
            }
        } else if response.status != Status::NOT_FOUND || !std::mem::take(&mut part.rejoining) {
            return false;
        }
        let invite = self.group_invite(cx, None);
        self.dispatch(cx, invite);
        true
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

    pub(super) fn group_invite(&mut self, cx: &mut Context, session: Option<String>) -> Request {
        let mut invite = Request::new(
            Method::Invite,
            session.unwrap_or_else(|| cx.config.participating.clone()),
        );
        invite.body.set(self.negotiation.offer(true, Some(self.params)));
        self.describe(cx, invite)
    }

    pub(super) fn group_info(&self, info: Info) -> Info {
        let chat = self.group.as_ref().is_some_and(|it| it.chat);
        let session_type = Some(if chat { SessionType::Chat } else { SessionType::Prearranged });
        Info {
            session_type,
            broadcast: self.state.group.as_ref().is_some_and(|it| it.broadcast),
            ..info
        }
    }
}
