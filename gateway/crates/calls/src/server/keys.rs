//! The server's own keys: each device's CSK, and as group management server each group's GMK
//! (TS 33.180 5.4, 5.7, 7.3.2). No GMK is stored or given to a relay, and a restart replaces them all.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Instant,
};

use sightline_security::{GroupTerms, KeyError, KeyId, Keyring, Purpose, TrafficKey};
use sightline_wire::{
    Body, McVideoId, Mikey,
    sip::{Request, Status, Warning},
    xml::GroupKeys,
};

use super::{Context, Server, conditions::Subject, patches::Offer, watchers::Topic};
use crate::{
    Directory, Flow, KeyJob, KeyOutcome, RelayPlane,
    key_jobs::{Done, KeyJobs, Work},
    refusal::Refusal,
    sip::ReplyId,
};

/// Requests that wait for their CSK to be opened: a few seconds' work.
const MAX_UPLOADS: usize = 512;
/// Where the server's SRTCP indices start, at the least. A client's start at 0.
const SERVER_INDICES: u32 = 1 << 30;

#[derive(Default)]
pub(super) struct Keys {
    jobs: KeyJobs<Task>,
    groups: HashMap<McVideoId, TrafficKey>,
    /// The members who have yet to be sent each group's key. No set is empty.
    owed: BTreeMap<McVideoId, BTreeSet<McVideoId>>,
}

enum Task {
    Upload(Box<Upload>),
    Group {
        group: McVideoId,
        user: McVideoId,
        key: KeyId,
    },
    /// A patch's key, for the server of its other constituent.
    Patch {
        anchor: McVideoId,
        key: TrafficKey,
    },
    /// The same key, as it arrives there.
    Offer(Box<Offer>),
}

/// An authenticated REGISTER or PUBLISH that brings a CSK.
pub(super) struct Upload {
    pub user: McVideoId,
    pub reply: ReplyId,
    pub request: Request,
    pub flow: Flow,
}

impl Context {
    /// Holds a request until its key has been opened.
    pub(super) fn open_upload(&mut self, upload: Upload, message: Mikey) -> Result<(), Refusal> {
        let (from, purpose) = (upload.user.to_string(), Purpose::ClientServer);
        self.open_key(Task::Upload(upload.into()), Work::Open { message, from, purpose })
    }

    fn open_key(&mut self, task: Task, work: Work) -> Result<(), Refusal> {
        let jobs = &mut self.keys.jobs;
        jobs.keyring.as_ref().ok_or(Warning::KEY_REFUSED)?;
        if jobs.waiting.len() >= MAX_UPLOADS {
            return Err(Refusal::congested("too many keys are waiting"));
        }
        jobs.waiting.push_back((task, work));
        Ok(())
    }

    /// A device of `user`'s has subscribed.
    pub(super) fn owe_group_keys(&mut self, user: &McVideoId) {
        for group in self.directory.groups_of(user) {
            if self.is_keyed(&self.directory, group, user) && self.controls(group) {
                self.keys.owed.entry(group.clone()).or_default().insert(user.clone());
            }
        }
        self.affiliation.groups(user).into_iter().for_each(|it| self.send_passed_key(user, it));
    }

    pub(super) fn owe_group_key(&mut self, user: &McVideoId, group: &McVideoId) {
        if self.is_keyed(&self.directory, group, user) {
            self.keys.owed.entry(group.clone()).or_default().insert(user.clone());
        }
    }

    /// Gives a group's members a key that they have not had. A patch's comes from its anchor.
    pub(super) fn replace_group_key(&mut self, group: &McVideoId) {
        if !self.replace_patch_key(group) {
            let key = self.random.key(Purpose::Group);
            self.set_group_key(group, key);
        }
    }

    pub(super) fn set_group_key(&mut self, group: &McVideoId, key: TrafficKey) {
        let Some(document) = self.directory.group(group) else { return };
        self.keys.groups.insert(group.clone(), key);
        document.members.keys().for_each(|user| self.owe_group_key(user, group));
    }

    pub(super) fn forget_group_key(&mut self, group: &McVideoId) {
        self.keys.groups.remove(group);
    }

    pub(super) fn is_behind_gateway(&self, id: &McVideoId) -> bool {
        self.keys.jobs.keyring.as_ref().is_some_and(|it| it.is_behind_gateway(id.as_str()))
    }

    pub(super) fn seal_patch_key(
        &mut self,
        anchor: &McVideoId,
        to: String,
        key: TrafficKey,
        terms: GroupTerms,
    ) {
        let work = Work::seal_group(&to, &key, terms, &mut self.random);
        let waiting = &mut self.keys.jobs.waiting;
        waiting.retain(|it| !matches!(&it.0, Task::Patch { anchor: other, .. } if other == anchor));
        waiting.push_front((Task::Patch { anchor: anchor.clone(), key }, work));
    }

    pub(super) fn open_patch_key(
        &mut self,
        from: String,
        message: Mikey,
        offer: Offer,
    ) -> Result<(), Refusal> {
        self.open_key(
            Task::Offer(offer.into()),
            Work::Open { message, from, purpose: Purpose::Group },
        )
    }

    /// Replaces the key of each group that has lost a member since `before`, and tells those concerned.
    pub(super) fn review_group_keys(&mut self, before: &Directory) {
        let mut withdrawn = Vec::new();
        for group in before.groups() {
            let lost = group.members.keys().filter(|user| {
                self.is_keyed(before, &group.id, user)
                    && !self.is_keyed(&self.directory, &group.id, user)
            });
            withdrawn.extend(lost.map(|user| (group.id.clone(), user.clone())));
        }
        let replaced: BTreeSet<&McVideoId> = withdrawn.iter().map(|it| &it.0).collect();
        self.keys.groups.retain(|group, _| self.directory.group(group).is_some());
        replaced.iter().for_each(|group| self.replace_group_key(group));
        for group in self.directory.groups() {
            for user in group.members.keys() {
                if self.is_keyed(&self.directory, &group.id, user)
                    && !self.is_keyed(before, &group.id, user)
                {
                    self.keys.owed.entry(group.id.clone()).or_default().insert(user.clone());
                }
            }
        }
        withdrawn
            .into_iter()
            .for_each(|(group, user)| self.send_group_keys(&user, group, Vec::new()));
    }

    /// Whether `user` is to have a key of `group`'s.
    fn is_keyed(&self, directory: &Directory, group: &McVideoId, user: &McVideoId) -> bool {
        directory.group(group).is_some_and(|it| self.config.encryption.covers(it.encrypted))
            && directory.membership(group, user).is_some()
            && (directory.user(user).is_some() || self.is_partners(user))
    }

    /// A group that is `in_call` comes first, then the CSKs, then the other groups.
    fn next_owed(
        &mut self,
        in_call: impl Fn(&McVideoId) -> bool,
    ) -> Option<(McVideoId, McVideoId)> {
        let Keys { owed, jobs, .. } = &mut self.keys;
        let unhurried = owed.keys().next().filter(|_| jobs.waiting.is_empty());
        let group = owed.keys().find(|it| in_call(it)).or(unhurried)?.clone();
        let users = owed.get_mut(&group)?;
        let user = users.pop_first();
        if users.is_empty() {
            owed.remove(&group);
        }
        Some((group, user?))
    }

    fn seal_next_group_key(&mut self, in_call: impl Fn(&McVideoId) -> bool) {
        while !self.keys.jobs.is_running()
            && let Some((group, user)) = self.next_owed(&in_call)
        {
            let present = self.watchers.of(&user, Topic::GroupKeys).next().is_some()
                || self.peers.visitors.get(&group, &user).is_some();
            if present && self.controls(&group) && self.is_keyed(&self.directory, &group, &user) {
                let patch = self.patches.regrouped.get(&group);
                let terms = GroupTerms {
                    groups: [&group]
                        .into_iter()
                        .chain(patch.map(|it| &it.temporary))
                        .map(McVideoId::to_string)
                        .collect(),
                    security_gateway: patch.is_some_and(|it| it.security_gateway),
                };
                let gmk = self.keys.groups.entry(group.clone());
                let gmk = gmk.or_insert_with(|| self.random.key(Purpose::Group));
                let work = Work::seal_group(user.as_str(), gmk, terms, &mut self.random);
                return self
                    .keys
                    .jobs
                    .waiting
                    .push_front((Task::Group { group, user, key: gmk.id }, work));
            }
        }
    }

    /// One NOTIFY for each group, so that none grows with the user's groups.
    pub(super) fn send_group_keys(
        &mut self,
        user: &McVideoId,
        group: McVideoId,
        messages: Vec<Mikey>,
    ) {
        // A call to the temporary group itself needs the key under that name.
        let temporary =
            self.patches.regrouped.get(&group).map(|it| (it.temporary.clone(), messages.clone()));
        let body =
            Body::from(&GroupKeys([(group, messages)].into_iter().chain(temporary).collect()));
        for subscription in self.watchers.of(user, Topic::GroupKeys) {
            self.sip.notify_in_turn(subscription, body.clone());
        }
    }
}

impl<P: RelayPlane> Server<P> {
    /// Gives it the keys of its participating function's identity, or newer ones.
    pub fn set_keyring(&mut self, keyring: Arc<Keyring>) {
        self.cx.keys.jobs.keyring = Some(keyring);
    }

    /// The next work for another thread, once the last has come back to [`Self::handle_key_outcome`].
    pub fn poll_key_job(&mut self) -> Option<KeyJob> {
        Context::seal_next_group_key(&mut self.cx, |group| self.controlling.has_call(group));
        self.cx.keys.jobs.poll()
    }

    /// Takes the outcome of the last job.
    pub fn handle_key_outcome(&mut self, now: Instant, outcome: KeyOutcome) {
        self.step(now, |server| {
            let cx: &mut Context = &mut server.cx;
            match cx.keys.jobs.finish(outcome) {
                Some((Task::Upload(upload), done)) => {
                    if let Err(refusal) = server.finish_upload(&upload, done) {
                        server.cx.sip.respond(upload.reply, refusal.by(&server.cx.config.domain));
                    }
                }
                // A key that was replaced meanwhile is owed again.
                Some((Task::Group { group, user, key }, Ok(Done::Sealed(message))))
                    if cx.keys.groups.get(&group).is_some_and(|it| it.id == key) =>
                {
                    if let Some(visitor) = cx.peers.visitors.get_mut(&group, &user) {
                        visitor.key = Some(message.clone());
                        cx.owe(&user, &group, Subject::Key);
                    }
                    cx.send_group_keys(&user, group, vec![message])
                }
                Some((Task::Patch { anchor, key }, Ok(Done::Sealed(message)))) => {
                    cx.on_patch_key_sealed(&anchor, &key, Ok(message))
                }
                Some((Task::Patch { anchor, key }, Err(error))) => {
                    cx.on_patch_key_sealed(&anchor, &key, Err(error))
                }
                Some((Task::Offer(offer), Ok(Done::Opened(opened)))) => {
                    cx.take_offer(*offer, Ok(Some(opened)))
                }
                Some((Task::Offer(offer), Err(error))) => {
                    tracing::warn!("a patch's key is refused: {error}");
                    cx.take_offer(
                        *offer,
                        Err(Refusal::new(Status::NOT_ACCEPTABLE_HERE, Warning::KEY_REFUSED)),
                    )
                }
                Some((Task::Group { group, user, .. }, Err(error))) => {
                    tracing::warn!(%group, %user, "a group's key cannot be sent: {error}")
                }
                _ => {}
            }
        });
    }

    fn finish_upload(
        &mut self,
        upload: &Upload,
        done: Result<Done, KeyError>,
    ) -> Result<(), Refusal> {
        let Upload { user, reply, request, flow } = upload;
        let done =
            done.inspect_err(|error| tracing::warn!(%user, "a device's key is refused: {error}"));
        let Ok(Done::Opened(opened)) = done else { return Err(Warning::KEY_REFUSED.into()) };
        self.cx.directory.user(user).ok_or(Status::NOT_FOUND)?;
        let mut request = request.clone();
        let shield = Context::open_with(&self.cx, user, &mut request, &opened.key)?;
        if self.serve(user, (*reply, &request, *flow), Some(shield))? {
            let first_index = SERVER_INDICES + (self.cx.random.number() >> 4);
            let hop = self.cx.registrar.hop(user, *flow);
            let had_none = hop.key().is_none();
            hop.set_key(&opened.key, first_index);
            // It may have refused an encrypted call for lack of keys.
            for group in self.cx.affiliation.groups(user).iter().filter(|_| had_none) {
                self.controlling.on_presence(&mut self.cx, user, group, true);
            }
        }
        Ok(())
    }
}
