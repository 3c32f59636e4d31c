//! Tells members of emergencies, alerts and patches by MESSAGE (TS 24.281 6.3.3.1.11, 11.2.3).
//!
//! Each recipient is owed subjects, not messages: each is described as it stands when its turn comes, one
//! at a time, until it has been delivered. So whoever was out of reach catches up.

use std::collections::{BTreeSet, HashMap};

use sightline_wire::{
    Body, McVideoId,
    sip::{Method, Request, Response, Status, Warning},
    xml::{GroupKeys, Info, Location},
};

use super::{
    Context,
    conditions::Subject,
    config::{CONTROLLING, NON_CONTROLLING, TERMINATING},
    devices::DeviceId,
    peers::{Host, is_passing},
};
use crate::{priority::Revision, sip::RequestId};

/// How often it has failed, what it is about, and in which group. So one that keeps failing holds
/// up no other, and priorities are told before alerts.
type Notice = (u8, Subject, McVideoId);

/// The wait before a node that could not take a notice is tried again.
const NODE_RETRY: std::time::Duration = std::time::Duration::from_secs(1);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Recipient {
    Device(DeviceId),
    /// A user whom another server serves.
    Abroad(McVideoId),
    /// The other end of a patch.
    FarSide(McVideoId),
}

#[derive(Debug, Default)]
struct Queue {
    owed: BTreeSet<Notice>,
    /// With the server that it went to.
    sending: Option<(RequestId, Notice, Host)>,
}

#[derive(Debug, Default)]
pub(super) struct Notices {
    queues: HashMap<Recipient, Queue>,
    recipients: HashMap<RequestId, (McVideoId, Recipient)>,
    pub retry: Option<std::time::Instant>,
}

impl Notices {
    fn add(&mut self, recipient: Recipient, group: &McVideoId, subject: Subject) {
        self.queues.entry(recipient).or_default().owed.insert((0, subject, group.clone()));
    }
}

impl Context {
    pub(super) fn owe(&mut self, user: &McVideoId, group: &McVideoId, subject: Subject) {
        if self.server_of(user, Some(group)).is_some_and(|it| it != Host::Here) {
            self.notices.add(Recipient::Abroad(user.clone()), group, subject.clone());
        }
        if subject != Subject::Key {
            for device in self.registrar.devices(user) {
                self.notices.add(Recipient::Device(device.id), group, subject.clone());
            }
        }
        self.send_notices(user);
    }

    /// Tells a newcomer to one of our groups of all that is outstanding in it.
    pub(super) fn owe_outstanding(&mut self, user: &McVideoId, group: &McVideoId) {
        if !self.controls(group) {
            return;
        }
        for outstanding in self.conditions.outstanding(group) {
            self.owe(user, group, Subject::of(outstanding));
        }
        // Its epoch makes a client forget what an earlier controlling function has told it.
        if self.config.cluster
            || self.is_partners(user)
            || self.patches.regrouped.contains_key(group)
        {
            self.owe(user, group, Subject::Patch);
        }
    }

    /// Tells the other constituent, if `group` is patched.
    pub(super) fn owe_far_side(&mut self, group: &McVideoId, subject: Subject) {
        if let Some(far) = self.patches.regrouped.get(group).map(|it| it.ends(group).1.clone()) {
            self.notices.add(Recipient::FarSide(far.clone()), group, subject);
            self.send_far_notice(&far);
        }
    }

    /// Whether the other end of a patch has yet to acknowledge a priority that was raised here.
    pub(super) fn owes_raising(&self, far: &McVideoId) -> bool {
        self.notices.queues.get(&Recipient::FarSide(far.clone())).is_some_and(|queue| {
            let mut open = queue.owed.iter().chain(queue.sending.iter().map(|it| &it.1));
            open.any(|it| matches!(it.1, Subject::Priority(Some(_))))
        })
    }

    /// Whether the other end of a patch has been sent the end of a priority, and has yet to answer.
    pub(super) fn is_cancelling(&self, far: &McVideoId) -> bool {
        let queue = self.notices.queues.get(&Recipient::FarSide(far.clone()));
        queue.and_then(|it| it.sending.as_ref()).is_some_and(|it| it.1.1 == Subject::Priority(None))
    }

    pub(super) fn forget_notices(&mut self, device: DeviceId) {
        self.notices.queues.remove(&Recipient::Device(device));
    }

    pub(super) fn forget_far_notices(&mut self, far: &McVideoId) {
        self.notices.queues.remove(&Recipient::FarSide(far.clone()));
    }

    pub(super) fn send_notices(&mut self, user: &McVideoId) {
        for device in self.registrar.devices(user).map(|it| it.id).collect::<Vec<DeviceId>>() {
            self.send_notice(user, Recipient::Device(device));
        }
        self.send_notice(user, Recipient::Abroad(user.clone()));
    }

    pub(super) fn send_far_notice(&mut self, far: &McVideoId) {
        self.send_notice(far, Recipient::FarSide(far.clone()));
    }

    /// Sends a recipient its next notice, unless one is under way or the recipient is out of reach.
    fn send_notice(&mut self, to: &McVideoId, recipient: Recipient) {
        let Some(mut queue) = self.notices.queues.remove(&recipient) else { return };
        let host_for = |cx: &Self, group: &McVideoId| match recipient {
            Recipient::Device(id) => {
                let mut devices = cx.registrar.devices(to);
                devices
                    .any(|it| it.id == id && it.settings.authorised && it.registration.is_some())
                    .then_some(Host::Here)
            }
            Recipient::Abroad(_) => cx.server_of(to, Some(group)).filter(|it| *it != Host::Here),
            Recipient::FarSide(_) => cx.controller(to),
        };
        // A node that is gone would hold the queue up until the request timed out.
        let stranded = queue.sending.take_if(|(_, notice, host)| {
            *host != Host::Here && host_for(self, &notice.2) != Some(*host)
        });
        queue.owed.extend(stranded.map(|it| it.1));
        // What a lost lease has left behind is for the new controlling node to tell.
        queue.owed.retain(|(_, subject, group)| {
            matches!(subject, Subject::Private(..)) || self.controls(group)
        });
        let next = queue.owed.iter().find_map(|it| Some((it.clone(), host_for(self, &it.2)?)));
        if let Some((notice, host)) = next.filter(|_| queue.sending.is_none()) {
            queue.owed.remove(&notice);
            let id = self.post(to, &recipient, &notice, host);
            self.notices.recipients.extend(id.map(|id| (id, (to.clone(), recipient.clone()))));
            queue.sending = id.map(|id| (id, notice, host));
        }
        if queue.sending.is_some() || !queue.owed.is_empty() {
            self.notices.queues.insert(recipient, queue);
        }
    }

    fn post(
        &mut self,
        to: &McVideoId,
        recipient: &Recipient,
        notice: &Notice,
        host: Host,
    ) -> Option<RequestId> {
        let (mut info, body, revision) = self.describe(to, notice);
        let (group, identity) = (&notice.2, self.config.identity(CONTROLLING));
        let mut message = Request::new(Method::Message, "").with(Revision::FIELD, revision);
        if let Recipient::FarSide(_) = recipient {
            let patch = self.patches.regrouped.get(group)?;
            let role = if patch.is_anchor { NON_CONTROLLING } else { CONTROLLING };
            info.calling_group = Some(patch.ends(group).0.clone());
            return self.send_to(
                (host, role),
                &identity,
                message.with_body(body.with(&info)),
                None,
            );
        }
        if !info.is_private()
            && [info.emergency, info.imminent_peril, info.alert].contains(&Some(true))
        {
            self.conditions.inform(group, [to.clone()]);
        }
        let Recipient::Device(id) = recipient else {
            return self.send_to(
                (host, TERMINATING),
                &identity,
                message.with_body(body.with(&info)),
                None,
            );
        };
        let device = self.registrar.devices(to).find(|it| it.id == *id)?;
        let target = device.registration.as_ref()?;
        info.client_id = device.settings.client_id.clone().filter(|_| info.alert_received);
        target.address(&mut message, &identity);
        Some(self.sip.send(
            message.with_body(body.with(&info)),
            &identity,
            to.as_str(),
            target.flow,
        ))
    }

    fn describe(
        &self,
        to: &McVideoId,
        (failures, subject, group): &Notice,
    ) -> (Info, Body, Revision) {
        let (info, mut body, revision) = match subject {
            Subject::Private(kind, caller) => {
                let (info, body, since) = self.private.describe(caller, *kind, group);
                let age = since.map(|it| self.now - it).unwrap_or_default();
                (info, body, Revision { age, ..self.conditions.epoch() })
            }
            _ => self.conditions.describe(self.now, group, subject),
        };
        if let Some(location) = Location::of(&body).filter(|_| *failures > 0) {
            // The path may drop large datagrams, so only the place itself goes.
            body = location
                .point()
                .and_then(Location::report)
                .map_or_else(Body::default, |it| Body::from(&it));
        }
        match subject {
            Subject::Patch => body.set(&self.patches.describe(group)),
            Subject::Key => {
                let key = self.peers.visitors.get(group, to).and_then(|it| it.key.clone());
                body.set(&GroupKeys(vec![(group.clone(), key.into_iter().collect())]));
            }
            _ => {}
        }
        let alias = info.calling_user.as_ref().and_then(|it| self.aliases.any(it));
        let alert_received = *subject == Subject::Alert(to.clone());
        (Info { alias, request_uri: Some(to.clone()), alert_received, ..info }, body, revision)
    }

    pub(super) fn on_notice_response(&mut self, id: RequestId, response: &Response) {
        let Some((to, recipient)) = self.notices.recipients.remove(&id) else { return };
        let Some(queue) = self.notices.queues.get_mut(&recipient) else { return };
        let Some((_, (failures, subject, group), host)) = queue.sending.take_if(|it| it.0 == id)
        else {
            return;
        };
        let status = response.status;
        let away = status == Status::TEMPORARILY_UNAVAILABLE
            || (is_passing(response)
                && (host != Host::Here || status != Status::SERVER_INTERNAL_ERROR));
        if !away && !response.headers.warnings().any(Warning::is_about_protection) {
            return self.send_notice(&to, recipient);
        }
        queue.owed.insert((failures.saturating_add(1), subject, group));
        // A timeout has paced itself. The others wait until the recipient is next heard from.
        if status == Status::REQUEST_TIMEOUT && response.headers.via().is_none() {
            self.send_notice(&to, recipient);
        } else if matches!(host, Host::Node(_)) && is_passing(response) {
            self.notices.retry.get_or_insert(self.now + NODE_RETRY);
        }
    }

    pub(super) fn retry_notices(&mut self) {
        if self.notices.retry.take_if(|it| *it <= self.now).is_some() {
            self.send_notices_abroad();
        }
    }

    /// Sends what has waited for other servers.
    pub(super) fn send_notices_abroad(&mut self) {
        let waiting = self.notices.queues.keys().filter_map(|it| match it {
            Recipient::Abroad(to) | Recipient::FarSide(to) => Some((to.clone(), it.clone())),
            Recipient::Device(_) => None,
        });
        for (to, recipient) in waiting.collect::<BTreeSet<(McVideoId, Recipient)>>() {
            self.send_notice(&to, recipient);
        }
    }
}
