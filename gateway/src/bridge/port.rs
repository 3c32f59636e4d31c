//! The one port: answers ICE checks as a lite agent (RFC 8445 7.3), and sorts all other datagrams
//! by the addresses that those checks have proven.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::BytesMut;
use rand::distr::{Alphanumeric, SampleString};
use rtc::crypto::RTCCryptoProvider;
use rtc::stun::attributes::{ATTR_MESSAGE_INTEGRITY, ATTR_USE_CANDIDATE, ATTR_USERNAME};
use rtc::stun::fingerprint::FINGERPRINT;
use rtc::stun::integrity::MessageIntegrity;
use rtc::stun::message::{BINDING_REQUEST, BINDING_SUCCESS, Message};
use rtc::stun::xoraddr::XorMappedAddress;
use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

use super::BridgeError;
use super::counters::{Counter, Counters};
use super::tcp::Pipe;
use super::udp::{Ends, Udp};

/// Connections at one time.
pub const MAX_PEERS: usize = 1024;
/// Proven paths of one connection. The one checked longest ago gives way.
pub const MAX_PATHS: usize = 8;
/// Datagrams that may wait for one connection.
const INBOX: usize = 512;
/// The longest datagram that is taken. Browsers stay under 1,500 bytes.
pub const MAX_DATAGRAM: usize = 2048;
/// Tries at a port that is free for both UDP and TCP, when any will do.
const MAX_TRIES: usize = 16;

/// The socket, and who is behind it.
pub struct Port {
    pub address: SocketAddr,
    pub counters: Counters,
    udp: Udp,
    crypto: Arc<dyn RTCCryptoProvider>,
    table: Mutex<Table>,
}

/// The way to a connection's task.
pub type Inbox = mpsc::Sender<Arrival>;

#[derive(Default)]
struct Table {
    by_ufrag: HashMap<String, Entry>,
    by_address: HashMap<SocketAddr, Inbox>,
}

struct Entry {
    password: String,
    inbox: Inbox,
    paths: VecDeque<Path>,
}

/// A way to a browser.
#[derive(Debug, Clone, PartialEq)]
pub enum Path {
    Udp(Ends),
    Tcp(Pipe),
}

impl Path {
    pub fn remote(&self) -> SocketAddr {
        let (Self::Udp(Ends { remote, .. }) | Self::Tcp(Pipe { remote, .. })) = self;
        *remote
    }
}

/// What the port passes to a connection.
pub enum Arrival {
    /// The browser proved that it is on this path, and may have chosen it.
    Check { path: Box<Path>, nominated: bool },
    /// DTLS, SRTP or SRTCP from a proven path.
    Datagram(BytesMut),
}

/// Our ICE credentials for one connection.
pub struct Credentials {
    pub ufrag: String,
    pub password: String,
}

/// A connection's place at the port, until it is dropped.
pub struct Route {
    pub port: Arc<Port>,
    pub credentials: Credentials,
    pub inbox: mpsc::Receiver<Arrival>,
}

fn bind(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(kind == Type::STREAM)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = bind(address, Type::STREAM)?;
    socket.listen(1024)?;
    TcpListener::from_std(socket.into())
}

impl Port {
    /// Also gives the TCP listener of the same number, which the port can do without.
    pub fn bind(
        wanted: SocketAddr,
        crypto: Arc<dyn RTCCryptoProvider>,
    ) -> io::Result<(Self, io::Result<TcpListener>)> {
        let mut tries = if wanted.port() == 0 { MAX_TRIES } else { 1 };
        loop {
            let socket: std::net::UdpSocket = bind(wanted, Type::DGRAM)?.into();
            let address = socket.local_addr()?;
            let listener = listen(address);
            tries -= 1;
            if listener.is_ok() || tries == 0 {
                let (udp, counters, table) =
                    (Udp::new(socket)?, Counters::default(), Mutex::default());
                return Ok((Self { address, counters, udp, crypto, table }, listener));
            }
        }
    }

    pub fn add_route(self: &Arc<Self>) -> Result<Route, BridgeError> {
        let random = |length| Alphanumeric.sample_string(&mut rand::rng(), length);
        let credentials = Credentials { ufrag: random(16), password: random(24) };
        let (sender, inbox) = mpsc::channel(INBOX);
        let mut table = self.table();
        if table.by_ufrag.len() >= MAX_PEERS {
            return Err(BridgeError::Full);
        }
        let password = credentials.password.clone();
        let entry = Entry { password, inbox: sender, paths: VecDeque::new() };
        table.by_ufrag.insert(credentials.ufrag.clone(), entry);
        Ok(Route { port: Arc::clone(self), credentials, inbox })
    }

    pub fn peers(&self) -> usize {
        self.table().by_ufrag.len()
    }

    /// Empties `datagrams`. Never waits: what there is no room for is lost, as on the way.
    pub fn send(&self, datagrams: &mut Vec<BytesMut>, path: &Path) {
        let count = datagrams.len();
        let sent = match path {
            Path::Udp(ends) => self.udp.send(datagrams, *ends),
            Path::Tcp(pipe) => pipe.send(datagrams.drain(..)),
        };
        datagrams.clear();
        self.counters.add(Counter::Sent, sent as u64);
        self.counters.add(Counter::Unsent, (count - sent) as u64);
    }

    /// Reads UDP for ever.
    pub async fn read(self: Arc<Self>) {
        let mut buffer = vec![0; crate::media::MAX_DATAGRAM];
        loop {
            // An error is about one datagram, or about one that we sent.
            let Ok((ends, datagrams)) = self.udp.receive(&mut buffer).await else { continue };
            for datagram in datagrams {
                self.counters.add(Counter::Received, 1);
                match self.sort(datagram, ends) {
                    Some((inbox, arrival)) => self.pass(&inbox, arrival),
                    None => self.counters.add(Counter::Stranger, 1),
                }
            }
        }
    }

    /// RFC 7983 7.
    fn sort(&self, datagram: &[u8], ends: Ends) -> Option<(Inbox, Arrival)> {
        match datagram {
            _ if datagram.len() > MAX_DATAGRAM => None,
            [0..=3, ..] => self.answer_check(datagram, Path::Udp(ends), None),
            _ => {
                let inbox = self.table().by_address.get(&ends.remote).cloned()?;
                Some((inbox, Arrival::Datagram(datagram.into())))
            }
        }
    }

    pub fn pass(&self, inbox: &Inbox, arrival: Arrival) {
        self.counters.add(Counter::Overflow, inbox.try_send(arrival).is_err().into());
    }

    /// A check that does not prove its sender gets no reply, so the port reflects nothing. A path
    /// with an `owner` can be proven to no other connection.
    pub fn answer_check(
        &self,
        datagram: &[u8],
        path: Path,
        owner: Option<&Inbox>,
    ) -> Option<(Inbox, Arrival)> {
        let mut request = Message::new();
        request.unmarshal_binary(datagram).ok().filter(|()| request.typ == BINDING_REQUEST)?;
        // Anyone on the way could have added what follows the integrity (RFC 8489 14.5).
        let attributes = request.attributes.0.iter();
        let mut covered = attributes.take_while(|it| it.typ != ATTR_MESSAGE_INTEGRITY);
        let nominated = covered.clone().any(|it| it.typ == ATTR_USE_CANDIDATE);
        let username = covered.find(|it| it.typ == ATTR_USERNAME)?.value.clone();
        let (ufrag, _) = str::from_utf8(&username).ok()?.split_once(':')?;
        let password = self
            .table()
            .by_ufrag
            .get(ufrag)
            .filter(|entry| owner.is_none_or(|owner| owner.same_channel(&entry.inbox)))?
            .password
            .clone();
        let crypto = self.crypto.crypto();
        MessageIntegrity::check(&mut request, password.as_bytes(), crypto).ok()?;
        let inbox = self.table().prove(ufrag, &path)?;

        let (mut response, from) = (Message::new(), path.remote());
        let built = response.build(&[
            Box::new(request),
            Box::new(BINDING_SUCCESS),
            Box::new(XorMappedAddress { ip: from.ip().to_canonical(), port: from.port() }),
            Box::new(MessageIntegrity::new_short_term_integrity_with_provider(password, crypto)),
            Box::new(FINGERPRINT),
        ]);
        built.ok()?;
        self.send(&mut vec![response.raw[..].into()], &path);
        Some((inbox, Arrival::Check { path: Box::new(path), nominated }))
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    /// Gives `path` to a connection, even if its address was another's.
    fn prove(&mut self, ufrag: &str, path: &Path) -> Option<Inbox> {
        let Entry { inbox, paths, .. } = self.by_ufrag.get_mut(ufrag)?;
        paths.retain(|known| known != path);
        paths.push_front(path.clone());
        let (inbox, surplus) = (inbox.clone(), paths.split_off(paths.len().min(MAX_PATHS)));
        self.release(surplus, &inbox);
        if let Path::Udp(ends) = path {
            self.by_address.insert(ends.remote, inbox.clone());
        }
        Some(inbox)
    }

    fn release(&mut self, paths: VecDeque<Path>, owner: &Inbox) {
        for path in paths {
            if let Path::Udp(Ends { remote, .. }) = path
                && self.by_address.get(&remote).is_some_and(|inbox| inbox.same_channel(owner))
            {
                self.by_address.remove(&remote);
            }
        }
    }
}

impl Drop for Route {
    fn drop(&mut self) {
        let mut table = self.port.table();
        if let Some(entry) = table.by_ufrag.remove(&self.credentials.ufrag) {
            table.release(entry.paths, &entry.inbox);
        }
    }
}
