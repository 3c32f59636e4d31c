//! Where each user's device is (RFC 3261 10.3), and its service authorisation and settings
//! (TS 24.281 7.3). A user has one device: the latest to register.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    time::{Duration, Instant},
};

use sightline_wire::{
    McVideoId,
    sip::{Request, Response, Status, Warning},
    xml::{AnswerMode, Info, ServiceSettings},
};

use crate::{
    refusal::Refusal,
    sip::{Flow, Transport},
    timers::Timers,
};

/// The longest registration, and the one given when none is asked for, in seconds.
const MAX_REGISTRATION: u32 = 3600;

/// A registered device.
#[derive(Debug, Clone)]
pub(super) struct Device {
    /// Its Contact URI.
    pub uri: String,
    /// How requests reach it.
    pub flow: Flow,
    /// How its REGISTER came.
    source: Flow,
    /// Where it listens, should its connection close.
    fallback: Option<Flow>,
    /// The Call-ID and CSeq of that REGISTER.
    sequence: (String, u32),
    until: Instant,
}

/// What a user's groups have to know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum News {
    /// A client was authorised that was not before.
    Authorised,
    /// The user's client has just registered or published.
    Heard,
    /// An authorised client has published afresh, as one does after a restart.
    Restarted,
    /// The authorisation has ended.
    LoggedOff,
}

#[derive(Debug, Default)]
struct Record {
    device: Option<Device>,
    /// The Contact URI of the last registration, even if it has ended.
    contact: Option<String>,
    authorised: bool,
    /// The last registration has ended, which suspends the binding.
    lapsed: bool,
    answer_mode: Option<AnswerMode>,
    client_id: Option<String>,
    /// The entity tag of the published settings (RFC 3903).
    tag: Option<String>,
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
    records: HashMap<McVideoId, Record>,
    /// Who is registered over each connection.
    connected: HashMap<Flow, BTreeSet<McVideoId>>,
    timers: Timers<(McVideoId, Timer)>,
    /// Users whose reachability may have changed.
    pub changed: BTreeSet<McVideoId>,
    pub news: VecDeque<(McVideoId, News)>,
}

impl Registrar {
    /// A REGISTER from `user`.
    pub fn register(
        &mut self,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
        now: Instant,
    ) -> Result<Response, Refusal> {
        let headers = &request.headers;
        if headers.address("To").and_then(|it| it.id()).is_none_or(|it| it.name() != user.name()) {
            return Err(Refusal::new(
                Status::FORBIDDEN,
                "To names another user than the credentials",
            ));
        }
        let info = request.body.get::<Info>()?;
        let sequence = (
            headers.get("Call-ID").unwrap_or_default().to_owned(),
            headers.cseq().map_or(0, |it| it.0),
        );
        let current = self.device(user);
        if current.is_some_and(|it| it.sequence.0 == sequence.0 && it.sequence.1 >= sequence.1) {
            return Err(Refusal::new(Status::SERVER_INTERNAL_ERROR, "CSeq is out of order"));
        }
        match (headers.get("Contact"), headers.address("Contact")) {
            (None, _) => {}
            (Some("*"), _) if headers.number("Expires") == Some(0) => self.unregister(user),
            (Some(_), None) => return Err(Refusal::new(Status::BAD_REQUEST, "bad Contact")),
            (Some(_), Some(contact)) => match contact
                .params
                .parsed("expires")
                .or(headers.number("Expires"))
            {
                // A device that was replaced cannot take its successor with it.
                Some(0) if current.is_some_and(|it| it.uri != contact.uri) => {}
                Some(0) => self.unregister(user),
                seconds => {
                    let until = now
                        + Duration::from_secs(
                            seconds.unwrap_or(u32::MAX).min(MAX_REGISTRATION).into(),
                        );
                    let (source, fallback) = (flow, flow.to_contact(headers));
                    let flow = flow.for_requests(headers);
                    let known = self
                        .record(user)
                        .contact
                        .replace(contact.uri.clone())
                        .is_none_or(|it| it == contact.uri);
                    self.set_device(
                        user,
                        Some(Device { uri: contact.uri, flow, source, fallback, sequence, until }),
                    );
                    if let Some(info) = info {
                        self.authorise(user, info.client_id);
                    }
                    // A new device that has yet to publish is not told what its predecessor has missed.
                    if known {
                        self.news.push_back((user.clone(), News::Heard));
                    }
                }
            },
        }
        let mut response =
            Response::new(Status::OK).with("P-Associated-URI", format_args!("<{user}>"));
        if let Some(device) = self.device(user) {
            let left = device.until.saturating_duration_since(now).as_secs();
            response = response
                .with("Contact", format_args!("<{}>;expires={left}", device.uri))
                .with("Expires", left);
        }
        Ok(response)
    }

    /// A `poc-settings` PUBLISH from `user` (TS 24.281 7.3.3 to 7.3.5). `tag` names the new state.
    pub fn publish(
        &mut self,
        user: &McVideoId,
        request: &Request,
        tag: String,
        now: Instant,
    ) -> Result<Response, Refusal> {
        if request.body.get::<Info>()?.and_then(|it| it.request_uri).is_some_and(|it| it != *user) {
            return Err(Warning::SERVICE_AUTHORISATION_FAILED.into());
        }
        let settings = request.body.get::<ServiceSettings>()?;
        let seconds = request.headers.number("Expires").unwrap_or(u32::MAX);
        let record = self.record(user);
        match request.headers.get("SIP-If-Match") {
            Some(old) if record.tag.as_deref() != Some(old) => {
                return Err(Status::CONDITIONAL_REQUEST_FAILED.into());
            }
            None if settings.is_none() && seconds > 0 => {
                return Err(Refusal::new(
                    Status::BAD_REQUEST,
                    "missing application/poc-settings+xml body",
                ));
            }
            _ => {}
        }
        let response = Response::new(Status::OK).with("SIP-ETag", &tag).with("Expires", seconds);
        if seconds == 0 {
            self.log_off(user);
            return Ok(response);
        }
        (record.lapsed, record.tag) = (false, Some(tag));
        record.answer_mode = settings.as_ref().map_or(record.answer_mode, |it| it.answer_mode);
        let new = self.authorise(user, settings.map(|it| it.client_id).filter(|it| !it.is_empty()));
        if !new && request.headers.get("SIP-If-Match").is_none() {
            self.news.push_back((user.clone(), News::Restarted));
        }
        self.news.push_back((user.clone(), News::Heard));
        self.timers.follow(
            (user.clone(), Timer::Publication),
            now.checked_add(Duration::from_secs(seconds.into())),
        );
        Ok(response)
    }

    /// Whether the user's MCVideo ID is bound to a public user identity.
    pub fn is_bound(&self, user: &McVideoId) -> bool {
        self.records.get(user).is_some_and(|it| it.authorised && !it.lapsed)
    }

    /// The same, or it was until its registration ended.
    pub fn is_authorised(&self, user: &McVideoId) -> bool {
        self.records.get(user).is_some_and(|it| it.authorised)
    }

    /// Whether an invitation can reach the user.
    pub fn is_reachable(&self, user: &McVideoId) -> bool {
        self.is_bound(user) && self.device(user).is_some() && self.answer_mode(user).is_some()
    }

    pub fn answer_mode(&self, user: &McVideoId) -> Option<AnswerMode> {
        self.records.get(user)?.answer_mode
    }

    pub fn client_id(&self, user: &McVideoId) -> Option<&str> {
        self.records.get(user)?.client_id.as_deref()
    }

    pub fn device(&self, user: &McVideoId) -> Option<&Device> {
        self.records.get(user)?.device.as_ref()
    }

    pub fn source(&self, user: &McVideoId) -> Option<Flow> {
        self.device(user).map(|it| it.source)
    }

    /// How many users have a device.
    pub fn registered(&self) -> usize {
        self.records.values().filter(|it| it.device.is_some()).count()
    }

    /// A connection closed. A device that cannot be dialled is then out of reach.
    pub fn flow_failed(&mut self, flow: Flow) {
        for user in self.connected.remove(&flow).unwrap_or_default() {
            let device = self.device(&user).cloned();
            let dialled = device.and_then(|it| Some(Device { flow: it.fallback?, ..it }));
            self.set_device(&user, dialled);
        }
    }

    /// Forgets the users who are not `known`.
    pub fn retain(&mut self, known: impl Fn(&McVideoId) -> bool) {
        for user in self.records.keys().filter(|it| !known(it)).cloned().collect::<Vec<McVideoId>>()
        {
            self.unregister(&user);
            self.log_off(&user);
            self.records.remove(&user);
        }
    }

    pub fn expire(&mut self, now: Instant) {
        while let Some((user, timer)) = self.timers.pop(now) {
            match timer {
                Timer::Registration => self.unregister(&user),
                Timer::Publication => self.log_off(&user),
            }
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    fn unregister(&mut self, user: &McVideoId) {
        self.set_device(user, None);
    }

    /// True if the client is a new one.
    fn authorise(&mut self, user: &McVideoId, client_id: Option<String>) -> bool {
        let record = self.record(user);
        let other_client =
            record.client_id.as_ref().zip(client_id.as_ref()).is_some_and(|(old, new)| old != new);
        record.client_id = client_id.or(record.client_id.take());
        let new = !std::mem::replace(&mut record.authorised, true) || other_client;
        self.news.extend(new.then(|| (user.clone(), News::Authorised)));
        new
    }

    fn log_off(&mut self, user: &McVideoId) {
        self.news.push_back((user.clone(), News::LoggedOff));
        let record = self.record(user);
        (record.authorised, record.answer_mode, record.tag) = (false, None, None);
        self.timers.stop(&(user.clone(), Timer::Publication));
    }

    fn set_device(&mut self, user: &McVideoId, device: Option<Device>) {
        self.timers.follow((user.clone(), Timer::Registration), device.as_ref().map(|it| it.until));
        if let Some(old) = self.device(user).map(|it| it.flow)
            && let Some(users) = self.connected.get_mut(&old)
            && users.remove(user)
            && users.is_empty()
        {
            self.connected.remove(&old);
        }
        if let Some(new) = device.as_ref().filter(|it| it.flow.transport == Transport::Tcp) {
            self.connected.entry(new.flow).or_default().insert(user.clone());
        }
        let record = self.record(user);
        record.lapsed = device.is_none() && (record.lapsed || record.device.is_some());
        record.device = device;
    }

    fn record(&mut self, user: &McVideoId) -> &mut Record {
        self.changed.insert(user.clone());
        self.records.entry(user.clone()).or_default()
    }
}
