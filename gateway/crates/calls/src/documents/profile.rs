//! A user and their user profile (TS 24.484 9.3).

use sightline_security::DigestSecret;
use sightline_wire::{
    McVideoId,
    xml::{Entry, Fields, UserProfile},
};

use crate::{Group, Profile, Rights};

type Right = fn(&mut Rights) -> &mut bool;

/// The rights that the standard has. A missing one is not granted.
const STANDARD: &[(&str, Right)] = &[
    ("allow-private-call", |it| &mut it.private_call),
    ("allow-automatic-commencement", |it| &mut it.automatic_commencement),
    ("allow-manual-commencement", |it| &mut it.manual_commencement),
    ("allow-force-auto-answer", |it| &mut it.force_auto_answer),
    ("allow-private-call-to-any-user", |it| &mut it.private_call_to_any_user),
    ("allow-private-call-participation", |it| &mut it.private_call_participation),
    ("allow-failure-restriction", |it| &mut it.failure_restriction),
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
/// Those that it leaves to local policy. Another vendor's profile lacks them, and so grants them.
const LOCAL: &[(&str, Right)] = &[
    ("allow-prearranged-group-call", |it| &mut it.prearranged_group_call),
    ("allow-chat-group-call", |it| &mut it.chat_group_call),
];
const MAX_PRIVATE_CALL: &str = "sightline-max-private-call-duration";

impl Rights {
    /// Each right's name, and its field.
    pub fn named() -> impl Iterator<Item = (&'static str, Right)> {
        STANDARD.iter().chain(LOCAL).copied()
    }

    /// As the actions of a profile's rule.
    pub fn to_actions(mut self) -> Fields {
        let standard = STANDARD.iter().map(|(name, right)| (name.to_string(), right));
        let local = LOCAL.iter().map(|(name, right)| (extension(name), right));
        (standard.chain(local))
            .fold(Fields::default(), |all, (name, right)| all.with(&name, Some(*right(&mut self))))
    }

    /// What the actions of a profile's rules grant.
    pub fn from_actions(actions: &Fields) -> Self {
        let mut rights = Self::default();
        for (name, right) in STANDARD {
            *right(&mut rights) = actions.flag(name) == Some(true);
        }
        for (name, right) in LOCAL {
            *right(&mut rights) = actions.flag(&extension(name)) != Some(false);
        }
        rights
    }
}

fn extension(name: &str) -> String {
    format!("sightline-{name}")
}

impl Profile {
    /// Its document, given the user's `groups`, the display name of anyone, and the KMS's URI.
    /// It has no aliases and none of the system's limits yet.
    pub fn to_document<'a>(
        &self,
        groups: impl Iterator<Item = &'a Group> + Clone,
        name_of: impl Fn(&McVideoId) -> Option<String>,
        kms: &str,
    ) -> UserProfile {
        let person = |id: &McVideoId| Entry { id: id.clone(), name: name_of(id) };
        let group = |it: &Group| Entry { id: it.id.clone(), name: Some(it.name.clone()) };
        let implicit =
            |it: &&Group| it.members.get(&self.id).is_some_and(|it| it.implicitly_affiliated);
        UserProfile {
            user: person(&self.id),
            enabled: true,
            contacts: self.private_call_list.iter().map(person).collect(),
            kms: kms.to_owned(),
            groups: groups.clone().map(group).collect(),
            implicit_affiliations: groups.filter(implicit).map(group).collect(),
            aliases: Vec::new(),
            max_group_calls: None,
            max_affiliations: None,
            actions: (self.rights.to_actions())
                .with_duration(MAX_PRIVATE_CALL, self.max_private_call_duration),
        }
    }

    /// The user of a document, which never has their `secret`.
    pub fn from_document(document: &UserProfile, secret: DigestSecret) -> Self {
        Self {
            id: document.user.id.clone(),
            secret,
            rights: Rights::from_actions(&document.actions),
            private_call_list: document.contacts.iter().map(|it| it.id.clone()).collect(),
            max_private_call_duration: document.actions.duration(MAX_PRIVATE_CALL),
        }
    }
}
