//! XML protection on the hop between a client and its server (TS 24.281 6.6.1). It ends here, so
//! the roles only see plain bodies.

use std::{collections::HashMap, sync::Arc};

use sightline_security::XmlKeys;
use sightline_wire::{
    Body, McVideoId, Protection,
    sip::{Headers, Request, Response, Warning},
};

use super::{
    Endpoint, Flow, LegId, ReplyId, SubscriptionId, Transport,
    dialog::{Dialog, DialogKey},
};
use crate::random::Random;

/// How the XML between one device and its server is protected.
#[derive(Debug, Clone)]
pub(crate) struct Shield {
    /// Names the device, whose key may change while a dialog lasts.
    pub device: u64,
    pub keys: XmlKeys,
    /// What is done to the bodies that we send.
    pub applied: Protection,
    /// What must have been done to those that we receive.
    pub demanded: Protection,
}

/// One of a user's devices: the flows that reach it, and its shield if it has a key.
pub(crate) type Reach = (Vec<Flow>, Option<Arc<Shield>>);

#[derive(Debug, Default)]
pub(super) struct Shields {
    /// At a client.
    own: Option<Arc<Shield>>,
    /// At a server: the devices of each user who has a key on any, the oldest first.
    users: HashMap<McVideoId, Vec<Reach>>,
}

impl Shields {
    /// The shield for a message that goes over `flow`, to or from the party in that field. A
    /// dialog keeps to the device that it `had`, wherever its messages claim to come from.
    fn find(
        &self,
        had: Option<&Arc<Shield>>,
        flow: Flow,
        (headers, field): (&Headers, &str),
    ) -> Option<Arc<Shield>> {
        if self.own.is_some() || self.users.is_empty() {
            return self.own.as_ref().or(had).cloned();
        }
        let user = headers.address(field).and_then(|it| it.id());
        let mut devices = user.and_then(|it| self.users.get(&it)).into_iter().flatten().rev();
        match had {
            Some(had) => devices
                .filter_map(|it| it.1.as_ref())
                .find(|it| it.device == had.device)
                .or(Some(had)),
            None => devices.find(|it| it.0.contains(&flow))?.1.as_ref(),
        }
        .cloned()
    }
}

impl Shield {
    /// Protects the body of a message that is about to leave.
    pub(super) fn cover(&self, headers: &mut Headers, body: &mut Body, random: &mut Random) {
        if self.applied != Protection::default() {
            body.name_lone_part(headers);
            *body = body.protect(&self.keys, self.applied, |bytes| random.fill(bytes));
        }
    }

    /// Makes a body that has arrived plain, if it is as its sender's shield demands.
    pub fn open(shield: Option<&Self>, body: &mut Body) -> Result<(), Warning> {
        let demanded = shield.map(|it| it.demanded).unwrap_or_default();
        if demanded != Protection::default() || body.seems_protected() {
            let opened = body.unprotect(shield.map(|it| &it.keys).as_slice())?;
            opened.meets(demanded)?;
            *body = opened.body;
        }
        Ok(())
    }
}

impl Endpoint {
    /// At a client: how its XML is protected from now on.
    pub fn set_shield(&mut self, shield: Shield) {
        self.shields.own = Some(Arc::new(shield));
    }

    /// At a server: all of a user's devices, the oldest first.
    pub fn set_shields(&mut self, user: &McVideoId, devices: Vec<Reach>) {
        if devices.iter().any(|it| it.1.is_some()) {
            self.shields.users.insert(user.clone(), devices);
        } else {
            self.shields.users.remove(user);
        }
    }

    /// At a server: the responses to a request, and a subscription that it starts, are that device's.
    pub fn shield_reply(&mut self, reply: ReplyId, shield: Option<Arc<Shield>>) {
        self.servers.set_shield(reply, shield);
    }

    /// The same for a leg that a device has just started.
    pub fn shield_leg(&mut self, id: LegId, shield: Option<Arc<Shield>>) {
        if let Some(leg) = self.legs.get_mut(&id) {
            leg.incoming.iter().for_each(|it| self.servers.set_shield(it.0, shield.clone()));
            leg.dialog.shield = shield;
        }
    }

    /// Whether the URIs in a subscription's documents are encrypted.
    pub fn encrypts(&self, id: SubscriptionId) -> bool {
        let shield = self.subscriptions.get(&id).and_then(|it| it.dialog.shield.as_ref());
        shield.is_some_and(|it| it.applied.confidentiality)
    }

    /// The shield of a request that we send.
    pub(super) fn shield_for(&mut self, request: &Headers, flow: Flow) -> Option<Arc<Shield>> {
        if flow.transport == Transport::Memory {
            return None;
        }
        let key = request.get("Call-ID").map(str::to_owned).zip(request.tag("From"));
        key.and_then(|key| self.dialog_shield(&key, (request, "To")))
            .unwrap_or_else(|| self.shields.find(None, flow, (request, "To")))
    }

    /// Opens a request, and returns the shield for its responses. A server opens one outside any
    /// dialog itself, once it knows the sender.
    pub(super) fn open_request(
        &mut self,
        request: &mut Request,
        flow: Flow,
    ) -> Result<Option<Arc<Shield>>, Warning> {
        let shield = match Dialog::key_of(&request.headers) {
            _ if flow.transport == Transport::Memory => return Ok(None),
            Some(key) => match self.dialog_shield(&key, (&request.headers, "From")) {
                Some(shield) => shield,
                None => return Ok(None),
            },
            None if self.config.credentials.is_some() => self.shields.own.clone(),
            None => return Ok(None),
        };
        Shield::open(shield.as_deref(), &mut request.body).map(|()| shield)
    }

    /// Opens a response. One that fails is taken for lost, since it cannot be refused.
    pub(super) fn open_response(&self, response: &mut Response) -> Result<(), Warning> {
        if response.body.is_empty() {
            return Ok(());
        }
        match self.clients.awaiting(response) {
            Some((sent, shield)) if sent.flow.transport != Transport::Memory => {
                let shield = self.shields.find(shield, sent.flow, (&sent.request.headers, "To"));
                Shield::open(shield.as_deref(), &mut response.body)
            }
            _ => Ok(()),
        }
    }

    /// `None` if there is no such dialog.
    fn dialog_shield(
        &mut self,
        key: &DialogKey,
        party: (&Headers, &str),
    ) -> Option<Option<Arc<Shield>>> {
        let dialog = match self.by_dialog.get(key) {
            Some(leg) => &mut self.legs.get_mut(leg)?.dialog,
            None => &mut self.subscriptions.get_mut(self.subscribed.get(key)?)?.dialog,
        };
        dialog.shield = self.shields.find(dialog.shield.as_ref(), dialog.flow, party);
        Some(dialog.shield.clone())
    }
}
