//! The keys that outlast a client's calls: its CSK and its groups' GMKs (TS 33.180 5.4, 5.7).

use std::{
    collections::{BTreeMap, VecDeque},
    net::SocketAddr,
    sync::Arc,
    task::Poll,
    time::{Duration, Instant},
};

use sightline_security::{Hop, KeyError, Keyring, MAX_SKEW, Opened, Purpose, TrafficKey, XmlKeys};
use sightline_wire::{
    Body, McVideoId, Mikey, Protection,
    sip::{Response, Warning},
    xml::GroupKeys,
};

use super::{Client, Context};
use crate::{
    CallId, KeyJob, KeyOutcome, PARTICIPATING, Policy, SessionPlane,
    key_jobs::{Done, KeyJobs, Work},
    random::Random,
    server::TEMPORARY,
    sip::{Shield, SubscriptionId},
};

/// How long a key may take to come.
pub(super) const KEY_PATIENCE: Duration = Duration::from_secs(10);
/// Groups whose keys are kept, and the keys of each.
const MAX_GROUPS: usize = 1000;
const MAX_GROUP_KEYS: usize = 4;
/// Private calls' messages that are remembered against a replay. Past this, more are refused.
const MAX_SEEN: usize = 4096;

pub(super) struct Keys {
    pub jobs: KeyJobs<Task>,
    /// Protects all control and RTCP, from when the server has the CSK.
    pub hop: Hop,
    csk: TrafficKey,
    /// The first SRTCP index that the CSK has not been used with.
    first_index: u32,
    upload: Upload,
    /// The server has taken the CSK, and has not refused it since.
    shared: bool,
    pub subscription: Option<SubscriptionId>,
    subscribed: Option<Instant>,
    pub groups: BTreeMap<McVideoId, Gmks>,
    /// Each with the time from which it would be refused as stale.
    seen: VecDeque<([u8; 32], Instant)>,
}

pub(super) enum Task {
    Upload,
    Group(McVideoId, Mikey),
    Call(CallId),
}

/// How far the CSK is on its way to the server.
#[derive(PartialEq, Eq)]
enum Upload {
    Due,
    Sealing,
    Sealed(Mikey),
    Sent,
    Known,
    /// The next PUBLISH goes without it: a client that lacks keys can still raise an alarm.
    Failed,
    Skipped,
}

/// One group's keys.
#[derive(Default)]
pub(super) struct Gmks {
    messages: Vec<Mikey>,
    /// The one to send with is last.
    pub opened: Vec<Opened>,
}

impl Keys {
    pub fn new(random: &mut Random) -> Self {
        Self {
            jobs: KeyJobs::default(),
            hop: Hop::default(),
            csk: random.key(Purpose::ClientServer),
            first_index: 0,
            subscribed: None,
            upload: Upload::Due,
            shared: false,
            subscription: None,
            groups: BTreeMap::new(),
            seen: VecDeque::new(),
        }
    }

    pub fn has_keyring(&self) -> bool {
        self.jobs.keyring.is_some()
    }

    /// Whether the key of a group that has none here may still be on its way.
    pub fn is_expecting(&self, now: Instant) -> bool {
        self.has_keyring() && self.subscribed.is_none_or(|at| now < at + KEY_PATIENCE)
    }

    /// Notes a private call's message. False if it has been seen before.
    pub fn is_new(&mut self, now: Instant, opened: &Opened) -> bool {
        self.seen.retain(|it| now < it.1);
        let new =
            self.seen.len() < MAX_SEEN && self.seen.iter().all(|it| it.0 != opened.fingerprint);
        let stale = now + 2 * MAX_SKEW + Duration::from_secs(1);
        self.seen.extend(new.then_some((opened.fingerprint, stale)));
        new
    }

    /// A PUBLISH has succeeded.
    pub fn on_published(&mut self) {
        if self.upload == Upload::Sent {
            (self.upload, self.shared) = (Upload::Known, true);
            self.hop.set_key(&self.csk, self.first_index);
        }
    }

    /// The server has refused the CSK. False if none was sent.
    pub fn on_upload_refused(&mut self) -> bool {
        let sent = self.upload == Upload::Sent;
        if sent {
            self.fail_upload("the server refused it");
        }
        sent
    }

    fn fail_upload(&mut self, cause: impl std::fmt::Display) {
        tracing::warn!("transmission control is not encrypted, for lack of a shared key: {cause}");
        (self.upload, self.shared) = (Upload::Failed, false);
        self.first_index = self.hop.clear().unwrap_or(self.first_index);
    }

    fn on_group_key(&mut self, group: &McVideoId, message: &Mikey, done: Result<Done, KeyError>) {
        let Some(gmks) = self.groups.get_mut(group).filter(|it| it.messages.contains(message))
        else {
            return;
        };
        match done {
            Ok(Done::Opened(opened))
                if opened.groups.is_empty() || opened.groups.contains(&group.to_string()) =>
            {
                gmks.opened.push(opened);
                gmks.opened.sort_by_key(|it| it.activation);
            }
            Ok(_) => tracing::warn!(%group, "a group's key is refused: it is another group's"),
            Err(error) => tracing::warn!(%group, "a group's key is refused: {error}"),
        }
    }
}

impl Context {
    pub(super) fn send_control(&mut self, call: CallId, to: SocketAddr, packet: &[u8]) {
        if let Some(datagram) = self.keys.hop.seal(packet) {
            self.media.send_control(call, to, &datagram);
        }
    }

    /// The CSK for a PUBLISH, if that needs it. `afresh`: the server may have forgotten us.
    pub(super) fn upload(&mut self, afresh: bool) -> Poll<Option<Mikey>> {
        let keys = &mut self.keys;
        let (next, part) = match std::mem::replace(&mut keys.upload, Upload::Due) {
            _ if !keys.has_keyring() => (Upload::Due, Poll::Ready(None)),
            Upload::Sealing => (Upload::Sealing, Poll::Pending),
            Upload::Sealed(message) => (Upload::Sent, Poll::Ready(Some(message))),
            Upload::Failed => (Upload::Skipped, Poll::Ready(None)),
            settled @ (Upload::Known | Upload::Skipped) if !afresh => (settled, Poll::Ready(None)),
            _ => {
                let work = Work::seal(&self.config.participating, &keys.csk, &mut self.random);
                keys.jobs.waiting.push_front((Task::Upload, work));
                (Upload::Sealing, Poll::Pending)
            }
        };
        keys.upload = next;
        self.set_shield();
        part
    }

    /// Protects XML unless the CSK cannot reach the server, and demands the same once it has
    /// (TS 24.281 6.6.1).
    pub(super) fn set_shield(&mut self) {
        let Keys { csk, upload, shared, .. } = &self.keys;
        let when = |it: bool| if it { self.config.protection } else { Protection::default() };
        let usable = self.keys.has_keyring() && !matches!(upload, Upload::Failed | Upload::Skipped);
        self.sip.set_shield(Shield {
            device: 0,
            keys: XmlKeys::derive(csk, self.config.id.as_str()),
            applied: when(usable),
            demanded: when(*shared),
        });
    }

    /// Takes the hint in a refusal of the PUBLISH about XML protection. True if another is worth
    /// sending at once.
    pub(super) fn protect_as_asked(&mut self, refusal: &Response) -> bool {
        let has = |warning: Warning| refusal.headers.warnings().any(|it| it == warning);
        let asked = Protection {
            confidentiality: has(Warning::UNABLE_TO_DECRYPT),
            integrity: has(Warning::INTEGRITY_CHECK_FAILED),
        };
        let before = self.config.protection;
        match self.keys.upload {
            Upload::Sent => self.config.protection = before.or(asked),
            // The server holds us to a key that we have given up. Only a new client is free of it.
            Upload::Skipped if asked != Protection::default() => {
                self.client_id = self.random.uuid_urn()
            }
            _ => {}
        }
        self.config.protection != before
    }

    /// Subscribes to the keys of the user's groups. A restarted server has new ones.
    pub(super) fn watch_group_keys(&mut self, renewed: bool) {
        if !self.keys.has_keyring() || (!renewed && self.keys.subscription.is_some()) {
            return;
        }
        self.keys.subscription.into_iter().for_each(|it| self.sip.end_subscription(it));
        self.keys.subscribed = Some(self.now);
        self.keys.groups.values_mut().for_each(|it| *it = Gmks::default());
        self.keys.subscription = Some(self.subscribe_to_changes(vec![GroupKeys::PATH.into()]));
    }

    pub(super) fn on_group_keys(&mut self, body: &Body) {
        let Keys { groups, jobs, .. } = &mut self.keys;
        for (group, mut messages) in body.get::<GroupKeys>().ok().flatten().unwrap_or_default().0 {
            messages.drain(..messages.len().saturating_sub(MAX_GROUP_KEYS));
            if groups.get(&group).is_some_and(|it| it.messages == messages && !messages.is_empty())
            {
                continue;
            }
            groups.remove(&group);
            jobs.waiting.retain(|it| !matches!(&it.0, Task::Group(other, _) if *other == group));
            if messages.is_empty() || groups.len() >= MAX_GROUPS {
                continue;
            }
            for message in messages.clone() {
                // A partner signs the keys of its own groups. Those of its patches our server passes on.
                let from = match group.domain() == self.config.id.domain()
                    || group.name().starts_with(TEMPORARY)
                {
                    true => self.config.participating.clone(),
                    false => format!("sip:{PARTICIPATING}@{}", group.domain()),
                };
                let task = Task::Group(group.clone(), message.clone());
                jobs.waiting
                    .push_back((task, Work::Open { message, from, purpose: Purpose::Group }));
            }
            groups.insert(group, Gmks { messages, opened: Vec::new() });
        }
    }
}

impl<P: SessionPlane> Client<P> {
    /// Gives it its user's keys from the KMS, or newer ones.
    pub fn set_keyring(&mut self, now: Instant, keyring: Arc<Keyring>) {
        if self.cx.config.encryption.policy == Policy::Off {
            return;
        }
        self.step(now, |client| {
            let keys = &mut client.cx.keys;
            if keys.jobs.keyring.replace(keyring).is_none() || keys.upload == Upload::Skipped {
                keys.upload = Upload::Due;
                Context::set_shield(&mut client.cx);
                client.registration.on_keyring(&mut client.cx);
            }
            // The new keyring may open what the last could not.
            let keys = &client.cx.keys;
            if keys.subscription.is_some() && keys.groups.values().any(|it| it.opened.is_empty()) {
                Context::watch_group_keys(&mut client.cx, true);
            }
        });
    }

    /// The next work for another thread, once the last has come back to [`Self::handle_key_outcome`].
    pub fn poll_key_job(&mut self) -> Option<KeyJob> {
        self.cx.keys.jobs.poll()
    }

    /// Takes the outcome of the last job.
    pub fn handle_key_outcome(&mut self, now: Instant, outcome: KeyOutcome) {
        self.step(now, |client| {
            let cx: &mut Context = &mut client.cx;
            match cx.keys.jobs.finish(outcome) {
                Some((Task::Upload, done)) => {
                    match done {
                        Ok(Done::Sealed(message)) => cx.keys.upload = Upload::Sealed(message),
                        Ok(Done::Opened(_)) => {}
                        Err(error) => cx.keys.fail_upload(error),
                    }
                    client.registration.on_upload_ready(cx);
                }
                Some((Task::Group(group, message), done)) => {
                    cx.keys.on_group_key(&group, &message, done);
                    let newest = cx.keys.groups.get(&group).and_then(|it| it.opened.last());
                    if let Some(shared) = newest
                        .map(|it| it.security_gateway)
                        .filter(|_| !group.name().starts_with(TEMPORARY))
                    {
                        let _ = cx.condition(&group).map(|it| it.state.security_gateway = shared);
                    }
                }
                Some((Task::Call(id), done)) => match client.direct.find(id) {
                    Some(machine) => machine.on_key(cx, done),
                    None => _ = client.calls.entry(id).and_modify(|call| call.on_key(cx, done)),
                },
                None => {}
            }
        });
    }
}
