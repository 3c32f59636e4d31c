//! What the console asks of the gateway.

use serde::{Deserialize, Serialize};

use crate::{AnswerMode, CallId, Commencement, Direction, Location, Priority};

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
        /// The callee's MCVideo ID or bare name, or a functional alias's.
        to: String,
        /// How the callee is asked to answer.
        mode: Commencement,
        /// Whether sending needs a grant from the server.
        #[serde(default = "yes")]
        transmission_control: bool,
        /// Whether the call doubles as a request to transmit.
        #[serde(default)]
        transmit: bool,
        /// Who may send.
        #[serde(default)]
        direction: Direction,
        /// Whether it is an emergency call.
        #[serde(default)]
        emergency: bool,
        /// Whether that emergency comes with an alert.
        #[serde(default)]
        alert: bool,
        /// Further callees. All ring, and the first to answer gets the call.
        #[serde(default)]
        also: Vec<String>,
        /// Whether it goes straight to one of [`crate::OffNetwork::peers`], without a server.
        #[serde(default)]
        off_network: bool,
    },
    /// Makes a running call an emergency call.
    Upgrade {
        /// Which call.
        call: CallId,
        /// Whether with an alert.
        #[serde(default)]
        alert: bool,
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
    /// Starts a group's call, or joins the one that runs. Above normal priority it raises the
    /// group's state, also from within the call.
    CallGroup {
        /// The group's ID, or bare name.
        group: String,
        /// How urgent it is.
        #[serde(default)]
        priority: Priority,
        /// Whether only the caller may transmit. The call ends with that transmission.
        #[serde(default)]
        broadcast: bool,
        /// Whether the call doubles as a request to transmit.
        #[serde(default)]
        transmit: bool,
    },
    /// Asks to take part in a group's calls and alerts, or no longer.
    Affiliate {
        /// The group's ID, or bare name.
        group: String,
        /// Which of the two.
        affiliated: bool,
    },
    /// Patches one of the user's groups with another, which may be a partner's.
    Patch {
        /// The group's ID, or bare name.
        group: String,
        /// The other group's.
        with: String,
    },
    /// Dissolves a group's patch.
    Dissolve {
        /// The ID or bare name of either group, if it is of this system.
        group: String,
    },
    /// Ends an emergency or imminent peril, inside its call or outside. Alerts stay.
    CancelPriority {
        /// The group's ID or bare name; the other user's for a private emergency.
        group: String,
    },
    /// Sends this user's emergency alert to a group.
    Alert {
        /// The group's ID, or bare name.
        group: String,
        /// Where the user is.
        #[serde(default)]
        location: Option<Location>,
    },
    /// Cancels anyone's emergency alert.
    CancelAlert {
        /// The group's ID or bare name; the other user's for a private alert.
        group: String,
        /// Whose alert.
        user: String,
    },
    /// Silences an emergency's alarm for this user. It stays outstanding.
    Acknowledge {
        /// [`crate::Emergency::id`]
        emergency: u64,
    },
    /// Ends another user's transmission.
    Revoke {
        /// Which call.
        call: CallId,
        /// The sender's MCVideo ID.
        sender: String,
    },
    /// Asks to hold a functional alias, or no longer.
    SetAlias {
        /// The alias's ID, or bare name.
        alias: String,
        /// Which of the two.
        active: bool,
        /// Whether to take it from another holder.
        #[serde(default)]
        take_over: bool,
    },
    /// Has this user's calls go to this console, or to another of their devices.
    Designate {
        /// Which of the two.
        here: bool,
    },
    /// Keeps a pre-established session, or no longer.
    PreEstablish {
        /// Which of the two.
        wanted: bool,
    },
    /// In the demo only: a simulated unit raises an emergency, with an alert.
    SimulateEmergency,
    /// Opens the WebRTC connection, in place of any earlier one. See [`crate::SLOTS`].
    MediaOffer {
        /// The browser's offer. It needs no candidates: the gateway is ICE-lite.
        sdp: String,
    },
    /// Asks for [`crate::Event::Measurements`].
    Measure,
    /// Asks for [`crate::Event::Pong`], to find out whether the socket is alive.
    Ping,
}

fn yes() -> bool {
    true
}
