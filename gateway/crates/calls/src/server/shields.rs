//! Whose key a request's XML is under, and which key each device has (TS 24.281 6.6.1, 7.3.3).

use std::sync::Arc;

use sightline_security::{TrafficKey, XmlKeys};
use sightline_wire::{
    McVideoId, Protection,
    sip::{Method, Request, Warning},
    xml::ServiceSettings,
};

use super::{Context, devices::Device};
use crate::{Flow, sip::Shield};

impl Context {
    /// Makes plain a request outside any dialog that is proven to be `user`'s. Returns the shield
    /// of the device that sent it.
    pub(super) fn open(
        &self,
        user: &McVideoId,
        request: &mut Request,
        flow: Flow,
    ) -> Result<Option<Arc<Shield>>, Warning> {
        let shields = || self.registrar.devices(user).filter_map(|it| it.shield.as_ref());
        if !request.body.seems_protected() {
            let shield = self.plain_sender(user, request, flow).and_then(|it| it.shield.clone());
            return Shield::open(shield.as_deref(), &mut request.body).map(|()| shield);
        }
        let keys: Vec<&XmlKeys> = shields().map(|it| &it.keys).collect();
        let opened = request.body.unprotect(&keys).map_err(|warning| {
            if self.registrar.is_bound(user) { warning } else { Warning::USER_UNKNOWN }
        })?;
        let shield = match opened.key {
            Some(id) => shields().find(|it| it.keys.id() == id),
            None => self.plain_sender(user, request, flow).and_then(|it| it.shield.as_ref()),
        };
        opened.meets(shield.map(|it| it.demanded).unwrap_or_default())?;
        request.body = opened.body;
        Ok(shield.cloned())
    }

    /// The same for one that brings its own key. A device that protects more than we ask for gets
    /// the same in return, and is held to it.
    pub(super) fn open_with(
        &self,
        user: &McVideoId,
        request: &mut Request,
        csk: &TrafficKey,
    ) -> Result<Arc<Shield>, Warning> {
        let keys = XmlKeys::derive(csk, user.as_str());
        let opened = request.body.unprotect(&[&keys])?;
        let how: Protection = self.config.protection.or(opened.applied);
        opened.meets(how)?;
        request.body = opened.body;
        Ok(Arc::new(Shield { device: 0, keys, applied: how, demanded: how }))
    }

    /// A request under `shield` has been served. If it authorised a device, that has the shield now.
    pub(super) fn keep_shield(
        &mut self,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
        shield: Option<Arc<Shield>>,
    ) {
        let client_id = published_client(request);
        if client_id.is_none() && (shield.is_none() || !authorises(request)) {
            return;
        }
        let published = |it: &&Device| {
            client_id.is_some() && !it.inherited && it.settings.client_id == client_id
        };
        let devices = || self.registrar.devices(user);
        let device = devices().find(published).or(devices().filter(|it| it.source == flow).last());
        if let Some(id) = device.map(|it| it.id) {
            let shield = shield.map(|it| Arc::new(Shield { device: id.0, ..Shield::clone(&it) }));
            self.registrar.set_shield(user, id, shield);
            self.follow_devices(user);
        }
    }

    /// Tells the endpoint where a user's devices are now.
    pub(super) fn follow_devices(&mut self, user: &McVideoId) {
        let reach = |device: &Device| {
            let ways = device.registration.iter().flat_map(|it| [Some(it.flow), it.fallback]);
            (ways.flatten().collect(), device.shield.clone())
        };
        self.sip.set_shields(user, self.registrar.devices(user).map(reach).collect());
    }

    /// The device that a request which names no key has to be taken for. A REGISTER from a new
    /// address, or the first PUBLISH of a new client, may be that of a device without any key.
    fn plain_sender(&self, user: &McVideoId, request: &Request, flow: Flow) -> Option<&Device> {
        let mut keyed = self.registrar.devices(user).filter(|it| it.shield.is_some()).peekable();
        keyed.peek()?;
        match published_client(request).filter(|_| request.headers.get("SIP-If-Match").is_none()) {
            Some(client_id) => keyed.find(|it| it.settings.client_id.as_ref() == Some(&client_id)),
            None if request.method == Method::Register => keyed.find(|it| it.source == flow),
            None => self.registrar.sender(user, flow),
        }
    }
}

fn authorises(request: &Request) -> bool {
    request.method == Method::Register
        || (request.method == Method::Publish && request.headers.has_token("Event", "poc-settings"))
}

/// The client ID in the settings that a request publishes.
fn published_client(request: &Request) -> Option<String> {
    (request.method == Method::Publish && authorises(request)).then_some(())?;
    Some(request.body.get::<ServiceSettings>().ok()??.client_id).filter(|it| !it.is_empty())
}
