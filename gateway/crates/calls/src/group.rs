//! What the server knows about a group: the parts of the group document (TS 24.481 7.2) in use.

use std::{collections::BTreeMap, time::Duration};

use sightline_wire::McVideoId;

/// One group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Group {
    /// The MCVideo group ID.
    pub id: McVideoId,
    /// The display name.
    pub name: String,
    /// `mcvideo-on-network-invite-members`
    pub kind: GroupKind,
    /// `on-network-disabled`
    pub disabled: bool,
    /// `mcvideo-protect-media`, where the [policy](crate::Policy) leaves a choice.
    pub encrypted: bool,
    /// Whether every call is a broadcast, in which only the caller transmits.
    pub broadcast: bool,
    /// `mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members`
    pub max_transmitters: u32,
    /// `on-network-max-participant-count`
    pub max_participants: Option<u32>,
    /// `mcvideo-on-network-minimum-number-to-start`: how many must answer, besides the caller.
    pub minimum_to_start: u32,
    /// Whether unconfirmed answers count towards that minimum, with the caller's media buffered.
    pub unconfirmed_start: bool,
    /// Whether a call ends when its caller leaves (TS 24.281 6.3.8.1).
    pub ends_with_caller: bool,
    /// `mcvideo-on-network-maximum-duration`: TNG3.
    pub max_duration: Option<Duration>,
    /// How long one transmission may last.
    pub max_transmission: Option<Duration>,
    /// Whether every stream is sent to every participant unasked.
    pub automatic_reception: bool,
    /// `on-network-timeout-for-acknowledgement-of-required-members`: TNG1.
    pub acknowledgement_timeout: Duration,
    /// What happens when TNG1 expires.
    pub on_acknowledgement_timeout: OnTimeout,
    /// `mcvideo-allow-emergency-call`
    pub allow_emergency_call: bool,
    /// `mcvideo-allow-imminent-peril-call`
    pub allow_imminent_peril_call: bool,
    /// `mcvideo-allow-emergency-alert`
    pub allow_emergency_alert: bool,
    /// Its members.
    pub members: BTreeMap<McVideoId, Membership>,
}

/// How members come into a group's call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GroupKind {
    /// The affiliated members are invited.
    Prearranged,
    /// Each member joins.
    Chat,
}

/// What becomes of a call that a required member has not answered in time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnTimeout {
    /// It starts without them.
    Proceed,
    /// It is released.
    Abandon,
}

/// A user's standing in a group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Membership {
    /// `user-priority`: higher wins.
    pub priority: u8,
    /// `mcvideo-on-network-required`
    pub required: bool,
    /// `on-network-recvonly`
    pub receive_only: bool,
    /// Whether the group is in the member's `ImplicitAffiliations`.
    pub implicitly_affiliated: bool,
    /// `allow-initiate-conference`
    pub may_initiate: bool,
    /// `join-handling`: whether the member may join a running call uninvited.
    pub may_join: bool,
}

impl Group {
    /// A prearranged group without members. One transmits at a time, and emergencies are allowed.
    pub fn new(id: McVideoId, name: &str) -> Self {
        Self {
            id,
            name: name.into(),
            kind: GroupKind::Prearranged,
            disabled: false,
            encrypted: false,
            broadcast: false,
            max_transmitters: 1,
            max_participants: None,
            minimum_to_start: 1,
            unconfirmed_start: false,
            ends_with_caller: false,
            max_duration: None,
            max_transmission: None,
            automatic_reception: false,
            acknowledgement_timeout: Duration::from_secs(30),
            on_acknowledgement_timeout: OnTimeout::Proceed,
            allow_emergency_call: true,
            allow_imminent_peril_call: true,
            allow_emergency_alert: true,
            members: BTreeMap::new(),
        }
    }
}

impl Default for Membership {
    /// An ordinary member of the lowest priority, who is not affiliated from the start.
    fn default() -> Self {
        Self {
            priority: 0,
            required: false,
            receive_only: false,
            implicitly_affiliated: false,
            may_initiate: true,
            may_join: true,
        }
    }
}
