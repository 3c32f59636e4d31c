//! Staying in service: registration, then service authorisation and settings (TS 24.281 7.2).

use std::{
    task::Poll,
    time::{Duration, Instant},
};

use sightline_wire::{
    Body,
    sip::{Address, ICSI, Method, Request, Response, Status, Warning},
    xml::{Info, ServiceSettings},
};

use super::{ClientEvent, Context, Failure, state::says_forgotten};
use crate::{priority::Revision, sip::RequestId};

/// Short, so that a lost device shows as offline soon and a restarted server is found again.
const EXPIRES: u32 = 60;
/// The most hops of a Service-Route that are kept.
const MAX_ROUTE: usize = 16;
/// Under the 30 s after which many NATs forget a UDP mapping.
const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// How long the first REGISTER waits for keys, without which calls would be clear or refused.
const KEY_WAIT: Duration = Duration::from_secs(3);
/// The pause after a failure doubles from the first of these to the second.
const RETRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// Until the next REGISTER is due.
    Waiting(Instant),
    Registering(RequestId),
    /// The PUBLISH waits for its CSK. This and the next have the time of the next REGISTER.
    Sealing(Instant),
    Publishing(RequestId, Instant),
    LoggingOff(RequestId),
    Stopped,
}

#[derive(Debug)]
pub(super) struct Registration {
    state: State,
    /// The settings changed while a PUBLISH was under way.
    stale: bool,
    /// The entity tag of the published settings (RFC 3903).
    tag: Option<String>,
    /// The run of the server that has them, if it tells.
    epoch: Option<u32>,
    /// The server has yet to take the user's choice of device. It is told once, since another
    /// device may choose later.
    pub designating: bool,
    /// The lifetime that it asks for, in seconds. A registrar may demand more than [`EXPIRES`].
    expires: u32,
    retry: Duration,
    keep_alive: Instant,
    /// What was last reported.
    pub service: Option<Result<(), Failure>>,
}

impl Registration {
    pub fn new(now: Instant, awaits_keys: bool) -> Self {
        let start = if awaits_keys { now + KEY_WAIT } else { now };
        let (state, keep_alive) = (State::Waiting(start), now + KEEP_ALIVE);
        Self {
            state,
            stale: false,
            designating: false,
            tag: None,
            epoch: None,
            expires: EXPIRES,
            retry: RETRY.0,
            keep_alive,
            service: None,
        }
    }

    /// For a client that has no server.
    pub fn stop(&mut self) {
        self.state = State::Stopped;
    }

    pub fn is_stopped(&self) -> bool {
        self.state == State::Stopped
    }

    pub fn is_in_service(&self) -> bool {
        self.service == Some(Ok(())) && !matches!(self.state, State::LoggingOff(_) | State::Stopped)
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        match self.state {
            State::Waiting(due) => Some(due.min(self.keep_alive)),
            _ => None,
        }
    }

    pub fn expire(&mut self, cx: &mut Context) {
        match self.state {
            State::Waiting(due) if due <= cx.now => {
                self.state = State::Registering(register(cx, self.expires))
            }
            State::Waiting(_) if self.keep_alive <= cx.now => cx.sip.keep_alive(cx.flow),
            _ => return,
        }
        self.keep_alive = cx.now + KEEP_ALIVE;
    }

    pub fn on_response(&mut self, cx: &mut Context, id: RequestId, response: &Response) {
        let least = response.headers.number("Min-Expires").unwrap_or_default();
        match self.state {
            State::Registering(awaited)
                if awaited == id
                    && response.status == Status::INTERVAL_TOO_BRIEF
                    && least > self.expires =>
            {
                self.expires = least;
                self.state = State::Registering(register(cx, least));
            }
            State::LoggingOff(awaited) if awaited == id => self.state = State::Stopped,
            State::Publishing(awaited, due) if awaited == id && cx.protect_as_asked(response) => {
                self.publish(cx, due);
            }
            State::Publishing(awaited, due)
                if awaited == id
                    && (response.status == Status::CONDITIONAL_REQUEST_FAILED
                        || response.headers.warnings().any(says_forgotten))
                    && self.tag.take().is_some() =>
            {
                self.publish(cx, due);
            }
            State::Publishing(awaited, due)
                if awaited == id
                    && response.headers.warnings().any(|it| it == Warning::KEY_REFUSED)
                    && cx.keys.on_upload_refused() =>
            {
                self.publish(cx, due);
            }
            State::Registering(awaited) | State::Publishing(awaited, _)
                if awaited == id && !response.status.is_success() =>
            {
                self.fail(cx, Failure::of(response));
            }
            State::Registering(awaited) if awaited == id => {
                cx.behind_nat = response.headers.via().is_some_and(|it| it.shows_nat());
                let route = response.headers.list("Service-Route").take(MAX_ROUTE);
                cx.sip.set_routes(cx.config.first_route(), route.map(str::to_owned).collect());
                let own = cx.sip.contact(&cx.contact(), cx.flow);
                let mut contacts = response.headers.list("Contact").filter_map(Address::parse);
                let contact = contacts
                    .find(|it| own.contains(&it.uri))
                    .and_then(|it| it.params.parsed("expires"));
                let granted = contact
                    .or(response.headers.number("Expires"))
                    .unwrap_or(EXPIRES)
                    .clamp(2, EXPIRES);
                // Published each time, since a restarted server accepts a REGISTER but knows no settings.
                let due = cx.now + Duration::from_secs(granted.into()) / 2;
                self.publish(cx, due);
            }

            State::Publishing(awaited, due) if awaited == id => {
                (self.state, self.retry) = (State::Waiting(due), RETRY.0);
                let epoch = Revision::read(&response.headers).map(|it| it.epoch);
                let restarted = std::mem::replace(&mut self.epoch, epoch) != epoch;
                let tag = response.headers.get("SIP-ETag").map(str::to_owned);
                let forgotten =
                    std::mem::replace(&mut self.tag, tag).is_none() && self.tag.is_some();
                let renewed = restarted || forgotten || self.service != Some(Ok(()));
                cx.keys.on_published();
                cx.set_shield();
                cx.watch_group_keys(renewed);
                cx.watch_documents(renewed);
                cx.on_service(renewed, epoch);
                cx.renew_session(restarted);
                if renewed {
                    cx.reporter.restart();
                }
                self.report(cx, Ok(()));
                self.stale |= restarted && cx.designation.is_some() && !self.designating;
                self.designating = self.stale && (self.designating || restarted);
                if self.stale {
                    self.publish(cx, due);
                }
            }
            _ => {}
        }
    }

    pub fn settings_changed(&mut self, cx: &mut Context) {
        match self.state {
            State::Waiting(due) if self.service == Some(Ok(())) => self.publish(cx, due),
            _ => self.stale = true,
        }
    }

    pub fn on_keyring(&mut self, cx: &mut Context) {
        match self.state {
            State::Waiting(_) if self.service.is_none() => self.state = State::Waiting(cx.now),
            _ => self.settings_changed(cx),
        }
    }

    pub fn on_upload_ready(&mut self, cx: &mut Context) {
        if let State::Sealing(due) = self.state {
            self.publish(cx, due);
        }
    }

    /// The server has forgotten us, or the connection to it is gone.
    pub fn lost(&mut self, cx: &mut Context) {
        if matches!(self.state, State::Waiting(_)) && self.service == Some(Ok(())) {
            self.fail(cx, Failure::of(&Response::new(Status::SERVICE_UNAVAILABLE)));
        }
    }

    /// Ends the registration. The settings stay, since another device of this user may have them.
    pub fn log_off(&mut self, cx: &mut Context) {
        self.state = match (self.state, &self.service) {
            (State::LoggingOff(_) | State::Stopped, _) => return,
            (_, Some(Err(_))) => State::Stopped,
            _ => State::LoggingOff(register(cx, 0)),
        };
    }

    fn publish(&mut self, cx: &mut Context, due: Instant) {
        let Poll::Ready(csk) = cx.upload(self.tag.is_none()) else {
            self.state = State::Sealing(due);
            return;
        };
        let (me, client_id) = (cx.config.id.clone(), cx.client_id.clone());
        let info = Info {
            request_uri: Some(me.clone()),
            client_id: Some(client_id.clone()),
            ..Info::default()
        }
        .with_access_token(cx.config.access_token.as_ref().and_then(|it| it()));
        let settings = ServiceSettings {
            client_id,
            answer_mode: Some(cx.config.answer_mode),
            designated: cx.designation.filter(|_| self.designating),
        };
        let mut request = Request::new(Method::Publish, &cx.config.participating)
            .with("P-Preferred-Service", ICSI)
            .with("Event", "poc-settings")
            .with("Expires", u32::MAX)
            .with_body(Body::default().with(&info).with(&settings));
        csk.iter().for_each(|it| request.body.set(it));
        self.tag.iter().for_each(|tag| request.headers.push("SIP-If-Match", tag));
        self.state =
            State::Publishing(cx.sip.send(request, me.as_str(), me.as_str(), cx.flow), due);
        self.stale = false;
    }

    fn fail(&mut self, cx: &mut Context, failure: Failure) {
        self.state = State::Waiting(cx.now + cx.random.between(self.retry / 2, self.retry));
        self.retry = (self.retry * 2).min(RETRY.1);
        self.report(cx, Err(failure));
    }

    fn report(&mut self, cx: &mut Context, service: Result<(), Failure>) {
        if self.service.replace(service.clone()).as_ref() != Some(&service) {
            cx.events.push_back(ClientEvent::Service(service));
        }
    }
}

fn register(cx: &mut Context, expires: u32) -> RequestId {
    let (me, flow) = (cx.config.id.clone(), cx.flow);
    let request = Request::new(Method::Register, format_args!("sip:{}", me.domain()))
        .with("Contact", cx.sip.contact(&cx.contact(), flow))
        .with("Expires", expires);
    let request =
        if cx.config.proxy.is_some() { request.with("Supported", "path") } else { request };
    cx.sip.send(request, me.as_str(), me.as_str(), flow)
}
