//! Roles, and the rights that each starts with.

use std::collections::BTreeSet;
use std::str::FromStr;

use sightline_calls::Rights;
use sightline_shared::Right;

/// Every role's rights. TS 24.484 9.3 names all but the two for making group calls, which
/// TS 24.281 leaves to local policy (warnings 108 and 109).
const EVERYONE: &[&str] = &[
    "allow-private-call",
    "allow-automatic-commencement",
    "allow-manual-commencement",
    "allow-private-call-to-any-user",
    "allow-private-call-participation",
    "allow-prearranged-group-call",
    "allow-chat-group-call",
    "allow-emergency-group-call",
    "allow-imminent-peril-call",
    "allow-activate-emergency-alert",
    "allow-cancel-emergency-alert",
    "allow-emergency-private-call",
    "allow-cancel-private-emergency-call",
];
/// Declaring a whole group's emergency over is for the desk.
const DISPATCHERS: &[&str] = &[
    "allow-cancel-group-emergency",
    "allow-cancel-imminent-peril",
    "allow-takeover-functional-alias-other-user",
    "allow-regroup",
    Right::ViewLocations.name(),
    Right::ViewRecordings.name(),
];
const SUPERVISORS: &[&str] = &[
    "allow-force-auto-answer",
    "allow-revoke-transmit",
    Right::ExportRecordings.name(),
    Right::HoldRecordings.name(),
    Right::ViewHistory.name(),
];
const ADMINS: &[&str] = &[Right::Administer.name()];

/// What a user is there for. Each role starts with the rights of the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Role {
    /// A device in the field
    Unit,
    /// A person at the console
    Dispatcher,
    /// A dispatcher who may force a unit to answer
    Supervisor,
    /// A supervisor who runs the system
    Admin,
}

impl Role {
    /// The role's word in the store, on the command line and in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unit => "unit",
            Self::Dispatcher => "dispatcher",
            Self::Supervisor => "supervisor",
            Self::Admin => "admin",
        }
    }

    /// The rights that a new user of this role gets.
    pub fn default_rights(self) -> RightSet {
        [
            (Self::Unit, EVERYONE),
            (Self::Dispatcher, DISPATCHERS),
            (Self::Supervisor, SUPERVISORS),
            (Self::Admin, ADMINS),
        ]
        .into_iter()
        .filter(|(least, _)| self >= *least)
        .flat_map(|(_, names)| names.iter().copied())
        .collect()
    }
}

impl FromStr for Role {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        clap::ValueEnum::from_str(word, true)
    }
}

/// The names of the rights that a user has. The default is none.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RightSet(pub BTreeSet<String>);

impl RightSet {
    /// The name of every right that has an effect.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Rights::named().map(|(name, _)| name).chain(Right::ALL.map(Right::name))
    }

    /// Whether the right of this name, such as `allow-private-call`, is granted.
    pub fn allows(&self, name: &str) -> bool {
        self.0.contains(name)
    }

    /// The same for one of the gateway's own.
    pub fn has(&self, right: Right) -> bool {
        self.allows(right.name())
    }
}

impl<'a> FromIterator<&'a str> for RightSet {
    fn from_iter<I: IntoIterator<Item = &'a str>>(names: I) -> Self {
        Self(names.into_iter().map(str::to_owned).collect())
    }
}

impl From<&RightSet> for Rights {
    fn from(set: &RightSet) -> Self {
        let mut rights = Self::default();
        for (name, field) in Self::named() {
            *field(&mut rights) = set.allows(name);
        }
        rights
    }
}
