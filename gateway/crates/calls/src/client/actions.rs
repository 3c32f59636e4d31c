//! What a user can ask of a client.

use std::time::Instant;

use sightline_wire::{
    McVideoId,
    xml::{AnswerMode, Location},
};

use super::{
    ActionError, Attempt, Client, Context, GroupCall, Phase, PrivateCall, call::Call,
    off_network::Machine,
};
use crate::{CallId, Priority, Secret, SessionPlane};

impl<P: SessionPlane> Client<P> {
    /// Starts a private call.
    pub fn call(&mut self, now: Instant, wish: PrivateCall) -> Result<CallId, ActionError> {
        self.step(now, |client| {
            if wish.off_network {
                client.serial += 1;
                return client.direct.call(&mut client.cx, CallId(client.serial), &wish);
            }
            let urgent =
                wish.emergency || Context::priority(&client.cx, &wish.to) == Priority::Emergency;
            client.start(urgent, |cx, id| Call::originate_private(cx, id, wish))
        })
    }

    /// Makes a running call, private or of a group, an emergency call.
    pub fn upgrade(&mut self, now: Instant, call: CallId, alert: bool) -> Result<(), ActionError> {
        if self.direct.find(call).is_some() {
            return Err(ActionError::OffNetwork("there are no emergency calls"));
        }
        self.act(now, call, |call, _| {
            (call.state.phase == Phase::Active).then_some(()).ok_or(ActionError::NotActive)?;
            call.requests.next = Some(Attempt::Raise { priority: Priority::Emergency, alert });
            Ok(())
        })?
    }

    /// Asks to hold a functional alias, or no longer. With `take_over`, also if another holds it.
    pub fn set_alias(
        &mut self,
        now: Instant,
        alias: &McVideoId,
        active: bool,
        take_over: bool,
    ) -> Result<(), ActionError> {
        self.step(now, |client| Context::choose_alias(&mut client.cx, alias, active, take_over))
    }

    /// Starts a group's call, joins it, or answers it if it rings. Above normal priority it
    /// raises the group's state, also from within the call.
    pub fn call_group(&mut self, now: Instant, wish: GroupCall) -> Result<CallId, ActionError> {
        self.step(now, |client| client.enter_group(wish))
    }

    /// Ends a group's emergency or imminent peril, or the emergency with another user: by
    /// re-INVITE in the call, else by MESSAGE.
    pub fn cancel_priority(&mut self, now: Instant, group: &McVideoId) -> Result<(), ActionError> {
        self.step(now, |client| {
            let cx: &mut Context = &mut client.cx;
            let unsent = cx.groups.unsent_calls.remove(group).is_some()
                | cx.groups.unsent_private.remove(group).is_some();
            if unsent && cx.priority(group) == Priority::Normal {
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
                .find(|it| it.state.peer == *group && it.state.phase == Phase::Active)
            {
                Some(call) => call.requests.next = Some(attempt),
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

    /// Patches one of the user's groups with `other`, which may be a partner's, or dissolves its patch.
    pub fn patch(
        &mut self,
        now: Instant,
        group: &McVideoId,
        other: Option<McVideoId>,
    ) -> Result<(), ActionError> {
        let attempt = other.map_or(Attempt::Dissolve, Attempt::Patch);
        self.step(now, |client| Context::send_message(&mut client.cx, group, attempt))
    }

    /// Picks up a ringing call.
    pub fn answer(&mut self, now: Instant, call: CallId) -> Result<(), ActionError> {
        self.act_directly(now, call, Machine::answer)
            .unwrap_or_else(|| self.act(now, call, Call::answer)?)
    }

    /// Turns down a ringing call.
    pub fn decline(&mut self, now: Instant, call: CallId) -> Result<(), ActionError> {
        self.act_directly(now, call, Machine::decline)
            .unwrap_or_else(|| self.act(now, call, Call::decline)?)
    }

    /// Ends a call in any phase. A group call goes on for the others.
    pub fn hang_up(&mut self, now: Instant, call: CallId) -> Result<(), ActionError> {
        self.act_directly(now, call, Machine::hang_up)
            .map_or_else(|| self.act(now, call, Call::hang_up), Ok)
    }

    /// Asks to transmit, or stops.
    pub fn set_sending(
        &mut self,
        now: Instant,
        call: CallId,
        wanted: bool,
    ) -> Result<(), ActionError> {
        self.act_directly(now, call, |machine, cx| machine.set_sending(cx, wanted))
            .unwrap_or_else(|| self.act(now, call, |call, cx| call.set_sending(cx, wanted))?)
    }

    /// Asks to receive someone's transmission, or stops.
    pub fn set_receiving(
        &mut self,
        now: Instant,
        id: CallId,
        sender: &McVideoId,
        wanted: bool,
    ) -> Result<(), ActionError> {
        let found =
            match self.act_directly(now, id, |machine, _| machine.set_receiving(sender, wanted)) {
                Some(found) => found,
                None => self.act(now, id, |call, cx| {
                    call.media.as_mut().is_some_and(|it| it.set_receiving(cx, id, sender, wanted))
                })?,
            };
        found.then_some(()).ok_or(ActionError::NotTransmitting)
    }

    /// Asks the server to end another user's transmission.
    pub fn revoke(
        &mut self,
        now: Instant,
        call: CallId,
        sender: &McVideoId,
    ) -> Result<(), ActionError> {
        if self.direct.find(call).is_some() {
            return Err(ActionError::OffNetwork("nobody can end another's transmission"));
        }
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

    /// Has the user's calls go to this device, or to another if there is one.
    pub fn designate(&mut self, now: Instant, here: bool) {
        (self.cx.designation, self.registration.designating) = (Some(here), true);
        self.step(now, |client| client.registration.settings_changed(&mut client.cx));
    }

    /// Says whether anyone is at this device. If not, it cannot be forced to answer.
    pub fn set_attended(&mut self, attended: bool) {
        self.cx.attended = attended;
    }

    /// Whether it is in a group's call or has called a user, or is about to try either again.
    pub fn is_calling(&self, peer: &McVideoId) -> bool {
        let mut calls = self.calls.values().map(|it| &it.state);
        calls.any(|it| it.peer == *peer && (!it.incoming || it.group.is_some()))
            || self.cx.groups.unsent_calls.contains_key(peer)
            || self.cx.groups.unsent_private.contains_key(peer)
            || self.rejoins.contains_key(peer)
    }

    /// Keeps a pre-established session, or no longer. While it is idle, an ordinary private call or
    /// a broadcast is made over it by REFER.
    pub fn pre_establish(&mut self, now: Instant, wanted: bool) {
        self.step(now, |client| {
            Context::want_session(
                &mut client.cx,
                wanted,
                client.registration.service == Some(Ok(())),
            )
        });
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
        self.rejoins.clear();
        self.step(now, |client| {
            client.calls.values_mut().for_each(|call| call.hang_up(&mut client.cx));
            client.direct.hang_up_all(&mut client.cx);
            Context::want_session(&mut client.cx, false, false);
            Context::release_session(&mut client.cx);
            client.registration.log_off(&mut client.cx);
        });
    }

    /// Tries the emergencies and alerts again that have not reached the server.
    pub(super) fn send_unsent(&mut self) {
        for wish in std::mem::take(&mut self.cx.groups.unsent_calls).into_values() {
            let _ = self.enter_group(wish);
        }
        for wish in std::mem::take(&mut self.cx.groups.unsent_private).into_values() {
            let _ = self.start(true, |cx, id| Call::originate_private(cx, id, wish));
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
                call.requests.next = wish.attempt().or(call.requests.next.take());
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
