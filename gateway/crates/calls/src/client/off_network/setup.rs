//! Setting an off-network call up: its offer, its key and its answer (TS 24.281 10.3.2.4.2 to 10.3.2.4.4).

use std::net::SocketAddr;

use sightline_media::SessionCommand;
use sightline_security::{Hop, KeyError, MediaKeys, Purpose};
use sightline_wire::{
    Content,
    monp::{Kind, Reason},
    sdp::{ControlParams, Sdp},
    sip::Commencement,
    xml::Location,
};

use super::{
    OffNetwork,
    config::Timer,
    control::Control,
    machine::{Live, Machine, State},
};
use crate::{
    CallId, Priority, Release,
    client::{ActionError, CallState, Context, Ending, Phase, PrivateCall, call::Call, keys::Task},
    key_jobs::{Done, Work},
    negotiation::Negotiation,
    transmission::Sending,
};

/// A SETUP REQUEST that there is room for.
pub(super) struct Invitation<'a> {
    pub id: CallId,
    /// What the caller asks for.
    pub manual: bool,
    /// Whether we answer without the user.
    pub automatic: bool,
    pub offer: &'a [u8],
    pub location: Option<&'a [u8]>,
}

/// The reason as our user lets it be known.
pub(super) fn disclosed(cx: &Context, reason: Reason) -> Reason {
    if cx.config.failure_restriction { Reason::Failed } else { reason }
}

impl Machine {
    /// 10.3.2.4.2.1
    pub(super) fn originate(
        cx: &mut Context,
        config: &OffNetwork,
        id: CallId,
        address: SocketAddr,
        wish: &PrivateCall,
    ) -> Result<Self, ActionError> {
        let view = CallState {
            encrypted: cx.offers_srtp(cx.keys.has_keyring(), Priority::Normal)?,
            transmission_control: wish.transmission_control,
            ..Call::state(cx, id, wish.to.clone(), wish.commencement, wish.transmit)
        };
        let number = cx.random.number() as u16;
        let mut machine =
            Self::new(config, address, (number, true), (&cx.config.id, &wish.to), cx.now);
        let call = machine.open(cx, config, view)?;
        if call.view.encrypted {
            let key = cx.random.key(Purpose::Private);
            let work = Work::seal(wish.to.as_str(), &key, &mut cx.random);
            cx.keys.jobs.waiting.push_front((Task::Call(id), work));
            call.pck = Some(MediaKeys::Private { key, initiator: true });
        } else {
            machine.request(cx);
        }
        Ok(machine)
    }

    fn open(
        &mut self,
        cx: &mut Context,
        config: &OffNetwork,
        view: CallState,
    ) -> Result<&mut Live, ActionError> {
        let ip = (config.route)(self.address.ip())
            .ok_or(ActionError::OffNetwork("there is no way to that address"))?;
        let ports = cx.media.open(view.id, ip).map_err(ActionError::NoPorts)?;
        let mut negotiation = Negotiation::new(ip, ports, &mut cx.random);
        negotiation.secure = view.encrypted;
        let view = CallState { off_network: true, ..view };
        let call =
            Live { view, reported: None, negotiation, offer: None, pck: None, control: None };
        Ok(self.call.insert(call.into()))
    }

    fn request(&mut self, cx: &mut Context) {
        let Some(call) = &mut self.call else { return };
        let control = call.view.transmission_control.then(ControlParams::default);
        let kind = Kind::Setup {
            manual: call.view.commencement == Commencement::Manual,
            offer: call.negotiation.offer(true, control).encode().into(),
            location: cx.config.location.as_ref().map(|it| it.encode().into()),
        };
        self.send(kind);
        self.enter(cx, State::P2, Timer::Tfp1);
    }

    /// Offers the call again, as a new one in clear. False if the policy forbids that.
    fn request_in_clear(&mut self, cx: &mut Context) -> bool {
        let allowed = cx.config.encryption.allows_clear(Priority::Normal);
        let Some(call) = self.call.as_mut().filter(|it| it.view.encrypted && allowed) else {
            return false;
        };
        (call.view.encrypted, call.negotiation.secure) = (false, false);
        (call.pck, call.negotiation.key) = (None, None);
        self.last.call = self.last.call.wrapping_add(1);
        self.request(cx);
        true
    }

    pub(super) fn on_reject(&mut self, cx: &mut Context, reason: Reason) {
        if reason != Reason::MediaFailure || !self.request_in_clear(cx) {
            self.end(cx, Ending::Rejected(reason));
        }
    }

    pub(super) fn on_accept(&mut self, cx: &mut Context, answer: &[u8]) {
        let encrypted = self.call.as_ref().is_some_and(|it| it.view.encrypted);
        self.send(Kind::AcceptAck);
        match self.read(answer).filter(|it| it.is_secure() == encrypted) {
            Some(answer) => {
                self.connect(cx, &answer);
                self.enter(cx, State::P4, Timer::Tfp5);
            }
            None => self.release(cx, Ending::Remote(Some(Release::NoMedia))),
        }
    }

    /// 10.3.2.4.3.1, 10.3.2.4.3.2, 10.3.2.4.4.1
    pub(super) fn terminate(
        &mut self,
        cx: &mut Context,
        config: &OffNetwork,
        invitation: Invitation<'_>,
    ) {
        let Invitation { id, manual, automatic, offer, location } = invitation;
        let usable = |it: &Sdp| {
            cx.check_offer(it, Priority::Normal).is_ok() && it.is_secure() == it.key.is_some()
        };
        let Some(offer) = self.read(offer).filter(usable) else {
            return self.reject(cx, Reason::MediaFailure);
        };
        let (peer, key) = (self.last.caller.clone(), offer.key.clone());
        let commencement = if manual { Commencement::Manual } else { Commencement::Automatic };
        let view = CallState {
            incoming: true,
            phase: Phase::Ringing,
            encrypted: key.is_some(),
            transmission_control: offer.control().is_some(),
            location: location.and_then(|it| Location::decode(it).ok()),
            ..Call::state(cx, id, peer.clone(), commencement, false)
        };
        let Ok(call) = self.open(cx, config, view) else {
            return self.reject(cx, Reason::MediaFailure);
        };
        call.offer = Some((offer, automatic));
        match key {
            Some(message) => {
                let work =
                    Work::Open { message, from: peer.to_string(), purpose: Purpose::Private };
                cx.keys.jobs.waiting.push_front((Task::Call(id), work));
            }
            None => self.commence(cx),
        }
    }

    pub fn on_key(&mut self, cx: &mut Context, done: Result<Done, KeyError>) {
        let Some(call) = &mut self.call else { return };
        let cause = match done {
            Ok(Done::Sealed(message)) => {
                call.negotiation.key = Some(message);
                return self.request(cx);
            }
            Ok(Done::Opened(opened)) if cx.keys.is_new(cx.now, &opened) => {
                call.pck = Some(MediaKeys::Private { key: opened.key, initiator: false });
                return self.commence(cx);
            }
            Ok(Done::Opened(_)) => "its key message is a replay".into(),
            Err(error) => error.to_string(),
        };
        if !self.outgoing {
            self.close(cx, Ending::NoKey(cause));
            self.reject(cx, Reason::SecurityFailure);
        } else if !self.request_in_clear(cx) {
            self.end(cx, Ending::NoKey(cause));
        }
    }

    fn commence(&mut self, cx: &mut Context) {
        let automatic = self.call.as_ref().is_some_and(|it| matches!(it.offer, Some((_, true))));
        self.enter(cx, State::P5, Timer::Tfp2);
        if !automatic || self.answer(cx).is_err() {
            self.send(Kind::Ringing);
        }
    }

    /// 10.3.2.4.4.3
    pub fn answer(&mut self, cx: &mut Context) -> Result<(), ActionError> {
        let call = self
            .call
            .as_mut()
            .filter(|_| self.state == State::P5)
            .ok_or(ActionError::NotRinging)?;
        let (offer, _) = call.offer.take().ok_or(ActionError::NotRinging)?;
        let answer = call.negotiation.answer(&offer, Some(ControlParams::default())).encode();
        self.send(Kind::Accept(answer.into()));
        self.connect(cx, &offer);
        self.enter(cx, State::P5, Timer::Tfp4);
        Ok(())
    }

    pub(super) fn reject(&mut self, cx: &mut Context, reason: Reason) {
        self.send(Kind::Reject(disclosed(cx, reason)));
        self.enter(cx, State::P1, Timer::Tfp7);
    }

    /// A description with speech or video. Its media is placed at the peer's own host, so that
    /// nobody can aim a stream at a third party.
    fn read(&self, bytes: &[u8]) -> Option<Sdp> {
        let mut description = Sdp::decode(bytes).ok()?;
        description.set_address(self.address.ip());
        (description.audio().is_some() || description.video().is_some()).then_some(description)
    }

    fn connect(&mut self, cx: &mut Context, remote: &Sdp) {
        self.set_phase(cx, Phase::Active);
        let Some(Live { view, negotiation, pck, control, .. }) = self.call.as_deref_mut() else {
            return;
        };
        let mut hop = Hop::default();
        if let Some(MediaKeys::Private { key, initiator }) = pck.take() {
            hop = Hop::of_call(&key, initiator);
            cx.media.command(view.id, SessionCommand::Protect(hop.clone()));
            cx.media.command(
                view.id,
                SessionCommand::Keys(MediaKeys::Private { key, initiator }.into()),
            );
        }
        cx.media.command(view.id, SessionCommand::ReportArrivals);
        cx.media.command(view.id, SessionCommand::Configure(negotiation.settle(remote)));
        let peer = negotiation.control(remote).map(|it| it.address);
        view.transmission_control = peer.is_some();
        let control = control.insert(Control::new(cx, view.id, peer, hop, self.timing.clone()));
        control.set_sending(cx, view.sending == Sending::Requesting);
    }
}
