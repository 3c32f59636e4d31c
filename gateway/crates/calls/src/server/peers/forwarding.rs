//! The participating function's part in MESSAGEs and conference events, where the controlling
//! function is another server's.

use std::collections::HashMap;

use sightline_wire::{
    Body, McVideoId,
    sip::{Method, Request, Response, Status, Warning},
    xml::{GroupKeys, Info, Regroup},
};

use super::{Errand, Host};
use crate::{
    Flow, Priority,
    priority::Revision,
    refusal::Refusal,
    server::{Context, PARTICIPATING, config::CONTROLLING, distress::check_feature_tags},
    sip::{Contact, ReplyId, SubscriptionId},
};

/// Our clients' subscriptions to conference events, each backed by one of our own.
#[derive(Default)]
pub(super) struct Watches {
    /// Each one's counterpart, and its user and group.
    pairs: HashMap<SubscriptionId, (SubscriptionId, (McVideoId, McVideoId))>,
    by_user: HashMap<(McVideoId, McVideoId), SubscriptionId>,
}

impl Context {
    /// The controlling function that a request for `group` goes to.
    pub(in crate::server) fn route_to(&self, group: Option<&McVideoId>) -> Result<Host, Refusal> {
        let host = group.map_or(Some(Host::Here), |it| self.controller(it));
        host.ok_or_else(|| Refusal::congested("no node controls the group at present"))
    }

    /// A served user's MESSAGE.
    pub(in crate::server) fn route_message(
        &mut self,
        user: &McVideoId,
        reply: ReplyId,
        request: &Request,
    ) -> Result<(), Refusal> {
        self.registrar.is_bound(user).then_some(()).ok_or(Warning::USER_UNKNOWN)?;
        check_feature_tags(request)?;
        let mut info = request.body.get::<Info>()?.unwrap_or_default();
        let group = info.request_uri.clone().filter(|_| !info.is_private());
        let (host, regroup) = (self.route_to(group.as_ref())?, request.body.get::<Regroup>()?);
        let Some(group) = group.filter(|_| host != Host::Here) else {
            return self.serve_message(user, reply, request);
        };
        if let Host::Partner(_) = host {
            if regroup.is_some() {
                return Err(Refusal::new(
                    Status::FORBIDDEN,
                    "a patch is asked of one of our own groups",
                ));
            }
            self.check_rights(user, &group, &mut info, Method::Message)?;
        }
        if info.alert == Some(true) || regroup.is_some_and(|it| it.groups.is_some()) {
            self.affiliate_implicitly(user, &group)?;
        }
        let mut onward = Request::new(Method::Message, "").with_body(request.body.clone());
        onward.headers.copy(&request.headers, &["Resource-Priority"]);
        onward.body.set(&self.vouch(user, info));
        self.forward((host, CONTROLLING), user.as_str(), onward, reply)
    }

    pub(in crate::server) fn forward(
        &mut self,
        to: (Host, &str),
        from: &str,
        request: Request,
        reply: ReplyId,
    ) -> Result<(), Refusal> {
        let sent = self.send_to(to, from, request, Some(Errand::Forward(reply)));
        sent.map(drop).ok_or_else(|| Refusal::congested("that server is gone"))
    }

    pub(super) fn pass_back(&mut self, reply: ReplyId, response: &Response) {
        // A challenge or a redirection concerns one hop, and would mislead the next.
        let status = match response.status.0 {
            300..=399 | 401 | 407 => Status::TEMPORARILY_UNAVAILABLE,
            _ => response.status,
        };
        let mut onward = Response::new(status).with_body(response.body.clone());
        onward.headers.copy(&response.headers, &["Warning", "Retry-After", Revision::FIELD]);
        self.sip.respond(reply, onward);
    }

    /// A controlling function's MESSAGE for one of our users. It repeats one that has not arrived,
    /// so the designated device's response is passed back.
    pub(super) fn deliver_message(
        &mut self,
        host: Host,
        reply: ReplyId,
        request: &Request,
        info: &Info,
    ) -> Result<(), Refusal> {
        let user = info
            .request_uri
            .as_ref()
            .filter(|it| self.directory.user(it).is_some())
            .ok_or(Status::NOT_FOUND)?;
        if info.is_private() {
            self.mirror_private(host, user, request, info)?;
            self.sip.respond(reply, Response::new(Status::OK));
            return Ok(());
        }
        let group = info.calling_group.as_ref().filter(|it| it.domain() == self.domain_of(host));
        let group = group
            .ok_or_else(|| Refusal::new(Status::FORBIDDEN, "that group is not the sender's"))?;
        // Whoever has left a group still hears of an end.
        let raises = Priority::raised_by(info) > Priority::Normal || info.alert == Some(true);
        if raises && !self.affiliation.holds(user, group) {
            return Err(Warning::NOT_AFFILIATED.into());
        }
        if let Some(GroupKeys(keys)) = request.body.get()? {
            keys.into_iter().for_each(|it| self.pass_key(host, user, it));
            self.sip.respond(reply, Response::new(Status::OK));
            return Ok(());
        }
        let designated = self.registrar.device(user).filter(|it| it.is_reachable()).map(|it| it.id);
        let designated = designated.ok_or(Status::TEMPORARILY_UNAVAILABLE)?;
        let from = self.role_at(host, CONTROLLING);
        for device in self.registrar.devices(user).filter(|it| it.is_reachable()) {
            let Some(target) = &device.registration else { continue };
            let mut onward = Request::new(Method::Message, &target.uri)
                .with("P-Asserted-Identity", format_args!("<{from}>"))
                .with_body(request.body.clone());
            onward
                .headers
                .copy(&request.headers, &["Accept-Contact", "P-Asserted-Service", Revision::FIELD]);
            target.route(&mut onward);
            let id = self.sip.send(onward, &from, user.as_str(), target.flow);
            self.peers
                .errands
                .extend((device.id == designated).then_some((id, Errand::Forward(reply))));
        }
        Ok(())
    }

    /// TS 24.281 9.2.3.3. A new subscription replaces the user's last.
    pub(in crate::server) fn watch_abroad(
        &mut self,
        (user, group, host): (&McVideoId, &McVideoId, Host),
        (reply, request, flow): (ReplyId, &Request, Flow),
    ) -> Result<(), Refusal> {
        let key = (user.clone(), group.clone());
        if let Some(&old) = self.peers.watches.by_user.get(&key) {
            self.end_watch_abroad(old);
        }
        self.affiliation.holds(user, group).then_some(()).ok_or(Warning::NO_CONFERENCE_EVENTS)?;
        let contact = Contact { user: PARTICIPATING.into(), focus: false };
        let far = self.subscribe_to_conference(host, group, user).ok_or(Warning::NO_SUCH_CALL)?;
        let Some(near) = self.sip.accept_subscription(reply, request, contact, flow) else {
            self.sip.end_subscription(far);
            return Ok(());
        };
        self.peers.watches.pairs.extend([(far, (near, key.clone())), (near, (far, key.clone()))]);
        self.peers.watches.by_user.insert(key, far);
        Ok(())
    }

    /// Subscribes, in the name of `member`, to who is in the call of `group`.
    pub(in crate::server) fn subscribe_to_conference(
        &mut self,
        host: Host,
        group: &McVideoId,
        member: &McVideoId,
    ) -> Option<SubscriptionId> {
        let (flow, to) = (self.flow_to(host)?, self.role_at(host, CONTROLLING));
        let info = Info {
            request_uri: Some(group.clone()),
            calling_user: Some(member.clone()),
            ..Info::default()
        };
        let request = Request::new(Method::Subscribe, &to)
            .with("P-Asserted-Identity", format_args!("<{member}>"))
            .with("Event", "conference")
            .with("Accept", "application/conference-info+xml, multipart/mixed")
            .with_body(Body::from(&info));
        Some(self.sip.subscribe(request, member.as_str(), &to, Contact::default(), flow))
    }

    /// False if the subscription is not a client's.
    pub(in crate::server) fn pass_conference(&mut self, id: SubscriptionId, state: &Body) -> bool {
        let Some(&(near, _)) = self.peers.watches.pairs.get(&id) else { return false };
        self.sip.notify(near, state.clone());
        true
    }

    /// Ends both subscriptions, if `id` is one of such a pair.
    pub(in crate::server) fn end_watch_abroad(&mut self, id: SubscriptionId) {
        let Watches { pairs, by_user } = &mut self.peers.watches;
        if let Some((other, key)) = pairs.remove(&id) {
            pairs.remove(&other);
            by_user.remove(&key);
            [id, other].into_iter().for_each(|it| self.sip.end_subscription(it));
        }
    }
}
