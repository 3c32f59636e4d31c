//! A client's pre-established session, and the calls that it makes over it by REFER.

use std::{collections::BTreeMap, net::SocketAddr, time::Instant};

use sightline_wire::{
    Body,
    connect::{Connection, Step},
    sdp::{ControlParams, Sdp},
    sip::{ICSI, Method, Request, Response, Status},
};

use super::{ClientEvent, Context, Ending, Failure, Phase, call::Call, media::NAT_KEEP_ALIVE};
use crate::{
    CallId, Release,
    negotiation::Negotiation,
    refusal::speech_offer,
    sip::{LegEvent, LegId, RequestId},
};

#[derive(Debug, Default)]
pub(super) struct PreEstablished {
    wanted: bool,
    session: Option<Session>,
    /// The calls that have replaced a session, by the name of its ports.
    pub heirs: BTreeMap<CallId, CallId>,
    serial: u64,
}

#[derive(Debug)]
struct Session {
    /// Its name in the media plane.
    id: CallId,
    leg: LegId,
    negotiation: Negotiation,
    params: ControlParams,
    /// The server's description, once it has answered.
    remote: Option<Sdp>,
    /// A call is using it, or the REFER that ends the last one is under way.
    busy: bool,
    leaving: Option<RequestId>,
    keep_alive: Option<Instant>,
}

/// What a call over the session has of its own.
#[derive(Debug, Default)]
pub(super) struct Referral {
    /// The `cid` URL that names it.
    name: String,
    refer: Option<RequestId>,
}

impl PreEstablished {
    pub fn leg(&self) -> Option<LegId> {
        self.session.as_ref().map(|it| it.leg)
    }

    pub fn owns(&self, id: CallId) -> bool {
        self.session.as_ref().is_some_and(|it| it.id == id)
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.session.as_ref()?.keep_alive
    }

    fn idle(&mut self) -> Option<&mut Session> {
        self.session.as_mut().filter(|it| it.remote.is_some() && !it.busy)
    }
}

impl Context {
    pub(super) fn want_session(&mut self, wanted: bool, in_service: bool) {
        self.pre_established.wanted = wanted;
        match &self.pre_established.session {
            None if in_service => self.renew_session(false),
            Some(session) if !wanted && !session.busy => self.release_session(),
            _ => {}
        }
    }

    /// Sets the session up if it is wanted and missing. A restarted server has forgotten it.
    pub(super) fn renew_session(&mut self, restarted: bool) {
        if restarted && self.pre_established.idle().is_some() {
            self.release_session();
        }
        let PreEstablished { wanted: true, session: None, serial, .. } = &mut self.pre_established
        else {
            return;
        };
        *serial += 1;
        // Far from the calls' numbers.
        let (id, ip) = (CallId(u64::MAX - *serial), self.flow.local.ip());
        let Ok(ports) = self.media.reserve(id, ip) else { return };
        let mut negotiation = Negotiation::new(ip, ports, &mut self.random);
        let params = ControlParams {
            queueing: true,
            transmission_ssrc: Some(self.random.number()),
            ..ControlParams::default()
        };
        let identity =
            format!("sip:{}@{}", crate::server::PRE_ESTABLISHED, self.config.id.domain());
        let invite = Request::new(Method::Invite, identity)
            .with_body(Body::default().with(negotiation.offer(true, Some(params))));
        let leg = Call::send_invite(self, invite);
        self.pre_established.session = Some(Session {
            id,
            leg,
            negotiation,
            params,
            remote: None,
            busy: false,
            leaving: None,
            keep_alive: None,
        });
    }

    pub(super) fn release_session(&mut self) {
        let Some(session) = self.pre_established.session.take() else { return };
        self.sip.hang_up(session.leg);
        self.media.close(session.id);
        self.events.extend(session.remote.map(|_| ClientEvent::PreEstablished(false)));
    }

    /// An event on the session's leg, while no call is using it.
    pub(super) fn on_session_leg(&mut self, event: LegEvent) {
        let Some(session) = &mut self.pre_established.session else { return };
        match event {
            LegEvent::Answered(response) => {
                session.remote =
                    speech_offer(&response.body).ok().filter(|it| it.control().is_some());
                session.keep_alive = self.behind_nat.then_some(self.now);
                if session.remote.is_some() {
                    self.events.push_back(ClientEvent::PreEstablished(true))
                } else {
                    self.release_session()
                }
            }
            LegEvent::Response(id, response) if session.leaving == Some(id) => {
                // After a refusal the server still has the call, which a BYE ends with the session.
                if response.status.is_success() {
                    self.free_session()
                } else {
                    self.release_session()
                }
            }
            // Both belong to a call that is over here already.
            LegEvent::Reinvite(_) => {
                self.sip.answer(session.leg, Response::new(Status::REQUEST_TERMINATED))
            }
            LegEvent::Request(reply, _) => self.sip.respond(reply, Response::new(Status::OK)),
            // The next registration sets it up again.
            LegEvent::Ended(_) => self.release_session(),
            _ => {}
        }
    }

    /// Acknowledges a Connect or Disconnect. `None` if the datagram is anything else.
    pub(super) fn on_session_control(
        &mut self,
        from: SocketAddr,
        bytes: &[u8],
    ) -> Option<Connection> {
        let session = self.pre_established.session.as_ref()?;
        let server = session.remote.as_ref()?.control().filter(|it| it.address == from)?;
        let message = Connection::decode(bytes).filter(|it| it.step != Step::Acknowledge)?;
        let ack =
            message.acknowledgement().encode(server.params.transmission_ssrc.unwrap_or_default());
        self.send_control(session.id, from, &ack);
        Some(message)
    }

    pub(super) fn keep_session_alive(&mut self) {
        let Some(session) = self
            .pre_established
            .session
            .as_mut()
            .filter(|it| it.keep_alive.is_some_and(|due| due <= self.now))
        else {
            return;
        };
        session.keep_alive = Some(self.now + NAT_KEEP_ALIVE.0);
        let id = session.id;
        if let Some(server) = session.remote.as_ref().and_then(Sdp::control).map(|it| it.address) {
            self.send_control(id, server, NAT_KEEP_ALIVE.1);
        }
    }

    /// Lends the session's ports to a call, if it is idle and `suits` its dialog.
    pub(super) fn borrow_session(
        &mut self,
        call: CallId,
        suits: impl FnOnce(&Self, LegId) -> bool,
    ) -> Option<(LegId, Negotiation, ControlParams)> {
        let leg = self.pre_established.idle()?.leg;
        suits(self, leg).then_some(())?;
        let session = self.pre_established.idle()?;
        self.media.lend(session.id, call).ok()?;
        session.busy = true;
        Some((leg, session.negotiation.clone(), session.params))
    }

    /// Ends the session's dialog, and leaves its ports to the call that has borrowed them.
    pub(super) fn hand_over_session(&mut self, call: CallId) {
        let Some(session) = self.pre_established.session.take() else { return };
        self.sip.hang_up(session.leg);
        self.pre_established.heirs.insert(session.id, call);
        self.events.push_back(ClientEvent::PreEstablished(false));
    }

    /// Closes the reserved ports that a call has taken over, if it has.
    pub(super) fn close_inherited(&mut self, call: CallId) {
        for (id, _) in self.pre_established.heirs.extract_if(.., |_, heir| *heir == call) {
            self.media.close(id);
        }
    }

    fn free_session(&mut self) {
        self.pre_established
            .session
            .iter_mut()
            .for_each(|it| (it.busy, it.leaving) = (false, None));
        if !self.pre_established.wanted {
            self.release_session();
        }
    }
}

impl Call {
    /// Sends the REFER that asks for `invite`.
    pub(super) fn refer(&mut self, cx: &mut Context, invite: Request) {
        let cid = format!("{}@{}", cx.random.token(), cx.config.id.domain());
        let refer = invite
            .with("P-Preferred-Service", ICSI)
            .to_refer(&cid)
            .ok()
            .and_then(|it| cx.sip.request(self.leg, it));
        self.ending = refer.is_none().then_some(Ending::Lost);
        self.referral = Some(Referral { name: format!("cid:{cid}"), refer });
    }

    pub(super) fn on_refer_response(
        &mut self,
        cx: &mut Context,
        id: RequestId,
        response: &Response,
    ) {
        if self.referral.as_ref().is_some_and(|it| it.refer == Some(id))
            && !response.status.is_success()
            && !self.change_protection(cx, response)
        {
            self.ending = Some(Ending::Refused(Failure::of(response)));
        }
    }

    pub(super) fn on_connection(&mut self, cx: &mut Context, message: Connection) {
        if self.referral.as_ref().is_none_or(|it| it.name != message.call) {
            return;
        }
        let mut response = Response::new(Status(message.status.unwrap_or(200)));
        message
            .user
            .iter()
            .for_each(|it| response.headers.push("P-Asserted-Identity", format_args!("<{it}>")));
        message.text.iter().for_each(|it| response.headers.warn(cx.config.id.domain(), it));
        let remote = cx.pre_established.session.as_ref().and_then(|it| it.remote.clone());
        match (message.step, remote) {
            (Step::Connect, Some(remote)) if self.state.phase != Phase::Active => {
                self.connect(cx, &remote);
                self.on_private_answer(&response);
            }
            (Step::Disconnect, _) if response.status.is_success() => {
                self.ending = Some(Ending::Remote(message.text.as_deref().and_then(Release::named)))
            }
            (Step::Disconnect, _) if self.change_protection(cx, &response) => {}
            (Step::Disconnect, _) => self.ending = Some(Ending::Refused(Failure::of(&response))),
            _ => {}
        }
    }

    /// Gives the session back when the call has ended, telling the server if it does not know.
    pub(super) fn return_session(&self, cx: &mut Context, ending: &Ending) {
        let Some((referral, session)) = self
            .referral
            .as_ref()
            .zip(cx.pre_established.session.as_mut().filter(|it| it.leg == self.leg))
        else {
            return;
        };
        // A re-INVITE that is still under way would be taken for the next call's.
        if self.requests.attempt.is_some() {
            return cx.release_session();
        }
        session.negotiation = self.negotiation.clone();
        if matches!(ending, Ending::Refused(_) | Ending::Remote(_))
            || self.protection.held.is_some()
        {
            return cx.free_session();
        }
        let bye = Request::new(Method::Refer, "")
            .with("Refer-To", format_args!("<{};method=BYE>", referral.name));
        session.leaving = cx
            .sip
            .request(self.leg, bye.with("Refer-Sub", "false").with("Supported", "norefersub"));
        if session.leaving.is_none() {
            cx.release_session();
        }
    }
}
