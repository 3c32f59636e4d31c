//! The user agent core: sorts what arrives, and owns everything that is under way.

use std::{
    collections::{BTreeMap, HashMap, HashSet, VecDeque},
    fmt,
    net::IpAddr,
    time::Instant,
};

use sightline_wire::{
    Body,
    sip::{Headers, Message, Method, ParseError, Request, Response, Status},
};

use super::{
    ALLOW, Contact, Credentials, Flow, LegEvent, LegId, ReplyId, RequestId, SUPPORTED, Secret,
    SipCounters, SubscriptionId, Transmit, Transport,
    client_transaction::{ClientTransactions, Purpose, Sent},
    dialog::{Dialog, DialogKey},
    leg::Leg,
    server_transaction::{ServerTransactions, echo},
    shield::Shields,
    subscription::Subscription,
    transport::Outbox,
};
use crate::{random::Random, timers::Timers};

/// How often one request is repeated after a challenge or a 422.
const MAX_REPEATS: u8 = 3;

pub(crate) struct EndpointConfig {
    /// Our name in Warning fields.
    pub host: String,
    pub advertised: Option<IpAddr>,
    /// The session interval that we ask for, and the longest that we grant, in seconds.
    pub session_expires: u32,
    /// Past this many open transactions, new requests outside a dialog get 503.
    pub max_transactions: usize,
    pub credentials: Option<Credentials>,
}

/// What the roles have to act on.
#[derive(Debug)]
pub(crate) enum Event {
    /// A request outside any dialog, other than an INVITE, for [`Endpoint::respond`].
    Request(ReplyId, Request, Flow),
    /// The final response to [`Endpoint::send`]. A timeout is a 408, and a transport failure a 503.
    Response(RequestId, Response),
    /// A new leg, for [`Endpoint::answer`].
    Invite(LegId, Request, Flow),
    Leg(LegId, LegEvent),
    /// A NOTIFY's body.
    Notified(SubscriptionId, Body),
    /// A subscription was refused, or is over.
    Unsubscribed(SubscriptionId),
}

pub(crate) struct Endpoint {
    pub(super) config: EndpointConfig,
    pub(super) now: Instant,
    pub(super) random: Random,
    pub(super) outbox: Outbox,
    pub(super) clients: ClientTransactions,
    pub(super) servers: ServerTransactions,
    pub(super) legs: BTreeMap<LegId, Leg>,
    pub(super) by_dialog: HashMap<DialogKey, LegId>,
    pub(super) session_timers: Timers<LegId>,
    pub(super) subscriptions: HashMap<SubscriptionId, Subscription>,
    pub(super) subscribed: HashMap<DialogKey, SubscriptionId>,
    pub(super) subscription_timers: Timers<SubscriptionId>,
    pub(super) shields: Shields,
    pub(super) events: VecDeque<Event>,
    /// `None` unless someone takes them.
    pub(super) turns: Option<Vec<(LegId, super::Turn)>>,
    /// The open connections on which a message has come.
    pub(super) connected: HashSet<Flow>,
    /// The Call-ID and CSeq that a client's registrations share (RFC 3261 10.2).
    registration: Option<Dialog>,
    /// At a client: its outbound proxy, and what its last registration gave as Service-Route.
    routes: (Option<String>, Vec<String>),
    serial: u64,
    counters: SipCounters,
}

impl Endpoint {
    pub fn new(config: EndpointConfig, random: Random, now: Instant) -> Self {
        Self {
            config,
            now,
            random,
            outbox: Outbox::default(),
            clients: ClientTransactions::default(),
            servers: ServerTransactions::default(),
            legs: BTreeMap::new(),
            by_dialog: HashMap::new(),
            session_timers: Timers::default(),
            subscriptions: HashMap::new(),
            subscribed: HashMap::new(),
            subscription_timers: Timers::default(),
            shields: Shields::default(),
            events: VecDeque::new(),
            turns: None,
            connected: HashSet::new(),
            registration: None,
            routes: Default::default(),
            serial: 0,
            counters: SipCounters::default(),
        }
    }

    /// Moves the clock on, and does what has come due.
    pub fn advance(&mut self, now: Instant) {
        self.now = now;
        while let Some(sent) = self.clients.expire(now, &mut self.outbox) {
            self.dispatch_response(sent, Response::new(Status::REQUEST_TIMEOUT));
        }
        while let Some(leg) = self.servers.expire(now, &mut self.outbox) {
            self.lose(leg);
        }
        while let Some(leg) = self.session_timers.pop(now) {
            self.on_session_timer(leg);
        }
        while let Some(id) = self.subscription_timers.pop(now) {
            self.on_subscription_timer(id);
        }
    }

    /// Takes one message from the network.
    pub fn receive(&mut self, flow: Flow, bytes: &[u8]) {
        if bytes.trim_ascii().is_empty() {
            return;
        }
        self.counters.received += 1;
        self.connected.extend(flow.transport.is_stream().then_some(flow));
        match Message::parse(bytes) {
            Ok(message) => self.dispatch(flow, message),
            Err(ParseError { cause, status, request }) => {
                self.counters.malformed += 1;
                tracing::debug!(from = %flow.remote, %cause, "malformed SIP message");
                if let Some(headers) = request {
                    let response = self.explain(status, cause);
                    self.respond_once(&headers, flow, response);
                }
            }
        }
    }

    /// A connection closed, or could not be made.
    pub fn flow_failed(&mut self, flow: Flow) {
        self.connected.remove(&flow);
        for sent in self.clients.fail(flow) {
            self.dispatch_response(sent, Response::new(Status::SERVICE_UNAVAILABLE));
        }
    }

    /// A leg's peer, if its Contact is `uri`, is now at the end of `flow`. False if it is another.
    pub fn move_leg(&mut self, leg: LegId, uri: &str, flow: Flow) -> bool {
        let leg = self.legs.get_mut(&leg).filter(|it| it.dialog.target == uri);
        leg.map(|it| it.dialog.flow = flow).is_some()
    }

    pub fn set_secret(&mut self, secret: Secret) {
        if let Some(credentials) = &mut self.config.credentials {
            credentials.secret = secret;
        }
    }

    /// Has requests outside a dialog go by these routes (RFC 3261 8.1.2, RFC 3608 6.1).
    pub fn set_routes(&mut self, proxy: Option<String>, service: Vec<String>) {
        self.routes = (proxy, service);
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Some(event);
            }
            let (flow, message) = self.outbox.memory.pop_front()?;
            self.dispatch(flow, message);
        }
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.network.pop_front()
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        [
            self.clients.next_timeout(),
            self.servers.next_timeout(),
            self.session_timers.next(),
            self.subscription_timers.next(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    pub fn counters(&self) -> SipCounters {
        self.counters
    }

    /// How often each status has refused a call.
    pub fn refusals(&self) -> BTreeMap<Status, u64> {
        self.outbox.refusals.clone()
    }

    /// How many legs and transactions are open.
    pub fn load(&self) -> (usize, usize) {
        (self.legs.len(), self.clients.len() + self.servers.len())
    }

    /// The value of a Contact field that is reached over `flow`.
    pub fn contact(&self, contact: &Contact, flow: Flow) -> String {
        contact.on(flow, self.config.advertised)
    }

    /// A response with a Warning field that says why.
    pub fn explain(&self, status: Status, text: impl fmt::Display) -> Response {
        let mut response = Response::new(status);
        response.headers.warn(&self.config.host, text);
        response
    }

    /// Sends a request outside any dialog. `from` and `to` are URIs.
    pub fn send(&mut self, request: Request, from: &str, to: &str, flow: Flow) -> RequestId {
        let mut fresh = self.new_dialog(from, to, &request.uri, flow);
        let dialog = match request.method {
            Method::Register => {
                fresh.route = self.routes.0.iter().cloned().collect();
                self.registration.get_or_insert(fresh)
            }
            _ => &mut fresh,
        };
        let request = dialog.address(request);
        self.start(request, flow, Purpose::Alone)
    }

    pub fn respond(&mut self, reply: ReplyId, mut response: Response) {
        if let Some(shield) = self.servers.shield(reply) {
            shield.cover(&mut response.headers, &mut response.body, &mut self.random);
        }
        self.servers.respond(reply, response, self.now, &mut self.outbox);
    }

    /// The 200 to an OPTIONS.
    pub fn capabilities(&self) -> Response {
        Response::new(Status::OK).with("Allow", ALLOW).with("Supported", SUPPORTED.join(", "))
    }

    /// Keeps a NAT's mapping open (RFC 5626 4.4.1).
    pub fn keep_alive(&mut self, flow: Flow) {
        self.outbox.network.push_back(Transmit { flow, bytes: b"\r\n\r\n".to_vec() });
    }

    pub(super) fn new_dialog(&mut self, from: &str, to: &str, target: &str, flow: Flow) -> Dialog {
        let key = (self.random.token() + &self.random.token(), self.random.token());
        let mut dialog = Dialog::calling(from, to, target, key, flow);
        dialog.route = self.routes.0.iter().chain(&self.routes.1).cloned().collect();
        dialog
    }

    pub(super) fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    /// Starts a transaction.
    pub(super) fn start(&mut self, request: Request, flow: Flow, purpose: Purpose) -> RequestId {
        let id = RequestId(self.next_serial());
        self.launch(Sent { id, request, flow, purpose, repeats: 0 });
        id
    }

    /// Returns the branch.
    pub(super) fn launch(&mut self, mut sent: Sent) -> String {
        if let Some(credentials) = &mut self.config.credentials
            && (sent.repeats > 0 || sent.request.headers.tag("To").is_none())
        {
            credentials.sign(&mut sent.request, &mut self.random);
        }
        let branch = self.add_via(&mut sent.request, sent.flow);
        let (mut request, shield) =
            (sent.request.clone(), self.shield_for(&sent.request.headers, sent.flow));
        if let Some(shield) = &shield {
            shield.cover(&mut request.headers, &mut request.body, &mut self.random);
        }
        self.clients.start(sent, (request, shield), self.now, &mut self.outbox);
        branch
    }

    pub(super) fn add_via(&mut self, request: &mut Request, flow: Flow) -> String {
        let branch = format!("z9hG4bK{}", self.random.token());
        let transport = flow.transport.name();
        let sent_by = flow.visible(self.config.advertised);
        let mut first = Headers::default();
        first.push("Via", format_args!("SIP/2.0/{transport} {sent_by};branch={branch};rport"));
        first.push("Max-Forwards", 70);
        request.headers.remove("Via");
        request.headers.remove("Max-Forwards");
        request.headers.prepend(first);
        branch
    }

    fn dispatch(&mut self, flow: Flow, message: Message) {
        match message {
            Message::Request(mut request) => {
                if flow.transport != Transport::Memory {
                    stamp(&mut request.headers, flow);
                }
                self.dispatch_request(request, flow);
            }
            Message::Response(mut response) => {
                if let Err(cause) = self.open_response(&mut response) {
                    self.counters.malformed += 1;
                    tracing::debug!(from = %flow.remote, %cause, "a response's XML is refused");
                } else if let Some(sent) =
                    self.clients.receive(&response, self.now, &mut self.outbox)
                {
                    self.dispatch_response(sent, response);
                }
            }
        }
    }

    /// RFC 3261 8.2, in its order.
    fn dispatch_request(&mut self, mut request: Request, flow: Flow) {
        if request.method == Method::Ack {
            return self.on_ack(&request, flow);
        }
        if self.servers.absorb(&request, flow, &mut self.outbox) {
            return;
        }
        if request.method == Method::Cancel {
            return self.on_cancel(&request, flow);
        }
        let key = Dialog::key_of(&request.headers);
        let subscribed = request.method == Method::Notify
            || (request.method == Method::Subscribe && key.is_some());
        let leg = match key.filter(|_| !subscribed).map(|key| self.find_leg(&key, &request, flow)) {
            Some(None) => {
                return self.respond_once(
                    &request.headers,
                    flow,
                    Response::new(Status::DOES_NOT_EXIST),
                );
            }
            found => found.flatten(),
        };
        if let Some(refusal) = self.screen(&request, flow, leg.is_some()) {
            return self.respond_once(&request.headers, flow, refusal);
        }
        let shield = match self.open_request(&mut request, flow) {
            Ok(shield) => shield,
            Err(warning) => {
                let refusal = self.explain(Status::FORBIDDEN, warning);
                return self.respond_once(&request.headers, flow, refusal);
            }
        };
        let tag = self.random.token();
        let reply = self.servers.start(&request, flow, &tag, self.now);
        self.servers.set_shield(reply, shield);
        match (leg, request.method) {
            (Some(leg), _) => self.on_leg_request(leg, reply, request, flow),
            (None, _) if subscribed => self.on_subscribed_request(reply, request),
            (None, Method::Invite) => self.on_invite(reply, request, flow, &tag),
            (None, _) => self.events.push_back(Event::Request(reply, request, flow)),
        }
    }

    /// The refusals that need no role, and no state.
    fn screen(&mut self, request: &Request, flow: Flow, in_dialog: bool) -> Option<Response> {
        let limit = self.config.max_transactions * if in_dialog { 2 } else { 1 };
        if self.servers.len() >= limit && flow.transport != Transport::Memory {
            self.counters.shed += 1;
            return Some(Response::new(Status::SERVICE_UNAVAILABLE).with("Retry-After", 5));
        }
        if !ALLOW.split(", ").any(|it| it == request.method.to_string()) {
            return Some(Response::new(Status::METHOD_NOT_ALLOWED).with("Allow", ALLOW));
        }
        if !in_dialog
            && matches!(request.method, Method::Bye | Method::Info | Method::PRack | Method::Update)
        {
            return Some(Response::new(Status::DOES_NOT_EXIST));
        }
        let unknown = |tag: &&str| !SUPPORTED.iter().any(|it| it.eq_ignore_ascii_case(tag));
        let unsupported: Vec<&str> = request.headers.list("Require").filter(unknown).collect();
        (!unsupported.is_empty()).then(|| {
            Response::new(Status::BAD_EXTENSION).with("Unsupported", unsupported.join(", "))
        })
    }

    /// Responds without a transaction: a repeated request just gets the same again.
    pub(super) fn respond_once(&mut self, request: &Headers, flow: Flow, mut response: Response) {
        response.headers.prepend(echo(request, &self.random.token()));
        self.outbox.send(flow.for_responses(request), Message::Response(response));
    }

    fn dispatch_response(&mut self, sent: Sent, response: Response) {
        if self.repeat(&sent, &response) {
            return;
        }
        match sent.purpose {
            Purpose::Alone => self.events.push_back(Event::Response(sent.id, response)),
            Purpose::Leg(leg) | Purpose::Refresh(leg) => self.on_leg_response(leg, sent, response),
            Purpose::Subscription(id) => self.on_subscribed_response(id, &response),
            Purpose::Forget => {}
        }
    }

    /// Sends a request again with what its refusal asked for (RFC 3261 8.1.3.5, RFC 4028 7.3).
    fn repeat(&mut self, sent: &Sent, response: &Response) -> bool {
        let longer = response
            .headers
            .number("Min-SE")
            .filter(|_| response.status == Status::SESSION_INTERVAL_TOO_SMALL);
        let challenged =
            matches!(response.status, Status::UNAUTHORIZED | Status::PROXY_AUTHENTICATION_REQUIRED)
                && self.config.credentials.as_mut().is_some_and(|it| it.learn(response));
        if !(challenged || longer.is_some()) || sent.repeats == MAX_REPEATS {
            return false;
        }
        let mut again = Sent { repeats: sent.repeats + 1, ..sent.clone() };
        let method = again.request.method;
        let dialog = match sent.purpose {
            Purpose::Leg(leg) | Purpose::Refresh(leg) => match self.legs.get_mut(&leg) {
                Some(leg) if leg.closing.is_none() => Some(&mut leg.dialog),
                _ => return false,
            },
            Purpose::Subscription(id) => self.subscriptions.get_mut(&id).map(|it| &mut it.dialog),
            _ => self.registration.as_mut().filter(|_| method == Method::Register),
        };
        let number = match dialog {
            Some(dialog) => {
                dialog.local_cseq += 1;
                dialog.local_cseq
            }
            None => sent.request.headers.cseq().map_or(1, |(number, _)| number + 1),
        };
        again.request.headers.set("CSeq", format_args!("{number} {method}"));
        if let Some(seconds) = longer {
            again.request.headers.set("Session-Expires", seconds);
            again.request.headers.set("Min-SE", seconds);
        }
        let branch = self.launch(again);
        if let (Method::Invite, Purpose::Leg(leg) | Purpose::Refresh(leg)) = (method, sent.purpose)
            && let Some(leg) = self.legs.get_mut(&leg)
        {
            leg.outgoing = Some(branch);
        }
        true
    }
}

fn stamp(request: &mut Headers, flow: Flow) {
    if let Some(mut via) = request.via() {
        via.stamp(flow.remote);
        request.set_via(&via);
    }
}
