//! Tells members of emergencies and alerts by MESSAGE (TS 24.281 6.3.3.1.11, 11.2.3).
//!
//! Each device of a user is owed subjects, not messages: each is described as it stands when its turn comes, one
//! at a time, until it has been delivered. So whoever was out of reach catches up.

use std::collections::{BTreeSet, HashMap};

use sightline_wire::{
    Body, McVideoId,
    sip::{ICSI, Method, Request, Response, Status, Warning},
    xml::{Info, Location},
};

use super::{Context, Distress, conditions::Subject, config::CONTROLLING, devices::DeviceId};
use crate::{priority::Revision, sip::RequestId};

/// How often it has failed, what it is about, and in which group. So one that keeps failing holds
/// up no other, and priorities are told before alerts.
type Notice = (u8, Subject, McVideoId);

#[derive(Debug, Default)]
struct Queue {
    owed: BTreeSet<Notice>,
    sending: Option<(RequestId, Notice)>,
}

#[derive(Debug, Default)]
pub(super) struct Notices {
    queues: HashMap<DeviceId, Queue>,
    recipients: HashMap<RequestId, (McVideoId, DeviceId)>,
}

impl Context {
    pub(super) fn owe(&mut self, user: &McVideoId, group: &McVideoId, subject: Subject) {
        for device in self.registrar.devices(user) {
            self.notices.queues.entry(device.id).or_default().owed.insert((
                0,
                subject.clone(),
                group.clone(),
            ));
        }
        self.send_notices(user);
    }

    /// Tells a newcomer to a group of all that is outstanding in it.
    pub(super) fn owe_outstanding(&mut self, user: &McVideoId, group: &McVideoId) {
        for outstanding in self.conditions.outstanding(group) {
            let subject = match outstanding.kind {
                Distress::Alert => Subject::Alert(outstanding.user),
                Distress::Emergency | Distress::ImminentPeril => {
                    Subject::Priority(Some(outstanding.user))
                }
            };
            self.owe(user, group, subject);
        }
    }

    pub(super) fn forget_notices(&mut self, device: DeviceId) {
        self.notices.queues.remove(&device);
    }

    pub(super) fn send_notices(&mut self, user: &McVideoId) {
        for device in self.registrar.devices(user).map(|it| it.id).collect::<Vec<DeviceId>>() {
            self.send_notice(user, device);
        }
    }

    /// Sends a device its next notice, unless one is under way or the device is out of reach.
    fn send_notice(&mut self, user: &McVideoId, recipient: DeviceId) {
        let Some(queue) = self.notices.queues.get_mut(&recipient).filter(|it| it.sending.is_none())
        else {
            return;
        };
        let device =
            self.registrar.devices(user).find(|it| it.id == recipient && it.settings.authorised);
        let Some((device, settings)) =
            device.and_then(|it| Some((it.registration.as_ref()?, &it.settings)))
        else {
            return;
        };
        let Some((failures, subject, group)) = queue.owed.pop_first() else {
            self.notices.queues.remove(&recipient);
            return;
        };
        let (info, mut body, revision) = match &subject {
            Subject::Private(kind, caller) => {
                let (info, body, since) = self.private.describe(caller, *kind, &group);
                (
                    info,
                    body,
                    Revision {
                        age: since.map(|it| self.now - it).unwrap_or_default(),
                        ..self.conditions.epoch()
                    },
                )
            }
            _ => self.conditions.describe(self.now, &group, &subject),
        };
        if let Some(location) = Location::of(&body).filter(|_| failures > 0) {
            // The path may drop large datagrams, so only the place itself goes.
            body = location
                .point()
                .and_then(Location::report)
                .map_or_else(Body::default, |it| Body::default().with(&it));
        }
        if !info.is_private()
            && [info.emergency, info.imminent_peril, info.alert].contains(&Some(true))
        {
            self.conditions.inform(&group, [user.clone()]);
        }
        let own = subject == Subject::Alert(user.clone());
        let client_id = settings.client_id.clone().filter(|_| own);
        let alias = info.calling_user.as_ref().and_then(|it| self.aliases.any(it));
        let info =
            Info { alias, request_uri: Some(user.clone()), alert_received: own, client_id, ..info };
        let identity = self.config.identity(CONTROLLING);
        let mut message = Request::new(Method::Message, &device.uri)
            .with("P-Asserted-Identity", format_args!("<{identity}>"))
            .with("P-Asserted-Service", ICSI)
            .with(Revision::FIELD, revision)
            .with_body(body.with(&info));
        message.headers.ask_for_mcvideo();
        device.route(&mut message);
        let id = self.sip.send(message, &identity, user.as_str(), device.flow);
        queue.sending = Some((id, (failures, subject, group)));
        self.notices.recipients.insert(id, (user.clone(), recipient));
    }

    pub(super) fn on_notice_response(&mut self, id: RequestId, response: &Response) {
        let Some((user, device)) = self.notices.recipients.remove(&id) else { return };
        let Some(queue) = self.notices.queues.get_mut(&device) else { return };
        let Some((_, (failures, subject, group))) = queue.sending.take_if(|it| it.0 == id) else {
            return;
        };
        let away =
            [Status::REQUEST_TIMEOUT, Status::TEMPORARILY_UNAVAILABLE, Status::SERVICE_UNAVAILABLE];
        if !away.contains(&response.status)
            && !response.headers.warnings().any(Warning::is_about_protection)
        {
            return self.send_notice(&user, device);
        }
        queue.owed.insert((failures.saturating_add(1), subject, group));
        // A timeout has paced itself. The others wait until the user is next heard from.
        if response.status == Status::REQUEST_TIMEOUT && response.headers.via().is_none() {
            self.send_notice(&user, device);
        }
    }
}
