//! The user's own transmission.
//!
//! Camera and microphone are open only while the user asks to transmit, and are sent only while the
//! server also grants it. They open before the request goes out, so the grant tone means "speak".

use std::mem::discriminant;

use super::{Model, Tone};
use crate::{Call, CallId, Command, Phase, Transmit};

/// How the user keeps a transmission going.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grip {
    /// By holding a button, key or pedal.
    Held,
    /// By a latch.
    HandsFree,
}

/// The user's wish to transmit.
#[derive(Debug, Clone, Copy)]
pub(super) struct Talk {
    pub call: CallId,
    grip: Grip,
    stage: Stage,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// Waiting for camera and microphone.
    Opening,
    /// The request is sent. What the gateway reports may still be about the one before.
    Asked,
    /// The gateway has reported on this request.
    Heard,
}

/// What the transmit button shows.
#[derive(Debug, Clone, PartialEq)]
pub enum TransmitButton {
    /// No answered call is selected, or the user only receives in it.
    Unavailable,
    /// Camera and microphone are being opened.
    Opening,
    /// The state of the selected call.
    Ready(Transmit),
}

impl Transmit {
    fn is_under_way(&self) -> bool {
        matches!(self, Self::Requesting | Self::Queued { .. } | Self::Granted { .. })
    }
}

impl Call {
    fn takes_transmission(&self) -> bool {
        self.phase == Phase::Active && !self.is_receive_only()
    }
}

impl Model {
    /// Starts transmitting in the selected call, or changes the grip on a transmission.
    pub fn start_transmitting(&mut self, grip: Grip) {
        if let Some(talk) = &mut self.talk {
            talk.grip = grip;
        } else if let Some(call) = self.selected().filter(|call| call.takes_transmission()) {
            self.talk = Some(Talk { call: call.id, grip, stage: Stage::Opening });
        }
    }

    /// Latches a transmission, or ends a latched one.
    pub fn toggle_hands_free(&mut self) {
        match self.is_hands_free() {
            true => self.stop_transmitting(),
            false => self.start_transmitting(Grip::HandsFree),
        }
    }

    /// The button was released, or the window lost focus. A hands-free transmission goes on.
    pub fn let_go(&mut self) {
        if !self.is_hands_free() {
            self.stop_transmitting();
        }
    }

    /// Ends the transmission, or withdraws the request.
    pub fn stop_transmitting(&mut self) {
        if let Some(talk) = self.talk.take().filter(|talk| talk.stage != Stage::Opening) {
            self.send(Command::EndTransmit { call: talk.call });
        }
    }

    /// Camera and microphone are open, so the request can go out.
    pub fn devices_opened(&mut self) {
        if let Some(talk) = self.talk.as_mut().filter(|talk| talk.stage == Stage::Opening) {
            talk.stage = Stage::Asked;
            let call = talk.call;
            self.send(Command::Transmit { call });
        }
    }

    /// The socket is gone, and the gateway ends a transmission with it.
    pub fn lose_socket(&mut self, now: u64) {
        if self.talk.take().is_some() {
            let text = "Your transmission ended: the connection to the gateway was lost.";
            self.notices.raise(text.into(), None, now);
            self.play(Tone::Revoked);
        }
    }

    /// Whether a transmission is latched.
    pub fn is_hands_free(&self) -> bool {
        self.talk.is_some_and(|talk| talk.grip == Grip::HandsFree)
    }

    /// Whether camera and microphone should be open.
    pub fn wants_devices(&self) -> bool {
        self.talk.is_some_and(|talk| self.call(talk.call).is_some())
    }

    /// Whether camera and microphone should be sent.
    pub fn may_send(&self) -> bool {
        let call = self.talk.and_then(|talk| self.call(talk.call));
        call.is_some_and(|call| matches!(call.transmit, Transmit::Granted { .. }))
    }

    /// What the transmit button shows.
    pub fn transmit_button(&self) -> TransmitButton {
        let Some(call) = self.selected() else { return TransmitButton::Unavailable };
        let under_way = call.transmit.is_under_way();
        TransmitButton::Ready(match self.talk.map(|talk| talk.stage) {
            Some(Stage::Opening) => return TransmitButton::Opening,
            None if !call.takes_transmission() => return TransmitButton::Unavailable,
            None if under_way => Transmit::Idle,
            Some(_) if !under_way => Transmit::Requesting,
            _ => call.transmit.clone(),
        })
    }

    /// The request that set up `call` also asked to transmit (TS 24.581's implicit request).
    pub(super) fn adopt_implicit_request(&mut self, call: CallId) {
        self.stop_transmitting();
        self.talk = Some(Talk { call, grip: Grip::HandsFree, stage: Stage::Asked });
        self.selected = Some(call);
    }

    /// The gateway could not carry out a command, which may have been the request.
    pub(super) fn abandon_unheard_request(&mut self) {
        if self.talk.is_some_and(|talk| talk.stage == Stage::Asked) {
            self.stop_transmitting();
        }
    }

    /// Reacts to a call's transmit state, which was `before`.
    pub(super) fn follow_transmit(&mut self, id: CallId, before: Option<Transmit>) {
        let Some(state) = self.call(id).map(|call| call.transmit.clone()) else { return };
        if discriminant(&before.unwrap_or(Transmit::Idle)) == discriminant(&state) {
            return;
        }
        let Some(talk) = self.talk.as_mut().filter(|talk| talk.call == id) else {
            // A grant that nobody uses would keep others from transmitting.
            if matches!(state, Transmit::Granted { .. }) {
                self.send(Command::EndTransmit { call: id });
            }
            return;
        };
        let tone = match (&state, talk.stage) {
            (_, Stage::Opening) | (Transmit::Idle, Stage::Asked) => return,
            (Transmit::Requesting, _) => Tone::Requesting,
            (Transmit::Queued { .. }, _) => Tone::Queued,
            (Transmit::Granted { .. }, _) => Tone::Granted,
            (Transmit::Refused { .. }, _) => Tone::Refused,
            (Transmit::Revoked { .. } | Transmit::Idle, _) => Tone::Revoked,
        };
        talk.stage = Stage::Heard;
        if !state.is_under_way() {
            self.talk = None;
        }
        self.play(tone);
    }

    /// After a snapshot: commands and events may have been lost with the last socket.
    pub(super) fn reconcile_talk(&mut self) {
        if let Some(talk) = self.talk {
            let stands = self.call(talk.call).is_some_and(|call| {
                talk.stage == Stage::Opening
                    || call.phase != Phase::Active
                    || call.transmit.is_under_way()
            });
            if !stands {
                self.talk = None;
                self.play(Tone::Revoked);
            }
        }
        let wanted = self.talk.map(|talk| talk.call);
        let under_way = self.calls.iter().filter(|call| call.transmit.is_under_way());
        for call in under_way.map(|call| call.id).collect::<Vec<_>>() {
            if Some(call) != wanted {
                self.send(Command::EndTransmit { call });
            }
        }
    }
}
