//! Where each user's devices are (RFC 3261 10.3), and their service authorisation and settings
//! (TS 24.281 7.3). Of several devices, the designated one gets the calls (TS 23.281 7.2.2.3).

mod binding;

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use sightline_security::Hop;
use sightline_wire::{
    Body, McVideoId,
    sip::{Request, Response, Status, Warning},
    xml::{AnswerMode, Info, ServiceSettings},
};

use super::devices::{Device, DeviceId, Devices, Registration, Settings, instance_of};
use crate::{
    refusal::Refusal,
    sip::{Flow, Shield},
    timers::Timers,
};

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
    /// The trusted peers that have registered a user as a third party.
    pub cores: BTreeSet<IpAddr>,
    /// Users whose reachability may have changed.
    pub changed: BTreeSet<McVideoId>,
    pub news: VecDeque<(McVideoId, News)>,
}

impl Registrar {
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

    /// The same for one with a Contact, which tells more if the device is behind a proxy.
    pub fn contacted(&self, user: &McVideoId, request: &Request, flow: Flow) -> Option<&Device> {
        let name = request.headers.address("Contact").as_ref().map(instance_of);
        let named = |it: &Registration| !it.path.is_empty() && Some(&it.name) == name.as_ref();
        let mut devices = self.devices(user).filter(|it| it.source == flow);
        devices.find(|it| it.registration.as_ref().is_some_and(named)).or(self.sender(user, flow))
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
