//! The media sockets of one call, read by one task at a cost that does not grow with their number.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Instant;

use bytes::Bytes;
use sightline_media::{Drops, Port, Transmit};
use socket2::SockRef;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::coop::has_budget_remaining;
use tokio::time::Sleep;

use super::Dscp;
use super::counters::{Counters, Tally};
use super::orders::{self, Orders};
use super::ports::MediaSockets;

/// The longest UDP datagram.
pub const MAX_DATAGRAM: usize = 65_535;
/// Inputs that a call's task handles before it lets other tasks run.
pub(super) const TURN: usize = 64;

thread_local! {
    /// Where a datagram is read to: one for each thread, and not for each call.
    static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; MAX_DATAGRAM]);
}

/// Reads a datagram of any length. A task that waits here holds no buffer.
pub fn poll_datagram(
    socket: &UdpSocket,
    context: &mut Context<'_>,
) -> Poll<std::io::Result<(SocketAddr, Vec<u8>)>> {
    BUFFER.with_borrow_mut(|buffer| {
        let mut buffer = ReadBuf::new(buffer);
        socket.poll_recv_from(context, &mut buffer).map_ok(|from| (from, buffer.filled().to_vec()))
    })
}

/// A datagram that arrived for the leg `leg`.
pub(super) struct Datagram<K> {
    pub leg: K,
    pub port: Port,
    pub from: SocketAddr,
    pub payload: Bytes,
}

/// Sockets in fours, each four under a key `K`.
pub(super) struct Sockets<K> {
    legs: BTreeMap<K, Vec<(UdpSocket, Waker)>>,
    /// Sockets that may have more to read, served in turn.
    readable: VecDeque<(K, Port)>,
    /// A socket's waker names it here, once for each time that it ran dry.
    woken: Orders<(K, Port)>,
    wake: mpsc::UnboundedSender<(K, Port)>,
    tally: Tally,
}

struct SocketWaker<K>(mpsc::UnboundedSender<(K, Port)>, (K, Port));

impl<K: Copy> Wake for SocketWaker<K> {
    fn wake(self: Arc<Self>) {
        // This fails only once the task has ended.
        let _ = self.0.send(self.1);
    }
}

impl<K: Copy + Ord + Send + Sync + 'static> Sockets<K> {
    pub fn new() -> Self {
        let (wake, woken) = orders::channel();
        Self {
            legs: BTreeMap::new(),
            readable: VecDeque::new(),
            woken,
            wake,
            tally: Tally::default(),
        }
    }

    pub fn add(&mut self, leg: K, sockets: MediaSockets) {
        let registered = Port::ALL.into_iter().zip(sockets.0).map(|(port, socket)| {
            let waker = Waker::from(Arc::new(SocketWaker(self.wake.clone(), (leg, port))));
            UdpSocket::from_std(socket).map(|socket| (socket, waker))
        });
        match registered.collect() {
            Ok(sockets) => _ = self.legs.insert(leg, sockets),
            Err(error) => tracing::error!(%error, "a call leg will have no media"),
        }
        self.readable.extend(Port::ALL.map(|port| (leg, port)));
    }

    pub fn remove(&mut self, leg: K) {
        self.legs.remove(&leg);
    }

    /// Marks all that the present sockets send from now on.
    pub fn mark(&self, dscp: Dscp) {
        self.legs.values().flatten().for_each(|(socket, _)| dscp.apply(socket.into()));
    }

    /// The next datagram. With `None`, the task is woken when there is one.
    pub fn receive(&mut self, context: &mut Context<'_>) -> Option<Datagram<K>> {
        while let Poll::Ready(Some(socket)) = self.woken.poll(context) {
            self.readable.push_back(socket);
        }
        while let Some((leg, port)) = self.readable.pop_front() {
            // Past the task's share of work, every socket would pretend to be dry and wake it.
            if !has_budget_remaining() {
                self.readable.push_front((leg, port));
                context.waker().wake_by_ref();
                break;
            }
            let Some(sockets) = self.legs.get(&leg) else { continue };
            let (socket, waker) = &sockets[port as usize];
            match poll_datagram(socket, &mut Context::from_waker(waker)) {
                Poll::Ready(Ok((from, payload))) => {
                    self.readable.push_back((leg, port));
                    self.tally.received += 1;
                    return Some(Datagram { leg, port, from, payload: payload.into() });
                }
                // Some systems report an earlier datagram's fate here. The socket still works.
                Poll::Ready(Err(_)) => waker.wake_by_ref(),
                Poll::Pending => {}
            }
        }
        None
    }

    /// Sends at once or not at all: media that waits for a full socket is too late anyway.
    pub fn send(&mut self, leg: K, Transmit { port, to, payload }: Transmit) {
        // Tokio's own `try_send_to` would refuse a socket that its reactor has not yet looked at.
        let socket = self.legs.get(&leg).map(|sockets| SockRef::from(&sockets[port as usize].0));
        match socket.map(|socket| socket.send_to(&payload, &to.into())) {
            Some(Ok(_)) => self.tally.sent += 1,
            _ => self.tally.unsent += 1,
        }
    }

    /// Adds what has happened to the process's counters.
    pub fn account(&mut self, drops: Drops) {
        Counters::global().add(std::mem::take(&mut self.tally), drops);
    }
}

/// The timer of a call's task.
pub(super) struct Alarm(Pin<Box<Sleep>>);

impl Alarm {
    pub fn new() -> Self {
        Self(Box::pin(tokio::time::sleep_until(now().into())))
    }

    /// Whether `due` has come. If not, the task is woken when it has.
    pub fn has_rung(&mut self, due: Option<Instant>, context: &mut Context<'_>) -> bool {
        let Some(due) = due else { return false };
        if due <= now() {
            return true;
        }
        if self.0.deadline() != due.into() {
            self.0.as_mut().reset(due.into());
        }
        self.0.as_mut().poll(context).is_ready()
    }
}

/// The time by the clock that [`Alarm`] follows.
pub fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}
