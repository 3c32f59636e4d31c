//! The things that a console shows.

use serde::{Deserialize, Serialize};

use crate::GroupCall;

/// Names one of a console's calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CallId(pub u64);

/// How a caller asks the callee to answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Commencement {
    /// At once, unless the callee is set to manual answer.
    Automatic,
    /// After ringing.
    Manual,
    /// At once, whatever the callee's setting.
    Forced,
}

/// Who may send in a private call.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// Both parties.
    #[default]
    Both,
    /// Only the callee.
    Pull,
    /// Only the caller.
    Push,
}

/// How a user answers calls that are not forced.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnswerMode {
    /// At once, if the caller asks for that.
    Automatic,
    /// After ringing.
    Manual,
}

/// The signed-in user.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Me {
    /// The MCVideo ID.
    pub id: String,
    /// The user part of the ID.
    pub name: String,
    /// The name to show.
    pub display_name: String,
    /// Whether to offer forced calls. The server checks the right again on each call.
    pub may_force: bool,
    /// How this user answers.
    pub answer_mode: AnswerMode,
    /// Whether this user's MCVideo client is registered and authorised, so that calls can be made.
    pub in_service: bool,
    /// Whether to offer ending other users' transmissions. The server checks the right again.
    #[serde(default)]
    pub may_revoke: bool,
    /// Whether they may patch groups together, and dissolve a patch.
    #[serde(default)]
    pub may_patch: bool,
    /// The name of each [`crate::Right`] that they have.
    #[serde(default)]
    pub rights: Vec<String>,
    /// Whether this is the demo, which takes [`crate::Command::SimulateEmergency`].
    #[serde(default)]
    pub demo: bool,
    /// How many of this user's devices are in service besides this console.
    #[serde(default)]
    pub other_devices: u8,
    /// Whether this user's calls go to one of those.
    #[serde(default)]
    pub calls_elsewhere: bool,
    /// Whether a pre-established session is asked for.
    #[serde(default)]
    pub wants_pre_established: bool,
    /// Whether it is there now.
    #[serde(default)]
    pub pre_established: bool,
    /// Whether the gateway is a node of a cluster, and cannot reach its database.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub database_away: bool,
    /// A sentence on why calls are not being recorded, although they should be.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recording_fault: Option<String>,
    /// Whether the gateway keeps nothing for an instant replay.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub no_replay: bool,
    /// How the outside system stands, if the gateway is only a client of one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outside: Option<OutsideSystem>,
}

/// What is amiss with the outside system of a client-only gateway.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct OutsideSystem {
    /// It does not answer this user's registration.
    pub away: bool,
    /// It answers with a refusal.
    pub refuses: bool,
    /// Its documents cannot be read, so the lists of people and groups are the last that could.
    pub lists_stale: bool,
}

/// The gateway's calls without a server.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OffNetwork {
    /// Whether it has no others.
    pub only: bool,
    /// Who can be called.
    pub peers: Vec<Peer>,
}

/// Someone at a known address.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Peer {
    /// The MCVideo ID.
    pub id: String,
    /// The user part of the ID.
    pub name: String,
    /// The name to show.
    pub display_name: String,
    /// The IP address.
    pub address: String,
}

/// A functional alias: a role that one user holds at a time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alias {
    /// Its URI.
    pub id: String,
    /// The user part of that.
    pub name: String,
    /// The name to show.
    pub display_name: String,
    /// The MCVideo ID of who holds it.
    pub holder: Option<String>,
    /// Whether to offer it to this user. The server checks that again.
    pub may_hold: bool,
    /// Whether to offer taking it from another holder. The server checks that again.
    pub may_take_over: bool,
}

/// Someone in the directory.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Person {
    /// The MCVideo ID.
    pub id: String,
    /// The user part of the ID.
    pub name: String,
    /// The name to show.
    pub display_name: String,
    /// Whether they can be reached.
    pub availability: Availability,
}

/// Whether someone can be reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Availability {
    /// Not registered.
    Offline,
    /// Registered, and in no call.
    Available,
    /// In a call. They may still take another.
    InCall,
    /// An outside system does not tell. They can be called.
    Unknown,
}

impl Availability {
    /// Whether they are known to be in service.
    pub fn is_online(self) -> bool {
        matches!(self, Self::Available | Self::InCall)
    }
}

/// One call.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// Its name in commands.
    pub id: CallId,
    /// The other party's MCVideo ID, or the group's.
    pub peer: String,
    /// Whether the other party called.
    pub incoming: bool,
    /// What the caller asked for.
    pub mode: Commencement,
    /// How far it has come.
    pub phase: Phase,
    /// When it entered that phase.
    pub since: u64,
    /// Whether sending needs a grant from the server. Without, a request is granted at once.
    pub transmission_control: bool,
    /// This user's own transmission.
    pub transmit: Transmit,
    /// What others are sending.
    pub streams: Vec<Stream>,
    /// What only a group call has.
    #[serde(default)]
    pub group: Option<GroupCall>,
    /// Who may send.
    #[serde(default)]
    pub direction: Direction,
    /// The functional alias under which the other party called, as the server has checked it.
    #[serde(default)]
    pub alias: Option<String>,
    /// The functional alias that was called. `peer` is that alias until its holder is known.
    #[serde(default)]
    pub called_alias: Option<String>,
    /// The further callees of this user's first-to-answer call, until one has answered.
    #[serde(default)]
    pub also: Vec<String>,
    /// Whether its media is encrypted from end to end. Until it is answered, whether it is offered so.
    #[serde(default)]
    pub encrypted: bool,
    /// Whether this system records all of it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub recorded: bool,
    /// Whether it is straight with the other party, without a server.
    #[serde(default)]
    pub off_network: bool,
    /// Whether it was made over the pre-established session.
    #[serde(default)]
    pub pre_established: bool,
}

/// How far a call has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// The request is on its way.
    Calling,
    /// The callee is being alerted.
    Ringing,
    /// Answered.
    Active,
}

/// The state of the transmit button.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "snake_case")]
pub enum Transmit {
    /// Not sending.
    Idle,
    /// Waiting for the server.
    Requesting,
    /// Sending.
    Granted {
        /// When the grant runs out, if it does.
        until: Option<u64>,
    },
    /// Waiting for a turn.
    Queued {
        /// The place in the queue, if the server tells.
        position: Option<u8>,
    },
    /// Not sending: the last request was turned down.
    Refused {
        /// A sentence that says why.
        reason: String,
    },
    /// Not sending: the server ended the last transmission.
    Revoked {
        /// A sentence that says why.
        reason: String,
    },
}

/// Someone else's transmission: one tile.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stream {
    /// The sender's MCVideo ID.
    pub sender: String,
    /// Whether this user gets it.
    pub reception: Reception,
    /// A sentence on what the sender does that keeps its video from playing well.
    #[serde(default)]
    pub fault: Option<String>,
    /// Whether it is being recorded.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub recorded: bool,
}

/// How a stream's video has come from its sender to the gateway, in counts since its reception began.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Measurement {
    /// Which stream.
    pub slot: u8,
    /// Packets that were sent, by their numbers.
    pub packets: u64,
    /// Those that came out of order, or by retransmission.
    pub late: u64,
    /// Those that did not come in time.
    pub lost: u64,
    /// The sum of the times that packets waited behind a missing one.
    pub waited_ms: u64,
}

/// Whether a transmission reaches this console.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "snake_case")]
pub enum Reception {
    /// Asked for.
    Requesting,
    /// Arriving.
    Receiving {
        /// The pair of WebRTC tracks that carries it. See [`crate::SLOTS`].
        slot: u8,
    },
    /// Not arriving. It can be asked for again.
    Closed {
        /// A sentence that says why, unless the user closed it.
        reason: Option<String>,
    },
}

/// One line of the activity log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Activity {
    /// Rises by one with each line.
    pub number: u64,
    /// When it happened.
    pub at: u64,
    /// A plain sentence.
    pub text: String,
    /// Whether something went wrong, so that the console should draw attention to it.
    pub problem: bool,
    /// The SIP status of a refusal.
    pub status: Option<u16>,
    /// The MCVideo warning code of a refusal.
    pub warning: Option<u16>,
}
