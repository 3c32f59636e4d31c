//! The one UDP port: answers ICE checks as a lite agent (RFC 8445 7.3), and sorts all other
//! datagrams by the addresses that those checks have proven.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::BytesMut;
use rand::distr::{Alphanumeric, SampleString};
use rtc::crypto::RTCCryptoProvider;
use rtc::stun::attributes::{ATTR_USE_CANDIDATE, ATTR_USERNAME};
use rtc::stun::fingerprint::FINGERPRINT;
use rtc::stun::integrity::MessageIntegrity;
use rtc::stun::message::{BINDING_REQUEST, BINDING_SUCCESS, Message};
use rtc::stun::xoraddr::XorMappedAddress;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;

use super::BridgeError;
use super::counters::{Counter, Counters};
use crate::media::enlarge_buffers;

/// Connections at one time.
pub const MAX_PEERS: usize = 1024;
/// Proven addresses of one connection. The one checked longest ago gives way.
const MAX_ADDRESSES: usize = 8;
/// Datagrams that may wait for one connection.
const INBOX: usize = 512;
/// The longest datagram that is read whole. Browsers stay under 1,500 bytes.
const MAX_DATAGRAM: usize = 2048;

/// The socket, and who is behind it.
pub struct Port {
    pub address: SocketAddr,
    pub counters: Counters,
    socket: UdpSocket,
    crypto: Arc<dyn RTCCryptoProvider>,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    by_ufrag: HashMap<String, Entry>,
    by_address: HashMap<SocketAddr, mpsc::Sender<Arrival>>,
}

struct Entry {
    password: String,
    inbox: mpsc::Sender<Arrival>,
    addresses: VecDeque<SocketAddr>,
}

/// What the port passes to a connection.
pub enum Arrival {
    /// The browser proved that it is at `from`, and may have chosen that path.
    Check { from: SocketAddr, nominated: bool },
    /// DTLS, SRTP or SRTCP from a proven address.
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

impl Port {
    pub fn bind(listen: SocketAddr, crypto: Arc<dyn RTCCryptoProvider>) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(listen), Type::DGRAM, None)?;
        if listen.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.set_nonblocking(true)?;
        socket.bind(&listen.into())?;
        let socket = socket.into();
        enlarge_buffers(&socket);
        let socket = UdpSocket::from_std(socket)?;
        let address = socket.local_addr()?;
        Ok(Self { address, counters: Counters::default(), socket, crypto, table: Mutex::default() })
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
        let entry = Entry { password, inbox: sender, addresses: VecDeque::new() };
        table.by_ufrag.insert(credentials.ufrag.clone(), entry);
        Ok(Route { port: Arc::clone(self), credentials, inbox })
    }

    pub fn peers(&self) -> usize {
        self.table().by_ufrag.len()
    }

    /// Never waits: what the system has no room for is lost, as on the way.
    pub fn send(&self, datagram: &[u8], to: SocketAddr) {
        let sent = SockRef::from(&self.socket).send_to(datagram, &to.into()).is_ok();
        self.counters.add(if sent { Counter::Sent } else { Counter::Unsent }, 1);
    }

    /// Reads for ever.
    pub async fn read(self: Arc<Self>) {
        let mut buffer = [0; MAX_DATAGRAM];
        loop {
            // An error is about one datagram, or about one that we sent.
            let Ok((length, from)) = self.socket.recv_from(&mut buffer).await else { continue };
            self.counters.add(Counter::Received, 1);
            if let Err(cause) = self.sort(&buffer[..length], from) {
                self.counters.add(cause, 1);
            }
        }
    }

    fn sort(&self, datagram: &[u8], from: SocketAddr) -> Result<(), Counter> {
        // RFC 7983 7.
        let found = match datagram {
            [0..=3, ..] => self.answer_check(datagram, from),
            _ => {
                let inbox = self.table().by_address.get(&from).cloned();
                inbox.map(|inbox| (inbox, Arrival::Datagram(datagram.into())))
            }
        };
        let (inbox, arrival) = found.ok_or(Counter::Stranger)?;
        inbox.try_send(arrival).map_err(|_| Counter::Overflow)
    }

    /// A check that does not prove its sender gets no reply, so the port reflects nothing.
    fn answer_check(
        &self,
        datagram: &[u8],
        from: SocketAddr,
    ) -> Option<(mpsc::Sender<Arrival>, Arrival)> {
        let mut request = Message::new();
        request.unmarshal_binary(datagram).ok().filter(|()| request.typ == BINDING_REQUEST)?;
        let username = String::from_utf8(request.get(ATTR_USERNAME).ok()?).ok()?;
        let (ufrag, _) = username.split_once(':')?;
        let password = self.table().by_ufrag.get(ufrag)?.password.clone();
        let crypto = self.crypto.crypto();
        MessageIntegrity::check(&mut request, password.as_bytes(), crypto).ok()?;
        let inbox = self.table().prove(ufrag, from)?;

        let check = Arrival::Check { from, nominated: request.contains(ATTR_USE_CANDIDATE) };
        let mut response = Message::new();
        let built = response.build(&[
            Box::new(request),
            Box::new(BINDING_SUCCESS),
            Box::new(XorMappedAddress { ip: from.ip().to_canonical(), port: from.port() }),
            Box::new(MessageIntegrity::new_short_term_integrity_with_provider(password, crypto)),
            Box::new(FINGERPRINT),
        ]);
        built.ok()?;
        self.send(&response.raw, from);
        Some((inbox, check))
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    /// Gives `address` to a connection, even if it was another's.
    fn prove(&mut self, ufrag: &str, address: SocketAddr) -> Option<mpsc::Sender<Arrival>> {
        let Entry { inbox, addresses, .. } = self.by_ufrag.get_mut(ufrag)?;
        addresses.retain(|known| *known != address);
        addresses.push_front(address);
        let (inbox, surplus) =
            (inbox.clone(), addresses.split_off(addresses.len().min(MAX_ADDRESSES)));
        self.release(surplus, &inbox);
        self.by_address.insert(address, inbox.clone());
        Some(inbox)
    }

    fn release(&mut self, addresses: VecDeque<SocketAddr>, owner: &mpsc::Sender<Arrival>) {
        for address in addresses {
            if self.by_address.get(&address).is_some_and(|inbox| inbox.same_channel(owner)) {
                self.by_address.remove(&address);
            }
        }
    }
}

impl Drop for Route {
    fn drop(&mut self) {
        let mut table = self.port.table();
        if let Some(entry) = table.by_ufrag.remove(&self.credentials.ufrag) {
            table.release(entry.addresses, &entry.inbox);
        }
    }
}
