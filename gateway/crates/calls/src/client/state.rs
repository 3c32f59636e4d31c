//! What a client tells its user.

use std::time::Instant;

use sightline_wire::{
    McVideoId,
    sip::{Commencement, Response, Status, Warning},
};

use crate::{
    CallId, Release,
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
}

/// One call, as its user sees it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CallState {
    /// Its name.
    pub id: CallId,
    /// The other party.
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
    /// Our own transmission.
    pub sending: Sending,
    /// What others are sending.
    pub streams: Vec<StreamView>,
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
    /// The limit of simultaneous calls.
    #[error("No more than {0} calls can run at once.")]
    TooManyCalls(usize),
    /// The host has no ports.
    #[error("The call cannot start: {0}.")]
    NoPorts(String),
}
