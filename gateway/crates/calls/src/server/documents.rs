//! Subscriptions to changes of profiles, groups and the service configuration (RFC 5875).

use std::collections::BTreeMap;

use sightline_wire::{
    Body, McVideoId,
    sip::{Request, Status},
    xml::{Document, DocumentChange, DocumentChanges, GroupKeys, ResourceList},
};

use super::{Context, devices::DeviceId};
use crate::{refusal::Refusal, sip::SubscriptionId};

/// Documents in one subscription, so that a NOTIFY can name them all.
pub(crate) const MAX_DOCUMENTS: usize = 128;
/// Bytes in all their paths, for the same reason.
const MAX_PATHS: usize = 16_384;
/// Subscriptions of one device. A further one ends the oldest.
const MAX_SUBSCRIPTIONS: usize = 4;

/// A document as its subscriber named it, and the entity tag that they were last told.
#[derive(Debug)]
pub(super) struct Followed {
    path: String,
    document: Document,
    tag: Option<String>,
}

/// Each user's subscriptions, the oldest first.
#[derive(Debug, Default)]
pub(super) struct Readers {
    users: BTreeMap<McVideoId, BTreeMap<SubscriptionId, (DeviceId, Vec<Followed>)>>,
    owners: BTreeMap<SubscriptionId, McVideoId>,
}

impl Readers {
    pub fn remove(&mut self, subscription: SubscriptionId) {
        let Some(user) = self.owners.remove(&subscription) else { return };
        self.users.get_mut(&user).into_iter().for_each(|it| _ = it.remove(&subscription));
    }

    /// A device's subscriptions, the newest first.
    pub fn of(&self, user: &McVideoId, device: DeviceId) -> Vec<SubscriptionId> {
        let all = self.users.get(user).into_iter().flatten().rev();
        all.filter(|(_, it)| it.0 == device).map(|it| *it.0).collect()
    }
}

/// The documents that an `xcap-diff` SUBSCRIBE asks for, and whether it is for group keys. One
/// that names no document of ours is.
pub(super) fn asked_for(request: &Request) -> Result<(Vec<Followed>, bool), Refusal> {
    let paths = request.body.get::<ResourceList>()?.map(|it| it.0).unwrap_or_default();
    let keys = paths.iter().any(|it| it.contains(GroupKeys::PATH));
    let follow = |path: String| Some(Followed { document: Document::at(&path)?, path, tag: None });
    let documents: Vec<Followed> = paths.into_iter().filter_map(follow).collect();
    if documents.len() > MAX_DOCUMENTS
        || documents.iter().map(|it| it.path.len()).sum::<usize>() > MAX_PATHS
    {
        let cause = "a subscription is for up to 128 documents, with 16 KiB of paths";
        return Err(Refusal::new(Status::BAD_REQUEST, cause));
    }
    let keys = keys || documents.is_empty();
    Ok((documents, keys))
}

impl Context {
    /// Starts to serve a subscription that has been accepted, with the state of its documents.
    pub(super) fn follow_documents(
        &mut self,
        (user, device): (&McVideoId, DeviceId),
        subscription: SubscriptionId,
        mut documents: Vec<Followed>,
    ) {
        let earlier = self.watchers.readers.of(user, device);
        earlier.into_iter().skip(MAX_SUBSCRIPTIONS - 1).for_each(|it| self.end_watch(it));
        let (state, _) = self.catch_up(user, &mut documents);
        let readers = &mut self.watchers.readers;
        readers.owners.insert(subscription, user.clone());
        readers.users.entry(user.clone()).or_default().insert(subscription, (device, documents));
        self.sip.notify_in_turn(subscription, state);
    }

    /// The directory has been replaced. Tells each subscriber for whom that changes a document.
    pub(super) fn review_documents(&mut self) {
        let mut users = std::mem::take(&mut self.watchers.readers.users);
        users.retain(|_, subscriptions| !subscriptions.is_empty());
        for (user, subscriptions) in &mut users {
            for (subscription, (_, documents)) in subscriptions {
                if let (state, true) = self.catch_up(user, documents) {
                    self.sip.notify_in_turn(*subscription, state);
                }
            }
        }
        self.watchers.readers.users = users;
    }

    /// The state of all `documents`, since a refresh repeats the last NOTIFY, and whether any has
    /// changed. One that `user` may not read is as one that does not exist.
    fn catch_up(&self, user: &McVideoId, documents: &mut [Followed]) -> (Body, bool) {
        let (mut changes, mut changed) = (Vec::new(), false);
        for Followed { path, document, tag } in documents {
            let new = self.config.library.as_ref().and_then(|it| it.tag(user, document));
            let before = std::mem::replace(tag, new.clone());
            changed |= before != new;
            if before.is_some() || new.is_some() {
                let previous = before.filter(|it| Some(it) != new.as_ref());
                changes.push(DocumentChange { path: path.clone(), previous, new });
            }
        }
        (Body::from(&DocumentChanges(changes)), changed)
    }
}
