//! Pre-established sessions: a dialog and media ports that a client keeps with us, and over which
//! it makes one call after another by REFER (TS 24.281 10.2.2.3.1.2, 10.2.2.3.1.3).

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use sightline_media::{Latch, MemberId, is_rtcp};
use sightline_security::Hop;
use sightline_wire::{
    Body, McVideoId,
    connect::{Connection, Step},
    sdp::{ControlParams, Media, Sdp},
    sip::{Method, Request, Response, Status, Warning},
    xml::{Info, SessionType},
};

use super::{Participating, locate};
use crate::{
    Flow, Release, SessionId,
    formats::Formats,
    negotiation::Negotiation,
    refusal::{Refusal, speech_offer},
    server::{Context, Lease, config::PRE_ESTABLISHED},
    sip::{Contact, End, LegEvent, LegId},
};

/// Sessions that one user may keep.
const MAX_PER_USER: usize = 8;
/// T55 and T56 of TS 24.380: the wait for an Acknowledge, and the sends after which the session
/// is given up.
const REPEAT: (Duration, u8) = (Duration::from_secs(2), 3);
/// The one member under which the media plane keeps reserved ports.
const RESERVED: MemberId = MemberId(0);

#[derive(Debug)]
pub(super) struct Standing {
    user: McVideoId,
    flow: Flow,
    /// Its name in the media plane, and the user part of its identity.
    id: SessionId,
    identity: String,
    negotiation: Negotiation,
    params: ControlParams,
    /// The client's description, and one that it has offered in a re-INVITE that we have passed on.
    remote: Sdp,
    offered: Option<Sdp>,
    latch: Latch,
    hop: Hop,
    /// The `cid` URL of the running call's REFER.
    call: Option<String>,
    /// What awaits its Acknowledge, and how often it has been sent.
    unacknowledged: Option<(Connection, u8)>,
}

impl Participating {
    /// An INVITE that sets a session up.
    pub fn pre_establish(
        &mut self,
        cx: &mut Context,
        leg: LegId,
        user: &McVideoId,
        request: &Request,
        flow: Flow,
    ) -> Result<(), Refusal> {
        if self.standing_of(user).count() >= MAX_PER_USER {
            return Err(Refusal::new(Status::FORBIDDEN, "too many pre-established sessions"));
        }
        cx.registrar.is_bound(user).then_some(()).ok_or(Warning::USER_UNKNOWN)?;
        let (remote, control) = located(cx, request, flow)?;
        self.serial += 1;
        // Far from the controlling function's numbers.
        let id = SessionId(u64::MAX - self.serial);
        let ports = cx
            .media
            .reserve(id, flow.local.ip())
            .map_err(|_| Refusal::congested("no media ports"))?;
        let mut negotiation =
            Negotiation::new(flow.visible(cx.config.advertised).ip(), ports, &mut cx.random);
        let (ssrc, queueing) =
            (cx.random.number(), remote.control().is_some_and(|it| it.params.queueing));
        let params =
            ControlParams { queueing, transmission_ssrc: Some(ssrc), ..ControlParams::default() };
        let identity = format!("{PRE_ESTABLISHED}-{}", cx.random.token());
        cx.sip.set_contact(leg, Contact { user: identity.clone(), focus: true });
        negotiation.secure = remote.is_secure();
        let body = Body::default().with(negotiation.answer(&remote, Some(params)));
        cx.sip.answer(
            leg,
            Response::new(Status::OK).with("Supported", "norefersub, tdialog").with_body(body),
        );
        cx.leases.insert(id, Lease { ssrc, member: None });
        let (hop, user, latch) = (cx.registrar.hop(user, flow), user.clone(), Latch::new(control));
        self.standing_by_user.entry(user.clone()).or_default().push(leg);
        self.standing_by_id.insert(id, leg);
        self.standing.insert(
            leg,
            Standing {
                user,
                flow,
                id,
                identity,
                negotiation,
                params,
                remote,
                offered: None,
                latch,
                hop,
                call: None,
                unacknowledged: None,
            },
        );
        Ok(())
    }

    /// The session of `user`'s that a Request-URI names.
    pub fn session_named(&self, user: &McVideoId, identity: &str) -> Option<LegId> {
        self.standing_of(user).find(|it| it.1.identity == identity).map(|it| it.0)
    }

    /// A REFER, inside the session's dialog or outside: a call, or the end of one.
    pub fn on_refer(
        &mut self,
        cx: &mut Context,
        leg: LegId,
        refer: &Request,
        congested: bool,
    ) -> Result<Response, Refusal> {
        let standing = self.standing.get_mut(&leg).ok_or(Status::DOES_NOT_EXIST)?;
        if !refer.headers.has_token("Refer-Sub", "false") {
            return Err(Refusal::from(Status::EXTENSION_REQUIRED).with("Require", "norefersub"));
        }
        let accepted = Response::new(Status::OK).with("Refer-Sub", "false");
        let target = refer.headers.address("Refer-To").map(|it| it.uri).unwrap_or_default();
        if target.to_ascii_lowercase().contains(";method=bye") {
            (standing.call, standing.unacknowledged) = (None, None);
            self.pairs.get(&leg).iter().for_each(|pair| cx.sip.hang_up(pair.network));
            self.end_call(cx, leg);
            return Ok(accepted);
        }
        if standing.call.is_some() {
            return Err(Refusal::new(Status::BUSY_HERE, "the session is in use"));
        }
        let typed = |it: &Request| {
            it.body.get::<Info>().is_ok_and(|info| info.is_some_and(|it| it.session_type.is_some()))
        };
        let mut invite = refer.referred()?.filter(typed).unwrap_or_else(without_callee);
        // 10.2.3.2.1: an offer in the REFER only says whether there is transmission control, and
        // whether the call is encrypted. If so, the callee has to take the session's own formats.
        let mut offer = standing.remote.clone();
        if let Some(asked) = invite.body.get::<Sdp>()? {
            offer.media.retain(|it| asked.control().is_some() || !matches!(it, Media::Control(_)));
            offer.set_secure(asked.is_secure());
            offer.key = asked.key;
        } else {
            offer.set_secure(false);
            offer.key = None;
        }
        if offer.is_secure() {
            Formats::answering(&offer, None).impose(&mut offer);
        }
        standing.negotiation.secure = offer.is_secure();
        invite.body.set(&offer);
        let (user, flow, id) = (standing.user.clone(), standing.flow, standing.id);
        cx.note_attempt(leg, &user, &invite);
        let outcome = self.originate(cx, leg, &user, &invite, (flow, Some(id)), congested);
        cx.note_referred(leg, refer, outcome.as_ref().err());
        outcome?;
        self.standing
            .entry(leg)
            .and_modify(|it| (it.call, it.unacknowledged) = (Some(target), None));
        Ok(accepted)
    }

    /// Takes the events that mean something else in a pre-established session, and returns the rest.
    pub(super) fn on_standing_leg(
        &mut self,
        cx: &mut Context,
        client: LegId,
        from_client: bool,
        event: LegEvent,
        congested: bool,
    ) -> Option<LegEvent> {
        let Some(standing) = self.standing.get_mut(&client) else { return Some(event) };
        let call = standing.call.clone();
        match (from_client, event, call) {
            (true, LegEvent::Request(reply, request), _) if request.method == Method::Refer => {
                let response = self
                    .on_refer(cx, client, &request, congested)
                    .unwrap_or_else(|it| it.by(&cx.config.domain));
                cx.sip.respond(reply, response);
            }
            (true, LegEvent::Request(reply, _), None) => {
                cx.sip.respond(reply, Response::new(Status::OK))
            }
            (true, LegEvent::Reinvite(request), call) => match located(cx, &request, standing.flow)
            {
                Ok((offer, _)) if call.is_some() => {
                    standing.offered = Some(offer);
                    return Some(LegEvent::Reinvite(request));
                }
                // It has crossed the end of its call, and a 200 would claim what nobody has done.
                Ok(_) if changes_priority(&request) => cx.refuse(
                    client,
                    match standing.unacknowledged {
                        Some(_) => Status::REQUEST_PENDING.into(),
                        None => Refusal::new(Status::FORBIDDEN, "the session has no call"),
                    },
                ),
                Ok((offer, _)) => {
                    standing.offered = Some(offer);
                    let mut body = Body::default();
                    standing.describe(&mut body);
                    cx.sip.answer(client, Response::new(Status::OK).with_body(body));
                }
                Err(refusal) => cx.refuse(client, refusal),
            },
            (true, event @ LegEvent::Ended(_), _) => {
                self.forget_standing(cx, client);
                return Some(event);
            }
            (false, LegEvent::Progress(_), _) => {}
            (false, LegEvent::Answered(response), Some(call)) => {
                let user = response.headers.address("P-Asserted-Identity").map(|it| it.uri);
                self.pairs.entry(client).and_modify(|it| it.tentative = false);
                self.tell(
                    cx,
                    client,
                    Connection { user, ..Connection::new(Step::Connect, &call) },
                    0,
                );
            }
            (false, LegEvent::Reinvite(mut request), _) => {
                standing.offered = None;
                standing.describe(&mut request.body);
                return Some(LegEvent::Reinvite(request));
            }
            (false, LegEvent::ReinviteAnswered(mut response), _) => {
                match response.status.is_success() {
                    true => standing.describe(&mut response.body),
                    false => standing.offered = None,
                }
                response.headers.remove("Contact");
                return Some(LegEvent::ReinviteAnswered(response));
            }
            (false, LegEvent::Ended(end), Some(call)) => {
                let (status, text) = match end {
                    End::Refused(response) => {
                        (response.status, response.headers.warning_texts().next())
                    }
                    End::Bye(bye) => {
                        (Status::OK, Release::read(&bye.headers).map(|it| it.to_string()))
                    }
                    End::Cancelled | End::Lost => (Status::OK, Some(Release::PeerLost.to_string())),
                };
                standing.call = None;
                self.end_call(cx, client);
                self.tell(
                    cx,
                    client,
                    Connection {
                        status: Some(status.0),
                        text,
                        ..Connection::new(Step::Disconnect, &call)
                    },
                    0,
                );
            }
            (_, event, _) => return Some(event),
        }
        None
    }

    /// What protects the control port of these reserved ports, or of this end of a pipe.
    pub fn hop(&self, id: SessionId, end: MemberId) -> Option<&Hop> {
        if let Some(client) = self.pipes.get(&id) {
            return Some(self.pairs.get(client)?.pipe.as_ref()?.hop(end));
        }
        Some(&self.standing.get(self.standing_by_id.get(&id)?)?.hop)
    }

    /// A datagram on reserved ports. False if it is for the call that has borrowed them.
    pub fn on_reserved_control(&mut self, id: SessionId, from: SocketAddr, bytes: &[u8]) -> bool {
        let Some(standing) = self.standing_by_id.get(&id).and_then(|it| self.standing.get_mut(it))
        else {
            return false;
        };
        let heard = is_rtcp(bytes) && standing.latch.accept(from);
        let Some(ack) =
            Connection::decode(bytes).filter(|it| heard && it.step == Step::Acknowledge)
        else {
            return heard && standing.call.is_none();
        };
        standing
            .unacknowledged
            .take_if(|(sent, _)| ack.call.is_empty() || ack == sent.acknowledgement());
        true
    }

    /// Repeats a Connect or Disconnect that is due, or gives its session up. False if none is due.
    pub fn expire(&mut self, cx: &mut Context) -> bool {
        let Some(leg) = self.timers.pop(cx.now) else { return false };
        match self.standing.get_mut(&leg).and_then(|it| it.unacknowledged.take()) {
            Some((message, sent)) if sent < REPEAT.1 => self.tell(cx, leg, message, sent),
            Some(_) => self.release_standing(cx, leg, Release::PeerLost),
            None => {}
        }
        true
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.timers.next()
    }

    /// Ends every session, ahead of a stop.
    pub fn shut_down(&mut self, cx: &mut Context) {
        for leg in self.standing_by_id.values().copied().collect::<Vec<LegId>>() {
            self.release_standing(cx, leg, Release::Shutdown);
        }
    }

    /// Ends the idle sessions of a device that has moved, since their media would go to its old address.
    pub(super) fn release_moved(
        &mut self,
        cx: &mut Context,
        user: &McVideoId,
        uri: &str,
        flow: Flow,
    ) {
        let stale = self.standing_of(user).filter(|(leg, it)| {
            cx.sip.move_leg(*leg, uri, flow) && it.call.is_none() && it.flow.remote != flow.remote
        });
        for leg in stale.map(|it| it.0).collect::<Vec<LegId>>() {
            self.release_standing(cx, leg, Release::Replaced);
        }
    }

    /// The value of Replaces for a session that `user` keeps over `flow` and is not using (6.2.3.1.1).
    pub(super) fn replaceable(&self, cx: &Context, user: &McVideoId, flow: Flow) -> Option<String> {
        cx.sip.dialog_name(
            self.standing_of(user).find(|(_, it)| it.call.is_none() && it.flow == flow)?.0,
        )
    }

    fn standing_of(&self, user: &McVideoId) -> impl Iterator<Item = (LegId, &Standing)> {
        self.standing_by_user
            .get(user)
            .into_iter()
            .flatten()
            .filter_map(|leg| Some((*leg, self.standing.get(leg)?)))
    }

    fn tell(&mut self, cx: &mut Context, leg: LegId, message: Connection, sent: u8) {
        let Some(standing) = self.standing.get_mut(&leg) else { return };
        let ssrc = standing
            .remote
            .control()
            .and_then(|it| it.params.transmission_ssrc)
            .or(standing.params.transmission_ssrc);
        if let Some(datagram) = standing.hop.seal(&message.encode(ssrc.unwrap_or_default())) {
            cx.media.send_control(standing.id, RESERVED, standing.latch.target(), &datagram);
        }
        standing.unacknowledged = Some((message, sent + 1));
        self.timers.set(leg, cx.now + REPEAT.0);
    }

    /// The call is over, and the session stays.
    fn end_call(&mut self, cx: &mut Context, leg: LegId) {
        cx.refuse(leg, Status::REQUEST_TERMINATED);
        self.remove(cx, leg);
    }

    /// Ends a client's leg, with its call and its session if it has them.
    pub(super) fn release_standing(&mut self, cx: &mut Context, leg: LegId, reason: Release) {
        self.pairs
            .get(&leg)
            .iter()
            .for_each(|pair| cx.sip.hang_up_with(pair.network, Release::bye(Some(reason))));
        cx.sip.hang_up_with(leg, Release::bye(Some(reason)));
        self.remove(cx, leg);
        self.forget_standing(cx, leg);
    }

    fn forget_standing(&mut self, cx: &mut Context, leg: LegId) {
        let Some(standing) = self.standing.remove(&leg) else { return };
        self.standing_by_id.remove(&standing.id);
        self.standing_by_user.entry(standing.user).and_modify(|legs| legs.retain(|it| *it != leg));
        self.timers.stop(&leg);
        cx.leases.remove(&standing.id);
        cx.media.close(standing.id);
    }
}

impl Standing {
    /// Puts our own description into a body for the client: the answer to its offer, or an offer.
    fn describe(&mut self, body: &mut Body) {
        let params = body
            .get::<Sdp>()
            .ok()
            .flatten()
            .and_then(|it| Some(it.control()?.params))
            .unwrap_or(self.params);
        let Some(offer) = self.offered.take() else {
            return body.set(self.negotiation.offer_again(params));
        };
        self.negotiation.secure = offer.is_secure();
        body.set(self.negotiation.answer(&offer, Some(params)));
        offer.control().iter().for_each(|it| self.latch.configure(it.address));
        self.remote = offer;
    }
}

/// The client's description as it is used, and its control address. Connect needs that line.
fn located(cx: &Context, request: &Request, flow: Flow) -> Result<(Sdp, SocketAddr), Refusal> {
    let mut body = request.body.only::<Sdp>();
    locate(cx, &mut body, flow)?;
    let offer = speech_offer(&body)?;
    let control = offer
        .control()
        .ok_or_else(|| {
            Refusal::new(
                Status::NOT_ACCEPTABLE_HERE,
                "a pre-established session needs a control line",
            )
        })?
        .address;
    Ok((offer, control))
}

fn changes_priority(request: &Request) -> bool {
    let info = request.body.get::<Info>().ok().flatten();
    info.is_some_and(|it| it.emergency.or(it.imminent_peril).is_some())
}

/// Steps 4 to 6: a REFER that names nobody, or no kind of call, is refused with 145 in its turn.
fn without_callee() -> Request {
    let info = Info { session_type: Some(SessionType::Private), ..Info::default() };
    Request::new(Method::Invite, "").with_body(Body::default().with(&info))
}
