//! A REGISTER (RFC 3261 10.3), straight from a device or along a path of proxies (RFC 3327).

use std::time::{Duration, Instant};

use sightline_wire::{
    McVideoId,
    sip::{Address, Headers, Request, Response, Status},
    xml::Info,
};

use super::{News, Registrar, Timer};
use crate::{
    Flow, Transport,
    refusal::Refusal,
    server::devices::{INSTANCE, Registration, instance_of},
};

/// The longest registration, and the one given when none is asked for, in seconds.
const MAX_REGISTRATION: u32 = 3600;
/// The longest that a SIP core makes for its user. It does not refresh that any sooner for our sake
/// (TS 24.229 5.1.1.2.1).
const MAX_THIRD_PARTY: u32 = 600_000;
/// The most proxies in a path.
const MAX_PATH: usize = 8;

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
            let cause = "To names another user than the credentials";
            return Err(Refusal::new(Status::FORBIDDEN, cause));
        }
        let (info, contact) = (request.body.get::<Info>()?, headers.address("Contact"));
        let wanted =
            contact.as_ref().map(|it| binding(user, it, headers, flow, now)).transpose()?;
        let known =
            wanted.as_ref().and_then(|it| self.users.get(user)?.with_contact(&it.name, flow));
        let before = known.and_then(|it| it.registration.as_ref());
        if before.zip(wanted.as_ref()).is_some_and(|(old, new)| {
            old.sequence.0 == new.sequence.0 && old.sequence.1 >= new.sequence.1
        }) {
            return Err(Refusal::new(Status::SERVER_INTERNAL_ERROR, "CSeq is out of order"));
        }
        let (known, old_flow, mut moved) = (known.map(|it| it.id), before.map(|it| it.flow), None);
        match (headers.get("Contact"), &wanted) {
            (None, _) => {}
            (Some("*"), _) if headers.number("Expires") == Some(0) => {
                self.ids(user).into_iter().for_each(|id| self.unregister(user, id))
            }
            (Some(_), None) => return Err(Refusal::new(Status::BAD_REQUEST, "bad Contact")),
            (Some(_), Some(ended)) if ended.until == now => {
                known.into_iter().for_each(|id| self.unregister(user, id));
                // A core that names no device means all that are behind it.
                if contact.is_some_and(|it| !it.params.has(INSTANCE)) {
                    self.unregister_behind(user, ended);
                }
            }
            (Some(_), Some(registration)) => {
                moved = Some(registration.clone()).filter(|it| Some(it.flow) != old_flow);
                let id = known.unwrap_or_else(|| self.add(user, flow));
                self.edit(user, id, |device| device.register(registration.clone(), flow));
                self.timers.set((user.clone(), id, Timer::Registration), registration.until);
                if flow.transport.is_stream() {
                    self.connected.entry(flow).or_default().insert(user.clone());
                }
                info.into_iter().for_each(|it| _ = self.authorise(user, id, it.client_id));
                // A new device that has yet to publish is not told what another has missed.
                self.news.extend(known.map(|_| (user.clone(), News::Heard)));
            }
        }
        let mut response = self.bindings(user, wanted.as_ref(), now);
        response.headers.copy(headers, &["Path"]);
        Ok((response, moved))
    }

    fn unregister_behind(&mut self, user: &McVideoId, ended: &Registration) {
        let same =
            |it: &Registration| it.uri == ended.uri && !it.path.is_empty() && it.path == ended.path;
        let behind = self.devices(user).filter(|it| it.registration.as_ref().is_some_and(same));
        for id in behind.map(|it| it.id).collect::<Vec<_>>() {
            self.unregister(user, id);
        }
    }

    /// The 200, with the sender's `own` binding first.
    fn bindings(&self, user: &McVideoId, own: Option<&Registration>, now: Instant) -> Response {
        let mut response =
            Response::new(Status::OK).with("P-Associated-URI", format_args!("<{user}>"));
        let mut bindings: Vec<&Registration> =
            self.devices(user).filter_map(|it| it.registration.as_ref()).collect();
        bindings.sort_by_key(|it| own.is_none_or(|own| own.name != it.name));
        let left = |it: &Registration| it.until.saturating_duration_since(now).as_secs();
        bindings.iter().for_each(|it| {
            response.headers.push("Contact", format_args!("<{}>;expires={}", it.uri, left(it)))
        });
        bindings.first().iter().for_each(|it| response.headers.push("Expires", left(it)));
        response
    }
}

/// What a REGISTER asks for. One that ends a registration asks for one that lasts until `now`.
fn binding(
    user: &McVideoId,
    contact: &Address,
    headers: &Headers,
    flow: Flow,
    now: Instant,
) -> Result<Registration, Refusal> {
    let path: Vec<String> = headers.list("Path").map(str::to_owned).collect();
    if path.len() > MAX_PATH || path.iter().any(|it| Address::parse(it).is_none()) {
        return Err(Refusal::new(Status::BAD_REQUEST, "Path is bad, or has over 8 hops"));
    }
    let (name, way, fallback) = match path.is_empty() {
        true => (contact.uri.clone(), flow.for_requests(headers), flow.to_contact(headers)),
        false => {
            let proxy = flow.to_proxy(headers, "Path");
            let way = proxy.filter(|_| flow.transport == Transport::Udp).unwrap_or(flow);
            (instance_of(contact), way, proxy)
        }
    };
    let third_party = !path.is_empty() && contact.uri == user.as_str();
    let seconds = contact.params.parsed("expires").or(headers.number("Expires"));
    let most = if third_party { MAX_THIRD_PARTY } else { MAX_REGISTRATION };
    let call_id = headers.get("Call-ID").unwrap_or_default().to_owned();
    Ok(Registration {
        uri: contact.uri.clone(),
        name,
        path,
        flow: way,
        fallback,
        sequence: (call_id, headers.cseq().map_or(0, |it| it.0)),
        since: now,
        until: now + Duration::from_secs(seconds.unwrap_or(MAX_REGISTRATION).min(most).into()),
    })
}
