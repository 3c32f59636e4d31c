//! Making a private call (TS 24.281 10.2.2.2.1).

use sightline_wire::{
    McVideoId,
    sip::{Commencement, Method, Request, Response, Status},
    xml::{Info, ResourceList, SessionType},
};

use super::{ActionError, Attempt, CallState, Context, call::Call};
use crate::{CallId, Priority};

/// Who may send video in a private call.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Direction {
    /// Both parties.
    #[default]
    Both,
    /// Only the callee: "show me your camera".
    Pull,
    /// Only the caller: "look at this".
    Push,
}

/// What a user asks for with a private call.
#[derive(Debug, Clone)]
pub struct PrivateCall {
    /// The callee.
    pub to: McVideoId,
    /// Whether that is a functional alias, whose holder is to be called.
    pub to_alias: bool,
    /// Further callees. All ring, and the first to answer gets the call.
    pub also: Vec<McVideoId>,
    /// How the callee is asked to answer.
    pub commencement: Commencement,
    /// Who may send.
    pub direction: Direction,
    /// Whether it is an emergency call.
    pub emergency: bool,
    /// Whether an emergency comes with an alert.
    pub alert: bool,
    /// Whether it goes straight to the callee, without a server.
    pub off_network: bool,
    /// Whether sending needs a grant.
    pub transmission_control: bool,
    /// Whether the call doubles as a request to transmit (6.4).
    pub transmit: bool,
}

impl PrivateCall {
    /// An ordinary call to one user, with transmission control.
    pub fn new(to: McVideoId, commencement: Commencement) -> Self {
        let (also, direction) = (Vec::new(), Direction::Both);
        Self {
            to,
            to_alias: false,
            also,
            commencement,
            direction,
            emergency: false,
            alert: false,
            off_network: false,
            transmission_control: true,
            transmit: false,
        }
    }
}

impl Direction {
    pub(super) fn of(session_type: Option<&SessionType>) -> Self {
        match session_type {
            Some(SessionType::Pull) => Self::Pull,
            Some(SessionType::Push) => Self::Push,
            _ => Self::Both,
        }
    }
}

impl Call {
    pub fn originate_private(
        cx: &mut Context,
        id: CallId,
        wish: PrivateCall,
    ) -> Result<Self, ActionError> {
        if !wish.also.is_empty()
            && (wish.to_alias || wish.emergency || wish.direction != Direction::Both)
        {
            return Err(ActionError::OneCalleeOnly);
        }
        let transmit = wish.transmit && wish.direction != Direction::Pull;
        let priority = if wish.emergency { Priority::Emergency } else { cx.priority(&wish.to) };
        let encrypted = cx.offers_srtp(cx.keys.has_keyring(), priority)?;
        // A Connect cannot bring the key of whoever answers first.
        let may_refer = wish.transmission_control
            && !wish.emergency
            && !wish.to_alias
            && (!encrypted || wish.also.is_empty());
        let state = CallState {
            encrypted,
            transmission_control: wish.transmission_control,
            direction: wish.direction,
            also: wish.also,
            called_alias: wish.to_alias.then(|| wish.to.clone()),
            ..Self::state(cx, id, wish.to, wish.commencement, transmit)
        };
        let attempt = wish
            .emergency
            .then_some(Attempt::Raise { priority: Priority::Emergency, alert: wish.alert });
        Self::originate(cx, state, None, may_refer, |call, cx| {
            call.requests.attempt = attempt;
            call.private_invite(cx)
        })
    }

    /// Calls the holder whom a 300 names for our alias. False if the response is no such thing.
    pub(super) fn follow_alias(&mut self, cx: &mut Context, response: &Response) -> bool {
        let holder = response.body.get::<Info>().ok().flatten().and_then(|it| it.request_uri);
        let Some(holder) = holder.filter(|it| {
            response.status == Status::MULTIPLE_CHOICES
                && self.calls_alias()
                && *it != self.state.peer
        }) else {
            return false;
        };
        self.state.peer = holder;
        let invite = self.private_invite(cx);
        self.dispatch(cx, invite);
        true
    }

    /// Of several callees, the 2xx names the one who answered.
    pub(super) fn on_private_answer(&mut self, response: &Response) {
        let also = std::mem::take(&mut self.state.also);
        if let Some(winner) = response
            .headers
            .address("P-Asserted-Identity")
            .and_then(|it| it.id())
            .filter(|it| also.contains(it))
        {
            self.state.peer = winner;
        }
    }

    /// The parameters and the list of a private call's INVITE or re-INVITE.
    pub(super) fn private_info(&self, request: &mut Request, info: Info) -> Info {
        let state = &self.state;
        request.body.set(&ResourceList(
            [&state.peer].into_iter().chain(&state.also).map(ToString::to_string).collect(),
        ));
        let session_type = match state.direction {
            Direction::Both if state.also.is_empty() => SessionType::Private,
            Direction::Both => SessionType::FirstToAnswer,
            Direction::Pull => SessionType::Pull,
            Direction::Push => SessionType::Push,
        };
        let called_alias =
            state.called_alias.clone().filter(|_| !self.calls_alias() && !state.incoming);
        Info {
            session_type: Some(session_type),
            request_uri: None,
            to_alias: self.calls_alias(),
            called_alias,
            ..info
        }
    }

    /// Whether we do not know yet who holds the alias that we call.
    pub(super) fn calls_alias(&self) -> bool {
        self.state.called_alias.as_ref() == Some(&self.state.peer)
    }

    pub(super) fn private_invite(&mut self, cx: &mut Context) -> Request {
        if let Some(attempt) = self.requests.attempt.as_ref().filter(|_| !self.calls_alias()) {
            let _ = cx.private_condition(&self.state.peer).map(|it| it.attempt(attempt));
        }
        let mut invite = Request::new(Method::Invite, &cx.config.participating);
        invite.body.set(
            self.negotiation.offer(true, self.state.transmission_control.then_some(self.params)),
        );
        invite.headers.request_commencement(self.state.commencement);
        self.describe(cx, invite)
    }
}
