//! A receiver inside the relay's task, which turns one transmission into a feed.

use std::net::{Ipv4Addr, SocketAddr};
use std::task::Context;
use std::time::Instant;

use sightline_media::{
    Feedback, LegMedia, MemberId, ReceptionId, Relay, RelayCommand, Session, SessionCommand,
    SpeechFormat, Ssrc, Stream, Transmit, VideoFormat,
};

use super::Feed;

/// Stands for both ends of a leg that has no sockets.
const NOWHERE: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);
const RECEPTION: ReceptionId = ReceptionId(0);

/// To the relay it is a member like any other, with a client's session behind it.
pub(super) struct Reader {
    pub feed: Feed,
    member: MemberId,
    session: Session,
}

/// The member that reads `sender`, and the other way round. The server counts its own up from 0.
pub(super) fn counterpart(member: MemberId) -> MemberId {
    MemberId(!member.0)
}

fn leg() -> LegMedia {
    fn stream<F>(format: F) -> Option<Stream<F>> {
        Some(Stream {
            rtp: NOWHERE,
            rtcp: NOWHERE,
            send_payload_type: 96,
            receive_payload_type: 96,
            send: true,
            receive: true,
            format,
        })
    }
    let feedback = Feedback { nack: true, pli: true, fir: false, tmmbr: true };
    LegMedia {
        audio: stream(SpeechFormat { octet_aligned: true, highest_mode: 8 }),
        video: stream(VideoFormat { feedback, orientation_id: Some(1), ..VideoFormat::default() }),
    }
}

impl Reader {
    /// Joins the call and connects to `sender`.
    pub fn join(now: Instant, relay: &mut Relay, sender: MemberId) -> Self {
        let (member, mut session) = (counterpart(sender), Session::new(now, Ssrc(rand::random())));
        relay.handle_command(now, RelayCommand::Configure(member, leg()));
        relay.handle_command(now, RelayCommand::Connect { sender, receiver: member });
        session.handle_command(now, SessionCommand::Configure(leg()));
        let start = SessionCommand::StartReceiving { id: RECEPTION, audio: None, video: None };
        session.handle_command(now, start);
        Self { feed: Feed::new(), member, session }
    }

    pub fn leave(self, now: Instant, relay: &mut Relay) {
        relay.handle_command(now, RelayCommand::Remove(self.member));
    }

    /// Takes what the relay sends it.
    pub fn receive(
        &mut self,
        now: Instant,
        relay: &mut Relay,
        Transmit { port, payload, .. }: Transmit,
    ) {
        self.session.handle_datagram(now, port, NOWHERE, payload);
        self.flush(now, relay);
    }

    /// Does what is due, and what the feed's viewers want.
    pub fn tend(&mut self, now: Instant, relay: &mut Relay, context: &mut Context<'_>) {
        while self.feed.poll_keyframe_request(context).is_ready() {
            self.session.request_keyframe(now, RECEPTION);
        }
        if self.poll_timeout().is_some_and(|due| due <= now) {
            relay.set_viewers(self.member, self.feed.viewers());
            self.session.limit_reception(RECEPTION, self.feed.rate_limit());
            self.session.handle_timeout(now);
            self.feed.set_health(self.session.health(now, RECEPTION).unwrap_or_default());
        }
        self.flush(now, relay);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.session.poll_timeout()
    }

    fn flush(&mut self, now: Instant, relay: &mut Relay) {
        while let Some((_, frame)) = self.session.poll_frame() {
            self.feed.publish(frame);
        }
        while let Some(Transmit { port, payload, .. }) = self.session.poll_transmit() {
            relay.handle_datagram(now, self.member, port, NOWHERE, payload);
        }
        // It has PLI, and the relay's silence would be its own.
        while self.session.poll_event().is_some() {}
    }
}
