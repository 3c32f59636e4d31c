//! An MCVideo client. The console, the headless unit and the demo's units are all this one.

mod call;
mod media;
mod registration;
mod state;

use std::{
    collections::{BTreeMap, VecDeque},
    net::SocketAddr,
    time::Instant,
};

use sightline_media::SessionEvent;
use sightline_wire::{
    McVideoId,
    sip::{Commencement, Method, Request, Response, Status, Warning},
    xml::AnswerMode,
};

use self::{call::Call, registration::Registration};
pub use self::{call::PrivateCall, state::*};
use crate::{
    CallId, Flow, PARTICIPATING, Secret, SessionPlane, Transmit,
    random::Random,
    refusal::Refusal,
    sip::{Contact, Credentials, Endpoint, EndpointConfig, Event, LegId},
};

/// The session interval that a client asks for, in seconds.
const SESSION_EXPIRES: u32 = 1800;
/// Open transactions, past which the server's requests get 503.
const MAX_TRANSACTIONS: usize = 4096;

/// Who a client is, and how it behaves.
#[derive(Clone)]
pub struct ClientConfig {
    /// Its user.
    pub id: McVideoId,
    /// The answer to digest challenges.
    pub secret: Secret,
    /// The public service identity of the participating function.
    pub participating: String,
    /// How it answers calls that are not forced.
    pub answer_mode: AnswerMode,
    /// `<MaxCall>`: past this many calls it is busy. A forced call may go one beyond.
    pub max_calls: usize,
    /// How many of a call's transmissions it asks for by itself.
    pub max_streams: usize,
    /// `<allow-failure-restriction>`: a refusal is a bare 480.
    pub failure_restriction: bool,
}

impl ClientConfig {
    /// A client of this project's server that answers automatically and takes four calls.
    pub fn new(id: McVideoId, secret: Secret) -> Self {
        let participating = format!("sip:{PARTICIPATING}@{}", id.domain());
        Self {
            id,
            secret,
            participating,
            answer_mode: AnswerMode::Automatic,
            max_calls: 4,
            max_streams: 4,
            failure_restriction: false,
        }
    }
}

/// What the parts of a client have in common.
struct Shared<P: ?Sized> {
    now: Instant,
    config: ClientConfig,
    /// The way to the server, and the only one that is listened to.
    flow: Flow,
    client_id: String,
    behind_nat: bool,
    sip: Endpoint,
    random: Random,
    events: VecDeque<ClientEvent>,
    media: P,
}

type Context = Shared<dyn SessionPlane>;

impl Context {
    fn contact(&self) -> Contact {
        Contact { user: self.config.id.name().to_owned(), focus: false }
    }

    /// TS 24.281 10.2.2.2.2, step 2.
    fn refuse(&mut self, leg: LegId, refusal: Refusal) {
        let refusal = if self.config.failure_restriction {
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
    calls: BTreeMap<CallId, Call>,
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
        let (sip, client_id) = (Endpoint::new(endpoint, random.fork(), now), random.uuid_urn());
        let cx = Shared {
            now,
            config,
            flow,
            client_id,
            behind_nat: false,
            sip,
            random,
            events: VecDeque::new(),
            media,
        };
        Self { registration: Registration::new(now), calls: BTreeMap::new(), serial: 0, cx }
    }

    /// Starts a private call.
    pub fn call(&mut self, now: Instant, wish: PrivateCall) -> Result<CallId, ActionError> {
        self.step(now, |client| {
            if client.calls.len() >= client.cx.config.max_calls {
                return Err(ActionError::TooManyCalls(client.cx.config.max_calls));
            }
            let id = client.next_id();
            client.calls.insert(id, Call::originate(&mut client.cx, id, wish)?);
            Ok(id)
        })
    }

    /// Picks up a ringing call.
    pub fn answer(&mut self, now: Instant, call: CallId) -> Result<(), ActionError> {
        self.act(now, call, Call::answer)?
    }

    /// Turns down a ringing call.
    pub fn decline(&mut self, now: Instant, call: CallId) -> Result<(), ActionError> {
        self.act(now, call, Call::decline)?
    }

    /// Ends a call in any phase.
    pub fn hang_up(&mut self, now: Instant, call: CallId) -> Result<(), ActionError> {
        self.act(now, call, Call::hang_up)
    }

    /// Asks to transmit, or stops.
    pub fn set_sending(
        &mut self,
        now: Instant,
        call: CallId,
        wanted: bool,
    ) -> Result<(), ActionError> {
        self.act(now, call, |call, cx| call.set_sending(cx, wanted))?
    }

    /// Asks to receive someone's transmission, or stops.
    pub fn set_receiving(
        &mut self,
        now: Instant,
        id: CallId,
        sender: &McVideoId,
        wanted: bool,
    ) -> Result<(), ActionError> {
        let found = self.act(now, id, |call, cx| {
            call.media.as_mut().is_some_and(|it| it.set_receiving(cx, id, sender, wanted))
        })?;
        found.then_some(()).ok_or(ActionError::NotTransmitting)
    }

    /// Changes how calls are answered, and tells the server.
    pub fn set_answer_mode(&mut self, now: Instant, mode: AnswerMode) {
        self.cx.config.answer_mode = mode;
        self.step(now, |client| client.registration.settings_changed(&mut client.cx));
    }

    /// Follows a change of password.
    pub fn set_secret(&mut self, secret: Secret) {
        self.cx.sip.set_secret(secret);
    }

    /// Hangs up every call and ends the registration.
    pub fn log_off(&mut self, now: Instant) {
        self.step(now, |client| {
            client.calls.values_mut().for_each(|call| call.hang_up(&mut client.cx));
            client.registration.log_off(&mut client.cx);
        });
    }

    /// Whether [`Self::log_off`] has finished.
    pub fn is_logged_off(&self) -> bool {
        self.registration.is_stopped() && self.cx.sip.load().0 == 0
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
        let _ = self.act(now, call, |call, cx| call.on_control(cx, from, bytes));
    }

    /// Takes news from a call's media.
    pub fn handle_media(&mut self, now: Instant, call: CallId, event: SessionEvent) {
        let _ = self.act(now, call, |call, cx| call.on_media(cx, event));
    }

    /// Does what has fallen due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, |_| {});
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        let calls = self.calls.values().map(|it| it.media.as_ref()?.next_timeout());
        calls.chain([self.cx.sip.next_timeout(), self.registration.next_timeout()]).flatten().min()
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

    /// Brings the clock up to date, takes one input, and finishes with it.
    fn step<T>(&mut self, now: Instant, input: impl FnOnce(&mut Self) -> T) -> T {
        self.cx.now = now;
        self.cx.sip.advance(now);
        self.registration.expire(&mut self.cx);
        self.settle();
        let outcome = input(self);
        self.settle();
        outcome
    }

    fn settle(&mut self) {
        while let Some(event) = self.cx.sip.poll_event() {
            self.route(event);
        }
        let cx: &mut Context = &mut self.cx;
        self.calls.retain(|&id, call| {
            let Some(ending) = call.ending.take() else {
                call.flush(cx);
                return true;
            };
            if matches!(&ending, Ending::Refused(it) if it.warning == Some(Warning::USER_UNKNOWN)) {
                self.registration.lost(cx);
            }
            cx.media.close(id);
            cx.events.push_back(ClientEvent::Ended(call.state.clone(), ending));
            false
        });
    }

    fn route(&mut self, event: Event) {
        match event {
            Event::Request(reply, request, _) => {
                let options = request.method == Method::Options;
                self.cx.sip.respond(
                    reply,
                    if options {
                        self.cx.sip.capabilities()
                    } else {
                        Response::new(Status::METHOD_NOT_ALLOWED)
                    },
                );
            }
            Event::Response(id, response) => {
                self.registration.on_response(&mut self.cx, id, &response)
            }
            Event::Invite(leg, request, _) => {
                if let Err(refusal) = self.on_invite(leg, &request) {
                    Context::refuse(&mut self.cx, leg, refusal);
                }
            }
            Event::Leg(leg, event) => {
                if let Some(call) = self.calls.values_mut().find(|it| it.leg == leg) {
                    call.on_leg(&mut self.cx, event);
                }
            }
        }
    }

    /// TS 24.281 10.2.2.2.2, step 1.
    fn on_invite(&mut self, leg: LegId, request: &Request) -> Result<(), Refusal> {
        let forced = request.headers.commencement() == Some(Commencement::Forced);
        if self.calls.len() >= self.cx.config.max_calls + usize::from(forced) {
            return Err(Status::BUSY_HERE.into());
        }
        let id = self.next_id();
        self.calls.insert(id, Call::terminate(&mut self.cx, id, leg, request)?);
        Ok(())
    }

    fn next_id(&mut self) -> CallId {
        self.serial += 1;
        CallId(self.serial)
    }
}
