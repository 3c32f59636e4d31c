//! One user's devices, and which of them gets the calls.

use std::{sync::Arc, time::Instant};

use sightline_security::Hop;
use sightline_wire::{
    sip::{Address, ICSI, Request},
    xml::AnswerMode,
};

use crate::sip::{Flow, Shield};

/// Devices that are remembered for one user. Past this the oldest goes, a lapsed one first.
const MAX_DEVICES: usize = 8;

/// The Contact parameter that names a device (RFC 5626 4.1).
pub(super) const INSTANCE: &str = "+sip.instance";

/// What tells apart the devices behind one proxy, which adds parameters to their URIs.
pub(super) fn instance_of(contact: &Address) -> String {
    let uri = || contact.uri.split(';').next().unwrap_or_default().to_owned();
    contact.params.get(INSTANCE).unwrap_or_else(uri).replace(['"', '\\'], "")
}

/// Names a device. A later one has a higher number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct DeviceId(pub u64);

#[derive(Debug, Clone)]
pub(super) struct Registration {
    /// Its Contact URI.
    pub uri: String,
    /// What tells it from the user's other devices: that URI, or behind a proxy its instance.
    pub name: String,
    /// The proxies on the way to it (RFC 3327). It then shares its flow with all behind them.
    pub path: Vec<String>,
    /// How requests reach it.
    pub flow: Flow,
    /// Where it listens, should its connection close.
    pub fallback: Option<Flow>,
    /// The Call-ID and CSeq of its REGISTER.
    pub sequence: (String, u32),
    pub since: Instant,
    pub until: Instant,
}

impl Registration {
    /// Sends a request outside any dialog along its path.
    pub fn route(&self, request: &mut Request) {
        self.path.iter().for_each(|hop| request.headers.push("Route", hop));
    }

    /// Makes `message` one from the server's role `identity` to this device.
    pub fn address(&self, message: &mut Request, identity: &str) {
        message.uri.clone_from(&self.uri);
        self.route(message);
        message.headers.push("P-Asserted-Identity", format_args!("<{identity}>"));
        message.headers.push("P-Asserted-Service", ICSI);
        message.headers.ask_for_mcvideo();
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Settings {
    pub authorised: bool,
    pub client_id: Option<String>,
    pub answer_mode: Option<AnswerMode>,
    /// The entity tag of their publication (RFC 3903).
    pub tag: Option<String>,
}

#[derive(Debug)]
pub(super) struct Device {
    pub id: DeviceId,
    pub registration: Option<Registration>,
    /// Its registration has ended, which suspends its authorisation.
    pub lapsed: bool,
    pub settings: Settings,
    /// Those are still the ones that it started with, from another device.
    pub inherited: bool,
    /// How its last REGISTER came, or its first request.
    pub source: Flow,
    /// Has its CSK, if it has sent one.
    pub hop: Hop,
    /// How that key protects its XML.
    pub shield: Option<Arc<Shield>>,
    /// The name in its last registration, even if that has ended.
    contact: Option<String>,
    /// That registration came along a path.
    relayed: bool,
    /// No client has been authorised since.
    unclaimed: bool,
}

impl Device {
    pub fn is_reachable(&self) -> bool {
        self.registration.is_some()
            && self.settings.authorised
            && self.settings.answer_mode.is_some()
    }

    pub fn register(&mut self, registration: Registration, source: Flow) {
        (self.contact, self.source, self.lapsed) = (Some(registration.name.clone()), source, false);
        (self.relayed, self.unclaimed) = (!registration.path.is_empty(), true);
        self.registration = Some(registration);
    }

    /// True if the client is not the one that was authorised before.
    pub fn authorise(&mut self, client_id: Option<String>) -> bool {
        let Settings { authorised, client_id: known, .. } = &mut self.settings;
        let other = known.as_ref().zip(client_id.as_ref()).is_some_and(|(old, new)| old != new);
        if other {
            self.hop.clear();
        }
        // A new client's PUBLISH has overtaken its core's REGISTER, which has to find it here.
        if !std::mem::take(&mut self.unclaimed) && other && self.relayed {
            self.contact = None;
        }
        (*known, self.inherited) = (client_id.or(known.take()), false);
        !std::mem::replace(authorised, true) || other
    }

    pub fn lapse(&mut self) {
        self.lapsed |= self.registration.take().is_some();
    }

    /// A connection has closed.
    pub fn lose(&mut self, flow: Flow) {
        match self.registration.as_mut().filter(|it| it.flow == flow) {
            Some(Registration { flow, fallback: Some(dialled), .. }) => *flow = *dialled,
            Some(_) => self.lapse(),
            None => {}
        }
    }
}

/// The oldest first.
#[derive(Debug, Default)]
pub(super) struct Devices {
    all: Vec<Device>,
    /// Those that the user has chosen, and chosen against, the latest choice last.
    choices: Vec<(DeviceId, bool)>,
}

impl Devices {
    pub fn iter(&self) -> impl Iterator<Item = &Device> {
        self.all.iter()
    }

    pub fn get_mut(&mut self, id: DeviceId) -> Option<&mut Device> {
        self.all.iter_mut().find(|it| it.id == id)
    }

    /// Of those that can be reached: the one last chosen, else the newest that was not chosen against.
    pub fn designated(&self) -> Option<&Device> {
        self.all.iter().max_by_key(|device| {
            let choice = self.choices.iter().enumerate().find(|(_, it)| it.0 == device.id);
            let rank =
                choice.map_or(
                    0,
                    |(order, it)| if it.1 { order as isize + 1 } else { -(order as isize) - 1 },
                );
            (device.is_reachable(), rank, device.id)
        })
    }

    pub fn designate(&mut self, id: DeviceId, here: bool) {
        self.choices.retain(|it| it.0 != id);
        self.choices.push((id, here));
    }

    /// The device that has registered under that name, or has published from that host before registering.
    pub fn with_contact(&self, name: &str, flow: Flow) -> Option<&Device> {
        let unregistered = || {
            self.all
                .iter()
                .rfind(|it| it.contact.is_none() && it.source.remote.ip() == flow.remote.ip())
        };
        self.all.iter().find(|it| it.contact.as_deref() == Some(name)).or_else(unregistered)
    }

    /// The device that sent a request: by its flow, its client ID, or its host if that leaves no doubt.
    pub fn sender(&self, flow: Flow, client_id: Option<&str>) -> Option<&Device> {
        let newest = |wanted: &dyn Fn(&Device) -> bool| self.all.iter().rfind(|it| wanted(it));
        let unclaimed =
            |it: &Device| it.inherited || it.settings.client_id.is_none() || client_id.is_none();
        client_id
            .and_then(|it| self.behind_proxy(flow, it))
            .or_else(|| newest(&|it| it.source == flow))
            .or_else(|| {
                newest(&|it| client_id.is_some() && it.settings.client_id.as_deref() == client_id)
            })
            .or_else(|| newest(&|it| it.source.remote.ip() == flow.remote.ip() && unclaimed(it)))
    }

    /// Of the devices that share a proxy's flow: the one that has published as this client, else
    /// the one that has registered last, since a client publishes right after that.
    fn behind_proxy(&self, flow: Flow, client_id: &str) -> Option<&Device> {
        let there = self.all.iter().filter(|it| it.source == flow).filter_map(|device| {
            let registration = device.registration.as_ref().filter(|it| !it.path.is_empty())?;
            let own = !device.inherited && device.settings.client_id.as_deref() == Some(client_id);
            Some(((own, registration.since), device))
        });
        there.max_by_key(|it| it.0).map(|it| it.1)
    }

    /// Returns a device that has to go to make room.
    pub fn add(&mut self, id: DeviceId, source: Flow, settings: Settings) -> Option<DeviceId> {
        let surplus =
            self.all.iter().min_by_key(|it| (it.registration.is_some(), it.id)).map(|it| it.id);
        let inherited = settings.authorised;
        self.all.push(Device {
            id,
            registration: None,
            lapsed: false,
            settings,
            inherited,
            source,
            hop: Hop::default(),
            shield: None,
            contact: None,
            relayed: false,
            unclaimed: true,
        });
        surplus.filter(|_| self.all.len() > MAX_DEVICES)
    }

    pub fn remove(&mut self, id: DeviceId) {
        self.all.retain(|it| it.id != id);
        self.choices.retain(|it| it.0 != id);
    }
}
