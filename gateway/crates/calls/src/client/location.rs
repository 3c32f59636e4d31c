//! Reporting the user's location (TS 24.281 18.3).

use std::time::{Duration, Instant};

use sightline_wire::{
    Body,
    sip::{ICSI, Method, Request, Response},
    xml::{Cause, Location, Point, Purpose, Reporting},
};

use super::{Client, Context, Failure};
use crate::{
    SessionPlane,
    location::{UNCONFIGURED, is_about_location},
    sip::RequestId,
};

/// The time between reports while no configuration has come.
const UNCONFIGURED_PERIOD: Duration = Duration::from_secs(30);
/// The wait after a report that the server could not take, unless it names one.
const RETRY: Duration = Duration::from_secs(5);
/// The longest such wait, in seconds.
const MAX_RETRY: u32 = 300;

#[derive(Debug, Default)]
pub(super) struct Reporter {
    position: Option<Point>,
    rules: Option<Reporting>,
    /// The user is authorised, and the server has not refused a report since.
    welcome: bool,
    /// When the last report went, and its place.
    last: Option<(Instant, Point)>,
    /// One goes at a time, so none overtakes another.
    sending: Option<RequestId>,
    /// No report goes before this.
    paused: Option<Instant>,
    /// The server's request that waits for its report.
    request: Option<String>,
}

impl Reporter {
    /// The server may know nothing of this client, so the next report goes at once.
    pub fn restart(&mut self) {
        // Before the first report, the rules can only be new ones that have overtaken the response.
        let rules = self.rules.take().filter(|_| self.last.is_none() && self.paused.is_none());
        *self = Self { position: self.position, rules, welcome: true, ..Self::default() };
    }

    /// When the next report is due, and why.
    fn next(&self, now: Instant, emergency: bool) -> Option<(Instant, Cause)> {
        let here = self.position.filter(|_| self.welcome && self.sending.is_none())?;
        let (at, id) = match (&self.request, &self.rules, self.last) {
            (Some(id), ..) => return Some((now, Cause::Request(id.clone()))),
            (_, None, None) => (now, UNCONFIGURED),
            (_, None, Some((then, _))) => (then + UNCONFIGURED_PERIOD, UNCONFIGURED),
            (_, Some(rules), None) => {
                (now, &*rules.period.as_ref().or(rules.distance.as_ref())?.id)
            }
            (_, Some(rules), Some((then, there))) => {
                let least = if emergency { rules.least_in_emergency } else { rules.least };
                let distance = rules.distance.as_ref();
                match distance.filter(|it| here.metres_to(there) >= f64::from(it.amount)) {
                    Some(moved) => (then + least, &*moved.id),
                    None => {
                        let period = rules.period.as_ref()?;
                        (then + least.max(Duration::from_secs(period.amount.into())), &*period.id)
                    }
                }
            }
        };
        Some((self.paused.map_or(at, |it| it.max(at)), Cause::Trigger(id.into())))
    }

    /// Takes a configuration or a request. False if the MESSAGE is neither.
    pub fn on_message(&mut self, request: &Request) -> bool {
        // An alert's location is another user's text, whatever it says.
        let location = Location::of(&request.body).filter(|_| is_about_location(request));
        match location.and_then(|it| it.purpose()) {
            Some(Purpose::Configuration(rules)) => self.rules = Some(rules),
            Some(Purpose::Request(id)) => self.request = Some(id),
            Some(Purpose::Report { .. }) | None => return false,
        }
        self.welcome = true;
        true
    }

    pub fn on_response(&mut self, now: Instant, id: RequestId, response: &Response) {
        if self.sending.take_if(|it| *it == id).is_none() || response.status.is_success() {
            return;
        }
        let asked = response.headers.number("Retry-After").map(|it: u32| it.clamp(1, MAX_RETRY));
        self.paused = Some(now + asked.map_or(RETRY, |it| Duration::from_secs(it.into())));
        (self.last, self.welcome) = (None, Failure::of(response).is_passing());
    }
}

impl<P: SessionPlane> Client<P> {
    /// Says where the user is, or that this is not known. It is reported as the server configures,
    /// and with each alert.
    pub fn set_position(&mut self, now: Instant, position: Option<Point>) {
        self.cx.reporter.position = position.filter(|it| it.exists());
        self.set_location(position.and_then(Location::report));
        self.step(now, |_| {});
    }

    pub(super) fn next_report(&self) -> Option<(Instant, Cause)> {
        self.cx.reporter.position.filter(|_| self.registration.is_in_service())?;
        self.cx.reporter.next(self.cx.now, Context::is_in_emergency(&self.cx))
    }

    /// Sends a location information report, if one is due.
    pub(super) fn report_location(&mut self) {
        let due = self.next_report().filter(|it| it.0 <= self.cx.now);
        let cx: &mut Context = &mut self.cx;
        let Some(((_, cause), here)) = due.zip(cx.reporter.position) else { return };
        let mut body = Body::default();
        Location::update(here, &cause, cx.is_in_emergency()).iter().for_each(|it| body.set(it));
        let (me, to) = (cx.config.id.as_str(), &cx.config.participating);
        let mut message =
            Request::new(Method::Message, to).with("P-Preferred-Service", ICSI).with_body(body);
        message.headers.ask_for_mcvideo();
        cx.reporter.sending = Some(cx.sip.send(message, me, to, cx.flow));
        (cx.reporter.last, cx.reporter.request) = (Some((cx.now, here)), None);
    }
}
