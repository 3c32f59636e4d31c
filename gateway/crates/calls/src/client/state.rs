//! What a client tells its user.

use std::time::Instant;

use sightline_wire::{
    McVideoId, monp,
    sip::{Commencement, Response, Status, Warning},
    xml::Location,
};

use super::{Direction, Machines};
use crate::{
    CallId, Outstanding, Priority, Release,
    encryption::{MUST_ENCRYPT, MUST_NOT_ENCRYPT, NO_KEYS},
    transmission::{Sending, StreamView},
};

/// Something that a client's host has to know.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ClientEvent {
    /// The client came into service, or failed to. It keeps trying by itself.
    Service(Result<(), Failure>),
    /// A call began, or changed.
    Call(CallState),
    /// A call is over. This is its last state.
    Ended(CallState, Ending),
    /// Something about a group changed, or about the emergencies between our user and another.
    Group(GroupState),
    /// The user now holds these functional aliases. Their calls carry the last.
    Aliases(Vec<McVideoId>),
    /// The pre-established session is now there, or gone.
    PreEstablished(bool),
    /// The user's devices changed. At first there is one.
    Devices {
        /// How many are in service.
        count: u8,
        /// Whether the user's calls go to this one.
        designated: bool,
    },
    /// Something that the user asked of a group, or in a call with this peer, was not done. Only a
    /// SIP refusal comes with its failure.
    Refused(McVideoId, Attempt, Option<Failure>),
}

/// One call, as its user sees it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CallState {
    /// Its name.
    pub id: CallId,
    /// The other party, or the group.
    pub peer: McVideoId,
    /// Whether the other party called.
    pub incoming: bool,
    /// What the caller asked for.
    pub commencement: Commencement,
    /// How far it has come.
    pub phase: Phase,
    /// When it entered that phase.
    pub since: Instant,
    /// Whether sending needs a grant.
    pub transmission_control: bool,
    /// Whether its media is encrypted from end to end. Until it is answered, whether it is offered so.
    pub encrypted: bool,
    /// Whether it is straight with the other party, without a server.
    pub off_network: bool,
    /// Where the caller of such a call is, if they said.
    pub location: Option<Location>,
    /// Our own transmission.
    pub sending: Sending,
    /// What others are sending.
    pub streams: Vec<StreamView>,
    /// What only a group call has.
    pub group: Option<GroupCallState>,
    /// Who may send, in a private call.
    pub direction: Direction,
    /// The further callees of our first-to-answer call, until one has answered.
    pub also: Vec<McVideoId>,
    /// Whether it was made by REFER, over the pre-established session.
    pub pre_established: bool,
    /// The functional alias of who called us.
    pub alias: Option<McVideoId>,
    /// The functional alias that was called.
    pub called_alias: Option<McVideoId>,
}

impl CallState {
    /// False for the party that only watches a pull or a push.
    pub fn may_send(&self) -> bool {
        self.direction != if self.incoming { Direction::Push } else { Direction::Pull }
    }

    pub(super) fn may_receive(&self) -> bool {
        self.direction != if self.incoming { Direction::Pull } else { Direction::Push }
    }
}

/// The part of a [`CallState`] that only a group call has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GroupCallState {
    /// Who called, if it was not our user.
    pub caller: Option<McVideoId>,
    /// Whether only the caller may transmit.
    pub broadcast: bool,
    /// Who is in it, if the client watches that.
    pub participants: Vec<McVideoId>,
}

/// One group, as its user sees it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GroupState {
    /// The MCVideo group ID, or the other user's if [`Machines::private`].
    pub id: McVideoId,
    /// Whether the server has us affiliated.
    pub affiliated: bool,
    /// Its priority, and our own requests.
    pub machines: Machines,
    /// Who has raised what.
    pub outstanding: Vec<Outstanding>,
    /// The group that it is patched with.
    pub patch: Option<McVideoId>,
    /// Whether its key is shared with a security gateway, where encryption from end to end ends.
    pub security_gateway: bool,
}

/// Something that a user asks for, other than a call.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Attempt {
    /// To be affiliated.
    Affiliate,
    /// To hold a functional alias.
    Alias {
        /// Whether that failed only because someone else holds it, from whom it may be taken.
        held: bool,
    },
    /// To raise a priority.
    Raise {
        /// To what.
        priority: Priority,
        /// Whether with an alert.
        alert: bool,
    },
    /// To cancel that priority.
    Cancel(Priority),
    /// To send an alert.
    Alert,
    /// To cancel this user's alert.
    CancelAlert(McVideoId),
    /// To patch the group with this other.
    Patch(McVideoId),
    /// To dissolve its patch.
    Dissolve,
    /// To end another user's transmission. The sentence says why it was not.
    Revoke(String),
}

/// How far a call has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// The INVITE is on its way.
    Calling,
    /// The callee is being alerted.
    Ringing,
    /// Answered.
    Active,
}

/// Why a call is over.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Ending {
    /// Our user hung up, gave up or declined.
    Local,
    /// The caller gave up before we answered.
    Missed,
    /// Our INVITE was refused.
    Refused(Failure),
    /// The other party hung up, or the server ended the call for this reason.
    Remote(Option<Release>),
    /// Our off-network call was rejected.
    Rejected(monp::Reason),
    /// It got no answer.
    Unanswered,
    /// We ended it for lack of a good key, with this cause.
    NoKey(String),
    /// The server stopped responding.
    Lost,
}

/// A refusal that we got.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Failure {
    /// Its status. A timeout is a 408, and a transport failure a 503.
    pub status: Status,
    /// Its MCVideo warning.
    pub warning: Option<Warning>,
    /// The text of its first Warning field.
    pub text: Option<String>,
}

impl Failure {
    /// Whether it says that the server is away, overloaded or restarted. An emergency or alert that
    /// meets such a failure is sent again until it arrives, or its user cancels it.
    pub fn is_passing(&self) -> bool {
        let away =
            [Status::REQUEST_TIMEOUT, Status::SERVER_INTERNAL_ERROR, Status::SERVICE_UNAVAILABLE];
        away.contains(&self.status) || self.warning.is_some_and(says_forgotten)
    }

    /// Whether one side of the call has to encrypt and the other cannot, as far as it says.
    pub fn is_about_encryption(&self) -> bool {
        self.text
            .as_deref()
            .is_some_and(|it| [MUST_ENCRYPT, MUST_NOT_ENCRYPT, NO_KEYS].contains(&it))
    }

    pub(super) fn of(response: &Response) -> Self {
        Self {
            status: response.status,
            warning: response.headers.warnings().next(),
            text: response.headers.warning_texts().next(),
        }
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.status)?;
        self.text.iter().try_for_each(|text| write!(f, " ({})", text.escape_debug()))
    }
}

/// Why a client did not do what its user asked.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ActionError {
    /// The call has ended, or never was.
    #[error("That call is over.")]
    NoSuchCall,
    /// Only a ringing call can be answered or declined.
    #[error("That call is not ringing here.")]
    NotRinging,
    /// Only an answered call has media.
    #[error("That call has not been answered yet.")]
    NotActive,
    /// The user named has no transmission in the call.
    #[error("That person is not transmitting.")]
    NotTransmitting,
    /// A call without transmission control has no grant to take away.
    #[error("That call has no transmission control.")]
    NoControl,
    /// The user is the party that only watches.
    #[error("This call's video goes only the other way.")]
    OneWay,
    /// Only an ordinary call can ring for several.
    #[error("An emergency, a pull, a push or a call to an alias has one callee.")]
    OneCalleeOnly,
    /// The priority is normal.
    #[error("There is no emergency or imminent peril to cancel.")]
    NothingToCancel,
    /// The policy asks for encryption, and the KMS has given no keys.
    #[error("Calls must be encrypted, and this device has no keys yet.")]
    NoKeys,
    /// It needs a server, or an address.
    #[error("Off-network, {0}.")]
    OffNetwork(&'static str),
    /// A limit of the client's.
    #[error("There are too many {0} already.")]
    TooMany(&'static str),
    /// The host has no ports.
    #[error("The call cannot start: {0}.")]
    NoPorts(String),
}

/// Whether a refusal's warning says that the server no longer knows this client, or its key.
pub(super) fn says_forgotten(warning: Warning) -> bool {
    warning == Warning::USER_UNKNOWN || warning.is_about_protection()
}
