//! What the peer sends on a leg, and our responses (RFC 3261 9.2, 13.3, 14.2, 15.1.2).

use sightline_wire::{
    sdp::Sdp,
    sip::{Headers, Method, Params, Request, Response, Status},
};

use super::{
    ALLOW, Contact, End, Endpoint, Event, Flow, LegEvent, LegId, ReplyId, Turn,
    dialog::{Dialog, DialogKey},
    leg::Leg,
    session_timer::SessionTimer,
};

impl Endpoint {
    /// Names our side of a leg that the peer started. Call it before the first response.
    pub fn set_contact(&mut self, id: LegId, contact: Contact) {
        if let Some(leg) = self.legs.get_mut(&id) {
            leg.contact = contact;
        }
    }

    /// Responds to the peer's INVITE or re-INVITE. Refusing the first one ends the leg.
    pub fn answer(&mut self, id: LegId, mut response: Response) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        if !response.status.is_final() {
            if let Some(&(reply, _)) = leg.incoming.as_ref() {
                response
                    .headers
                    .push("Contact", leg.contact.on(leg.dialog.flow, self.config.advertised));
                self.respond(reply, response);
            }
            return;
        }
        let Some((reply, request)) = leg.incoming.take() else { return };
        if let Some(turns) = self.turns.as_mut().filter(|_| !leg.established) {
            turns.push((id, Turn::of(&response, false)));
        }
        if response.status.is_success() {
            leg.established = true;
            leg.local_sdp = response.body.only::<Sdp>();
            leg.unacknowledged = request.cseq().map(|(number, _)| (reply, number));
            return self.accept(id, reply, &request, response);
        }
        let first = !leg.established;
        self.respond(reply, response);
        if first { self.remove_leg(id) } else { self.resume(id) }
    }

    /// Refuses a new leg whose sender is unproven, and keeps nothing of it.
    pub fn shed(&mut self, id: LegId, response: Response) {
        let reply = self.legs.get(&id).and_then(|it| Some(it.incoming.as_ref()?.0));
        self.answer(id, response);
        reply.into_iter().for_each(|it| self.servers.forget(it));
    }

    /// Sends the 2xx to an INVITE or UPDATE, which refreshes the session.
    fn accept(&mut self, id: LegId, reply: ReplyId, request: &Headers, mut response: Response) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        leg.dialog.retarget(request);
        response.headers.push("Contact", leg.contact.on(leg.dialog.flow, self.config.advertised));
        response.headers.push("Allow", ALLOW);
        // TS 24.281 6.2.3.1.1 and 6.3.3.2.3.2: the side away from the focus refreshes.
        let prefer_us = leg.timer.map_or(!leg.contact.focus, |it| it.we_refresh);
        leg.timer = Some(SessionTimer::grant(
            request,
            self.config.session_expires,
            prefer_us,
            &mut response.headers,
        ));
        self.restart_session_timer(id);
        self.respond(reply, response);
    }

    pub(super) fn on_invite(&mut self, reply: ReplyId, request: Request, flow: Flow, tag: &str) {
        let Some(dialog) = Dialog::called(&request.headers, tag, flow) else {
            return self
                .respond(reply, self.explain(Status::BAD_REQUEST, "missing or bad Contact"));
        };
        if let Some(refusal) = SessionTimer::refuse(&request.headers) {
            return self.respond(reply, refusal);
        }
        let id = self.add_leg(Leg {
            incoming: Some((reply, request.headers.clone())),
            peer_takes_update: request.headers.has_token("Allow", "UPDATE"),
            remote_sdp: request.body.only::<Sdp>(),
            ..Leg::new(dialog, Contact::default())
        });
        self.servers.attach(reply, id);
        self.events.push_back(Event::Invite(id, request, flow));
    }

    pub(super) fn on_ack(&mut self, ack: &Request, flow: Flow) {
        if let Some((reply, _)) = self.servers.invite_of(ack, flow) {
            self.servers.acknowledge(reply);
        }
        let Some(id) = Dialog::key_of(&ack.headers).and_then(|key| self.find_leg(&key, ack, flow))
        else {
            return;
        };
        let number = ack.headers.cseq().map(|(number, _)| number);
        self.confirm(id, |awaited| Some(awaited) == number);
    }

    fn confirm(&mut self, id: LegId, matches: impl Fn(u32) -> bool) {
        let awaited =
            self.legs.get_mut(&id).and_then(|leg| leg.unacknowledged.take_if(|it| matches(it.1)));
        if let Some((reply, _)) = awaited {
            self.servers.acknowledge(reply);
            self.tell(id, LegEvent::Confirmed);
            self.resume(id);
        }
    }

    pub(super) fn on_cancel(&mut self, cancel: &Request, flow: Flow) {
        let Some((invite, leg)) = self.servers.invite_of(cancel, flow) else {
            return self.respond_once(&cancel.headers, flow, Response::new(Status::DOES_NOT_EXIST));
        };
        let found = leg.and_then(|id| Some((id, self.legs.get(&id)?)));
        let tag = found.map_or_else(|| self.random.token(), |(_, leg)| leg.dialog.key.1.clone());
        let ringing = found.filter(|(_, leg)| {
            !leg.established && leg.incoming.as_ref().is_some_and(|it| it.0 == invite)
        });
        let ringing = ringing.map(|(id, _)| id);
        let reply = self.servers.start(cancel, flow, &tag, self.now);
        self.respond(reply, Response::new(Status::OK));
        if let Some(id) = ringing {
            self.tell(id, LegEvent::Ended(End::Cancelled));
            self.remove_leg(id);
        }
    }

    pub(super) fn on_leg_request(
        &mut self,
        id: LegId,
        reply: ReplyId,
        request: Request,
        flow: Flow,
    ) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        // A BYE ends the call even if it was overtaken.
        if !leg.dialog.in_order(&request.headers) && request.method != Method::Bye {
            return self.respond(
                reply,
                self.explain(Status::SERVER_INTERNAL_ERROR, "CSeq is out of order"),
            );
        }
        match request.method {
            Method::Bye => {
                self.respond(reply, Response::new(Status::OK));
                self.tell(id, LegEvent::Ended(End::Bye(request)));
                self.remove_leg(id);
            }
            _ if leg.closing.is_some() => {
                self.respond(reply, Response::new(Status::DOES_NOT_EXIST))
            }
            Method::Invite | Method::Update => {
                // The peer's NAT may have given it a new address.
                leg.dialog.flow = flow.for_requests(&request.headers);
                self.on_refresh(id, reply, request);
            }
            Method::PRack => self.respond(reply, Response::new(Status::OK)),
            Method::Info | Method::Options | Method::Refer => {
                self.tell(id, LegEvent::Request(reply, request))
            }
            _ => {
                self.respond(reply, Response::new(Status::METHOD_NOT_ALLOWED).with("Allow", ALLOW))
            }
        }
    }

    /// A re-INVITE or UPDATE. Only a re-INVITE with an offer concerns the leg's owner.
    fn on_refresh(&mut self, id: LegId, reply: ReplyId, request: Request) {
        let invite = request.method == Method::Invite;
        if invite {
            // The peer has our last 2xx, even if its ACK was lost.
            self.confirm(id, |_| true);
        }
        let Some(leg) = self.legs.get_mut(&id) else { return };
        let offer = request.body.only::<Sdp>();
        let refusal = if !leg.established || (invite && leg.incoming.is_some()) {
            Some(
                Response::new(Status::SERVER_INTERNAL_ERROR)
                    .with("Retry-After", 1 + self.random.number() % 9),
            )
        } else if invite && leg.outgoing.is_some() {
            Some(Response::new(Status::REQUEST_PENDING))
        } else if !invite && !offer.is_empty() && offer != leg.remote_sdp {
            Some(Response::new(Status::NOT_ACCEPTABLE_HERE))
        } else {
            SessionTimer::refuse(&request.headers)
        };
        if let Some(refusal) = refusal {
            return self.respond(reply, refusal);
        }
        let unchanged = Response::new(Status::OK).with_body(leg.local_sdp.clone());
        if !invite {
            let response = if offer.is_empty() { Response::new(Status::OK) } else { unchanged };
            return self.accept(id, reply, &request.headers, response);
        }
        leg.incoming = Some((reply, request.headers.clone()));
        self.servers.attach(reply, id);
        if request.body.is_empty() {
            self.answer(id, unchanged);
        } else {
            leg.remote_sdp = offer;
            self.tell(id, LegEvent::Reinvite(request));
        }
    }

    /// A leg's dialog as its peer would find it in a Replaces field (RFC 3891).
    pub fn dialog_name(&self, id: LegId) -> Option<String> {
        let Dialog { key: (call_id, tag), remote_tag, .. } = &self.legs.get(&id)?.dialog;
        Some(format!("{call_id};to-tag={};from-tag={tag}", remote_tag.as_ref()?))
    }

    /// The leg that a request's Replaces field names.
    pub fn replaced_by(&self, request: &Headers) -> Option<LegId> {
        let (call_id, params) = Params::split_off(request.get("Replaces")?);
        self.by_dialog.get(&(call_id.to_owned(), params.get("to-tag")?)).copied()
    }

    pub(super) fn find_leg(&self, key: &DialogKey, request: &Request, flow: Flow) -> Option<LegId> {
        let id = *self.by_dialog.get(key)?;
        self.legs.get(&id)?.dialog.is_from_peer(&request.headers, flow).then_some(id)
    }

    pub(super) fn add_leg(&mut self, leg: Leg) -> LegId {
        let id = LegId(self.next_serial());
        self.by_dialog.insert(leg.dialog.key.clone(), id);
        self.legs.insert(id, leg);
        id
    }

    /// Forgets a leg. An INVITE that still waits for its response gets 487.
    pub(super) fn remove_leg(&mut self, id: LegId) {
        let Some(leg) = self.legs.remove(&id) else { return };
        self.by_dialog.remove(&leg.dialog.key);
        self.session_timers.stop(&id);
        if let Some((reply, _)) = leg.incoming {
            self.respond(reply, Response::new(Status::REQUEST_TERMINATED));
        }
        if let Some((reply, _)) = leg.unacknowledged {
            self.servers.acknowledge(reply);
        }
    }

    /// Tells the owner, unless it has hung up.
    pub(super) fn tell(&mut self, id: LegId, event: LegEvent) {
        if self.legs.get(&id).is_some_and(|it| it.closing.is_none()) {
            self.turn(id, || Turn::told(&event));
            self.events.push_back(Event::Leg(id, event));
        }
    }
}
