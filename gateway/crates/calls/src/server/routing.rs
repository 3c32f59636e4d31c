//! Hands each SIP event to the role that it is for.

use std::sync::Arc;

use sightline_wire::{
    McVideoId, Mikey,
    sip::{Method, Request, Response, Status, uri_user},
    xml::{Aliases, Info},
};

use super::{
    Context, PARTICIPATING, Server,
    config::{CONTROLLING, PRE_ESTABLISHED, SESSION, TERMINATING},
    keys::Upload,
    peers::Host,
};
use crate::{
    Flow, RelayPlane, Transport,
    location::is_about_location,
    priority::Revision,
    refusal::Refusal,
    sip::{Event, LegId, ReplyId, Shield},
};

impl<P: RelayPlane> Server<P> {
    pub(super) fn route(&mut self, event: Event) {
        let congested = self.is_congested();
        match event {
            Event::Request(reply, request, flow) => {
                if let Err(refusal) = self.on_request(reply, request, flow) {
                    self.cx.sip.respond(reply, refusal.by(&self.cx.config.domain));
                }
            }
            Event::Invite(leg, request, flow)
                if flow.transport != Transport::Memory && self.sheds(&request) =>
            {
                self.cx.sip.shed(leg, Refusal::congested("overloaded").by(&self.cx.config.domain))
            }
            Event::Invite(leg, request, flow) => {
                if let Err(refusal) = self.on_invite(leg, request, flow) {
                    self.cx.sip.answer(leg, refusal.by(&self.cx.config.domain));
                }
            }
            Event::Leg(leg, event) if self.participating.owns(leg) => {
                self.participating.on_leg(&mut self.cx, leg, event, congested)
            }
            Event::Leg(leg, event) => self.controlling.on_leg(&mut self.cx, leg, event),
            Event::Response(id, response) => {
                Context::on_errand_done(&mut self.cx, id, &response);
                Context::on_notice_response(&mut self.cx, id, &response)
            }
            Event::Unsubscribed(id) => {
                Context::end_watch_abroad(&mut self.cx, id);
                Context::on_unsubscribed(&mut self.cx, id)
            }
            Event::Notified(id, state) => {
                if !Context::pass_conference(&mut self.cx, id, &state) {
                    self.controlling.on_notified(&mut self.cx, id, &state);
                }
            }
        }
    }

    fn on_request(
        &mut self,
        reply: ReplyId,
        mut request: Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        let cx: &mut Context = &mut self.cx;
        if let Some(host) = cx.calling_host(&request, flow)? {
            return self.on_peer_request(host, reply, &request, flow);
        }
        if request.method == Method::Options && cx.cluster.draining {
            return Err(Refusal::new(Status::SERVICE_UNAVAILABLE, "this node is stopping"));
        }
        if request.method == Method::Options {
            cx.sip.respond(reply, cx.sip.capabilities());
            return Ok(());
        }
        cx.adopt_third_party(&mut request, flow)?;
        let user = self.authentication.identify(cx, &request, flow)?;
        cx.directory.user(&user).ok_or(Status::NOT_FOUND)?;
        let authorises = matches!(request.method, Method::Register | Method::Publish);
        if let Some(csk) = request.body.get::<Mikey>()?.filter(|_| authorises) {
            return cx.open_upload(Upload { user, reply, request, flow }, csk);
        }
        let shield = cx.open(&user, &mut request, flow)?;
        self.serve(&user, (reply, &request, flow), shield).map(drop)
    }

    /// A plain request outside any dialog, from a user who is known. False if it has been
    /// answered, but has to wait for an access token to take effect.
    pub(super) fn serve(
        &mut self,
        user: &McVideoId,
        (reply, request, flow): (ReplyId, &Request, Flow),
        shield: Option<Arc<Shield>>,
    ) -> Result<bool, Refusal> {
        self.cx.sip.shield_reply(reply, shield.clone());
        if let Some(response) = self.admit(user, request, flow)? {
            self.cx.sip.respond(reply, response);
            return Ok(false);
        }
        self.pass_to_role(user, reply, request, flow)?;
        Context::keep_shield(&mut self.cx, user, request, flow, shield);
        Context::configure_newcomer(&mut self.cx, user, request, flow);
        Ok(true)
    }

    fn pass_to_role(
        &mut self,
        user: &McVideoId,
        reply: ReplyId,
        request: &Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        let congested = self.is_congested();
        let cx: &mut Context = &mut self.cx;
        let event = |name: &str| request.headers.has_token("Event", name);
        let response = match request.method {
            Method::Register => self.on_register(user, request, flow)?,
            Method::Refer => {
                let session = self
                    .participating
                    .session_named(user, uri_user(&request.uri).unwrap_or_default());
                self.participating.on_refer(
                    cx,
                    session.ok_or(Status::DOES_NOT_EXIST)?,
                    request,
                    congested,
                )?
            }
            Method::Message if is_about_location(request) => cx.on_location(user, request, flow)?,
            Method::Message => return cx.route_message(user, reply, request),
            Method::Publish if event("poc-settings") => {
                let response =
                    cx.registrar.publish(user, request, flow, cx.random.token(), cx.now)?;
                // In a cluster, each group has the epoch of the node that controls it.
                if cx.config.cluster {
                    response
                } else {
                    response.with(Revision::FIELD, cx.conditions.epoch())
                }
            }
            Method::Publish if event("presence") => {
                match request.body.get::<Aliases>()?.filter(Aliases::says_anything) {
                    Some(aliases) => cx.publish_aliases(user, request, flow, aliases)?,
                    None => cx.publish_affiliation(user, request)?,
                }
            }
            Method::Subscribe if event("presence") || event("xcap-diff") => {
                return cx.watch(user, reply, request, flow);
            }
            Method::Subscribe if event("conference") => {
                let group = request.body.get::<Info>()?.and_then(|it| it.request_uri);
                return match (cx.route_to(group.as_ref())?, group) {
                    (Host::Here, _) | (_, None) => {
                        self.controlling.on_subscribe(cx, user, reply, request, flow)
                    }
                    (host, Some(group)) => {
                        cx.watch_abroad((user, &group, host), (reply, request, flow))
                    }
                };
            }
            _ => {
                return Err(Refusal::from(Status::BAD_EVENT)
                    .with("Allow-Events", "poc-settings, presence, conference, xcap-diff"));
            }
        };
        self.cx.sip.respond(reply, response);
        Ok(())
    }

    pub(super) fn on_register(
        &mut self,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
    ) -> Result<Response, Refusal> {
        let cx: &mut Context = &mut self.cx;
        let (response, moved) = cx.registrar.register(user, request, flow, cx.now)?;
        if let Some(to) = moved {
            self.participating.flow_moved(cx, user, &to.uri, to.flow);
            cx.move_watchers(user, &to);
        }
        Ok(response)
    }

    fn on_invite(&mut self, leg: LegId, mut request: Request, flow: Flow) -> Result<(), Refusal> {
        let (congested, lacking) =
            (self.is_congested(), self.lacks_resources() || self.cx.overloaded);
        let cx: &mut Context = &mut self.cx;
        let target = uri_user(&request.uri).unwrap_or_default().to_owned();
        cx.screen_core(&target, &request, flow)?;
        let rejoin = target.starts_with(SESSION);
        if let Some(host) = cx.calling_host(&request, flow)? {
            cx.note_invite(leg, host, &request);
            return self.on_peer_invite(host, leg, &request, flow);
        }
        if target == CONTROLLING && cx.config.trusts(flow) {
            cx.note_invite(leg, Host::Here, &request);
            return self.controlling.on_invite(cx, leg, &request, flow);
        }
        if target == TERMINATING && cx.config.trusts(flow) {
            cx.note_invite(leg, Host::Here, &request);
            return self.participating.terminate(cx, leg, &request, flow, congested);
        }
        let user = self.authentication.identify(cx, &request, flow)?;
        let shield = cx.open(&user, &mut request, flow);
        if target != PRE_ESTABLISHED {
            cx.note_attempt(leg, &user, &request);
        }
        cx.sip.shield_leg(leg, shield?);
        self.admit(&user, &request, flow)?;
        let cx: &mut Context = &mut self.cx;
        if target == PRE_ESTABLISHED && lacking {
            return Err(Refusal::congested("too many calls"));
        }
        if target == PRE_ESTABLISHED {
            return self.participating.pre_establish(cx, leg, &user, &request, flow);
        }
        if target != PARTICIPATING && !rejoin {
            return Err(Refusal::new(
                Status::NOT_FOUND,
                format_args!("send calls to {}", cx.config.identity(PARTICIPATING)),
            ));
        }
        self.participating.originate(cx, leg, &user, &request, (flow, None), congested)
    }
}
