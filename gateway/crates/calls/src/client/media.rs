//! The media plane of one answered call at a client.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use sightline_media::{ReceptionId, SessionCommand, Sources, Ssrc};
use sightline_wire::{
    McVideoId,
    sdp::{ControlMedia, ControlParams},
};

use super::{Attempt, CallState, ClientEvent, Context};
use crate::{
    CallId,
    transmission::{
        Dialect, Participant, ParticipantConfig, Reception, Sending, Start, StreamView,
        participant::Output,
    },
};

/// How often a client behind NAT opens it for the server's control messages, and with what: an
/// empty receiver report.
pub(super) const NAT_KEEP_ALIVE: (Duration, &[u8]) =
    (Duration::from_secs(5), &[0x80, 201, 0, 1, 0, 0, 0, 0]);
/// The one reception of a call without transmission control.
const PEER: ReceptionId = ReceptionId(0);

pub(super) enum Media {
    /// TS 24.281 10.2.3: either side sends when it likes.
    Free { peer: Option<McVideoId>, sources: Sources, sending: bool, receiving: bool },
    /// TS 24.581.
    Controlled { participant: Box<Participant>, server: SocketAddr, keep_alive: Option<Instant> },
}

impl Media {
    /// `peer` is the other party, unless it only watches.
    pub fn free(cx: &mut Context, call: CallId, peer: Option<McVideoId>) -> Self {
        let mut media = Self::Free {
            peer: peer.clone(),
            sources: own_sources(cx),
            sending: false,
            receiving: false,
        };
        peer.iter().for_each(|peer| _ = media.set_receiving(cx, call, peer, true));
        media
    }

    /// `ours` and `theirs` are the control lines of the two descriptions.
    pub fn controlled(
        cx: &mut Context,
        ours: ControlParams,
        theirs: &ControlMedia,
        broadcast: bool,
    ) -> Self {
        let (own, params) = (own_sources(cx), theirs.params);
        let sources = Sources {
            audio: params.audio_ssrc.map_or(own.audio, Ssrc),
            video: params.video_ssrc.map_or(own.video, Ssrc),
        };
        let start = match (ours.implicit_request, params.implicit_request, params.granted) {
            (true, _, true) => Start::Granted(sources),
            (true, true, false) => Start::Requested,
            _ => Start::Idle,
        };
        let config = ParticipantConfig {
            user: cx.config.id.clone(),
            own_ssrc: Ssrc(ours.transmission_ssrc.unwrap_or_default()),
            peer_ssrc: params.transmission_ssrc.map(Ssrc),
            sources,
            priority: params.priority,
            reception_priority: params.reception_priority,
            queueing: ours.queueing && params.queueing,
            broadcast,
            start,
            auto_receive: cx.config.max_streams > 0,
            max_streams: cx.config.max_streams,
            dialect: Dialect::default(),
        };
        let participant = Box::new(Participant::new(cx.now, config));
        Self::Controlled {
            participant,
            server: theirs.address,
            keep_alive: cx.behind_nat.then_some(cx.now),
        }
    }

    pub fn set_sending(&mut self, cx: &mut Context, call: CallId, wanted: bool) {
        match self {
            Self::Free { sources, sending, .. } if *sending != wanted => {
                *sending = wanted;
                cx.media.command(
                    call,
                    if wanted {
                        SessionCommand::StartSending(*sources)
                    } else {
                        SessionCommand::StopSending
                    },
                );
            }
            Self::Free { .. } => {}
            Self::Controlled { participant, .. } if wanted => participant.transmit(cx.now),
            Self::Controlled { participant, .. } => participant.end_transmit(cx.now),
        }
    }

    /// False if `sender` has no transmission.
    pub fn set_receiving(
        &mut self,
        cx: &mut Context,
        call: CallId,
        sender: &McVideoId,
        wanted: bool,
    ) -> bool {
        match self {
            Self::Free { peer, receiving, .. } => {
                if peer.as_ref() == Some(sender) && std::mem::replace(receiving, wanted) != wanted {
                    let start =
                        SessionCommand::StartReceiving { id: PEER, audio: None, video: None };
                    cx.media.command(
                        call,
                        if wanted { start } else { SessionCommand::StopReceiving(PEER) },
                    );
                }
                peer.as_ref() == Some(sender)
            }
            Self::Controlled { participant, .. } if wanted => participant.receive(cx.now, sender),
            Self::Controlled { participant, .. } => participant.end_receive(cx.now, sender),
        }
    }

    /// False without transmission control.
    pub fn revoke(&mut self, now: Instant, sender: &McVideoId) -> bool {
        let Self::Controlled { participant, .. } = self else { return false };
        participant.revoke(now, sender);
        true
    }

    /// Follows a new description from the server.
    pub fn relocate(&mut self, theirs: Option<&ControlMedia>) {
        if let (Self::Controlled { server, .. }, Some(theirs)) = (self, theirs) {
            *server = theirs.address;
        }
    }

    pub fn on_control(&mut self, now: Instant, from: SocketAddr, bytes: &[u8]) {
        if let Self::Controlled { participant, server, .. } = self
            && from == *server
            && let Err(error) = participant.handle_datagram(now, bytes)
        {
            tracing::debug!(%error, "a control datagram was dropped");
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        let Self::Controlled { participant, keep_alive, .. } = self else { return None };
        participant.poll_timeout().into_iter().chain(*keep_alive).min()
    }

    /// Does what is due, and carries out what transmission control has decided.
    pub fn flush(&mut self, cx: &mut Context, state: &CallState) {
        let Self::Controlled { participant, server, keep_alive } = self else { return };
        let call = state.id;
        participant.set_priority(cx.priority(&state.peer));
        participant.handle_timeout(cx.now);
        if keep_alive.is_some_and(|it| it <= cx.now) {
            cx.send_control(call, *server, NAT_KEEP_ALIVE.1);
            *keep_alive = Some(cx.now + NAT_KEEP_ALIVE.0);
        }
        while let Some(output) = participant.poll() {
            match output {
                Output::Send(bytes) => cx.send_control(call, *server, &bytes),
                Output::Media(command) => cx.media.command(call, command),
                Output::RevokeFailed(user, reason) => cx.events.push_back(ClientEvent::Refused(
                    user,
                    Attempt::Revoke(reason.sentence),
                    None,
                )),
                Output::Changed => {}
            }
        }
    }

    pub fn view(&self) -> (Sending, Vec<StreamView>) {
        match self {
            Self::Free { peer, sending, receiving, .. } => {
                let state = if *receiving { Reception::Receiving } else { Reception::Closed };
                let sending =
                    if *sending { Sending::Granted { duration: None } } else { Sending::Idle };
                (
                    sending,
                    peer.clone()
                        .map(|sender| StreamView { sender, id: PEER, state })
                        .into_iter()
                        .collect(),
                )
            }
            Self::Controlled { participant, .. } => {
                (participant.sending(), participant.streams().cloned().collect())
            }
        }
    }
}

fn own_sources(cx: &mut Context) -> Sources {
    Sources { audio: Ssrc(cx.random.number()), video: Ssrc(cx.random.number()) }
}
