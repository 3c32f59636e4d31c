//! SIP's sockets: UDP and TCP on each listening address, and TLS on others.

use std::{
    collections::{HashMap, hash_map::Entry},
    future::poll_fn,
    io,
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use sightline_calls::{Flow, Transmit, Transport};
use socket2::{Domain, SockRef, Socket, Type};
use tokio::{
    net::{TcpListener, TcpStream, UdpSocket},
    sync::mpsc,
    task::JoinSet,
};

use super::connection::{self, Origin, Tls};
use crate::{
    media::poll_datagram,
    tls::{Mutual, Trust},
};

/// Messages that wait for the signalling loop. Past this the sockets are not read.
const QUEUE: usize = 1024;
/// Messages that wait for one connection. Past this it is closed.
const CONNECTION_QUEUE: usize = 4096;
/// Open connections. Past this new ones are closed at once.
const MAX_CONNECTIONS: usize = 20_000;
/// The same from one address. A whole fleet may be behind it.
const MAX_PER_ADDRESS: usize = 5_000;
/// Routes that are remembered for a socket on the unspecified address.
const MAX_ROUTES: usize = 20_000;
/// Tries at finding a port that is free for both UDP and TCP.
const MAX_TRIES: usize = 32;

/// INVITEs that were dropped unread in a flood.
pub static DROPPED_INVITES: AtomicU64 = AtomicU64::new(0);

/// What came from the network.
#[derive(Debug)]
pub enum Arrival {
    /// One message, which may be malformed, and when it was read.
    Message(Flow, Vec<u8>, Instant),
    /// A connection closed, or could not be made.
    Failed(Flow),
    /// The far end of a connection has shown the certificate of the partner with this domain.
    Proven(Flow, String),
}

pub(super) enum Input {
    Arrival(Arrival),
    Accepted(TcpStream, Flow),
}

/// The sockets of one SIP endpoint. Dropping it closes them.
pub struct Transports {
    udp: Vec<(SocketAddr, Arc<UdpSocket>)>,
    connections: HashMap<Flow, mpsc::Sender<Vec<u8>>>,
    per_address: HashMap<IpAddr, usize>,
    sender: mpsc::Sender<Input>,
    inputs: mpsc::Receiver<Input>,
    tasks: JoinSet<()>,
    tls: Option<Tls>,
    /// Whether it is a server's, which dials from the address that it listens on.
    listens: bool,
}

impl Transports {
    /// A server's: UDP and TCP on each address.
    pub fn listen(addresses: &[SocketAddr]) -> Result<Self> {
        let mut transports = Self::new();
        transports.listens = true;
        for &address in addresses {
            let (udp, tcp) = bind_both(address)
                .with_context(|| format!("cannot listen for SIP on {address}"))?;
            transports.add_udp(udp)?;
            transports.tasks.spawn(accept(tcp, Transport::Tcp, transports.sender.clone()));
        }
        Ok(transports)
    }

    /// Listens for TLS as well, and gives the addresses that were bound.
    pub fn listen_tls(&mut self, addresses: &[SocketAddr], tls: Mutual) -> Result<Vec<SocketAddr>> {
        self.tls = Some(Tls::Server(tls));
        let listen = |&address| {
            let listener = bind_listener(address)
                .with_context(|| format!("cannot listen for SIP over TLS on {address}"))?;
            let bound = listener.local_addr()?;
            self.tasks.spawn(accept(listener, Transport::Tls, self.sender.clone()));
            Ok(bound)
        };
        addresses.iter().map(listen).collect()
    }

    /// Lets a client dial TLS, to a server that proves that it is `host`.
    pub fn check_server(&mut self, host: &str, trust: Trust) {
        self.tls = Some(Tls::Client(host.into(), trust));
    }

    /// A client's, with its flow to `server`. A connection is dialled when it is first needed.
    pub fn towards(server: SocketAddr, transport: Transport) -> Result<(Self, Flow)> {
        let mut transports = Self::new();
        let ip = route(server).with_context(|| format!("no route to {server}"))?;
        let local = transports.add_udp(bind(SocketAddr::new(ip, 0), Type::DGRAM)?)?;
        Ok((transports, Flow { transport, local, remote: server }))
    }

    /// A server's flow to another, from the first of `ports` that is of its IP version.
    pub fn flow_to(ports: &[SocketAddr], remote: SocketAddr, transport: Transport) -> Result<Flow> {
        let own = ports.iter().find(|it| it.is_ipv4() == remote.is_ipv4());
        let mut local =
            *own.with_context(|| format!("no SIP port is of the IP version of {remote}"))?;
        if local.ip().is_unspecified() {
            local.set_ip(route(remote).with_context(|| format!("no route to {remote}"))?);
        }
        Ok(Flow { transport, local, remote })
    }

    /// The addresses that were bound.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.udp.iter().map(|it| it.0).collect()
    }

    /// Whether the queue of arrivals is half full. How long they wait in the system is not known.
    pub fn is_backed_up(&self) -> bool {
        self.inputs.len() > QUEUE / 2
    }

    /// The next arrival. Safe to cancel.
    pub async fn receive(&mut self) -> Arrival {
        loop {
            match self.inputs.recv().await {
                Some(Input::Arrival(arrival)) => {
                    if let Arrival::Failed(flow) = arrival {
                        self.forget(flow);
                        while self.tasks.try_join_next().is_some() {}
                    }
                    return arrival;
                }
                Some(Input::Accepted(stream, flow)) if self.admits(flow) => {
                    self.connect(flow, Origin::Accepted(stream))
                }
                _ => {}
            }
        }
    }

    /// Sends without waiting. A datagram that finds no room is lost, and SIP repeats it.
    pub fn send(&mut self, Transmit { flow, bytes }: Transmit) {
        if flow.transport == Transport::Udp {
            let serves = |bound: SocketAddr| {
                let any = bound.ip().is_unspecified() && bound.is_ipv4() == flow.local.is_ipv4();
                bound == flow.local || (any && bound.port() == flow.local.port())
            };
            let socket = self.udp.iter().find(|it| serves(it.0));
            if let Some(Err(error)) =
                socket.map(|it| SockRef::from(&*it.1).send_to(&bytes, &flow.remote.into()))
            {
                tracing::debug!(to = %flow.remote, %error, "a SIP datagram was not sent");
            }
            return;
        }
        if !self.connections.contains_key(&flow) {
            self.connect(flow, Origin::Dialled(self.listens.then_some(flow.local.ip())));
        }
        // A full queue means that the peer does not read, and the connection's own timeout ends it.
        let _ = self.connections.get(&flow).map(|it| it.try_send(bytes));
    }

    fn new() -> Self {
        let (sender, inputs) = mpsc::channel(QUEUE);
        Self {
            udp: Vec::new(),
            connections: HashMap::new(),
            per_address: HashMap::new(),
            sender,
            inputs,
            tasks: JoinSet::new(),
            tls: None,
            listens: false,
        }
    }

    fn add_udp(&mut self, socket: Socket) -> io::Result<SocketAddr> {
        let socket: std::net::UdpSocket = socket.into();
        crate::media::enlarge_buffers(&socket);
        let socket = Arc::new(UdpSocket::from_std(socket)?);
        let bound = socket.local_addr()?;
        self.tasks.spawn(read_datagrams(socket.clone(), bound, self.sender.clone()));
        self.udp.push((bound, socket));
        Ok(bound)
    }

    /// The flow to a partner is believed for being dialled, so no accepted one may look like it.
    fn admits(&self, flow: Flow) -> bool {
        !matches!(&self.tls, Some(Tls::Server(tls)) if tls.dials(flow.remote))
            && self.connections.len() < MAX_CONNECTIONS
            && self.per_address.get(&flow.remote.ip()).is_none_or(|it| *it < MAX_PER_ADDRESS)
    }

    fn forget(&mut self, flow: Flow) {
        if let (Some(_), Entry::Occupied(mut count)) =
            (self.connections.remove(&flow), self.per_address.entry(flow.remote.ip()))
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    fn connect(&mut self, flow: Flow, origin: Origin) {
        let (sender, outgoing) = mpsc::channel(CONNECTION_QUEUE);
        if self.connections.insert(flow, sender).is_none() {
            *self.per_address.entry(flow.remote.ip()).or_default() += 1;
        }
        self.tasks.spawn(connection::run(
            flow,
            origin,
            self.tls.clone(),
            outgoing,
            self.sender.clone(),
        ));
    }
}

/// The local address from which the system would send to `remote`. Nothing is sent.
fn route(remote: SocketAddr) -> io::Result<IpAddr> {
    let socket = Socket::new(Domain::for_address(remote), Type::DGRAM, None)?;
    socket.connect(&remote.into())?;
    Ok(std::net::UdpSocket::from(socket).local_addr()?.ip())
}

fn bind(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(kind == Type::STREAM)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

fn bind_listener(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = bind(address, Type::STREAM)?;
    socket.listen(1024)?;
    TcpListener::from_std(socket.into())
}

fn bind_both(address: SocketAddr) -> io::Result<(Socket, TcpListener)> {
    let attempt = || {
        let tcp = bind_listener(address)?;
        Ok((bind(tcp.local_addr()?, Type::DGRAM)?, tcp))
    };
    let retries = if address.port() == 0 { MAX_TRIES } else { 0 };
    (0..retries).fold(attempt(), |outcome, _| outcome.or_else(|_: io::Error| attempt()))
}

async fn read_datagrams(socket: Arc<UdpSocket>, bound: SocketAddr, inputs: mpsc::Sender<Input>) {
    let mut routes: HashMap<IpAddr, IpAddr> = HashMap::new();
    loop {
        let Ok((remote, bytes)) = poll_fn(|it| poll_datagram(&socket, it)).await else { continue };
        // Waiting for room would leave the system to drop datagrams, emergencies among them.
        if inputs.capacity() < QUEUE / 4 && is_ordinary_invite(&bytes) {
            DROPPED_INVITES.fetch_add(1, Ordering::Relaxed);
            continue;
        }
        let mut local = bound;
        if bound.ip().is_unspecified() {
            if routes.len() == MAX_ROUTES {
                routes.clear();
            }
            let Some(ip) = routes.get(&remote.ip()).copied().or_else(|| route(remote).ok()) else {
                continue;
            };
            routes.insert(remote.ip(), ip);
            local.set_ip(ip);
        }
        let arrival = Arrival::Message(
            Flow { transport: Transport::Udp, local, remote },
            bytes,
            Instant::now(),
        );
        if inputs.send(Input::Arrival(arrival)).await.is_err() {
            return;
        }
    }
}

/// A guess that costs far less than parsing. It errs towards taking a request for urgent.
fn is_ordinary_invite(datagram: &[u8]) -> bool {
    let urgent = ["mergency", "mminentperil", "Priv-", "priv-", "PRIV-"];
    datagram.starts_with(b"INVITE ")
        && urgent.iter().all(|it| memchr::memmem::find(datagram, it.as_bytes()).is_none())
}

async fn accept(listener: TcpListener, transport: Transport, inputs: mpsc::Sender<Input>) {
    loop {
        match listener
            .accept()
            .await
            .and_then(|(stream, remote)| Ok((stream.local_addr()?, stream, remote)))
        {
            Ok((local, stream, remote)) => {
                let _ =
                    inputs.send(Input::Accepted(stream, Flow { transport, local, remote })).await;
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a SIP connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
