//! One private call at a client (TS 24.281 10.2.2.2, 10.2.3.1, 10.2.4.1, 10.2.5.2).

use std::net::SocketAddr;

use sightline_media::{SessionCommand, SessionEvent};
use sightline_wire::{
    Body, McVideoId,
    sdp::{ControlParams, Sdp},
    sip::{Commencement, ICSI, Method, Request, Response, Status, Warning},
    xml::{AnswerMode, Info, KeyframeRequest, ResourceList, SessionType},
};

use super::{ActionError, CallState, ClientEvent, Context, Ending, Failure, Phase, media::Media};
use crate::{
    CallId, Release,
    negotiation::Negotiation,
    refusal::{Refusal, speech_offer},
    sip::{End, LegEvent, LegId},
    transmission::Sending,
};

/// Control datagrams that are kept when they overtake the 200 (OK).
const MAX_EARLY: usize = 64;

/// What a user asks for with a private call.
#[derive(Debug, Clone)]
pub struct PrivateCall {
    /// The callee.
    pub to: McVideoId,
    /// How the callee is asked to answer.
    pub commencement: Commencement,
    /// Whether sending needs a grant.
    pub transmission_control: bool,
    /// Whether the call doubles as a request to transmit (6.4).
    pub transmit: bool,
}

pub(super) struct Call {
    pub leg: LegId,
    pub state: CallState,
    pub media: Option<Media>,
    pub ending: Option<Ending>,
    /// The state that the user last heard of.
    reported: Option<CallState>,
    negotiation: Negotiation,
    /// Our control parameters.
    params: ControlParams,
    /// The caller's offer, while we ring.
    offer: Option<Sdp>,
    early: Vec<(SocketAddr, Vec<u8>)>,
}

impl Call {
    /// 10.2.2.2.1.
    pub fn originate(cx: &mut Context, id: CallId, wish: PrivateCall) -> Result<Self, ActionError> {
        let mut negotiation = open(cx, id).map_err(ActionError::NoPorts)?;
        let params = ControlParams {
            implicit_request: wish.transmit,
            granted: wish.transmit,
            ..own_params(cx)
        };
        let info = Info {
            session_type: Some(SessionType::Private),
            client_id: Some(cx.client_id.clone()),
            ..Info::default()
        };
        let body = Body::default()
            .with(negotiation.offer(true, wish.transmission_control.then_some(params)))
            .with(&info)
            .with(&ResourceList(vec![wish.to.to_string()]));
        let (me, to) = (cx.config.id.clone(), cx.config.participating.clone());
        let mut invite = Request::new(Method::Invite, &to)
            .with("P-Preferred-Identity", format_args!("<{me}>"))
            .with("P-Preferred-Service", ICSI)
            .with_body(body);
        invite.headers.ask_for_mcvideo();
        invite.headers.request_commencement(wish.commencement);
        let leg = cx.sip.invite(invite, me.as_str(), &to, cx.contact(), cx.flow);
        let state = CallState {
            id,
            peer: wish.to,
            incoming: false,
            commencement: wish.commencement,
            phase: Phase::Calling,
            since: cx.now,
            transmission_control: wish.transmission_control,
            sending: if wish.transmit { Sending::Requesting } else { Sending::Idle },
            streams: Vec::new(),
        };
        Ok(Self::new(leg, state, negotiation, params))
    }

    /// 10.2.2.2.2, from step 3.
    pub fn terminate(
        cx: &mut Context,
        id: CallId,
        leg: LegId,
        request: &Request,
    ) -> Result<Self, Refusal> {
        let offer = speech_offer(&request.body)?;
        let info = request.body.get::<Info>()?.unwrap_or_default();
        let named = ["P-Asserted-Identity", "From"]
            .into_iter()
            .find_map(|it| request.headers.address(it)?.id());
        let peer = info
            .calling_user
            .or(named)
            .ok_or_else(|| Refusal::new(Status::BAD_REQUEST, "no calling user"))?;
        let negotiation = open(cx, id).map_err(|_| Refusal::congested("no media ports"))?;
        let commencement = request.headers.commencement().unwrap_or(Commencement::Automatic);
        let state = CallState {
            id,
            peer,
            incoming: true,
            commencement,
            phase: Phase::Ringing,
            since: cx.now,
            transmission_control: offer.control().is_some(),
            sending: Sending::Idle,
            streams: Vec::new(),
        };
        let mut call =
            Self { offer: Some(offer), ..Self::new(leg, state, negotiation, own_params(cx)) };
        cx.sip.set_contact(leg, cx.contact());
        match (commencement, cx.config.answer_mode) {
            (Commencement::Forced, _) | (Commencement::Automatic, AnswerMode::Automatic) => {
                _ = call.answer(cx)
            }
            _ => cx.sip.answer(leg, Response::new(Status::RINGING)),
        }
        Ok(call)
    }

    fn new(leg: LegId, state: CallState, negotiation: Negotiation, params: ControlParams) -> Self {
        Self {
            leg,
            state,
            media: None,
            ending: None,
            reported: None,
            negotiation,
            params,
            offer: None,
            early: Vec::new(),
        }
    }

    /// 6.2.3.1.1.
    pub fn answer(&mut self, cx: &mut Context) -> Result<(), ActionError> {
        let offer = self.offer.take().ok_or(ActionError::NotRinging)?;
        self.accept(cx, &offer);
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
            cx.sip.hang_up(self.leg);
            self.ending = Some(Ending::Local);
        }
    }

    pub fn set_sending(&mut self, cx: &mut Context, wanted: bool) -> Result<(), ActionError> {
        match &mut self.media {
            Some(media) => media.set_sending(cx, self.state.id, wanted),
            None if wanted => return Err(ActionError::NotActive),
            None => self.state.sending = Sending::Idle,
        }
        Ok(())
    }

    pub fn on_leg(&mut self, cx: &mut Context, event: LegEvent) {
        match event {
            LegEvent::Progress(response) if response.status == Status::RINGING => {
                self.enter(cx, Phase::Ringing)
            }
            LegEvent::Answered(response) => match speech_offer(&response.body) {
                Ok(answer) => self.connect(cx, &answer),
                Err(_) => {
                    cx.sip.hang_up(self.leg);
                    self.ending = Some(Ending::Remote(Some(Release::NoMedia)));
                }
            },
            // 10.2.2.2.3.
            LegEvent::Reinvite(request) => match speech_offer(&request.body) {
                Ok(offer) => self.accept(cx, &offer),
                Err(refusal) => cx.sip.answer(self.leg, refusal.by(cx.config.id.domain())),
            },
            LegEvent::Request(reply, request) => {
                if let Ok(Some(KeyframeRequest)) = request.body.get() {
                    cx.media.command(self.state.id, SessionCommand::SendKeyframe);
                }
                cx.sip.respond(reply, Response::new(Status::OK));
            }
            LegEvent::Ended(end) => {
                self.ending = Some(match end {
                    End::Refused(response) => Ending::Refused(Failure::of(&response)),
                    End::Cancelled => Ending::Missed,
                    End::Bye(bye) => Ending::Remote(Release::read(&bye.headers)),
                    End::Lost => Ending::Lost,
                });
            }
            LegEvent::Progress(_)
            | LegEvent::Confirmed
            | LegEvent::ReinviteAnswered(_)
            | LegEvent::Response(..) => {}
        }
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
        if let Some(media) = &mut self.media {
            media.flush(cx, self.state.id);
            (self.state.sending, self.state.streams) = media.view();
        }
        if self.reported.as_ref() != Some(&self.state) {
            self.reported = Some(self.state.clone());
            cx.events.push_back(ClientEvent::Call(self.state.clone()));
        }
    }

    fn accept(&mut self, cx: &mut Context, offer: &Sdp) {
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
    fn connect(&mut self, cx: &mut Context, remote: &Sdp) {
        let id = self.state.id;
        cx.media.command(id, SessionCommand::Configure(self.negotiation.settle(remote)));
        let control = self.negotiation.control(remote);
        if let Some(media) = &mut self.media {
            return media.relocate(control);
        }
        let mut media = match control {
            Some(theirs) => Media::controlled(cx, self.params, theirs),
            None => Media::free(cx, id, self.state.peer.clone()),
        };
        // Asks again if the server ignored the implicit request, or undoes one that the user withdrew.
        media.set_sending(cx, id, self.state.sending == Sending::Requesting);
        for (from, bytes) in std::mem::take(&mut self.early) {
            media.on_control(cx.now, from, &bytes);
        }
        (self.media, self.state.transmission_control) = (Some(media), control.is_some());
        self.enter(cx, Phase::Active);
    }

    fn enter(&mut self, cx: &Context, phase: Phase) {
        if self.state.phase != phase {
            (self.state.phase, self.state.since) = (phase, cx.now);
        }
    }
}

fn open(cx: &mut Context, id: CallId) -> Result<Negotiation, String> {
    let ip = cx.flow.local.ip();
    Ok(Negotiation::new(ip, cx.media.open(id, ip)?, &mut cx.random))
}

fn own_params(cx: &mut Context) -> ControlParams {
    ControlParams {
        queueing: true,
        transmission_ssrc: Some(cx.random.number()),
        ..ControlParams::default()
    }
}
