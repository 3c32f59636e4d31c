//! What the gateway tells the console.

use serde::{Deserialize, Serialize};

use crate::{Activity, Alias, Call, CallId, Emergency, Group, Me, Measurement, Person};

/// One message from the gateway.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Event {
    /// The whole state: the first message on each socket, and again when the directory changes.
    Snapshot(Snapshot),
    /// The signed-in user's own state changed.
    Me(Me),
    /// Someone was added, or changed.
    Person(Person),
    /// Someone was removed from the directory.
    PersonRemoved {
        /// Their MCVideo ID.
        id: String,
    },
    /// A call began, or changed.
    Call(Call),
    /// A call is over. An [`Event::Activity`] says why.
    CallEnded {
        /// Which call.
        call: CallId,
    },
    /// One of this user's groups changed.
    Group(Group),
    /// A functional alias has another holder, or none.
    Alias(Alias),
    /// An emergency was raised, or changed.
    Emergency(Emergency),
    /// An emergency is no longer outstanding.
    EmergencyEnded {
        /// [`Emergency::id`]
        emergency: u64,
    },
    /// These users have reported their location. It comes once a second at most.
    Locations {
        /// The latest of each.
        locations: Vec<crate::Position>,
    },
    /// A new line in the activity log.
    Activity(Activity),
    /// The answer to [`crate::Command::MediaOffer`], with the gateway's candidates.
    MediaAnswer {
        /// The gateway's answer.
        sdp: String,
    },
    /// The reply to [`crate::Command::Measure`].
    Measurements {
        /// One for each slot in use.
        slots: Vec<Measurement>,
    },
    /// A command was not understood, or cannot be carried out.
    Error {
        /// A sentence that names the cause.
        message: String,
    },
    /// The gateway is closing this socket for good, so the console must not reconnect by itself.
    Closed {
        /// Why.
        reason: CloseReason,
    },
    /// The reply to [`crate::Command::Ping`].
    Pong,
}

/// Everything that a console shows.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    /// Calls without a server, if the gateway has them.
    #[serde(default)]
    pub off_network: Option<crate::OffNetwork>,
    /// The gateway's clock, in milliseconds since 1970. All other times are on this clock.
    pub now: u64,
    /// The signed-in user.
    pub me: Me,
    /// Everyone else.
    pub people: Vec<Person>,
    /// This user's calls.
    pub calls: Vec<Call>,
    /// The latest activity, oldest first.
    pub activity: Vec<Activity>,
    /// The groups that this user is a member of.
    #[serde(default)]
    pub groups: Vec<Group>,
    /// What is outstanding in them, and between this user and others, oldest first.
    #[serde(default)]
    pub emergencies: Vec<Emergency>,
    /// Every functional alias.
    #[serde(default)]
    pub aliases: Vec<Alias>,
    /// Where everyone was last. Empty without the right to see it.
    #[serde(default)]
    pub locations: Vec<crate::Position>,
    /// How the map is shown, for a user who has that right.
    #[serde(default)]
    pub map: Option<Box<crate::MapSettings>>,
}

/// Why a console's socket was closed for good.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CloseReason {
    /// The same user opened the console in another window, which now has the calls.
    Replaced,
    /// The session ended.
    SignedOut,
}
