//! Location at the participating function (TS 24.281 18.2): it configures clients, and takes their reports.

use std::time::Duration;

use sightline_security::Throttle;
use sightline_wire::{
    Body, McVideoId,
    sip::{Method, Request, Response, Status, Warning},
    xml::{Info, Location, Purpose},
};

use super::{Context, PARTICIPATING, ServerEvent};
use crate::{Flow, location::UNCONFIGURED, refusal::Refusal};

/// The reports that one user may send in [`WINDOW`]: twice what the shortest interval allows.
const MAX_REPORTS: u32 = 20;
const WINDOW: Duration = Duration::from_secs(10);

pub(super) fn allowance() -> Throttle<McVideoId> {
    Throttle::new(MAX_REPORTS, WINDOW)
}

impl Context {
    /// A location information report.
    pub(super) fn on_location(
        &mut self,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
    ) -> Result<Response, Refusal> {
        self.registrar.is_bound(user).then_some(()).ok_or(Warning::USER_UNKNOWN)?;
        if let Some(wait) = self.reports.wait(user, self.now) {
            let refusal = Refusal::new(Status::SERVER_INTERNAL_ERROR, "too many location reports");
            return Err(refusal.with("Retry-After", (wait.as_secs() + 1).to_string()));
        }
        self.reports.fail(user.clone(), self.now);
        let location = request.body.get::<Location>()?.or_else(|| Location::of(&request.body));
        let Some(Purpose::Report { triggers, has_coordinates }) =
            location.as_ref().and_then(Location::purpose)
        else {
            return Err(Refusal::new(Status::FORBIDDEN, "a client can only report its location"));
        };
        if has_coordinates {
            let bad = || Refusal::new(Status::BAD_REQUEST, "a coordinate is not a 24-bit number");
            let point = location.and_then(|it| it.point()).ok_or_else(bad)?;
            self.events.push_back(ServerEvent::Located(user.clone(), point));
        }
        if triggers.iter().any(|it| it == UNCONFIGURED) {
            self.configure_reports(user, flow);
        }
        Ok(Response::new(Status::OK))
    }

    /// Follows a request that has been served. It may have been a client's first settings.
    pub(super) fn configure_newcomer(&mut self, user: &McVideoId, request: &Request, flow: Flow) {
        if self.config.location.configure_all
            && request.method == Method::Publish
            && request.headers.has_token("Event", "poc-settings")
            && request.headers.get("SIP-If-Match").is_none()
        {
            self.configure_reports(user, flow);
        }
    }

    /// The location reporting configuration, for the device at `flow`.
    fn configure_reports(&mut self, user: &McVideoId, flow: Flow) {
        let device = self.registrar.sender(user, flow).filter(|it| it.settings.authorised);
        let Some(target) = device.and_then(|it| it.registration.as_ref()) else { return };
        let info = Info { request_uri: Some(user.clone()), ..Info::default() };
        let rules = Location::configuration(&self.config.location.rules());
        let identity = self.config.identity(PARTICIPATING);
        let mut message =
            Request::new(Method::Message, "").with_body(Body::default().with(&info).with(&rules));
        target.address(&mut message, &identity);
        self.sip.send(message, &identity, user.as_str(), target.flow);
    }
}
