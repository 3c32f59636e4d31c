//! What we send on a leg, and the responses to it (RFC 3261 13.2, 14.1, 15.1.1).

use std::time::Duration;

use sightline_wire::{
    sdp::Sdp,
    sip::{Message, Method, Request, Response, Status},
};

use super::{
    ALLOW, Contact, End, Endpoint, Event, Flow, LegEvent, LegId, RequestId, Turn,
    client_transaction::{Purpose, Sent},
    leg::Leg,
    session_timer::SessionTimer,
};

/// Requests that may wait on one leg.
const MAX_HELD: usize = 16;
/// How long a refresh waits when it has met another exchange.
const REFRESH_RETRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(4));

impl Endpoint {
    /// Starts a leg. `from` and `to` are URIs.
    pub fn invite(
        &mut self,
        request: Request,
        from: &str,
        to: &str,
        contact: Contact,
        flow: Flow,
    ) -> LegId {
        let dialog = self.new_dialog(from, to, &request.uri, flow);
        let id = self.add_leg(Leg::new(dialog, contact));
        self.send_on(id, request, Purpose::Leg(id));
        id
    }

    /// Sends a re-INVITE. It waits for an exchange that is about to finish, and gets a 491 if it
    /// meets one that the peer has begun.
    pub fn reinvite(&mut self, id: LegId, request: Request) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        if leg.incoming.is_some() || leg.queued.is_some() || !leg.established {
            self.tell(id, LegEvent::ReinviteAnswered(Response::new(Status::REQUEST_PENDING)));
        } else {
            leg.queued = Some(request);
            self.resume(id);
        }
    }

    /// Sends an INFO or OPTIONS. If the peer is gone, the leg ends.
    pub fn request(&mut self, id: LegId, request: Request) -> Option<RequestId> {
        let sent = RequestId(self.next_serial());
        self.legs
            .get_mut(&id)
            .filter(|it| it.established && it.held.len() < MAX_HELD)?
            .held
            .push((sent, request));
        self.resume(id);
        Some(sent)
    }

    /// Ends a leg in whichever way its state calls for: CANCEL, 487 or BYE.
    pub fn hang_up(&mut self, id: LegId) {
        self.hang_up_with(id, Request::new(Method::Bye, ""));
    }

    /// The same, with fields or a body for the BYE.
    pub fn hang_up_with(&mut self, id: LegId, bye: Request) {
        self.events.retain(|event| !matches!(event, Event::Leg(leg, _) if *leg == id));
        self.turn(id, || Some(Turn::Left(crate::Release::read(&bye.headers))));
        let Some(leg) = self.legs.get_mut(&id).filter(|it| it.closing.is_none()) else { return };
        leg.closing = Some(bye);
        match (leg.established, leg.outgoing.clone()) {
            (true, _) => self.resume(id),
            (false, Some(branch)) => self.clients.cancel(branch, self.now, &mut self.outbox),
            (false, None) => self.remove_leg(id),
        }
    }

    /// Sends what had to wait: a BYE or INFO for the ACK (RFC 3261 15), or a re-INVITE for its turn.
    pub(super) fn resume(&mut self, id: LegId) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        if let Some(bye) = leg.closing.take_if(|_| leg.unacknowledged.is_none()) {
            self.send_on(id, bye, Purpose::Forget);
            return self.remove_leg(id);
        }
        let held =
            if leg.unacknowledged.is_none() { std::mem::take(&mut leg.held) } else { Vec::new() };
        let queued = if leg.is_negotiating() { None } else { leg.queued.take() };
        for (sent, request) in held {
            self.send_as(id, sent, request, Purpose::Leg(id));
        }
        if let Some(request) = queued {
            self.send_on(id, request, Purpose::Leg(id));
        }
    }

    /// The peer is gone: tells the owner, and sends a BYE in case it can still hear.
    pub(super) fn lose(&mut self, id: LegId) {
        self.tell(id, LegEvent::Ended(End::Lost));
        self.send_on(id, Request::new(Method::Bye, ""), Purpose::Forget);
        self.remove_leg(id);
    }

    /// RFC 4028 10.
    pub(super) fn on_session_timer(&mut self, id: LegId) {
        let Some(leg) = self.legs.get(&id) else { return };
        if !leg.timer.is_some_and(|it| it.we_refresh) {
            self.lose(id);
        } else if leg.peer_takes_update {
            self.send_on(id, Request::new(Method::Update, ""), Purpose::Refresh(id));
        } else if leg.is_negotiating() {
            self.refresh_later(id);
        } else {
            let request = Request::new(Method::Invite, "").with_body(leg.local_sdp.clone());
            self.send_on(id, request, Purpose::Refresh(id));
        }
    }

    pub(super) fn on_leg_response(&mut self, id: LegId, sent: Sent, response: Response) {
        let invite = sent.request.method == Method::Invite;
        let Some(leg) = self.legs.get_mut(&id) else {
            return self.acknowledge_late(&sent, &response);
        };
        if !response.status.is_final() {
            if !leg.established {
                self.acknowledge_progress(id, &response);
                self.tell(id, LegEvent::Progress(response));
            }
            return;
        }
        let first = !leg.established;
        leg.outgoing.take_if(|_| invite);
        if response.status.is_success() {
            self.on_success(id, &sent, &response);
        } else if first {
            self.tell(id, LegEvent::Ended(End::Refused(response)));
            return self.remove_leg(id);
        } else if matches!(
            response.status,
            Status::REQUEST_TIMEOUT | Status::DOES_NOT_EXIST | Status::SERVICE_UNAVAILABLE
        ) && response.headers.get("Retry-After").is_none()
        {
            return self.lose(id);
        }
        match sent.purpose {
            Purpose::Refresh(_) if response.status == Status::REQUEST_PENDING => {
                self.refresh_later(id)
            }
            // Any other refusal still shows that the peer is there.
            Purpose::Refresh(_) => self.restart_session_timer(id),
            _ if first => self.tell(id, LegEvent::Answered(response)),
            _ if invite => self.tell(id, LegEvent::ReinviteAnswered(response)),
            _ => self.tell(id, LegEvent::Response(sent.id, response)),
        }
        self.resume(id);
    }

    fn on_success(&mut self, id: LegId, sent: &Sent, response: &Response) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        let request = &sent.request;
        if !std::mem::replace(&mut leg.established, true) {
            leg.dialog.establish(&response.headers);
            leg.peer_takes_update = response.headers.has_token("Allow", "UPDATE");
        }
        if let Some(asked) = request.headers.number("Session-Expires") {
            leg.dialog.retarget(&response.headers);
            leg.timer = Some(SessionTimer::granted(&response.headers, asked));
        }
        if let Some((number, Method::Invite)) = request.headers.cseq() {
            (leg.local_sdp, leg.remote_sdp) =
                (request.body.only::<Sdp>(), response.body.only::<Sdp>());
            let (ack, flow) = (leg.dialog.ack(number), leg.dialog.path(&self.connected));
            self.send_ack(ack, request, flow);
            self.restart_session_timer(id);
        }
    }

    /// RFC 3262 4.
    fn acknowledge_progress(&mut self, id: LegId, response: &Response) {
        let headers = &response.headers;
        if let (true, Some(number), Some(cseq), Some(leg)) = (
            headers.has_token("Require", "100rel"),
            headers.number("RSeq"),
            headers.get("CSeq"),
            self.legs.get_mut(&id),
        ) {
            leg.dialog.establish(headers);
            self.send_on(
                id,
                Request::new(Method::PRack, "").with("RAck", format_args!("{number} {cseq}")),
                Purpose::Forget,
            );
        }
    }

    /// A 2xx to a re-INVITE that our BYE overtook still needs its ACK.
    fn acknowledge_late(&mut self, sent: &Sent, response: &Response) {
        if let (true, Some((number, Method::Invite))) =
            (response.status.is_success(), sent.request.headers.cseq())
        {
            let mut ack = Request::new(Method::Ack, &sent.request.uri);
            ack.headers.copy(&sent.request.headers, &["Route", "From", "To", "Call-ID"]);
            self.send_ack(ack.with("CSeq", format_args!("{number} ACK")), &sent.request, sent.flow);
        }
    }

    fn send_ack(&mut self, mut ack: Request, invite: &Request, flow: Flow) {
        self.add_via(&mut ack, flow);
        let transmit = self.outbox.send(flow, Message::Request(ack));
        self.clients.keep_ack(invite, transmit);
    }

    fn send_on(&mut self, id: LegId, request: Request, purpose: Purpose) {
        let sent = RequestId(self.next_serial());
        self.send_as(id, sent, request, purpose);
    }

    fn send_as(&mut self, id: LegId, sent: RequestId, mut request: Request, purpose: Purpose) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        let (flow, method) = (leg.dialog.path(&self.connected), request.method);
        if matches!(method, Method::Invite | Method::Update) {
            let interval = match leg.timer {
                None => self.config.session_expires.to_string(),
                Some(it) => format!(
                    "{};refresher={}",
                    it.seconds,
                    if it.we_refresh { "uac" } else { "uas" }
                ),
            };
            request = request
                .with("Contact", leg.contact.on(flow, self.config.advertised))
                .with("Allow", ALLOW)
                .with("Supported", "timer")
                .with("Session-Expires", interval);
        }
        let request = leg.dialog.address(request);
        let branch = self.launch(Sent { id: sent, request, flow, purpose, repeats: 0 });
        if let (Method::Invite, Some(leg)) = (method, self.legs.get_mut(&id)) {
            leg.outgoing = Some(branch);
        }
    }

    fn refresh_later(&mut self, id: LegId) {
        let delay = self.random.between(REFRESH_RETRY.0, REFRESH_RETRY.1);
        self.session_timers.set(id, self.now + delay);
    }

    pub(super) fn restart_session_timer(&mut self, id: LegId) {
        let timer = self.legs.get(&id).and_then(|it| it.timer);
        self.session_timers.follow(id, timer.map(|it| self.now + it.delay()));
    }
}
