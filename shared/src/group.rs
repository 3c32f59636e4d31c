//! Groups, their calls and their emergencies, as a console shows them.

use serde::{Deserialize, Serialize};

/// How urgent a group's call is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Priority {
    /// Ordinary.
    #[default]
    Normal,
    /// Someone is about to be in danger.
    ImminentPeril,
    /// Someone is in danger.
    Emergency,
}

/// A group that the user is a member of, or a partner system's.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Group {
    /// The MCVideo group ID.
    pub id: String,
    /// The user part of the ID.
    pub name: String,
    /// The name to show.
    pub display_name: String,
    /// Whether members join by themselves, instead of being invited.
    pub chat: bool,
    /// The members' MCVideo IDs.
    pub members: Vec<String>,
    /// Whether the user gets its calls and alerts.
    pub affiliated: bool,
    /// Its state, which outlasts its calls.
    pub priority: Priority,
    /// The system that it belongs to, if that is a partner. Its members are then not known.
    #[serde(default)]
    pub partner: Option<PartnerSystem>,
    /// What it is patched with, as far as the user is told: only while they are affiliated.
    #[serde(default)]
    pub patch: Option<Patch>,
}

/// Another system with which there is mutual aid.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PartnerSystem {
    /// Its domain.
    pub domain: String,
    /// Whether it does not answer at present.
    pub away: bool,
}

/// Two groups that share their calls, emergencies and alerts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Patch {
    /// The other group's ID.
    pub with: String,
    /// Whether the key is shared with a security gateway, so that encryption ends short of the other
    /// group's devices.
    pub security_gateway: bool,
}

/// The part of a [`crate::Call`] that only a group call has.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct GroupCall {
    /// Who started it, if it was not this user.
    pub caller: Option<String>,
    /// Whether only the caller may transmit.
    pub broadcast: bool,
    /// The MCVideo ID of everyone in it, this user too. Empty while the server has not told.
    pub participants: Vec<String>,
}

/// One user's outstanding emergency, imminent peril or alert, in a group or towards a user.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Emergency {
    /// Its name in commands and events.
    pub id: u64,
    /// What was raised.
    pub kind: EmergencyKind,
    /// The group's ID; the other party's if it is private, whoever of the two raised it.
    pub group: String,
    /// Whether it is between two users.
    #[serde(default)]
    pub private: bool,
    /// The MCVideo ID of who raised it.
    pub user: String,
    /// When.
    pub since: u64,
    /// Where, if an alert told.
    pub location: Option<Location>,
    /// Whether this user has silenced its alarm. Their own never sounds.
    pub acknowledged: bool,
}

/// What can be outstanding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EmergencyKind {
    /// The group's emergency state. [`crate::Command::CancelPriority`] ends it.
    Emergency,
    /// A user's emergency alert. [`crate::Command::CancelAlert`] ends it.
    Alert,
    /// The group's imminent peril state. [`crate::Command::CancelPriority`] ends it.
    ImminentPeril,
}

/// A place, in degrees of WGS 84.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Location {
    /// North of the equator, from -90 to 90.
    pub latitude: f64,
    /// East of Greenwich, from -180 to 180.
    pub longitude: f64,
}
