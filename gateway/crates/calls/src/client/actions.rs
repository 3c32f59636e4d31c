//! What a user can ask of a client.

use std::time::Instant;

use sightline_wire::{
    McVideoId,
    xml::{AnswerMode, Location},
};

use super::{ActionError, Attempt, Client, Context, GroupCall, Phase, PrivateCall, call::Call};
use crate::{CallId, Priority, Secret, SessionPlane};

impl<P: SessionPlane> Client<P> {
    /// Starts a private call.
    pub fn call(&mut self, now: Instant, wish: PrivateCall) -> Result<CallId, ActionError> {
        self.step(now, |client| client.start(false, |cx, id| Call::originate_private(cx, id, wish)))
    }

    /// Starts a group's call, joins it, or answers it if it rings. Above normal priority it
    /// raises the group's state, also from within the call.
    pub fn call_group(&mut self, now: Instant, wish: GroupCall) -> Result<CallId, ActionError> {
        self.step(now, |client| client.enter_group(wish))
    }

    /// Ends a group's emergency or imminent peril: by re-INVITE in its call, else by MESSAGE.
    pub fn cancel_priority(&mut self, now: Instant, group: &McVideoId) -> Result<(), ActionError> {
        self.step(now, |client| {
            let cx: &mut Context = &mut client.cx;
            if cx.groups.unsent_calls.remove(group).is_some()
                && cx.priority(group) == Priority::Normal
            {
                return Ok(());
            }
            let attempt = Attempt::Cancel(
                Some(cx.priority(group))
                    .filter(|it| *it > Priority::Normal)
                    .ok_or(ActionError::NothingToCancel)?,
            );
            match client
                .calls
                .values_mut()
                .find(|it| it.is_with(group) && it.state.phase == Phase::Active)
            {
                Some(call) => call.request(cx, attempt),
                None => cx.send_message(group, attempt)?,
            }
            Ok(())
        })
    }

    /// Sends an emergency alert to a group.
    pub fn alert(&mut self, now: Instant, group: &McVideoId) -> Result<(), ActionError> {
        self.step(now, |client| Context::send_message(&mut client.cx, group, Attempt::Alert))
    }

    /// Cancels anyone's emergency alert.
    pub fn cancel_alert(
        &mut self,
        now: Instant,
        group: &McVideoId,
        owner: &McVideoId,
    ) -> Result<(), ActionError> {
        self.cx.groups.unsent_alerts.retain(|it| it != group || *owner != self.cx.config.id);
        self.step(now, |client| {
            Context::send_message(&mut client.cx, group, Attempt::CancelAlert(owner.clone()))
        })
    }

    /// Asks to be affiliated to a group, or no longer. The wish outlasts a restart of the server.
    pub fn affiliate(
        &mut self,
        now: Instant,
        group: &McVideoId,
        affiliated: bool,
    ) -> Result<(), ActionError> {
        self.step(now, |client| Context::choose(&mut client.cx, group, affiliated))
    }

    /// Picks up a ringing call.
    pub fn answer(&mut self, now: Instant, call: CallId) -> Result<(), ActionError> {
        self.act(now, call, Call::answer)?
    }

    /// Turns down a ringing call.
    pub fn decline(&mut self, now: Instant, call: CallId) -> Result<(), ActionError> {
        self.act(now, call, Call::decline)?
    }

    /// Ends a call in any phase. A group call goes on for the others.
    pub fn hang_up(&mut self, now: Instant, call: CallId) -> Result<(), ActionError> {
        self.act(now, call, Call::hang_up)
    }

    /// Asks to transmit, or stops.
    pub fn set_sending(
        &mut self,
        now: Instant,
        call: CallId,
        wanted: bool,
    ) -> Result<(), ActionError> {
        self.act(now, call, |call, cx| call.set_sending(cx, wanted))?
    }

    /// Asks to receive someone's transmission, or stops.
    pub fn set_receiving(
        &mut self,
        now: Instant,
        id: CallId,
        sender: &McVideoId,
        wanted: bool,
    ) -> Result<(), ActionError> {
        let found = self.act(now, id, |call, cx| {
            call.media.as_mut().is_some_and(|it| it.set_receiving(cx, id, sender, wanted))
        })?;
        found.then_some(()).ok_or(ActionError::NotTransmitting)
    }

    /// Asks the server to end another user's transmission.
    pub fn revoke(
        &mut self,
        now: Instant,
        call: CallId,
        sender: &McVideoId,
    ) -> Result<(), ActionError> {
        let asked = self.act(now, call, |call, _| {
            call.media.as_mut().is_some_and(|it| it.revoke(now, sender))
        })?;
        asked.then_some(()).ok_or(ActionError::NoControl)
    }

    /// Changes how calls are answered, and tells the server.
    pub fn set_answer_mode(&mut self, now: Instant, mode: AnswerMode) {
        self.cx.config.answer_mode = mode;
        self.step(now, |client| client.registration.settings_changed(&mut client.cx));
    }

    /// Sets the place that later alerts report.
    pub fn set_location(&mut self, location: Option<Location>) {
        self.cx.config.location = location;
    }

    /// Follows a change of password.
    pub fn set_secret(&mut self, secret: Secret) {
        self.cx.sip.set_secret(secret);
    }

    /// Hangs up every call and ends the registration.
    pub fn log_off(&mut self, now: Instant) {
        self.cx.groups.retry = None;
        self.step(now, |client| {
            client.calls.values_mut().for_each(|call| call.hang_up(&mut client.cx));
            client.registration.log_off(&mut client.cx);
        });
    }

    /// Tries the emergencies and alerts again that have not reached the server.
    pub(super) fn send_unsent(&mut self) {
        for wish in std::mem::take(&mut self.cx.groups.unsent_calls).into_values() {
            let _ = self.enter_group(wish);
        }
        for group in std::mem::take(&mut self.cx.groups.unsent_alerts) {
            let _ = Context::send_message(&mut self.cx, &group, Attempt::Alert);
        }
    }

    pub(super) fn enter_group(&mut self, mut wish: GroupCall) -> Result<CallId, ActionError> {
        let cx: &mut Context = &mut self.cx;
        if let Some(call) = self.calls.values_mut().find(|it| it.is_with(&wish.group)) {
            if call.can_carry_request() || wish.priority == Priority::Normal {
                let _ = call.answer(cx);
                wish.attempt().into_iter().for_each(|attempt| call.request(cx, attempt));
                if wish.transmit {
                    let _ = call.set_sending(cx, true);
                }
                return Ok(call.state.id);
            }
            // An emergency does not wait for an ordinary call to be answered.
            call.hang_up(cx);
            self.settle();
        }
        let asked = wish.priority;
        if Context::is_in_emergency(&self.cx) {
            wish.priority = Priority::Emergency;
        }
        self.start(wish.priority > Priority::Normal, |cx, id| {
            Call::originate_group(cx, id, &wish, asked)
        })
    }
}
