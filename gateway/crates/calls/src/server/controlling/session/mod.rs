//! What every kind of call has at the controlling function: members, media and a release.

mod traffic;
mod trunk;

use std::{collections::BTreeMap, net::SocketAddr};

use sightline_media::{Latch, MemberId, RelayCommand, Ssrc};
use sightline_security::Hop;
use sightline_wire::{
    Body, McVideoId,
    sdp::{ControlParams, Sdp},
    sip::{ICSI, Method, Request, Response, Status, Warning},
};

pub(super) use self::trunk::Trunk;
use super::member::Member;
use crate::{
    Flow, Membership, Priority, Release, SessionId, Transport,
    formats::Formats,
    negotiation::Negotiation,
    refusal::{Refusal, speech_offer},
    server::{
        Context, Lease,
        config::{CONTROLLING, SESSION, TERMINATING},
        peers::Host,
    },
    sip::{Contact, LegId},
    timers::Timers,
    transmission::{self, Side},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    /// The private call timer, or TNG3: the call has lasted as long as it may.
    Duration,
    /// An invited member has rung for too long.
    NoAnswer(MemberId),
    /// The required members have not all answered in time.
    Tng1,
    /// A re-INVITE that met another is due again.
    Reinvite(MemberId),
    /// The subscribers are due to hear who came and went.
    Conference,
    /// A patched call that has no trunk is due to try for one.
    Link,
}

pub(super) struct Session {
    id: SessionId,
    /// Its user part is the MCVideo session identity.
    pub contact: Contact,
    /// The call is over when none is left.
    pub members: BTreeMap<MemberId, Member>,
    pub timers: Timers<Timer>,
    /// How many of the members have joined.
    pub joined: usize,
    /// The members who came since the last look.
    pub arrived: Vec<(LegId, MemberId)>,
    /// Those who went.
    pub departed: Vec<(LegId, MemberId)>,
    pub priority: Priority,
    /// Whose call it is, unless it is private.
    pub group: Option<McVideoId>,
    /// In an encrypted call, what all its legs use.
    pub formats: Option<Formats>,
    pub rules: transmission::ServerConfig,
    /// In a patched call, the way to the other group's.
    pub trunk: Option<Box<Trunk>>,
    /// Made when the first member joins, so that T1 does not run while the call rings.
    control: Option<transmission::Server>,
    /// What members sent before their answer arrived. Dropping it would cost them a retry.
    early: Vec<(MemberId, SocketAddr, Vec<u8>)>,
    serial: u64,
}

impl Session {
    pub fn new(cx: &mut Context, id: SessionId, rules: transmission::ServerConfig) -> Self {
        Self {
            id,
            contact: Contact { user: format!("{SESSION}{}", cx.random.token()), focus: true },
            members: BTreeMap::new(),
            timers: Timers::default(),
            joined: 0,
            arrived: Vec::new(),
            departed: Vec::new(),
            group: None,
            priority: Priority::Normal,
            formats: None,
            rules,
            trunk: None,
            control: None,
            early: Vec::new(),
            serial: 0,
        }
    }

    /// Takes in a user who has called (TS 24.281 6.3.3.2.2). [`Self::accept`] answers.
    pub fn admit(
        &mut self,
        cx: &mut Context,
        user: &McVideoId,
        (leg, request): (LegId, &Request),
        offer: Sdp,
        flow: Flow,
    ) -> Result<MemberId, Refusal> {
        let lease = request
            .headers
            .get(Lease::FIELD)
            .filter(|_| flow.transport == Transport::Memory)
            .and_then(|it| it.parse().ok())
            .map(SessionId);
        let suits = |it: &Formats| match lease {
            Some(_) => it.are_in(&offer),
            None => !Formats::answering(&offer, Some(it)).speech.is_empty(),
        };
        if !self.formats.as_ref().is_none_or(suits) {
            return Err(Refusal::new(
                Status::NOT_ACCEPTABLE_HERE,
                "the encrypted call has other formats",
            ));
        }
        let (id, negotiation) = self.open(cx, flow, lease)?;
        let ssrc = lease.and_then(|it| cx.leases.get_mut(&it)).map(|lease| {
            lease.member = Some((self.id, id));
            lease.ssrc
        });
        cx.sip.set_contact(leg, self.contact.clone());
        let member =
            Member::new(user, leg, negotiation, Ssrc(ssrc.unwrap_or_else(|| cx.random.number())));
        let host = cx.host_at(flow).unwrap_or(Host::Here);
        let hop = if host == Host::Here { cx.registrar.hop(user, flow) } else { Hop::default() };
        self.insert(id, Member { host, hop, leased: lease.is_some(), ..member });
        self.take_offer(id, offer, true);
        Ok(id)
    }

    /// Invites a user (TS 24.281 6.3.3.1.2): to a private call with the kinds of media that its
    /// caller offered, or to a group call with all. `host` serves them. An INVITE that has its
    /// Request-URI is for a trunk.
    pub fn invite(
        &mut self,
        cx: &mut Context,
        (user, host): (&McVideoId, Host),
        mut invite: Request,
        model: Option<&Sdp>,
        membership: Option<Membership>,
    ) -> Result<MemberId, Refusal> {
        let way = cx.flow_to(host).ok_or(Status::TEMPORARILY_UNAVAILABLE)?;
        let device = cx.registrar.device(user).filter(|_| host == Host::Here);
        let hop = device.map(|it| it.hop.clone()).unwrap_or_default();
        let flow = device.and(cx.registrar.target(user)).map_or(way, |it| it.flow);
        let (id, mut negotiation) = self.open(cx, flow, None)?;
        let ssrc = Ssrc(cx.random.number());
        let control = model
            .is_none_or(|it| it.control().is_some())
            .then(|| Member::offered_params(ssrc, membership));
        negotiation.secure &= model.is_none_or(Sdp::is_secure);
        negotiation.key = model.and_then(|it| it.key.clone());
        invite.body.set(negotiation.offer(model.is_none_or(|it| it.video().is_some()), control));
        if invite.uri.is_empty() {
            invite.uri = cx.role_at(host, TERMINATING);
        }
        invite.headers.ask_for_mcvideo();
        invite.headers.push("P-Asserted-Service", ICSI);
        let leg = cx.sip.invite(
            invite,
            &cx.config.identity(CONTROLLING),
            user.as_str(),
            self.contact.clone(),
            way,
        );
        self.insert(
            id,
            Member { host, membership, hop, ..Member::new(user, leg, negotiation, ssrc) },
        );
        self.timers.set(Timer::NoAnswer(id), cx.now + cx.config.no_answer);
        Ok(id)
    }

    /// Keeps a member's offer for [`Self::accept`]. `implicit`: an implicit request in it counts.
    pub fn take_offer(&mut self, id: MemberId, offer: Sdp, implicit: bool) {
        self.members.entry(id).and_modify(|it| it.offer = Some((offer, implicit)));
    }

    /// Answers a member's INVITE or re-INVITE with `response`, a 2xx (TS 24.281 6.3.3.2.3.2).
    pub fn accept(&mut self, cx: &mut Context, id: MemberId, mut response: Response) {
        let Some(member) = self.members.get_mut(&id) else { return };
        let Some((offer, implicit)) = member.offer.take() else { return };
        // Transmission control is settled by the first offer, and cannot be added or dropped later.
        let offered = offer
            .control()
            .map(|it| it.params)
            .filter(|_| !member.joined || member.latch.is_some());
        self.join(cx, id, offered);
        let implicit = implicit && offered.is_some_and(|it| it.implicit_request);
        let admission = implicit.then(|| self.control(cx).request_implicitly(cx.now, id)).flatten();
        let Some(member) = self.members.get_mut(&id) else { return };
        let params = offered.map(|it| member.answered_params(it, admission));
        response.body.set(member.negotiation.answer(&offer, params));
        if member.pending.is_some() {
            response.headers.warn(&cx.config.domain, Warning::INFO_PENDING);
        }
        response.headers.push("Supported", "tdialog, norefersub, explicitsub, nosub");
        if response.headers.get("P-Asserted-Identity").is_none() {
            response
                .headers
                .push("P-Asserted-Identity", format_args!("<{}>", cx.config.identity(CONTROLLING)));
        }
        cx.sip.answer(member.leg, response);
        self.configure(cx, id, &offer);
    }

    /// Takes a member's answer to our INVITE or re-INVITE. False if it has no usable media.
    pub fn take_answer(&mut self, cx: &mut Context, id: MemberId, response: &Response) -> bool {
        self.timers.stop(&Timer::NoAnswer(id));
        let (Some(member), Ok(answer)) = (self.members.get(&id), speech_offer(&response.body))
        else {
            return false;
        };
        let (params, first) =
            (member.negotiation.control(&answer).map(|it| it.params), !member.joined);
        let usable = match first {
            true => self.match_protection(cx, id, &answer),
            false => self.check_later_offer(&answer).is_ok(),
        };
        if !usable {
            return false;
        }
        self.join(cx, id, params);
        // The callee of a pull asks to transmit in its answer.
        if first && params.is_some_and(|it| it.implicit_request) {
            self.control(cx).request_implicitly(cx.now, id);
        }
        self.configure(cx, id, &answer);
        true
    }

    /// Buffers what a caller sends, if nobody is there yet to receive it.
    pub fn hold(&self, cx: &mut Context, id: MemberId) {
        if self.joined == 0 && self.members.len() > 1 {
            cx.media.command(self.id, RelayCommand::Hold(id));
        }
    }

    pub fn control(&mut self, cx: &mut Context) -> &mut transmission::Server {
        self.control.get_or_insert_with(|| {
            let mut control =
                transmission::Server::new(cx.now, self.rules.clone(), cx.random.bytes());
            control.set_priority(cx.now, self.priority, None);
            control
        })
    }

    /// Tells transmission control and the media plane the call's priority.
    pub fn set_priority(&mut self, cx: &mut Context, priority: Priority) {
        if std::mem::replace(&mut self.priority, priority) != priority {
            self.control.iter_mut().for_each(|it| it.set_priority(cx.now, priority, None));
            cx.media.mark(self.id, priority);
        }
    }

    /// TS 24.281 6.3.3.1.18.
    pub fn send_pending(&mut self, cx: &mut Context, id: MemberId) {
        if let Some((info, leg)) =
            self.members.get_mut(&id).and_then(|it| Some((it.pending.take()?, it.leg)))
        {
            let request =
                Request::new(Method::Info, "").with("Info-Package", "g.3gpp.mcvideo-info");
            cx.sip.request(leg, request.with_body(Body::default().with(&info)));
        }
    }

    pub fn is_anyone_transmitting(&self) -> bool {
        self.control.as_ref().is_some_and(|it| it.transmitters().next().is_some())
    }

    /// Sends a member a re-INVITE with the media in use.
    pub fn reinvite(&mut self, cx: &mut Context, id: MemberId, mut request: Request) {
        if let Some(member) = self.members.get_mut(&id) {
            request.body.set(
                member
                    .negotiation
                    .offer_again(Member::offered_params(member.ssrc, member.membership)),
            );
            cx.sip.reinvite(member.leg, request);
        }
    }

    /// Refuses a member's INVITE or re-INVITE.
    pub fn refuse(&mut self, cx: &mut Context, id: MemberId, response: Response) {
        if let Some(member) = self.members.get_mut(&id) {
            (member.offer, member.pending) = (None, None);
            cx.sip.answer(member.leg, response);
        }
    }

    /// Ends a member's leg, if it has not ended already (TS 24.281 6.3.3.1.5).
    pub fn remove(&mut self, cx: &mut Context, id: MemberId, reason: Option<Release>) {
        let Some(member) = self.members.remove(&id) else { return };
        self.cut_trunk(cx, id);
        cx.sip.hang_up_with(member.leg, Release::bye(reason));
        self.departed.push((member.leg, id));
        self.joined -= usize::from(member.joined);
        self.timers.stop(&Timer::NoAnswer(id));
        if let Some(control) = &mut self.control {
            control.leave(cx.now, id);
        }
        cx.media.command(self.id, RelayCommand::Remove(id));
    }

    /// Ends the call for everyone. A caller who still waits is refused.
    pub fn release(&mut self, cx: &mut Context, reason: Option<Release>) {
        self.control = None;
        while let Some((&id, member)) = self.members.first_key_value() {
            if !member.joined {
                let status = if reason == Some(Release::NoMedia) {
                    Status::NOT_ACCEPTABLE_HERE
                } else {
                    Status::TEMPORARILY_UNAVAILABLE
                };
                cx.refuse(member.leg, status);
            }
            self.remove(cx, id, reason);
        }
    }

    /// Opens ports on the interface that the peer of `flow` can reach, or borrows those leased.
    fn open(
        &mut self,
        cx: &mut Context,
        flow: Flow,
        lease: Option<SessionId>,
    ) -> Result<(MemberId, Negotiation), Refusal> {
        self.serial += 1;
        let id = MemberId(self.serial);
        let opened = match lease {
            Some(lease) => cx.media.lend(lease, self.id, id),
            None => cx.media.open(self.id, id, flow.local.ip()),
        };
        let ports = opened.map_err(|cause| {
            tracing::warn!("a call was refused: {cause}");
            Refusal::congested("no media ports")
        })?;
        // Nodes reach each other without going through the NAT.
        let outside = cx.config.advertised.filter(|_| cx.cluster.node_at(flow).is_none());
        let mut negotiation = Negotiation::new(flow.visible(outside).ip(), ports, &mut cx.random);
        (negotiation.secure, negotiation.formats) = (self.is_encrypted(), self.formats.clone());
        Ok((id, negotiation))
    }

    /// Adds a member to transmission control, unless it has joined already.
    fn join(&mut self, cx: &mut Context, id: MemberId, params: Option<ControlParams>) {
        let Some(member) = self.members.get_mut(&id).filter(|it| !it.joined) else { return };
        (member.joined, self.joined) = (true, self.joined + 1);
        cx.media.name(self.id, id, &member.user, self.group.as_ref());
        let mut config = member.config(params, cx.rights(&member.user).revoke_transmit);
        if self.is_trunk(id) {
            (config.side, config.max_streams, config.may_revoke) =
                (Side::Trunk, trunk::MAX_STREAMS, true);
            params.into_iter().for_each(|it| self.listen_to_trunk(cx, it));
        }
        self.control(cx).join(cx.now, id, config);
    }

    fn insert(&mut self, id: MemberId, member: Member) {
        self.arrived.push((member.leg, id));
        self.members.insert(id, member);
    }

    fn configure(&mut self, cx: &mut Context, id: MemberId, remote: &Sdp) {
        let Some(member) = self.members.get_mut(&id) else { return };
        member.negotiation.key = None;
        if self.formats.is_some() {
            cx.media.command(self.id, RelayCommand::Protect(id, member.hop.clone()));
        }
        cx.media.command(self.id, RelayCommand::Configure(id, member.negotiation.settle(remote)));
        if let Some(control) = member.negotiation.control(remote) {
            member.latch.get_or_insert(Latch::new(control.address)).configure(control.address);
        }
    }
}
