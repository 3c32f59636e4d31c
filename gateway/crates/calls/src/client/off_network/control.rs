//! Transmission control between two clients (TS 24.581 7).
//!
//! Both may send at once, so each grants whatever the other asks. One whose request is not answered
//! takes the permission itself.

use std::{net::SocketAddr, time::Instant};

use sightline_media::{ReceptionId, SessionCommand, Sources, Ssrc};
use sightline_security::Hop;
use sightline_wire::control::{Dialect, Fields, Kind, Message, Source};

use super::config::{Timer, Timing};
use crate::{
    CallId,
    client::{CallState, Context},
    transmission::{Reason, Reception, Sending, StreamView},
};

/// The one reception of a call.
const PEER: ReceptionId = ReceptionId(0);
/// C201: the sends of a request.
const REQUESTS: u64 = 3;

pub(super) struct Control {
    call: CallId,
    /// The peer's control port. Without one, either side sends when it likes.
    peer: Option<SocketAddr>,
    hop: Hop,
    timing: Timing,
    sources: Sources,
    sending: Sending,
    /// Our unanswered request or release, when it is due again, and how many sends are left.
    pending: Option<(Message, Instant, u64)>,
    /// The sequence numbers of our last message and of the peer's.
    sequence: u16,
    heard: Option<u16>,
    peer_sends: bool,
    /// Our user has closed the peer's transmission.
    closed: bool,
    /// What the media plane has been told: whether to send, and whether to receive.
    running: (bool, bool),
}

impl Control {
    pub fn new(
        cx: &mut Context,
        call: CallId,
        peer: Option<SocketAddr>,
        hop: Hop,
        timing: Timing,
    ) -> Self {
        Self {
            call,
            peer,
            hop,
            timing,
            sources: Sources { audio: Ssrc(cx.random.number()), video: Ssrc(cx.random.number()) },
            sending: Sending::Idle,
            pending: None,
            sequence: 0,
            heard: None,
            peer_sends: peer.is_none(),
            closed: false,
            running: (false, false),
        }
    }

    pub fn set_sending(&mut self, cx: &Context, wanted: bool) {
        let active = matches!(self.sending, Sending::Requesting | Sending::Granted { .. });
        self.sending = match (wanted, active) {
            (true, true) => return,
            (true, false) => Sending::Requesting,
            (false, _) => Sending::Idle,
        };
        if wanted == active {
            return;
        }
        self.sequence = self.sequence.wrapping_add(1);
        let fields = Fields {
            user: Some(cx.config.id.clone()),
            sequence: Some(self.sequence),
            audio_ssrc: Some(self.sources.audio.0),
            video_ssrc: Some(self.sources.video.0),
            ..Fields::default()
        };
        let (kind, sends) = match wanted {
            true => (Kind::TransmissionRequest, REQUESTS),
            false => (Kind::TransmissionRelease, self.timing.sends(Timer::Tfp3)),
        };
        let message = Message { kind, wants_ack: !wanted, ssrc: self.sources.audio.0, fields };
        self.pending = Some((message, cx.now, if self.peer.is_some() { sends } else { 0 }));
    }

    /// False if the peer has no transmission.
    pub fn set_receiving(&mut self, wanted: bool) -> bool {
        self.closed = self.peer_sends && !wanted;
        self.peer_sends
    }

    /// RTP has come after a pause, so the peer sends, whether or not its request arrived.
    pub fn on_rtp(&mut self) {
        self.peer_sends = true;
    }

    pub fn receive(&mut self, cx: &mut Context, from: SocketAddr, datagram: &[u8]) {
        let opened = self.hop.open(datagram).filter(|_| Some(from) == self.peer);
        for message in opened.and_then(|it| Message::decode_all(&it).ok()).unwrap_or_default() {
            self.take(cx, &message);
        }
    }

    fn take(&mut self, cx: &mut Context, message: &Message) {
        let Fields { sequence, user, audio_ssrc, video_ssrc, .. } = message.fields.clone();
        let asking = self.sending == Sending::Requesting;
        match message.kind {
            Kind::TransmissionRequest | Kind::TransmissionRelease => {
                let requests = message.kind == Kind::TransmissionRequest;
                if sequence
                    .zip(self.heard)
                    .is_none_or(|(new, old)| new.wrapping_sub(old) as i16 > 0)
                {
                    (self.heard, self.peer_sends, self.closed) = (sequence, requests, false);
                }
                if requests {
                    let fields =
                        Fields { sequence, user, audio_ssrc, video_ssrc, ..Fields::default() };
                    self.reply(cx, Kind::TransmissionGranted, fields);
                }
            }
            Kind::TransmissionGranted
                if asking && sequence.is_none_or(|it| it == self.sequence) =>
            {
                (self.sending, self.pending) = (Sending::Granted { duration: None }, None)
            }
            Kind::TransmissionRejected if asking => {
                let reason = Reason { cause: None, sentence: "The other side refused it.".into() };
                (self.sending, self.pending) = (Sending::Refused(reason), None)
            }
            Kind::Ack => _ = self.pending.take_if(|it| !asking && message.acknowledges(&it.0)),
            _ => {}
        }
        if message.wants_ack {
            self.reply(cx, Kind::Ack, message.ack(Source::Participant));
        }
    }

    fn reply(&self, cx: &mut Context, kind: Kind, fields: Fields) {
        self.send(cx, &Message { kind, wants_ack: false, ssrc: self.sources.audio.0, fields });
    }

    fn send(&self, cx: &mut Context, message: &Message) {
        let packet = message.encode(Dialect::default());
        if let Some((peer, datagram)) = self.peer.zip(self.hop.seal(&packet)) {
            cx.media.send_control(self.call, peer, &datagram);
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.pending.as_ref().map(|it| it.1)
    }

    /// Does what is due, and brings the media plane and the user's view up to date.
    pub fn settle(&mut self, cx: &mut Context, view: &mut CallState) {
        match self.pending.take_if(|it| it.1 <= cx.now) {
            Some((_, _, 0)) if self.sending == Sending::Requesting => {
                self.sending = Sending::Granted { duration: None }
            }
            Some((message, _, left @ 1..)) => {
                self.send(cx, &message);
                self.pending =
                    Some((message, cx.now + self.timing.duration(Timer::Tfp3), left - 1));
            }
            _ => {}
        }
        let wanted =
            (matches!(self.sending, Sending::Granted { .. }), self.peer_sends && !self.closed);
        let before = std::mem::replace(&mut self.running, wanted);
        let commands = [
            (
                before.0,
                wanted.0,
                SessionCommand::StartSending(self.sources),
                SessionCommand::StopSending,
            ),
            (
                before.1,
                wanted.1,
                SessionCommand::StartReceiving { id: PEER, audio: None, video: None },
                SessionCommand::StopReceiving(PEER),
            ),
        ];
        for (_, on, start, stop) in commands.into_iter().filter(|it| it.0 != it.1) {
            cx.media.command(self.call, if on { start } else { stop });
        }
        let state = if self.closed { Reception::Closed } else { Reception::Receiving };
        let stream =
            self.peer_sends.then(|| StreamView { sender: view.peer.clone(), id: PEER, state });
        (view.sending, view.streams) = (self.sending.clone(), Vec::from_iter(stream));
    }
}
