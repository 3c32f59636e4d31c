//! The MONP port, which all of a process's off-network clients share (TS 24.281 10.3.1.1.1).

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
};

use anyhow::{Context, Result};
use sightline_calls::Route;
use sightline_wire::{
    McVideoId,
    monp::{Monp, PORT},
};
use socket2::{Domain, Socket, Type};
use tokio::{net::UdpSocket, sync::mpsc, task::JoinSet};

const TIME_TO_LIVE: u32 = 255;
/// A longer datagram is cut short, and so dropped.
const MAX_DATAGRAM: usize = 16_384;
/// Messages that wait for one client. More are dropped.
const QUEUE: usize = 64;

/// Datagrams that were malformed, for nobody here, unexpected, or too many.
pub static DROPPED_MONP: AtomicU64 = AtomicU64::new(0);

type Inboxes = Mutex<HashMap<McVideoId, mpsc::Sender<(SocketAddr, Monp)>>>;

/// It is open until the last clone is dropped.
#[derive(Clone)]
pub struct MonpPort {
    /// Where it listens.
    pub address: SocketAddr,
    socket: Arc<UdpSocket>,
    inboxes: Arc<Inboxes>,
    _reader: Arc<JoinSet<()>>,
}

/// One user's share of the port.
pub struct Radio {
    port: MonpPort,
    pub inbox: mpsc::Receiver<(SocketAddr, Monp)>,
}

/// An IP address with a port, or without one for the standard's.
pub fn monp_address(text: &str) -> Option<SocketAddr> {
    let bare = || Some(SocketAddr::new(text.trim_matches(['[', ']']).parse().ok()?, PORT));
    text.parse().ok().or_else(bare)
}

impl MonpPort {
    /// `[::]` takes IPv4 too.
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let open = || {
            let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
            if address.is_ipv6() {
                socket.set_only_v6(false)?;
                socket.set_unicast_hops_v6(TIME_TO_LIVE)?;
            }
            socket.set_ttl_v4(TIME_TO_LIVE)?;
            socket.set_nonblocking(true)?;
            socket.bind(&address.into())?;
            UdpSocket::from_std(socket.into())
        };
        let socket =
            Arc::new(open().with_context(|| format!("cannot listen for MONP on {address}"))?);
        let (inboxes, mut reader) = (Arc::<Inboxes>::default(), JoinSet::new());
        reader.spawn(read(socket.clone(), inboxes.clone()));
        Ok(Self { address: socket.local_addr()?, socket, inboxes, _reader: reader.into() })
    }

    /// From now on, messages that name `user` go to the result.
    pub fn attach(&self, user: &McVideoId) -> Radio {
        let (sender, inbox) = mpsc::channel(QUEUE);
        lock(&self.inboxes).insert(user.clone(), sender);
        Radio { port: self.clone(), inbox }
    }

    /// Asks the system which address it would send from. That sends nothing.
    pub fn route(&self) -> Route {
        let bound = self.address.ip();
        Arc::new(move |peer: IpAddr| {
            let any = if peer.is_ipv4() {
                Ipv4Addr::UNSPECIFIED.into()
            } else {
                Ipv6Addr::UNSPECIFIED.into()
            };
            let own = if bound == IpAddr::from(Ipv6Addr::UNSPECIFIED) { any } else { bound };
            let socket = std::net::UdpSocket::bind((own, 0))
                .ok()
                .filter(|_| own.is_ipv4() == peer.is_ipv4())?;
            socket.connect((peer, PORT)).and_then(|()| socket.local_addr()).ok().map(|it| it.ip())
        })
    }
}

impl Radio {
    /// Never waits: what finds no room is lost, as on the way.
    pub fn send(&self, mut to: SocketAddr, message: &Monp) {
        if let (IpAddr::V4(ip), true) = (to.ip(), self.port.address.is_ipv6()) {
            to.set_ip(ip.to_ipv6_mapped().into());
        }
        let _ = socket2::SockRef::from(&*self.port.socket).send_to(&message.encode(), &to.into());
    }
}

/// Counts a drop. The log tells of the first, and then ever more rarely.
pub(super) fn count_drop() {
    let count = DROPPED_MONP.fetch_add(1, Ordering::Relaxed) + 1;
    if count.is_power_of_two() {
        tracing::info!(count, "off-network messages have been dropped");
    }
}

async fn read(socket: Arc<UdpSocket>, inboxes: Arc<Inboxes>) {
    let mut buffer = vec![0; MAX_DATAGRAM];
    loop {
        let Ok((length, mut from)) = socket.recv_from(&mut buffer).await else { continue };
        from.set_ip(from.ip().to_canonical());
        let delivered = Monp::decode(&buffer[..length]).and_then(|message| {
            let inboxes = lock(&inboxes);
            let mut open =
                [&message.callee, &message.caller].into_iter().filter_map(|it| inboxes.get(it));
            open.find(|it| !it.is_closed())?.try_send((from, message.clone())).ok()
        });
        if delivered.is_none() {
            count_drop();
        }
    }
}

fn lock(inboxes: &Inboxes) -> MutexGuard<'_, HashMap<McVideoId, mpsc::Sender<(SocketAddr, Monp)>>> {
    inboxes.lock().unwrap_or_else(PoisonError::into_inner)
}
