//! The server's user profiles, group documents and service configuration, as XML.

use std::{
    collections::HashMap,
    fmt,
    sync::{Arc, Mutex, PoisonError, Weak},
};

use bytes::Bytes;
use sha2::{Digest, Sha256};
use sightline_calls::{Encryption, Group, Library, Priority};
use sightline_wire::{
    Content, McVideoId,
    xml::{Document, ServiceConfiguration, UserProfile},
};

use super::Roster;
use crate::config::{Calls, Config};

/// A document as it is served.
#[derive(Clone)]
pub struct Written {
    pub text: Bytes,
    /// Its entity tag, without quotes. It depends on the text alone, so it outlasts a restart.
    pub tag: String,
}

impl Written {
    fn of(content: &impl Content) -> Self {
        let text = content.encode();
        Self { tag: hex::encode(&Sha256::digest(&text)[..12]), text: text.into() }
    }
}

/// Writes each document from the roster when it is asked for.
pub struct Shelf {
    roster: Arc<Roster>,
    service: Written,
    kms: String,
    calls: Calls,
    encryption: Encryption,
    /// Each group's document, which all its members share, for as long as the roster has that group.
    groups: Mutex<HashMap<McVideoId, (Weak<Group>, Written)>>,
}

impl Shelf {
    /// `kms` is the URI of the system's key management server.
    pub fn new(config: &Config, roster: Arc<Roster>, kms: &str) -> Self {
        let service = Written::of(&ServiceConfiguration {
            domain: config.domain.clone(),
            protection: config.signalling_protection,
            priorities: Priority::own_values(),
        });
        let (calls, encryption) = (config.calls.clone(), config.encryption);
        Self { roster, service, kms: kms.into(), calls, encryption, groups: Mutex::default() }
    }

    /// A document, if `reader` may have it: their own profile, and their own groups'.
    pub fn get(&self, reader: &McVideoId, document: &Document) -> Option<Written> {
        match document {
            Document::Profile(owner) if owner == reader => self.profile(reader),
            Document::Profile(_) => None,
            Document::Service => Some(self.service.clone()),
            Document::Group(id) => Some(self.group(&self.roster.group(id, reader)?)),
        }
    }

    fn profile(&self, user: &McVideoId) -> Option<Written> {
        let (profile, groups) = (self.roster.user(user)?.profile(), self.roster.groups(user));
        let name_of = |id: &McVideoId| self.roster.name(id);
        Some(Written::of(&UserProfile {
            aliases: self.roster.aliases_open_to(user),
            max_group_calls: Some(self.calls.max_group_calls),
            max_affiliations: Some(self.calls.max_affiliations),
            ..profile.to_document(groups.iter().map(|it| &**it), name_of, &self.kms)
        }))
    }

    /// The lock is not held while a document is written, since signalling takes it too.
    fn group(&self, group: &Arc<Group>) -> Written {
        let all = || self.groups.lock().unwrap_or_else(PoisonError::into_inner);
        let known = all().get(&group.id).cloned();
        match known {
            Some((of, written)) if of.as_ptr() == Arc::as_ptr(group) => return written,
            Some(_) => all().retain(|_, it| it.0.strong_count() > 0),
            None => {}
        }
        let encrypted = self.encryption.covers(group.encrypted);
        let in_force = Group { encrypted, ..Group::clone(group) };
        let written = Written::of(&in_force.to_document(|id| self.roster.name(id)));
        all().insert(group.id.clone(), (Arc::downgrade(group), written.clone()));
        written
    }
}

impl Library for Shelf {
    fn tag(&self, reader: &McVideoId, document: &Document) -> Option<String> {
        self.get(reader, document).map(|it| it.tag)
    }
}

impl fmt::Debug for Shelf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Shelf")
    }
}
