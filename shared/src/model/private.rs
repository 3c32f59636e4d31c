//! Private calls: placing them, and what sets one apart.

use super::{Grip, Model};
use crate::{Call, CallId, Command, Commencement, Direction, Phase};

/// How many people a first-to-answer call can ring.
pub const MAX_CALLEES: usize = 32;

/// How the user wants a call to be placed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CallOptions {
    /// Whether it goes straight to a peer, without a server.
    pub off_network: bool,
    /// How the callee is asked to answer.
    pub mode: Commencement,
    /// Whether sending needs a grant from the server.
    pub transmission_control: bool,
    /// Whether to transmit hands-free from the start. A push always does, and a pull never.
    pub transmit: bool,
    /// Who may send.
    pub direction: Direction,
    /// Whether it is an emergency call.
    pub emergency: bool,
    /// Whether that emergency comes with an alert.
    pub alert: bool,
}

impl Default for CallOptions {
    fn default() -> Self {
        Self {
            mode: Commencement::Automatic,
            transmission_control: true,
            transmit: false,
            direction: Direction::Both,
            emergency: false,
            alert: false,
            off_network: false,
        }
    }
}

impl Model {
    /// Calls the person or the functional alias whose ID is `to`.
    pub fn dial(&mut self, to: &str, options: CallOptions) {
        self.dial_all(&[to.to_owned()], options);
    }

    /// Rings everyone in `callees`. The first to answer gets the call.
    pub fn dial_all(&mut self, callees: &[String], options: CallOptions) {
        let Some((to, also)) = callees.split_first() else { return };
        let CallOptions { mode, transmission_control, direction, emergency, alert, .. } = options;
        let transmit = match direction {
            Direction::Both => options.transmit,
            Direction::Pull => false,
            Direction::Push => true,
        };
        self.dialled_hands_free = transmit.then(|| to.clone());
        self.send(Command::Call {
            to: to.clone(),
            mode,
            transmission_control,
            transmit,
            direction,
            emergency,
            alert,
            also: also.to_vec(),
            off_network: options.off_network,
        });
    }

    /// Who a call is with. It counts the others whom a first-to-answer call still rings.
    pub fn call_name(&self, call: &Call) -> String {
        match (self.name_of(&call.peer), call.also.len()) {
            (name, 0) => name,
            (name, more) => format!("{name} and {more} more"),
        }
    }

    /// Whether `call` is a pull that waits for this user's camera.
    pub fn awaits_camera(&self, call: &Call) -> bool {
        call.incoming
            && call.direction == Direction::Pull
            && call.phase == Phase::Active
            && self.talk.is_none_or(|talk| talk.call != call.id)
    }

    /// Selects a call, and transmits in it hands-free.
    pub fn show_camera(&mut self, call: CallId) {
        if self.call(call).is_some() {
            self.select(call);
            self.start_transmitting(Grip::HandsFree);
        }
    }

    /// Answers or selects a call in which `person` can be seen, or else calls them.
    pub(super) fn watch_person(&mut self, person: &str) {
        let call = self.calls.iter().rfind(|call| call.peer == person && !call.is_send_only());
        match call.map(|call| (call.id, call.awaits_answer())) {
            Some((call, true)) => self.answer(call),
            Some((call, false)) if self.talk.is_none() => self.selected = Some(call),
            Some(_) => {}
            None => self.dial(person, CallOptions::default()),
        }
    }
}

impl Call {
    /// Whether this user cannot transmit: in their own pull, or another's push or broadcast.
    pub fn is_receive_only(&self) -> bool {
        let broadcast = self.group.as_ref().is_some_and(|group| group.broadcast);
        match self.incoming {
            true => broadcast || self.direction == Direction::Push,
            false => self.direction == Direction::Pull,
        }
    }

    /// Whether the other party cannot transmit: in their pull, or this user's push.
    pub fn is_send_only(&self) -> bool {
        self.direction == if self.incoming { Direction::Pull } else { Direction::Push }
    }
}
