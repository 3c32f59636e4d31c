//! An MCVideo client. The console, the headless unit and the demo's units are all this one.

mod actions;
mod aliases;
mod call;
mod condition;
mod config;
mod documents;
mod ending;
mod group_call;
mod groups;
mod keys;
mod leg;
mod location;
mod machines;
mod media;
mod off_network;
mod pre_established;
mod private_call;
mod protection;
mod registration;
mod rejoin;
mod state;
mod upgrade;

use std::{
    collections::{BTreeMap, VecDeque},
    net::SocketAddr,
    time::Instant,
};

use sightline_media::SessionEvent;
use sightline_wire::{
    sip::{Commencement, Method, Request, Response, Status},
    xml::Info,
};

use self::{
    aliases::Roles, call::Call, documents::Documents, groups::Groups, keys::Keys,
    off_network::Direct, pre_established::PreEstablished, registration::Registration,
};
pub use self::{
    config::{ClientConfig, TokenSource},
    documents::DocumentTags,
    group_call::GroupCall,
    machines::*,
    off_network::{OffNetwork, Peer, Route, Timing},
    private_call::{Direction, PrivateCall},
    state::*,
};
use crate::{
    CallId, Flow, Policy, Priority, SessionPlane, Transmit,
    random::Random,
    refusal::Refusal,
    sip::{Contact, Credentials, Endpoint, EndpointConfig, Event, LegId},
};

/// The session interval that a client asks for, in seconds.
const SESSION_EXPIRES: u32 = 1800;
/// Open transactions, past which the server's requests get 503.
const MAX_TRANSACTIONS: usize = 4096;

/// How many calls beyond its limit a client takes if they are forced, or of a priority.
const URGENT_CALLS: usize = 4;

/// What the parts of a client have in common.
struct Shared<P: ?Sized> {
    now: Instant,
    config: ClientConfig,
    /// The way to the server, and the only one that is listened to.
    flow: Flow,
    client_id: String,
    behind_nat: bool,
    documents: Documents,
    groups: Groups,
    keys: Keys,
    roles: Roles,
    reporter: location::Reporter,
    pre_established: PreEstablished,
    /// The user's choice for or against this device, until another device's overrides it.
    designation: Option<bool>,
    /// See [`Client::set_attended`].
    attended: bool,
    /// What the user last heard of their devices.
    devices: Option<(u8, bool)>,
    sip: Endpoint,
    random: Random,
    events: VecDeque<ClientEvent>,
    media: P,
}

type Context = Shared<dyn SessionPlane>;

impl Context {
    fn require_server(&self) -> Result<(), ActionError> {
        self.config
            .on_network
            .then_some(())
            .ok_or(ActionError::OffNetwork("there is no server for that"))
    }

    /// Whether a request has the Resource-Priority of an emergency.
    fn claims_emergency(&self, request: &Request) -> bool {
        request.headers.has_token("Resource-Priority", &self.config.resource_priorities.emergency)
    }

    fn contact(&self) -> Contact {
        Contact { user: self.config.id.name().to_owned(), focus: false }
    }

    /// TS 24.281 10.2.2.2.2, step 2. A 488 is about the offer, and tells the caller how to get through.
    fn refuse(&mut self, leg: LegId, refusal: Refusal) {
        let refusal =
            if self.config.failure_restriction && refusal.code().0 != Status::NOT_ACCEPTABLE_HERE {
                Status::TEMPORARILY_UNAVAILABLE.into()
            } else {
                refusal
            };
        self.sip.answer(leg, refusal.by(self.config.id.domain()));
    }
}

/// One user's client. It registers by itself. Feed it inputs with the time, then poll it.
pub struct Client<P> {
    registration: Registration,
    /// Boxed, since a map makes room for eleven at once.
    calls: BTreeMap<CallId, Box<Call>>,
    rejoins: rejoin::Rejoins,
    direct: Direct,
    serial: u64,
    cx: Shared<P>,
}

impl<P: SessionPlane> Client<P> {
    /// `seed` must be random outside tests.
    pub fn new(config: ClientConfig, flow: Flow, media: P, seed: [u8; 32], now: Instant) -> Self {
        let mut random = Random::new(seed);
        let endpoint = EndpointConfig {
            host: config.id.domain().to_owned(),
            advertised: None,
            session_expires: SESSION_EXPIRES,
            max_transactions: MAX_TRANSACTIONS,
            credentials: Some(Credentials::new(config.id.name(), config.secret.clone())),
        };
        let (mut sip, client_id) = (Endpoint::new(endpoint, random.fork(), now), random.uuid_urn());
        sip.set_routes(config.first_route(), Vec::new());
        let mut registration = Registration::new(now, config.encryption.policy != Policy::Off);
        let mut events = VecDeque::new();
        if !config.on_network {
            registration.stop();
            events.push_back(ClientEvent::Service(Ok(())));
        }
        let cx = Shared {
            now,
            config,
            flow,
            client_id,
            behind_nat: false,
            documents: Documents::default(),
            groups: Groups::default(),
            keys: Keys::new(&mut random),
            roles: Roles::default(),
            reporter: location::Reporter::default(),
            pre_established: PreEstablished::default(),
            designation: None,
            attended: true,
            devices: None,
            sip,
            random,
            events,
            media,
        };
        Self {
            registration,
            calls: BTreeMap::new(),
            direct: Direct::new(),
            rejoins: BTreeMap::new(),
            serial: 0,
            cx,
        }
    }

    /// Whether [`Self::log_off`] has finished.
    pub fn is_logged_off(&self) -> bool {
        self.registration.is_stopped() && self.cx.sip.load().0 == 0 && self.direct.is_quiet()
    }

    /// Takes one SIP message. Only the server is heard: anyone else could force a call.
    pub fn handle_sip(&mut self, now: Instant, flow: Flow, bytes: &[u8]) {
        if flow == self.cx.flow {
            self.step(now, |client| client.cx.sip.receive(flow, bytes));
        }
    }

    /// The connection to the server closed, or could not be made.
    pub fn handle_flow_failure(&mut self, now: Instant) {
        self.step(now, |client| {
            client.registration.lost(&mut client.cx);
            client.cx.sip.flow_failed(client.cx.flow);
        });
    }

    /// Takes a datagram from a call's control port.
    pub fn handle_control(&mut self, now: Instant, call: CallId, from: SocketAddr, bytes: &[u8]) {
        if self.act_directly(now, call, |machine, cx| machine.on_control(cx, from, bytes)).is_some()
        {
            return;
        }
        let Some(bytes) = &self.cx.keys.hop.open(bytes) else { return };
        self.step(now, |client| {
            let cx: &mut Context = &mut client.cx;
            let (reserved, id) = (
                cx.pre_established.owns(call),
                cx.pre_established.heirs.get(&call).copied().unwrap_or(call),
            );
            let connection = reserved.then(|| cx.on_session_control(from, bytes)).flatten();
            let target = client
                .calls
                .values_mut()
                .find(|it| if reserved { it.referral.is_some() } else { it.state.id == id });
            match (target, connection) {
                (Some(call), Some(connection)) => call.on_connection(cx, connection),
                (Some(call), None) => call.on_control(cx, from, bytes),
                (None, _) => {}
            }
        });
    }

    /// Takes news from a call's media.
    pub fn handle_media(&mut self, now: Instant, call: CallId, event: SessionEvent) {
        self.act_directly(now, call, |machine, cx| machine.on_media(cx, event))
            .or_else(|| self.act(now, call, |call, cx| call.on_media(cx, event)).ok());
    }

    /// Does what has fallen due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, |_| {});
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        let calls = self.calls.values().map(|call| call.next_timeout());
        calls
            .chain([
                self.cx.sip.next_timeout(),
                self.registration.next_timeout(),
                self.cx.groups.retry,
                self.direct.next_timeout(),
                self.next_rejoin(),
                self.next_report().map(|it| it.0),
                self.cx.pre_established.next_timeout(),
            ])
            .flatten()
            .min()
    }

    /// The next SIP message to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.cx.sip.poll_transmit()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<ClientEvent> {
        self.cx.events.pop_front()
    }

    /// The media plane that it was given.
    pub fn media(&mut self) -> &mut P {
        &mut self.cx.media
    }

    fn act<T>(
        &mut self,
        now: Instant,
        id: CallId,
        action: impl FnOnce(&mut Call, &mut Context) -> T,
    ) -> Result<T, ActionError> {
        self.step(now, |client| {
            Ok(action(client.calls.get_mut(&id).ok_or(ActionError::NoSuchCall)?, &mut client.cx))
        })
    }

    /// As [`Self::act`], if the call is off-network.
    fn act_directly<T>(
        &mut self,
        now: Instant,
        id: CallId,
        action: impl FnOnce(&mut off_network::Machine, &mut Context) -> T,
    ) -> Option<T> {
        self.direct.find(id)?;
        self.step(now, |client| Some(action(client.direct.find(id)?, &mut client.cx)))
    }

    /// Brings the clock up to date, takes one input, and finishes with it.
    fn step<T>(&mut self, now: Instant, input: impl FnOnce(&mut Self) -> T) -> T {
        self.cx.now = now;
        self.cx.sip.advance(now);
        self.registration.expire(&mut self.cx);
        Context::keep_session_alive(&mut self.cx);
        self.calls.values_mut().for_each(|call| call.expire(&mut self.cx));
        self.settle();
        if self.cx.groups.retry.take_if(|it| *it <= now).is_some() {
            self.send_unsent();
        }
        self.rejoin();
        let outcome = input(self);
        self.settle();
        outcome
    }

    fn settle(&mut self) {
        loop {
            while let Some(event) = self.cx.sip.poll_event() {
                self.route(event);
            }
            self.calls.values_mut().for_each(|call| call.pass_keys(&mut self.cx));
            let Some(call) =
                self.calls.extract_if(.., |_, it| it.ending.is_some()).next().map(|it| it.1)
            else {
                break;
            };
            self.finish(*call);
        }
        let cx: &mut Context = &mut self.cx;
        self.calls.values_mut().for_each(|call| call.flush(cx));
        self.direct.settle(cx);
        cx.report_groups();
        self.report_location();
    }

    fn route(&mut self, event: Event) {
        let cx: &mut Context = &mut self.cx;
        match event {
            Event::Request(reply, request, _) => {
                let response = match request.method {
                    Method::Options => cx.sip.capabilities(),
                    Method::Message if cx.reporter.on_message(&request) => {
                        Response::new(Status::OK)
                    }
                    Method::Message => {
                        cx.on_message(&request).unwrap_or_else(|it| it.by(cx.config.id.domain()))
                    }
                    _ => Response::new(Status::METHOD_NOT_ALLOWED),
                };
                cx.sip.respond(reply, response);
            }
            Event::Response(id, response) => {
                self.registration.on_response(cx, id, &response);
                cx.on_group_response(id, &response);
                cx.on_alias_response(id, &response);
                cx.reporter.on_response(cx.now, id, &response);
                if response.headers.warnings().any(says_forgotten) {
                    self.registration.lost(cx);
                }
            }
            Event::Invite(leg, request, _) => {
                if let Err(refusal) = self.on_invite(leg, &request) {
                    Context::refuse(&mut self.cx, leg, refusal);
                }
            }
            Event::Leg(leg, event) => {
                if let Some(call) = self.calls.values_mut().find(|it| it.leg == leg) {
                    call.on_leg(cx, event);
                } else if cx.pre_established.leg() == Some(leg) {
                    cx.on_session_leg(event);
                }
            }
            Event::Notified(id, body) if cx.keys.subscription == Some(id) => {
                cx.on_group_keys(&body)
            }
            Event::Unsubscribed(id) if cx.keys.subscription == Some(id) => {
                cx.keys.subscription = None
            }
            Event::Notified(id, body) if cx.documents.subscription == Some(id) => {
                cx.on_documents(&body)
            }
            Event::Unsubscribed(id) if cx.documents.subscription == Some(id) => {
                cx.documents.subscription = None
            }
            Event::Notified(id, body) if cx.roles.owns(id) => cx.on_aliases(Some(&body)),
            Event::Unsubscribed(id) if cx.roles.owns(id) => cx.on_aliases(None),
            Event::Notified(id, body) => match self
                .calls
                .values_mut()
                .find(|it| it.group.as_ref().is_some_and(|it| it.subscription == Some(id)))
            {
                Some(call) => call.on_conference(&body),
                None => cx.on_affiliations(id, Some(&body)),
            },
            Event::Unsubscribed(id) => cx.on_affiliations(id, None),
        }
    }

    /// TS 24.281 10.2.2.2.2 and 9.2.1.2.1.2, step 1.
    fn on_invite(&mut self, leg: LegId, request: &Request) -> Result<(), Refusal> {
        let info = request.body.get::<Info>()?.unwrap_or_default();
        let forced = request.headers.commencement() == Some(Commencement::Forced);
        let raised = Priority::raised_by(&info) > Priority::Normal
            || Context::claims_emergency(&self.cx, request);
        // An emergency rings instead, so that a program hears of it.
        if forced && !raised && !self.cx.attended {
            return Err(Status::TEMPORARILY_UNAVAILABLE.into());
        }
        let id = self.next_id(forced || raised).map_err(|_| Status::BUSY_HERE)?;
        self.calls.insert(id, Call::terminate(&mut self.cx, id, leg, request, info)?.into());
        Ok(())
    }

    fn start(
        &mut self,
        urgent: bool,
        originate: impl FnOnce(&mut Context, CallId) -> Result<Call, ActionError>,
    ) -> Result<CallId, ActionError> {
        Context::require_server(&self.cx)?;
        let id = self.next_id(urgent)?;
        self.calls.insert(id, originate(&mut self.cx, id)?.into());
        Ok(id)
    }

    fn next_id(&mut self, urgent: bool) -> Result<CallId, ActionError> {
        if self.calls.len() >= self.cx.config.max_calls + if urgent { URGENT_CALLS } else { 0 } {
            return Err(ActionError::TooMany("calls"));
        }
        self.serial += 1;
        Ok(CallId(self.serial))
    }
}
