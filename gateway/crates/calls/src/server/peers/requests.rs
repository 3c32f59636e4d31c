//! What another server may ask. Each speaks only for the users and groups of its own domain.

use sightline_wire::{
    McVideoId,
    sip::{Address, Commencement, Method, Request, Status, Warning, uri_user},
    xml::{Info, Regroup, SessionType},
};

use super::Host;
use crate::{
    Flow, Priority, RelayPlane,
    priority::Revision,
    refusal::Refusal,
    server::{
        Context, Server,
        config::{CONTROLLING, NON_CONTROLLING, SESSION, TERMINATING},
        patches,
    },
    sip::{LegId, ReplyId},
};

impl Context {
    /// The server that has sent a request to one of the roles that only servers may address.
    /// `None` if the request is a client's, or a trusted peer's.
    pub(in crate::server) fn calling_host(
        &self,
        request: &Request,
        flow: Flow,
    ) -> Result<Option<Host>, Refusal> {
        let target = uri_user(&request.uri).unwrap_or_default();
        if target.starts_with(SESSION) {
            return Ok(request.headers.get("P-Asserted-Identity").and_then(|_| self.host_at(flow)));
        }
        if ![CONTROLLING, NON_CONTROLLING, TERMINATING].contains(&target) {
            return Ok(None);
        }
        match self.host_at(flow) {
            None if target == NON_CONTROLLING && request.method == Method::Invite => {
                Err(Warning::ISFOCUS_ALREADY_ASSIGNED.into())
            }
            None if target == NON_CONTROLLING || !self.config.trusts(flow) => {
                let refusal =
                    Refusal::new(Status::FORBIDDEN, "that identity is only for partner systems");
                // It may be a node that has just joined.
                Err(if self.config.cluster { refusal.with("Retry-After", 1) } else { refusal })
            }
            host => Ok(host),
        }
    }

    /// `id`, if `host` may speak for it.
    fn vouched(&self, host: Host, id: Option<McVideoId>) -> Result<McVideoId, Refusal> {
        let domain = self.domain_of(host);
        let foreign = || {
            Refusal::new(Status::FORBIDDEN, format_args!("the sender may speak only for {domain}"))
        };
        id.filter(|it| it.domain() == domain).ok_or_else(foreign)
    }

    /// Refuses a request for a group that is not controlled here. An INVITE is sent on to its node.
    fn require_control(&self, group: Option<&McVideoId>, request: &Request) -> Result<(), Refusal> {
        match (self.route_to(group)?, group) {
            (Host::Here, _) => Ok(()),
            (host @ Host::Node(_), Some(group)) if request.method == Method::Invite => {
                Err(self.redirect(host, group))
            }
            (Host::Node(_), _) => Err(Refusal::congested("another node controls the group")),
            _ => Err(Warning::NO_SUCH_GROUP.into()),
        }
    }

    /// The 302 of TS 24.281 6.3.2.1.8, which names the controlling function of `group`.
    pub(in crate::server) fn redirect(&self, host: Host, group: &McVideoId) -> Refusal {
        let contact = match (host, self.flow_to(host)) {
            (Host::Node(_), Some(flow)) => format!("sip:{CONTROLLING}@{}", flow.remote),
            _ => self.role_at(host, CONTROLLING),
        };
        Refusal::from(Status::MOVED_TEMPORARILY)
            .with("Contact", format_args!("<{contact}>"))
            .with_info(&Info { request_uri: Some(group.clone()), ..Info::default() })
    }
}

impl<P: RelayPlane> Server<P> {
    pub(in crate::server) fn on_peer_invite(
        &mut self,
        host: Host,
        leg: LegId,
        request: &Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        let congested = self.is_congested();
        let cx: &mut Context = &mut self.cx;
        let (info, target) =
            (request.body.get::<Info>()?.unwrap_or_default(), uri_user(&request.uri));
        let group = info.request_uri.as_ref().filter(|_| !info.is_private());
        let temporary =
            group.and_then(patches::anchor_of).is_some() && info.calling_group.is_some();
        if target == Some(NON_CONTROLLING)
            || (target == Some(CONTROLLING) && temporary && request.headers.has_focus())
        {
            cx.vouched(host, info.calling_group.clone())
                .map_err(|_| Warning::ISFOCUS_ALREADY_ASSIGNED)?;
            cx.require_control(group, request)?;
            return self.controlling.on_trunk_invite(cx, (host, leg, flow), request, congested);
        }
        if let Some(partner) = cx.partner(host) {
            let forced = request.headers.commencement() == Some(Commencement::Forced);
            let refusal =
                (forced && !partner.may_force).then(|| Refusal::from(Warning::NO_FORCED_ANSWER));
            let for_group = target == Some(TERMINATING) && !info.is_private();
            let actor = if for_group { &info.calling_group } else { &info.calling_user };
            let actor = cx.vouched(host, actor.clone())?;
            if let Some(callee) = info.request_uri.as_ref().filter(|_| forced) {
                cx.audit(&actor, "forced-call", callee, refusal.as_ref());
            }
            refusal.map_or(Ok(()), Err)?;
            if for_group && !info.request_uri.as_ref().is_some_and(|it| cx.takes_part(it, &actor)) {
                return Err(Warning::NOT_AFFILIATED.into());
            }
        }
        if target == Some(TERMINATING) {
            return self.participating.terminate(cx, leg, request, flow, congested);
        }
        if host != Host::Here {
            cx.require_control(group, request)?;
            let implicit = matches!(host, Host::Node(_))
                || info.session_type == Some(SessionType::Chat)
                || Priority::raised_by(&info) > Priority::Normal;
            if let (true, Some(user), Some(group)) = (implicit, &info.calling_user, group) {
                cx.visit_implicitly(host, user, group);
            }
        }
        self.controlling.on_invite(cx, leg, request, flow)
    }

    pub(in crate::server) fn on_peer_request(
        &mut self,
        host: Host,
        reply: ReplyId,
        request: &Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        let cx: &mut Context = &mut self.cx;
        let (info, target) = (request.body.get::<Info>()?, uri_user(&request.uri));
        let (info, event) = match (info, request.method) {
            (None, Method::Options) => {
                let response = cx.sip.capabilities().with(Revision::FIELD, cx.conditions.epoch());
                cx.sip.respond(reply, response);
                return Ok(());
            }
            (info, _) => {
                (info.unwrap_or_default(), |name: &str| request.headers.has_token("Event", name))
            }
        };
        if (target, request.method) == (Some(TERMINATING), Method::Message) {
            return cx.deliver_message(host, reply, request, &info);
        }
        let group = info.request_uri.clone().ok_or(Warning::NO_SUCH_GROUP)?;
        cx.require_control(Some(&group), request)?;
        let asserted =
            request.headers.list("P-Asserted-Identity").find_map(|it| Address::parse(it)?.id());
        let response = match (request.method, &info.calling_group) {
            (Method::Options, _) => cx.check_initiator(host, &group, info.calling_user.as_ref())?,
            (Method::Message, Some(far)) => {
                let far = cx.vouched(host, Some(far.clone()))?;
                return match request.body.get::<Regroup>()? {
                    Some(regroup) => cx.on_regroup((host, &far), &group, regroup, (reply, request)),
                    None => cx.on_mirror(&far, &group, (reply, request, &info)),
                };
            }
            (method, _) => {
                let user = cx.vouched(host, info.calling_user.clone().or(asserted))?;
                match method {
                    Method::Publish if event("presence") => {
                        cx.publish_visit(host, &user, request, info)?
                    }
                    Method::Subscribe if event("conference") => {
                        return self.controlling.on_subscribe(cx, &user, reply, request, flow);
                    }
                    Method::Message if !info.is_private() => {
                        if info.alert == Some(true) {
                            cx.visit_implicitly(host, &user, &group);
                        }
                        return cx.serve_message(&user, reply, request);
                    }
                    _ => return Err(Status::METHOD_NOT_ALLOWED.into()),
                }
            }
        };
        cx.sip.respond(reply, response);
        Ok(())
    }
}
