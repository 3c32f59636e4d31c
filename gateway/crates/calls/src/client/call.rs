//! One call at a client. The clauses are those of a private call (TS 24.281 10.2.2.2, 10.2.3.1, 10.2.4.1, 10.2.5.2).

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use sightline_media::{SessionCommand, SessionEvent};
use sightline_wire::{
    Body, McVideoId,
    sdp::{ControlParams, Sdp},
    sip::{Commencement, ICSI, Method, Request, Response, Status, Warning},
    xml::{AnswerMode, Info, KeyframeRequest, SessionType},
};

use super::{
    ActionError, CallState, ClientEvent, Context, Direction, Ending, GroupCallState, Phase,
    group_call::GroupPart, media::Media, pre_established::Referral, protection::Protection,
    rejoin::Heartbeat, upgrade::Requests,
};
use crate::{
    CallId, Priority,
    negotiation::Negotiation,
    refusal::{Refusal, speech_offer},
    sip::LegId,
    transmission::Sending,
};

/// How long a call may ring. The server gives up sooner, but we may not hear of that.
const MAX_RINGING: Duration = Duration::from_secs(180);
/// Control datagrams that are kept when they overtake the 200 (OK).
const MAX_EARLY: usize = 64;

pub(super) struct Call {
    pub leg: LegId,
    pub state: CallState,
    pub group: Option<GroupPart>,
    pub requests: Requests,
    /// In a call over the pre-established session, whose leg it then shares.
    pub referral: Option<Referral>,
    pub protection: Protection,
    pub media: Option<Media>,
    pub heartbeat: Option<Heartbeat>,
    pub ending: Option<Ending>,
    /// The priority that its media is marked with.
    marked: Priority,
    /// The state that the user last heard of.
    reported: Option<CallState>,
    pub negotiation: Negotiation,
    /// Our control parameters.
    pub params: ControlParams,
    /// The caller's offer, while we ring.
    offer: Option<Sdp>,
    early: Vec<(SocketAddr, Vec<u8>)>,
}

impl Call {
    /// Opens a call's ports, and sends the INVITE that `compose` makes. If it `may_refer`, it
    /// goes as a REFER over an idle pre-established session instead.
    pub fn originate(
        cx: &mut Context,
        state: CallState,
        group: Option<GroupPart>,
        may_refer: bool,
        compose: impl FnOnce(&mut Self, &mut Context) -> Request,
    ) -> Result<Self, ActionError> {
        let borrowed = cx.borrow_session(state.id, |_, _| may_refer);
        if let Some((leg, negotiation, params)) = borrowed {
            let mut call = Self::new(leg, state, group, negotiation, params);
            (call.referral, call.state.pre_established) = (Some(Referral::default()), true);
            call.set_encrypted(call.state.encrypted);
            let invite = compose(&mut call, cx);
            call.dispatch(cx, invite);
            return Ok(call);
        }
        let mut call = Self::open(cx, LegId::NONE, state, group).map_err(ActionError::NoPorts)?;
        let transmit = call.state.sending == Sending::Requesting;
        // The server answers with the priority that the user has.
        let priority = call.group.is_some().then_some(u8::MAX);
        call.params = ControlParams {
            implicit_request: transmit,
            granted: transmit,
            priority,
            ..call.params
        };
        call.set_encrypted(call.state.encrypted);
        let invite = compose(&mut call, cx);
        call.dispatch(cx, invite);
        Ok(call)
    }

    pub fn send(&mut self, cx: &mut Context, invite: Request) {
        match self.referral {
            Some(_) => self.refer(cx, invite),
            None => self.leg = Self::send_invite(cx, invite),
        }
    }

    pub fn send_invite(cx: &mut Context, mut invite: Request) -> LegId {
        let (me, to) = (cx.config.id.clone(), invite.uri.clone());
        invite.headers.ask_for_mcvideo();
        let invite = invite
            .with("P-Preferred-Identity", format_args!("<{me}>"))
            .with("P-Preferred-Service", ICSI);
        cx.sip.invite(invite, me.as_str(), &to, cx.contact(), cx.flow)
    }

    /// 10.2.2.2.2 and 9.2.1.2.1.2, from step 3.
    pub fn terminate(
        cx: &mut Context,
        id: CallId,
        leg: LegId,
        request: &Request,
        info: Info,
    ) -> Result<Self, Refusal> {
        let offer = speech_offer(&request.body)?;
        let claimed = cx.claims_emergency(request).then_some(Priority::Emergency);
        cx.check_offer(&offer, claimed.unwrap_or(Priority::raised_by(&info)))?;
        let several = info.session_type == Some(SessionType::FirstToAnswer);
        let group = info.calling_group.clone().filter(|_| !info.is_private());
        let named = ["P-Asserted-Identity", "From"]
            .into_iter()
            .find_map(|it| request.headers.address(it)?.id());
        let caller = info
            .calling_user
            .or(named)
            .ok_or_else(|| Refusal::new(Status::BAD_REQUEST, "no calling user"))?;

        let commencement = request.headers.commencement().unwrap_or(Commencement::Automatic);
        let state = CallState {
            incoming: true,
            direction: Direction::of(info.session_type.as_ref()),
            alias: info.alias,
            called_alias: info.called_alias,
            phase: Phase::Ringing,
            transmission_control: offer.control().is_some(),
            group: group.as_ref().map(|_| GroupCallState {
                caller: Some(caller.clone()),
                broadcast: info.broadcast,
                participants: Vec::new(),
            }),
            ..Self::state(cx, id, group.clone().unwrap_or(caller), commencement, false)
        };
        let part = group.as_ref().map(|_| GroupPart::default());
        // 6.2.3.1.1, steps 6 and 9: the call takes the ports of the session that it replaces.
        let mut call = match cx
            .borrow_session(id, |cx, session| cx.sip.replaced_by(&request.headers) == Some(session))
        {
            Some((_, negotiation, params)) => {
                cx.hand_over_session(id);
                Self::new(leg, state, part, negotiation, params)
            }
            None => Self::open(cx, leg, state, part)
                .map_err(|_| Refusal::congested("no media ports"))?,
        };
        call.on_indicators(cx, request);
        call.heartbeat = Heartbeat::asked(cx, &request.headers);
        if let Some(group) = group.filter(|it| cx.condition(it).is_ok()) {
            cx.groups.sessions.extend(request.headers.address("Contact").map(|it| (group, it.uri)));
        }
        cx.sip.set_contact(leg, cx.contact());
        let checking = call.secure_incoming(cx, &offer, several);
        call.offer = Some(offer);
        if !checking {
            call.commence(cx);
        }
        Ok(call)
    }

    /// Answers an incoming call, or rings.
    pub fn commence(&mut self, cx: &mut Context) {
        match (self.state.commencement, cx.config.answer_mode) {
            (Commencement::Forced, _) | (Commencement::Automatic, AnswerMode::Automatic)
                if cx.attended =>
            {
                _ = self.answer(cx)
            }
            _ => cx.sip.answer(self.leg, Response::new(Status::RINGING)),
        }
    }

    /// The state of a call that we are about to make.
    pub fn state(
        cx: &Context,
        id: CallId,
        peer: McVideoId,
        commencement: Commencement,
        transmit: bool,
    ) -> CallState {
        CallState {
            id,
            peer,
            incoming: false,
            commencement,
            phase: Phase::Calling,
            since: cx.now,
            transmission_control: true,
            encrypted: false,
            off_network: false,
            location: None,
            sending: if transmit { Sending::Requesting } else { Sending::Idle },
            streams: Vec::new(),
            group: None,
            direction: Direction::Both,
            also: Vec::new(),
            pre_established: false,
            alias: None,
            called_alias: None,
        }
    }

    fn open(
        cx: &mut Context,
        leg: LegId,
        state: CallState,
        group: Option<GroupPart>,
    ) -> Result<Self, String> {
        let ip = cx.flow.local.ip();
        let negotiation = Negotiation::new(ip, cx.media.open(state.id, ip)?, &mut cx.random);
        let params = ControlParams {
            queueing: true,
            transmission_ssrc: Some(cx.random.number()),
            ..ControlParams::default()
        };
        Ok(Self::new(leg, state, group, negotiation, params))
    }

    fn new(
        leg: LegId,
        state: CallState,
        group: Option<GroupPart>,
        negotiation: Negotiation,
        params: ControlParams,
    ) -> Self {
        Self {
            leg,
            state,
            referral: None,
            group,
            requests: Requests::default(),
            protection: Protection::default(),
            heartbeat: None,
            media: None,
            ending: None,
            marked: Priority::Normal,
            reported: None,
            negotiation,
            params,
            offer: None,
            early: Vec::new(),
        }
    }

    /// Whether it is that group's call.
    pub fn is_with(&self, group: &McVideoId) -> bool {
        self.group.is_some() && self.state.peer == *group && self.ending.is_none()
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.media
            .as_ref()
            .and_then(Media::next_timeout)
            .into_iter()
            .chain(self.requests.retry)
            .chain(self.ringing_ends())
            .chain(self.key_due())
            .chain(self.heartbeat_due())
            .min()
    }

    /// Sends a heartbeat that is due, and gives up on a call that has rung for too long.
    pub fn expire(&mut self, cx: &mut Context) {
        self.beat(cx);
        if self.ringing_ends().is_some_and(|it| it <= cx.now) {
            self.give_up(cx, if self.state.incoming { Ending::Missed } else { Ending::Lost });
        }
    }

    fn give_up(&mut self, cx: &mut Context, ending: Ending) {
        if self.referral.is_none() {
            cx.sip.hang_up(self.leg);
        }
        self.ending = Some(ending);
    }

    fn ringing_ends(&self) -> Option<Instant> {
        (self.state.phase != Phase::Active).then(|| self.state.since + MAX_RINGING)
    }

    /// Our control parameters in a later offer, which asks for nothing.
    pub fn params_in_use(&self) -> ControlParams {
        ControlParams { implicit_request: false, granted: false, ..self.params }
    }

    /// 6.2.3.1.1.
    pub fn answer(&mut self, cx: &mut Context) -> Result<(), ActionError> {
        let offer = self.offer.take().ok_or(ActionError::NotRinging)?;
        self.accept(cx, &offer);
        self.on_group_joined(cx, None);
        Ok(())
    }

    /// 6.2.3.2.1.
    pub fn decline(&mut self, cx: &mut Context) -> Result<(), ActionError> {
        self.offer.take().ok_or(ActionError::NotRinging)?;
        cx.refuse(self.leg, Warning::DECLINED.into());
        self.ending = Some(Ending::Local);
        Ok(())
    }

    /// 6.2.5.1.
    pub fn hang_up(&mut self, cx: &mut Context) {
        if self.decline(cx).is_err() {
            self.give_up(cx, Ending::Local);
        }
    }

    pub fn set_sending(&mut self, cx: &mut Context, wanted: bool) -> Result<(), ActionError> {
        match &mut self.media {
            _ if wanted && !self.state.may_send() => return Err(ActionError::OneWay),
            Some(media) => media.set_sending(cx, self.state.id, wanted),
            None if wanted => return Err(ActionError::NotActive),
            None => self.state.sending = Sending::Idle,
        }
        Ok(())
    }

    pub fn on_control(&mut self, cx: &mut Context, from: SocketAddr, bytes: &[u8]) {
        match &mut self.media {
            Some(media) => media.on_control(cx.now, from, bytes),
            None if self.early.len() < MAX_EARLY => self.early.push((from, bytes.to_vec())),
            None => {}
        }
    }

    pub fn on_media(&mut self, cx: &mut Context, event: SessionEvent) {
        let request = match event {
            SessionEvent::Arriving => return,
            // If this finds nobody either, the leg ends.
            SessionEvent::Silent => Request::new(Method::Options, ""),
            SessionEvent::KeyframeWanted => {
                Request::new(Method::Info, "").with_body(Body::default().with(&KeyframeRequest))
            }
        };
        cx.sip.request(self.leg, request);
    }

    /// Runs the media plane, and tells the user what has changed.
    pub fn flush(&mut self, cx: &mut Context) {
        self.send_request(cx);
        let priority = cx.priority(&self.state.peer);
        if std::mem::replace(&mut self.marked, priority) != priority {
            cx.media.mark(self.state.id, priority);
        }
        if let Some(media) = &mut self.media {
            media.flush(cx, &self.state);
            (self.state.sending, self.state.streams) = media.view();
        }
        if !self.protection.checking && self.reported.as_ref() != Some(&self.state) {
            self.reported = Some(self.state.clone());
            cx.events.push_back(ClientEvent::Call(self.state.clone()));
        }
    }

    pub fn accept(&mut self, cx: &mut Context, offer: &Sdp) {
        let params = offer.control().filter(|_| self.state.transmission_control).map(|offered| {
            ControlParams {
                queueing: offered.params.queueing,
                priority: offered.params.priority,
                reception_priority: offered.params.reception_priority,
                transmission_ssrc: self.params.transmission_ssrc,
                ..ControlParams::default()
            }
        });
        let body = Body::default().with(self.negotiation.answer(offer, params));
        cx.sip.answer(self.leg, Response::new(Status::OK).with_body(body));
        self.connect(cx, offer);
    }

    /// An offer and answer are complete: starts the media plane, or changes it.
    pub fn connect(&mut self, cx: &mut Context, remote: &Sdp) {
        let id = self.state.id;
        if self.state.encrypted && self.media.is_none() {
            cx.media.command(id, SessionCommand::Protect(cx.keys.hop.clone()));
        }
        self.negotiation.key = None;
        cx.media.command(id, SessionCommand::Configure(self.negotiation.settle(remote)));
        let control = self.negotiation.control(remote);
        if let Some(media) = &mut self.media {
            return media.relocate(control);
        }
        let mut media = match control {
            Some(theirs) => Media::controlled(
                cx,
                self.params,
                theirs,
                self.state.group.as_ref().is_some_and(|it| it.broadcast),
            ),
            None => Media::free(cx, id, self.state.may_receive().then(|| self.state.peer.clone())),
        };
        // Asks again if the server ignored the implicit request, or undoes one that the user withdrew.
        media.set_sending(cx, id, self.state.sending == Sending::Requesting);
        for (from, bytes) in std::mem::take(&mut self.early) {
            media.on_control(cx.now, from, &bytes);
        }
        (self.media, self.state.transmission_control) = (Some(media), control.is_some());
        self.enter(cx, Phase::Active);
    }

    pub fn enter(&mut self, cx: &Context, phase: Phase) {
        if self.state.phase != phase {
            (self.state.phase, self.state.since) = (phase, cx.now);
        }
    }
}
