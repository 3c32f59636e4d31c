//! Runs a [`Session`] on real sockets, between a camera's feed and those of its receptions.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::task::{Context, Poll};

use sightline_media::{Port, ReceptionId, Session, SessionCommand, SessionEvent, Ssrc};
use tokio::sync::mpsc::UnboundedSender;

use super::Dscp;
use super::feed::{Feed, Viewer};
use super::neighbours::{Listing, Share};
use super::orders::{self, Orders};
use super::ports::MediaSockets;
use super::sockets::{Alarm, Datagram, Sockets, TURN, now};

/// A client's media for one call. No method waits, and dropping it closes the sockets.
#[derive(Debug)]
pub struct SessionHandle {
    orders: UnboundedSender<Order>,
    video: Option<SocketAddr>,
    listing: Option<Listing>,
}

pub(super) enum Order {
    Command(Box<SessionCommand>, Option<Feed>),
    Mark(Dscp),
    Share(Share),
}

impl SessionHandle {
    /// Starts the call's task, which watches `camera` only while it is sending. `on_event` runs on
    /// that task and must not block.
    pub fn spawn(
        sockets: MediaSockets,
        camera: Feed,
        on_event: impl FnMut(SessionEvent) + Send + 'static,
    ) -> Self {
        let (sender, orders) = orders::channel();
        let mut task = Task {
            session: Session::new(now(), Ssrc(rand::random())),
            orders,
            sockets: Sockets::new(),
            alarm: Alarm::new(),
            camera,
            sending: None,
            receptions: BTreeMap::new(),
            peer: None,
            shares: Vec::new(),
            on_event,
        };
        let video = sockets.video_address();
        task.sockets.add((), sockets);
        tokio::spawn(poll_fn(move |context| task.poll(context)));
        Self { orders: sender, video, listing: None }
    }

    /// Lets a relay in this process hand it frames in the place of packets. Not for lent sockets,
    /// whose next call may begin at the relay before this one has ended here.
    pub fn accept_shares(&mut self) {
        self.listing = self.video.map(|video| Listing::new(video, self.orders.clone()));
    }

    /// Passes on an order. It takes effect before any packet or frame that comes after this call.
    /// A reception that is started this way has no feed: see [`Self::start_receiving`].
    pub fn command(&self, command: SessionCommand) {
        let _ = self.orders.send(Order::Command(command.into(), None));
    }

    /// Marks all that is sent from now on.
    pub fn mark(&self, dscp: Dscp) {
        let _ = self.orders.send(Order::Mark(dscp));
    }

    /// [`SessionCommand::StartReceiving`], with the feed to publish into until the reception stops.
    pub fn start_receiving(
        &self,
        id: ReceptionId,
        audio: Option<Ssrc>,
        video: Option<Ssrc>,
        feed: Feed,
    ) {
        let _ = self.orders.send(Order::Command(
            SessionCommand::StartReceiving { id, audio, video }.into(),
            Some(feed),
        ));
    }
}

struct Task<F> {
    session: Session,
    orders: Orders<Order>,
    sockets: Sockets<()>,
    alarm: Alarm,
    camera: Feed,
    sending: Option<Viewer>,
    /// Each with the SSRC of its video, if that was named.
    receptions: BTreeMap<ReceptionId, (Feed, Option<Ssrc>)>,
    /// The peer's video port. Shares from any other are ignored, as its packets would be.
    peer: Option<SocketAddr>,
    shares: Vec<Share>,
    on_event: F,
}

impl<F: FnMut(SessionEvent)> Task<F> {
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        for _ in 0..TURN {
            // Read first: whatever was ordered before these came is then in the queue.
            let datagram = self.sockets.receive(context);
            let mut frame = match self.sending.as_mut().map(|viewer| viewer.poll_recv(context)) {
                Some(Poll::Ready(frame)) => frame,
                _ => None,
            };
            let mut busy = datagram.is_some() || frame.is_some();
            while let Poll::Ready(order) = self.orders.poll(context) {
                match order {
                    Some(Order::Command(command, feed)) => self.obey(*command, feed),
                    Some(Order::Mark(dscp)) => self.sockets.mark(dscp),
                    Some(Order::Share(share)) => self.shares.push(share),
                    None => return Poll::Ready(()),
                }
                self.lead_shares();
                frame.take_if(|_| self.sending.is_none());
                busy = true;
            }
            if let Some(frame) = frame {
                self.session.send_frame(now(), &frame);
            }
            if let Some(datagram) = datagram {
                self.receive(datagram);
            }
            for (&id, (feed, _)) in &self.receptions {
                if feed.poll_keyframe_request(context).is_ready() {
                    if !self.shares.iter().any(|share| share.tap.request_keyframe(feed)) {
                        self.session.request_keyframe(now(), id);
                    }
                    busy = true;
                }
            }
            if self.alarm.has_rung(self.session.poll_timeout(), context) {
                self.handle_timeout();
                busy = true;
            }
            self.flush();
            if !busy {
                return Poll::Pending;
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }

    fn handle_timeout(&mut self) {
        for (&id, (feed, _)) in &self.receptions {
            self.session.limit_reception(id, feed.rate_limit());
            // A reception that is shared gets no packets, and its health from the reader.
            if let Some(health) = self.session.health(now(), id).filter(|it| it.packets > 0) {
                feed.set_health(health);
            }
        }
        self.session.handle_timeout(now());
        self.sending.iter().for_each(|viewer| viewer.limit_rate(self.session.rate_limit()));
    }

    /// Leads each share to the reception that would have got its packets.
    fn lead_shares(&mut self) {
        self.shares.retain(|share| share.tap.is_open());
        for Share { from, sources, tap } in &self.shares {
            let named = |ssrc| self.receptions.values().find(|(_, video)| *video == ssrc);
            let reception = named(Some(sources.video)).or_else(|| named(None));
            tap.lead(reception.filter(|_| self.peer == Some(*from)).map(|(feed, _)| feed));
        }
    }

    fn obey(&mut self, command: SessionCommand, feed: Option<Feed>) {
        match command {
            SessionCommand::StartReceiving { id, video, .. } => {
                self.receptions.extend(feed.map(|feed| (id, (feed, video))))
            }
            SessionCommand::Configure(ref media) => {
                self.peer = media.video.as_ref().map(|video| video.rtp)
            }
            SessionCommand::StopReceiving(id) => _ = self.receptions.remove(&id),
            _ => {}
        }
        self.session.handle_command(now(), command);
        if self.session.is_sending() != self.sending.is_some() {
            self.sending = self.session.is_sending().then(|| self.camera.subscribe_live());
            // The new viewer has asked already.
            self.session.take_keyframe_request();
        }
    }

    fn receive(&mut self, Datagram { port, from, payload, .. }: Datagram<()>) {
        if port == Port::AudioRtp {
            for (&id, (feed, _)) in &self.receptions {
                self.session.set_listening(id, feed.is_watched());
            }
        }
        self.session.handle_datagram(now(), port, from, payload);
    }

    fn flush(&mut self) {
        while let Some(transmit) = self.session.poll_transmit() {
            self.sockets.send((), transmit);
        }
        while let Some((id, frame)) = self.session.poll_frame() {
            if let Some((feed, _)) = self.receptions.get(&id) {
                feed.publish(frame);
            }
        }
        if let (true, Some(viewer)) = (self.session.take_keyframe_request(), &self.sending) {
            viewer.request_keyframe();
        }
        while let Some(event) = self.session.poll_event() {
            (self.on_event)(event);
        }
        self.sockets.account(self.session.take_drops());
    }
}
