//! Where each user's devices are (RFC 3261 10.3), and their service authorisation and settings
//! (TS 24.281 7.3). Of several devices, the designated one gets the calls (TS 23.281 7.2.2.3).

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use sightline_security::Hop;
use sightline_wire::{
    Body, McVideoId,
    sip::{Request, Response, Status, Warning},
    xml::{AnswerMode, Info, ServiceSettings},
};

use super::devices::{Device, DeviceId, Devices, Registration, Settings};
use crate::{
    refusal::Refusal,
    sip::{Flow, Shield},
    timers::Timers,
};

/// The longest registration, and the one given when none is asked for, in seconds.
const MAX_REGISTRATION: u32 = 3600;

/// What a user's groups have to know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum News {
    /// A new client was authorised, and the user has no other.
    Authorised,
    /// A client has published afresh, as one does that knows nothing yet.
    Restarted,
    /// A client has just registered or published.
    Heard,
    /// The number of devices, or the designated one, may have changed.
    Devices,
    /// A device is forgotten.
    Gone(DeviceId),
    /// The last authorisation has ended.
    LoggedOff,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// The registration was not refreshed.
    Registration,
    /// The settings were not refreshed.
    Publication,
}

#[derive(Debug, Default)]
pub(super) struct Registrar {
    users: HashMap<McVideoId, Devices>,
    /// Who has registered over each connection.
    connected: HashMap<Flow, BTreeSet<McVideoId>>,
    timers: Timers<(McVideoId, DeviceId, Timer)>,
    serial: u64,
    /// Users whose reachability may have changed.
    pub changed: BTreeSet<McVideoId>,
    pub news: VecDeque<(McVideoId, News)>,
}

impl Registrar {
    /// A REGISTER from `user`. Also returns the registration, if it is on a new flow.
    pub fn register(
        &mut self,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
        now: Instant,
    ) -> Result<(Response, Option<Registration>), Refusal> {
        let headers = &request.headers;
        if headers.address("To").and_then(|it| it.id()).is_none_or(|it| it.name() != user.name()) {
            return Err(Refusal::new(
                Status::FORBIDDEN,
                "To names another user than the credentials",
            ));
        }
        let (info, contact) = (request.body.get::<Info>()?, headers.address("Contact"));
        let sequence = (
            headers.get("Call-ID").unwrap_or_default().to_owned(),
            headers.cseq().map_or(0, |it| it.0),
        );
        let known =
            contact.as_ref().and_then(|it| self.users.get(user)?.with_contact(&it.uri, flow));
        let before = known.and_then(|it| it.registration.as_ref());
        if before.is_some_and(|it| it.sequence.0 == sequence.0 && it.sequence.1 >= sequence.1) {
            return Err(Refusal::new(Status::SERVER_INTERNAL_ERROR, "CSeq is out of order"));
        }
        let (known, old_flow, mut moved) = (known.map(|it| it.id), before.map(|it| it.flow), None);
        match (headers.get("Contact"), &contact) {
            (None, _) => {}
            (Some("*"), _) if headers.number("Expires") == Some(0) => {
                self.ids(user).into_iter().for_each(|id| self.unregister(user, id))
            }
            (Some(_), None) => return Err(Refusal::new(Status::BAD_REQUEST, "bad Contact")),
            (Some(_), Some(contact)) => {
                match contact.params.parsed("expires").or(headers.number("Expires")) {
                    Some(0) => known.into_iter().for_each(|id| self.unregister(user, id)),
                    seconds => {
                        let until = now
                            + Duration::from_secs(
                                seconds.unwrap_or(u32::MAX).min(MAX_REGISTRATION).into(),
                            );
                        let (uri, fallback) = (contact.uri.clone(), flow.to_contact(headers));
                        let registration = Registration {
                            uri,
                            flow: flow.for_requests(headers),
                            fallback,
                            sequence,
                            until,
                        };
                        moved = Some(registration.clone()).filter(|it| Some(it.flow) != old_flow);
                        let id = known.unwrap_or_else(|| self.add(user, flow));
                        self.edit(user, id, |device| device.register(registration, flow));
                        self.timers.set((user.clone(), id, Timer::Registration), until);
                        if flow.transport.is_stream() {
                            self.connected.entry(flow).or_default().insert(user.clone());
                        }
                        info.into_iter().for_each(|it| _ = self.authorise(user, id, it.client_id));
                        // A new device that has yet to publish is not told what another has missed.
                        self.news.extend(known.map(|_| (user.clone(), News::Heard)));
                    }
                }
            }
        }
        let mut response =
            Response::new(Status::OK).with("P-Associated-URI", format_args!("<{user}>"));
        let mut bindings: Vec<&Registration> =
            self.devices(user).filter_map(|it| it.registration.as_ref()).collect();
        bindings.sort_by_key(|it| contact.as_ref().is_none_or(|own| own.uri != it.uri));
        let left = |it: &Registration| it.until.saturating_duration_since(now).as_secs();
        bindings.iter().for_each(|it| {
            response.headers.push("Contact", format_args!("<{}>;expires={}", it.uri, left(it)))
        });
        bindings.first().iter().for_each(|it| response.headers.push("Expires", left(it)));
        Ok((response, moved))
    }

    /// A `poc-settings` PUBLISH from `user` (TS 24.281 7.3.3 to 7.3.5). `tag` names the new state.
    pub fn publish(
        &mut self,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
        tag: String,
        now: Instant,
    ) -> Result<Response, Refusal> {
        if request.body.get::<Info>()?.and_then(|it| it.request_uri).is_some_and(|it| it != *user) {
            return Err(Warning::SERVICE_AUTHORISATION_FAILED.into());
        }
        let (settings, old) =
            (request.body.get::<ServiceSettings>()?, request.headers.get("SIP-If-Match"));
        let seconds = request.headers.number("Expires").unwrap_or(u32::MAX);
        let client_id =
            settings.as_ref().map(|it| it.client_id.clone()).filter(|it| !it.is_empty());
        let known = match old {
            Some(old) => Some(
                self.devices(user)
                    .find(|it| it.settings.tag.as_deref() == Some(old))
                    .ok_or(Status::CONDITIONAL_REQUEST_FAILED)?
                    .id,
            ),
            None if settings.is_none() && seconds > 0 => {
                return Err(Refusal::new(
                    Status::BAD_REQUEST,
                    "missing application/poc-settings+xml body",
                ));
            }
            None => self
                .users
                .get(user)
                .and_then(|it| it.sender(flow, client_id.as_deref()))
                .map(|it| it.id),
        };
        let response = Response::new(Status::OK).with("SIP-ETag", &tag).with("Expires", seconds);
        if seconds == 0 {
            known
                .or(self.device(user).map(|it| it.id))
                .into_iter()
                .for_each(|id| self.log_off(user, id));
            return Ok(response);
        }
        let id = known.unwrap_or_else(|| self.add(user, flow));
        self.edit(user, id, |device| {
            (device.lapsed, device.settings.tag) = (false, Some(tag));
            device.settings.answer_mode =
                settings.as_ref().map_or(device.settings.answer_mode, |it| it.answer_mode);
        });
        if !self.authorise(user, id, client_id) && old.is_none() {
            self.news.push_back((user.clone(), News::Restarted));
        }
        if let Some((here, devices)) =
            settings.and_then(|it| it.designated).zip(self.users.get_mut(user))
        {
            devices.designate(id, here);
            self.news.push_back((user.clone(), News::Devices));
        }
        self.news.push_back((user.clone(), News::Heard));
        self.timers.follow(
            (user.clone(), id, Timer::Publication),
            now.checked_add(Duration::from_secs(seconds.into())),
        );
        let several = Body::default().with(&Info { multiple_devices: true, ..Info::default() });
        Ok(if self.has_several(user) { response.with_body(several) } else { response })
    }

    /// Whether the user's MCVideo ID is bound to a public user identity.
    pub fn is_bound(&self, user: &McVideoId) -> bool {
        self.devices(user).any(|it| it.settings.authorised && !it.lapsed)
    }

    /// The same, or it was until its registration ended.
    pub fn is_authorised(&self, user: &McVideoId) -> bool {
        self.devices(user).any(|it| it.settings.authorised)
    }

    /// Whether an invitation can reach the user.
    pub fn is_reachable(&self, user: &McVideoId) -> bool {
        self.device(user).is_some_and(Device::is_reachable)
    }

    pub fn answer_mode(&self, user: &McVideoId) -> Option<AnswerMode> {
        self.device(user)?.settings.answer_mode
    }

    /// Where an invitation goes.
    pub fn target(&self, user: &McVideoId) -> Option<&Registration> {
        self.device(user).filter(|it| it.settings.authorised)?.registration.as_ref()
    }

    /// The designated device.
    pub fn device(&self, user: &McVideoId) -> Option<&Device> {
        self.users.get(user)?.designated()
    }

    pub fn has_several(&self, user: &McVideoId) -> bool {
        self.devices(user).filter(|it| it.is_reachable()).count() > 1
    }

    /// Those that have lapsed too.
    pub fn devices(&self, user: &McVideoId) -> impl Iterator<Item = &Device> {
        self.users.get(user).into_iter().flat_map(Devices::iter)
    }

    /// The device that a request came from, as far as can be told.
    pub fn sender(&self, user: &McVideoId, flow: Flow) -> Option<&Device> {
        self.users.get(user)?.sender(flow, None).or(self.device(user))
    }

    /// What protects the control of the device at the far end of `flow`, which may be an inward one.
    pub fn hop(&self, user: &McVideoId, flow: Flow) -> Hop {
        let is_there = |it: &&Device| {
            it.source.remote == flow.remote
                || it.registration.as_ref().is_some_and(|it| it.flow == flow)
        };
        let device = self.devices(user).filter(is_there).last().or_else(|| self.sender(user, flow));
        device.map(|it| it.hop.clone()).unwrap_or_default()
    }

    pub fn set_shield(&mut self, user: &McVideoId, id: DeviceId, shield: Option<Arc<Shield>>) {
        self.edit(user, id, |device| device.shield = shield);
    }

    /// Makes a device's next conditional PUBLISH fail.
    pub fn expire_tag(&mut self, user: &McVideoId, id: DeviceId) {
        self.edit(user, id, |device| device.settings.tag = None);
    }

    /// How many users have a registered device.
    pub fn registered(&self) -> usize {
        self.users
            .values()
            .filter(|devices| devices.iter().any(|it| it.registration.is_some()))
            .count()
    }

    /// A connection closed. A device that cannot be dialled is then out of reach.
    pub fn flow_failed(&mut self, flow: Flow) {
        for user in self.connected.remove(&flow).unwrap_or_default() {
            for id in self.ids(&user) {
                self.edit(&user, id, |device| device.lose(flow));
            }
        }
    }

    /// Forgets the users who are not `known`.
    pub fn retain(&mut self, known: impl Fn(&McVideoId) -> bool) {
        for user in
            self.users.keys().filter(|it| !known(it)).cloned().collect::<BTreeSet<McVideoId>>()
        {
            self.ids(&user).into_iter().for_each(|id| self.forget(&user, id));
            self.users.remove(&user);
            self.news.push_back((user, News::LoggedOff));
        }
    }

    pub fn expire(&mut self, now: Instant) {
        while let Some((user, id, timer)) = self.timers.pop(now) {
            match timer {
                Timer::Registration => self.edit(&user, id, Device::lapse),
                Timer::Publication => self.log_off(&user, id),
            }
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    fn ids(&self, user: &McVideoId) -> Vec<DeviceId> {
        self.devices(user).map(|it| it.id).collect()
    }

    /// A new device starts with the last one's settings: it may be that one at a new address.
    fn add(&mut self, user: &McVideoId, source: Flow) -> DeviceId {
        self.serial += 1;
        let settings = self
            .device(user)
            .map(|it| Settings { tag: None, ..it.settings.clone() })
            .unwrap_or_default();
        let id = DeviceId(self.serial);
        if let Some(surplus) = self.users.entry(user.clone()).or_default().add(id, source, settings)
        {
            self.forget(user, surplus);
        }
        id
    }

    /// True if it is a new client and the user's only one, so that the user starts afresh.
    fn authorise(&mut self, user: &McVideoId, id: DeviceId, client_id: Option<String>) -> bool {
        // The same client at its last address, and any other that has lapsed meanwhile, are gone.
        let twin = |it: &&Device| {
            it.id != id
                && client_id.is_some()
                && it.settings.client_id == client_id
                && !it.inherited
        };
        for twin in self.devices(user).filter(twin).map(|it| it.id).collect::<Vec<DeviceId>>() {
            self.forget(user, twin);
        }
        let alone = self.devices(user).all(|it| it.id == id || !it.is_reachable());
        let mut new = false;
        self.edit(user, id, |device| new = device.authorise(client_id));
        self.news.extend((new && alone).then(|| (user.clone(), News::Authorised)));
        new && alone
    }

    /// The last device is kept, for its settings.
    fn unregister(&mut self, user: &McVideoId, id: DeviceId) {
        if self.devices(user).count() > 1 {
            self.forget(user, id)
        } else {
            self.edit(user, id, Device::lapse)
        }
    }

    fn log_off(&mut self, user: &McVideoId, id: DeviceId) {
        self.timers.stop(&(user.clone(), id, Timer::Publication));
        self.edit(user, id, |device| device.settings = Settings::default());
        if !self.is_bound(user) {
            self.ids(user)
                .into_iter()
                .for_each(|id| self.edit(user, id, |device| device.settings = Settings::default()));
            self.news.push_back((user.clone(), News::LoggedOff));
        }
    }

    fn forget(&mut self, user: &McVideoId, id: DeviceId) {
        [Timer::Registration, Timer::Publication]
            .into_iter()
            .for_each(|it| self.timers.stop(&(user.clone(), id, it)));
        self.users.get_mut(user).into_iter().for_each(|it| it.remove(id));
        self.news.extend([News::Gone(id), News::Devices].map(|it| (user.clone(), it)));
        self.changed.insert(user.clone());
    }

    fn edit(&mut self, user: &McVideoId, id: DeviceId, change: impl FnOnce(&mut Device)) {
        let Some(device) = self.users.get_mut(user).and_then(|it| it.get_mut(id)) else { return };
        let before = device.is_reachable();
        change(device);
        if device.is_reachable() != before && self.devices(user).count() > 1 {
            self.news.push_back((user.clone(), News::Devices));
        }
        self.changed.insert(user.clone());
    }
}
