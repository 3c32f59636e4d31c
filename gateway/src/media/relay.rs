//! Runs a [`Relay`] on real sockets.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::task::{Context, Poll};

use sightline_media::{MemberId, Relay, RelayCommand, RelayEvent, Ssrc};
use tokio::sync::mpsc::UnboundedSender;

use super::orders::{self, Orders};
use super::ports::MediaSockets;
use super::sharing::Sharing;
use super::sockets::{Alarm, Datagram, Sockets, TURN, now};
use super::{Counters, Dscp, Feed};

/// The media distribution of one call. No method waits, and dropping it closes the sockets.
#[derive(Debug)]
pub struct RelayHandle(UnboundedSender<Order>);

enum Order {
    Add(MemberId, MediaSockets),
    Command(RelayCommand),
    Mark(Dscp),
    Witness(MemberId, Option<Feed>),
}

impl RelayHandle {
    /// Starts the call's task. `on_event` runs on that task and must not block.
    pub fn spawn(on_event: impl FnMut(RelayEvent) + Send + 'static) -> Self {
        let (sender, orders) = orders::channel();
        let relay = Relay::new(now(), Ssrc(rand::random()));
        let mut task = Task {
            relay,
            sharing: Sharing::default(),
            witnessed: BTreeMap::new(),
            orders,
            sockets: Sockets::new(),
            alarm: Alarm::new(),
            on_event,
        };
        tokio::spawn(poll_fn(move |context| task.poll(context)));
        Self(sender)
    }

    /// Gives the relay a member's sockets, which [`RelayCommand::Remove`] closes.
    pub fn add_member(&self, member: MemberId, sockets: MediaSockets) {
        let _ = self.0.send(Order::Add(member, sockets));
    }

    /// Marks all that is sent to the present members from now on.
    pub fn mark(&self, dscp: Dscp) {
        let _ = self.0.send(Order::Mark(dscp));
    }

    /// Publishes what a member is permitted to send in `feed`, or stops that.
    pub fn witness(&self, member: MemberId, feed: Option<Feed>) {
        let _ = self.0.send(Order::Witness(member, feed));
    }

    /// Passes on an order. It takes effect before any packet that arrives after this call.
    pub fn command(&self, command: RelayCommand) {
        let _ = self.0.send(Order::Command(command));
    }
}

struct Task<F> {
    relay: Relay,
    sharing: Sharing,
    witnessed: BTreeMap<MemberId, Feed>,
    orders: Orders<Order>,
    sockets: Sockets<MemberId>,
    alarm: Alarm,
    on_event: F,
}

impl<F: FnMut(RelayEvent)> Task<F> {
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let mut busy = true;
        for _ in 0..TURN {
            // Read first: whatever was ordered before this datagram came is then in the queue.
            let datagram = self.sockets.receive(context);
            while let Poll::Ready(order) = self.orders.poll(context) {
                let Some(order) = order else { return Poll::Ready(()) };
                self.obey(order);
            }
            busy = datagram.is_some();
            if let Some(Datagram { leg, port, from, payload }) = datagram {
                self.relay.handle_datagram(now(), leg, port, from, payload);
            }
            self.flush();
            if !busy {
                break;
            }
        }
        self.sharing.tend(now(), &mut self.relay, context);
        for (&member, feed) in &self.witnessed {
            while feed.poll_keyframe_request(context).is_ready() {
                self.relay.request_witnessed_keyframe(now(), member);
            }
        }
        self.flush();
        let due = self.relay.poll_timeout().into_iter().chain(self.sharing.poll_timeout()).min();
        if self.alarm.has_rung(due, context) {
            self.relay.handle_timeout(now());
            Counters::global().add_losses(self.relay.take_losses());
            self.flush();
            busy = true;
        }
        self.sockets.account(self.relay.take_drops());
        if busy {
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }

    fn obey(&mut self, order: Order) {
        match order {
            Order::Add(member, sockets) => {
                if let Some(address) = sockets.video_address() {
                    self.sharing.add(member, address);
                }
                self.sockets.add(member, sockets);
            }
            Order::Mark(dscp) => self.sockets.mark(dscp),
            Order::Witness(member, feed) => {
                self.relay.set_witnessed(member, feed.is_some());
                self.witnessed.remove(&member);
                self.witnessed.extend(feed.map(|feed| (member, feed)));
            }
            Order::Command(command) => {
                if let RelayCommand::Remove(member) = command {
                    self.sockets.remove(member);
                }
                self.sharing.obey(now(), &mut self.relay, command);
            }
        }
    }

    fn flush(&mut self) {
        while let Some((member, transmit)) = self.relay.poll_transmit() {
            if let Some(transmit) = self.sharing.divert(now(), &mut self.relay, member, transmit) {
                self.sockets.send(member, transmit);
            }
        }
        while let Some((member, frame)) = self.relay.poll_frame() {
            if let Some(feed) = self.witnessed.get(&member) {
                feed.publish(frame);
                // Its one viewer is there from the start.
                feed.forget_pictures();
            }
        }
        while let Some(event) = self.relay.poll_event() {
            (self.on_event)(event);
        }
    }
}
