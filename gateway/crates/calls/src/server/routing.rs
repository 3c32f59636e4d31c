//! Hands each SIP event to the role that it is for.

use sightline_wire::sip::{Method, Request, Response, Status, uri_user};

use super::{
    PARTICIPATING, Server,
    config::{CONTROLLING, TERMINATING},
};
use crate::{
    Flow, RelayPlane,
    refusal::Refusal,
    sip::{Event, LegId},
};

impl<P: RelayPlane> Server<P> {
    pub(super) fn route(&mut self, event: Event) {
        match event {
            Event::Request(reply, request, flow) => {
                let response = self
                    .on_request(&request, flow)
                    .unwrap_or_else(|it| it.by(&self.cx.config.domain));
                self.cx.sip.respond(reply, response);
            }
            Event::Invite(leg, request, flow) => {
                if let Err(refusal) = self.on_invite(leg, &request, flow) {
                    self.cx.sip.answer(leg, refusal.by(&self.cx.config.domain));
                }
            }
            Event::Leg(leg, event) if self.participating.owns(leg) => {
                self.participating.on_leg(&mut self.cx, leg, event)
            }
            Event::Leg(leg, event) => self.controlling.on_leg(&mut self.cx, leg, event),
            Event::Response(..) => {}
        }
    }

    fn on_request(&mut self, request: &Request, flow: Flow) -> Result<Response, Refusal> {
        if request.method == Method::Options {
            return Ok(self.cx.sip.capabilities());
        }
        let user = self.authentication.identify(&self.cx, request, flow)?;
        let cx = &mut self.cx;
        cx.directory.user(&user).ok_or(Status::NOT_FOUND)?;
        match request.method {
            Method::Register => {
                let before = cx.registrar.device(&user).map(|it| it.flow);
                let response = cx.registrar.register(&user, request, flow, cx.now)?;
                if let Some(device) =
                    cx.registrar.device(&user).filter(|it| Some(it.flow) != before)
                {
                    self.participating.flow_moved(&mut cx.sip, &user, &device.uri, device.flow);
                }
                Ok(response)
            }
            Method::Publish if request.headers.has_token("Event", "poc-settings") => {
                cx.registrar.publish(&user, request, cx.random.token(), cx.now)
            }
            _ => Err(Refusal::from(Status::BAD_EVENT).with("Allow-Events", "poc-settings")),
        }
    }

    fn on_invite(&mut self, leg: LegId, request: &Request, flow: Flow) -> Result<(), Refusal> {
        let congested = self.controlling.len() >= self.cx.config.max_calls;
        match uri_user(&request.uri).filter(|_| self.cx.config.trusts(flow)) {
            Some(CONTROLLING) => {
                return self.controlling.on_invite(&mut self.cx, leg, request, flow);
            }
            Some(TERMINATING) => {
                return self.participating.terminate(&mut self.cx, leg, request, flow, congested);
            }
            _ => {}
        }
        let user = self.authentication.identify(&self.cx, request, flow)?;
        if uri_user(&request.uri) != Some(PARTICIPATING) {
            let identity = self.cx.config.identity(PARTICIPATING);
            return Err(Refusal::new(Status::NOT_FOUND, format_args!("send calls to {identity}")));
        }
        self.participating.originate(&mut self.cx, leg, &user, request, flow, congested)
    }
}
