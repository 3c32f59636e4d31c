//! Roles, and the rights that each starts with.

use std::collections::BTreeSet;
use std::str::FromStr;

use sightline_calls::Rights;

type Field = fn(&mut Rights) -> &mut bool;

/// The rights that the procedures read, by name.
const KNOWN: &[(&str, Field)] = &[
    ("allow-private-call", |it| &mut it.private_call),
    ("allow-automatic-commencement", |it| &mut it.automatic_commencement),
    ("allow-manual-commencement", |it| &mut it.manual_commencement),
    ("allow-force-auto-answer", |it| &mut it.force_auto_answer),
    ("allow-private-call-to-any-user", |it| &mut it.private_call_to_any_user),
    ("allow-private-call-participation", |it| &mut it.private_call_participation),
    ("allow-failure-restriction", |it| &mut it.failure_restriction),
    ("allow-prearranged-group-call", |it| &mut it.prearranged_group_call),
    ("allow-chat-group-call", |it| &mut it.chat_group_call),
    ("allow-emergency-group-call", |it| &mut it.emergency_group_call),
    ("allow-cancel-group-emergency", |it| &mut it.cancel_group_emergency),
    ("allow-imminent-peril-call", |it| &mut it.imminent_peril_call),
    ("allow-cancel-imminent-peril", |it| &mut it.cancel_imminent_peril),
    ("allow-activate-emergency-alert", |it| &mut it.activate_emergency_alert),
    ("allow-cancel-emergency-alert", |it| &mut it.cancel_emergency_alert),
    ("allow-revoke-transmit", |it| &mut it.revoke_transmit),
    ("allow-regroup", |it| &mut it.regroup),
    ("allow-emergency-private-call", |it| &mut it.emergency_private_call),
    ("allow-cancel-private-emergency-call", |it| &mut it.cancel_private_emergency_call),
    ("allow-takeover-functional-alias-other-user", |it| &mut it.take_over_alias),
];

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
];
const SUPERVISORS: &[&str] = &["allow-force-auto-answer", "allow-revoke-transmit"];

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
        [(Self::Unit, EVERYONE), (Self::Dispatcher, DISPATCHERS), (Self::Supervisor, SUPERVISORS)]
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
        KNOWN.iter().map(|(name, _)| *name)
    }

    /// Whether the right of this name, such as `allow-private-call`, is granted.
    pub fn allows(&self, name: &str) -> bool {
        self.0.contains(name)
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
        for (name, field) in KNOWN {
            *field(&mut rights) = set.allows(name);
        }
        rights
    }
}
