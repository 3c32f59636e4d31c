//! The participating function: a back-to-back user agent between each served user and the
//! controlling function. It checks rights and passes messages on; media goes through it only
//! if the controlling function is another server.

mod abroad;
mod expulsion;
mod originating;
mod pipe;
mod pre_established;
mod terminating;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use sightline_wire::{
    Body, McVideoId,
    sdp::Sdp,
    sip::{Headers, Method, Request, Response, Status, Warning, uri_user},
    xml::{Info, SessionType},
};

pub(super) use self::originating::callees;
use self::{
    abroad::Onward,
    pipe::{CLIENT, Pipe},
    pre_established::Standing,
};
use super::{Context, HEARTBEAT, peers::Host};
use crate::{
    Flow, Priority, Release, SessionId,
    priority::Revision,
    refusal::{Refusal, speech_offer},
    sip::{Contact, End, LegEvent, LegId, ReplyId, RequestId},
    timers::Timers,
};

/// The fields that are passed on in a request within a call, and in a response.
const REQUEST_FIELDS: [&str; 4] = ["Resource-Priority", "Info-Package", "Reason", Revision::FIELD];
const RESPONSE_FIELDS: [&str; 4] = ["Warning", "Retry-After", "P-Answer-State", Revision::FIELD];
/// Requests of one call that may wait for their responses at once.
const MAX_FORWARDED: usize = 16;
/// Calls that one user may be in at once, ringing ones included.
const MAX_CALLS_PER_USER: usize = 512;

/// The two legs of one served user's part in a call.
#[derive(Debug)]
struct Pair {
    user: McVideoId,
    /// Towards the controlling function. The client's leg is the pair's key.
    network: LegId,
    /// How the client's first message came, or ours went.
    flow: Flow,
    forwarded: Vec<(RequestId, ReplyId)>,
    /// In a group call, the group.
    group: Option<McVideoId>,
    /// The call has affiliated the user, which is undone unless it is answered.
    tentative: bool,
    pipe: Option<Box<Pipe>>,
    /// A group call's INVITE, while that may yet be redirected.
    onward: Option<Box<Onward>>,
}

#[derive(Debug, Default)]
pub(super) struct Participating {
    pairs: HashMap<LegId, Pair>,
    by_network: HashMap<LegId, LegId>,
    by_user: HashMap<McVideoId, BTreeSet<LegId>>,
    /// The pre-established sessions. One that is in use is the client's leg of a pair as well.
    standing: HashMap<LegId, Standing>,
    standing_by_user: HashMap<McVideoId, Vec<LegId>>,
    standing_by_id: BTreeMap<SessionId, LegId>,
    /// The client's leg of each call that has a pipe.
    pipes: BTreeMap<SessionId, LegId>,
    timers: Timers<LegId>,
    serial: u64,
}

impl Participating {
    pub fn owns(&self, leg: LegId) -> bool {
        self.pairs.contains_key(&leg)
            || self.by_network.contains_key(&leg)
            || self.standing.contains_key(&leg)
    }

    /// Parties to calls and pre-established sessions: no fewer than have media ports.
    pub fn parties(&self) -> usize {
        self.pairs.len() + self.standing.len() + self.pipes.len()
    }

    pub fn is_in_call(&self, user: &McVideoId) -> bool {
        self.by_user.contains_key(user)
    }

    /// The user's device has registered from a new address, so its calls follow it.
    pub fn flow_moved(&mut self, cx: &mut Context, user: &McVideoId, uri: &str, flow: Flow) {
        for &leg in self.by_user.get(user).into_iter().flatten() {
            cx.sip.move_leg(leg, uri, flow);
        }
        self.release_moved(cx, user, uri, flow);
    }

    /// TS 24.281 6.3.2.1.5, 6.3.2.1.6, 6.3.2.2.4 and 6.3.2.2.8.
    pub fn on_leg(&mut self, cx: &mut Context, leg: LegId, event: LegEvent, congested: bool) {
        let client = self.by_network.get(&leg).copied().unwrap_or(leg);
        let event =
            if leg == client { Some(event) } else { self.take_from_network(cx, client, event) };
        let Some(event) =
            event.and_then(|it| self.on_standing_leg(cx, client, leg == client, it, congested))
        else {
            return;
        };
        let Some(pair) = self.pairs.get_mut(&client) else { return };
        let from_client = leg == client;
        let other = if from_client { pair.network } else { client };
        match event {
            LegEvent::Progress(response)
            | LegEvent::Answered(response)
            | LegEvent::ReinviteAnswered(response) => {
                pair.tentative &= !response.status.is_success();
                if let Some(focus) = focus_of(&response.headers).filter(|_| !from_client) {
                    cx.sip.set_contact(client, focus);
                }
                let response = pair.pass_response(cx, response, from_client);
                cx.sip.answer(other, response);
            }
            LegEvent::Confirmed => {}
            LegEvent::Reinvite(request) => match pair.pass_reinvite(cx, &request, from_client) {
                Ok(onward) => cx.sip.reinvite(other, onward),
                Err(refusal) => cx.refuse(leg, refusal),
            },
            LegEvent::Request(reply, request) if request.method == Method::Refer => {
                cx.sip.respond(reply, Response::new(Status::METHOD_NOT_ALLOWED))
            }
            LegEvent::Request(reply, request) => {
                let room = pair.forwarded.len() < MAX_FORWARDED;
                match room.then(|| cx.sip.request(other, onward(&request))).flatten() {
                    Some(id) => pair.forwarded.push((id, reply)),
                    None => cx.sip.respond(
                        reply,
                        Refusal::congested("too many requests").by(&cx.config.domain),
                    ),
                }
            }
            LegEvent::Response(id, response) => {
                if let Some(index) = pair.forwarded.iter().position(|it| it.0 == id) {
                    let (_, reply) = pair.forwarded.swap_remove(index);
                    cx.sip.respond(reply, Response::new(response.status));
                }
            }
            LegEvent::Ended(end) => {
                match end {
                    End::Refused(response) => {
                        let response = pair.pass_response(cx, response, from_client);
                        cx.sip.answer(other, response);
                    }
                    End::Cancelled => cx.sip.hang_up(other),
                    End::Bye(bye) => cx.sip.hang_up_with(other, onward(&bye)),
                    End::Lost => cx.sip.hang_up_with(other, Release::bye(Some(Release::PeerLost))),
                }
                self.remove(cx, client);
            }
        }
    }

    fn calls_of(&self, user: &McVideoId) -> usize {
        self.by_user.get(user).map_or(0, BTreeSet::len)
    }

    /// N6, which a priority call may exceed.
    fn check_group_calls(
        &self,
        cx: &Context,
        user: &McVideoId,
        group: Option<&McVideoId>,
        priority: Priority,
    ) -> Result<(), Warning> {
        let pairs =
            self.by_user.get(user).into_iter().flatten().filter_map(|it| self.pairs.get(it));
        let others = pairs.filter(|it| it.group.is_some() && it.group.as_ref() != group).count();
        if others < cx.config.max_group_calls || priority > Priority::Normal {
            Ok(())
        } else {
            Err(Warning::TOO_MANY_GROUP_CALLS)
        }
    }

    fn add(&mut self, cx: &mut Context, client: LegId, pair: Pair) {
        self.by_network.insert(pair.network, client);
        self.by_user.entry(pair.user.clone()).or_default().insert(client);
        cx.registrar.changed.insert(pair.user.clone());
        self.pairs.insert(client, pair);
    }

    fn remove(&mut self, cx: &mut Context, client: LegId) {
        let Some(pair) = self.pairs.remove(&client) else { return };
        self.by_network.remove(&pair.network);
        self.close_pipe(cx, pair.pipe);
        for (_, reply) in pair.forwarded {
            cx.sip.respond(reply, Response::new(Status::REQUEST_TERMINATED));
        }
        if self
            .by_user
            .get_mut(&pair.user)
            .is_some_and(|legs| legs.remove(&client) && legs.is_empty())
        {
            self.by_user.remove(&pair.user);
        }
        if let (true, Some(group)) = (pair.tentative, &pair.group) {
            cx.undo_affiliation(&pair.user, group);
        }
        cx.registrar.changed.insert(pair.user);
    }
}

impl Pair {
    fn new(user: &McVideoId, network: LegId, flow: Flow, group: Option<McVideoId>) -> Self {
        Self {
            user: user.clone(),
            network,
            flow,
            forwarded: Vec::new(),
            group,
            tentative: false,
            pipe: None,
            onward: None,
        }
    }

    /// TS 24.281 10.2.2.3.1.3 and 10.2.2.3.3.
    fn pass_reinvite(
        &mut self,
        cx: &mut Context,
        request: &Request,
        from_client: bool,
    ) -> Result<Request, Refusal> {
        let mut onward = onward(request);
        if from_client {
            locate(cx, &mut onward.body, self.flow)?;
            let mut info = request.body.get::<Info>()?.unwrap_or_default();
            if let Some(pipe) = &mut self.pipe {
                if let Host::Partner(_) = pipe.host {
                    // The kind of call decides which right is needed, and is not the client's to say.
                    info.session_type = self
                        .group
                        .as_ref()
                        .map_or(Some(SessionType::Private), |_| Some(SessionType::Prearranged));
                    cx.check_rights(
                        &self.user,
                        self.group.as_ref().unwrap_or(&self.user),
                        &mut info,
                        Method::Update,
                    )?;
                }
                pipe.pass(cx, CLIENT, &mut onward.body);
                pipe.mark(cx, &request.headers);
            }
            onward.body.set(&cx.vouch(&self.user, info));
        } else if !cx.registrar.is_bound(&self.user) {
            return Err(Status::NOT_FOUND.into());
        }
        Ok(onward)
    }

    fn pass_response(
        &mut self,
        cx: &mut Context,
        response: Response,
        from_client: bool,
    ) -> Response {
        // Redirects, challenges and overload concern one hop, and would mislead the next.
        let status = match response.status.0 {
            // Our own, for a connection that failed.
            503 if response.headers.via().is_none() => Status::REQUEST_TIMEOUT,
            300..=399 | 401 | 407 | 420..=423 | 503 => Status::TEMPORARILY_UNAVAILABLE,
            _ => response.status,
        };
        let mut onward = Response::new(status).with_body(response.body);
        onward.headers.copy(&response.headers, &RESPONSE_FIELDS);
        if !from_client {
            onward.headers.copy(&response.headers, &["P-Asserted-Identity", "Supported"]);
            if cx.config.cluster && status.is_success() {
                onward.headers.push(HEARTBEAT.0, HEARTBEAT.1);
            }
            return onward;
        }
        if !status.is_success() || locate(cx, &mut onward.body, self.flow).is_err() {
            onward.body.remove::<Sdp>();
        }
        self.pipe.iter_mut().for_each(|it| it.pass(cx, CLIENT, &mut onward.body));
        onward.with("P-Asserted-Identity", format_args!("<{}>", self.user))
    }
}

/// A request within a call, as the next hop gets it.
fn onward(request: &Request) -> Request {
    let mut onward = Request::new(request.method, "").with_body(request.body.clone());
    onward.headers.copy(&request.headers, &REQUEST_FIELDS);
    onward
}

/// A first INVITE to `uri`, with what TS 24.281 6.3.2.1.3 and 6.3.2.2.3 keep of `request`.
fn onward_invite(request: &Request, uri: &str) -> Request {
    let mut invite = Request::new(Method::Invite, uri).with_body(request.body.clone());
    invite.headers.copy(
        &request.headers,
        &["Accept-Contact", "Reject-Contact", "Resource-Priority", Revision::FIELD],
    );
    invite.with("P-Asserted-Service", sightline_wire::sip::ICSI)
}

/// Our Contact for the session identity in the controlling function's.
fn focus_of(headers: &Headers) -> Option<Contact> {
    let user = uri_user(&headers.address("Contact")?.uri).unwrap_or_default().to_owned();
    headers.has_focus().then_some(Contact { user, focus: true })
}

/// Checks a client's description, and places its media at the host that the client signals from.
/// That finds a client behind NAT, and lets nobody aim a stream at a third party.
fn locate(cx: &Context, body: &mut Body, flow: Flow) -> Result<(), Refusal> {
    let mut sdp = speech_offer(body)?;
    let source = flow.remote.ip();
    if cx.config.trusts(flow)
        || cx.config.proxies.contains(&source)
        || sdp.addresses().all(|it| it == source)
    {
        return Ok(());
    }
    if sdp.addresses().any(|it| it.is_ipv4() != source.is_ipv4() && !it.is_unspecified()) {
        return Err(Refusal::new(
            Status::NOT_ACCEPTABLE_HERE,
            "media and signalling use different IP versions",
        ));
    }
    sdp.set_address(source);
    body.set(&sdp);
    Ok(())
}
