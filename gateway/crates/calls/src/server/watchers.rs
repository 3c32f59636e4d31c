//! The subscriptions to one kind of a user's own state: one for each of their devices.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use sightline_wire::{
    Body, McVideoId,
    sip::{Request, Status, Warning},
    xml::{GroupKeys, Info},
};

use super::{
    Context, PARTICIPATING,
    devices::{Device, DeviceId, Registration},
    documents::{Readers, asked_for},
};
use crate::{
    Flow,
    refusal::Refusal,
    sip::{Contact, ReplyId, SubscriptionId},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Topic {
    Affiliation,
    Aliases,
    GroupKeys,
}

#[derive(Debug, Default)]
pub(super) struct Watchers {
    subscriptions: HashMap<McVideoId, BTreeMap<(Topic, DeviceId), SubscriptionId>>,
    /// Whose each subscription to group keys is.
    keyed: HashMap<SubscriptionId, (McVideoId, DeviceId)>,
    pub readers: Readers,
    /// Who is owed a NOTIFY.
    pub unnotified: BTreeSet<(McVideoId, Topic)>,
}

impl Watchers {
    pub fn of(&self, user: &McVideoId, topic: Topic) -> impl Iterator<Item = SubscriptionId> {
        let all = self.subscriptions.get(user).into_iter().flatten();
        all.filter(move |(key, _)| key.0 == topic).map(|it| *it.1)
    }
}

impl Context {
    /// TS 24.281 8.2.2.2.4 and 20.2.2.2.4. A new subscription replaces the device's last.
    pub(super) fn watch(
        &mut self,
        user: &McVideoId,
        reply: ReplyId,
        request: &Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        self.check_own(user, request)?;
        let mut documents = Vec::new();
        let topic = if request.headers.has_token("Event", "xcap-diff") {
            let keys;
            (documents, keys) = asked_for(request)?;
            keys.then_some(Topic::GroupKeys)
        } else if request.body.get::<Info>()?.is_some_and(|it| it.about_aliases) {
            Some(Topic::Aliases)
        } else {
            Some(Topic::Affiliation)
        };
        let device = self.registrar.contacted(user, request, flow).ok_or(Warning::USER_UNKNOWN)?.id;
        let Some(new) = self.sip.accept_subscription(
            reply,
            request,
            Contact { user: PARTICIPATING.into(), focus: false },
            flow,
        ) else {
            return Ok(());
        };
        if !documents.is_empty() {
            self.follow_documents((user, device), new, documents);
        }
        let Some(topic) = topic else { return Ok(()) };
        let old = self
            .watchers
            .subscriptions
            .entry(user.clone())
            .or_default()
            .insert((topic, device), new);
        old.into_iter().for_each(|it| self.end_watch(it));
        self.watchers.unnotified.insert((user.clone(), topic));
        if topic == Topic::GroupKeys {
            self.watchers.keyed.insert(new, (user.clone(), device));
            self.owe_group_keys(user);
        }
        Ok(())
    }

    pub(super) fn notify(&mut self, user: &McVideoId, topic: Topic) {
        let Some(subscriptions) = self.watchers.subscriptions.get(user) else { return };
        let state = |device: &Device| match topic {
            Topic::Affiliation => Body::default().with(&self.affiliations_for(user, device)),
            // Each key follows when it has been sealed.
            Topic::GroupKeys => Body::default().with(&GroupKeys::default()),
            Topic::Aliases => Body::default().with(&self.aliases_for(user, device)),
        };
        let due = self
            .registrar
            .devices(user)
            .filter_map(|device| Some((*subscriptions.get(&(topic, device.id))?, state(device))));
        for (subscription, state) in due.collect::<Vec<(SubscriptionId, Body)>>() {
            self.sip.notify(subscription, state);
        }
    }

    /// A device has registered from a new address, so its subscriptions follow it.
    pub(super) fn move_watchers(&mut self, user: &McVideoId, to: &Registration) {
        let own = self.watchers.subscriptions.get(user).into_iter().flat_map(BTreeMap::values);
        let read =
            self.registrar.devices(user).flat_map(|it| self.watchers.readers.of(user, it.id));
        for subscription in own.copied().chain(read) {
            self.sip.move_subscription(subscription, &to.uri, to.flow);
        }
    }

    pub(super) fn forget_watcher(&mut self, user: &McVideoId, device: DeviceId) {
        for topic in [Topic::Affiliation, Topic::Aliases, Topic::GroupKeys] {
            let subscription = self
                .watchers
                .subscriptions
                .get_mut(user)
                .and_then(|it| it.remove(&(topic, device)));
            subscription.into_iter().for_each(|it| self.end_watch(it));
        }
        self.watchers.readers.of(user, device).into_iter().for_each(|it| self.end_watch(it));
    }

    /// A device that is out of reach does not learn that its subscription has failed, and would keep
    /// a group's old key. Its next PUBLISH is refused, which makes it start afresh.
    pub(super) fn on_unsubscribed(&mut self, subscription: SubscriptionId) {
        self.watchers.readers.remove(subscription);
        if let Some((user, device)) = self.watchers.keyed.remove(&subscription) {
            self.registrar.expire_tag(&user, device);
        }
    }

    pub(super) fn end_watch(&mut self, subscription: SubscriptionId) {
        self.watchers.readers.remove(subscription);
        self.watchers.keyed.remove(&subscription);
        self.sip.end_subscription(subscription);
    }

    pub(super) fn check_own(&self, user: &McVideoId, request: &Request) -> Result<(), Refusal> {
        if !self.registrar.is_bound(user) {
            return Err(Warning::USER_UNKNOWN.into());
        }
        match request.body.get::<Info>()?.and_then(|it| it.request_uri) {
            Some(other) if other != *user => {
                Err(Refusal::new(Status::FORBIDDEN, "only the user's own state is served"))
            }
            _ => Ok(()),
        }
    }
}
