//! What the console asks of the gateway.

use serde::{Deserialize, Serialize};

use crate::{AnswerMode, CallId, Commencement};

/// The body of a sign-in request.
#[derive(Clone, Serialize, Deserialize)]
pub struct SignIn {
    /// The account's name, or its MCVideo ID.
    pub user: String,
    /// Its password.
    pub password: String,
}

/// One message from the console.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Command {
    /// Starts a private call.
    Call {
        /// The callee's MCVideo ID, or bare name.
        to: String,
        /// How the callee is asked to answer.
        mode: Commencement,
        /// Whether sending needs a grant from the server.
        #[serde(default = "yes")]
        transmission_control: bool,
        /// Whether the call doubles as a request to transmit.
        #[serde(default)]
        transmit: bool,
    },
    /// Picks up a ringing call.
    Answer {
        /// Which call.
        call: CallId,
    },
    /// Turns down a ringing call.
    Decline {
        /// Which call.
        call: CallId,
    },
    /// Ends a call, or gives up on one that is not yet answered.
    HangUp {
        /// Which call.
        call: CallId,
    },
    /// Changes how this user answers.
    SetAnswerMode {
        /// The new setting.
        mode: AnswerMode,
    },
    /// Asks to send camera and microphone.
    Transmit {
        /// Which call.
        call: CallId,
    },
    /// Stops sending, or withdraws the request.
    EndTransmit {
        /// Which call.
        call: CallId,
    },
    /// Reopens a tile. The gateway asks for each newly announced transmission by itself.
    Receive {
        /// Which call.
        call: CallId,
        /// The sender's MCVideo ID.
        sender: String,
    },
    /// Closes a tile.
    EndReceive {
        /// Which call.
        call: CallId,
        /// The sender's MCVideo ID.
        sender: String,
    },
    /// Opens the WebRTC connection, in place of any earlier one. See [`crate::SLOTS`].
    MediaOffer {
        /// The browser's offer. It needs no candidates: the gateway is ICE-lite.
        sdp: String,
    },
    /// Asks for [`crate::Event::Pong`], to find out whether the socket is alive.
    Ping,
}

fn yes() -> bool {
    true
}
