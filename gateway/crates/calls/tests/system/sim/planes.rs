//! The real relay and the real media session, on the simulated network.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use bytes::Bytes;
use sightline_calls::{CallId, Ports, Priority, RelayPlane, SessionId, SessionPlane};
use sightline_media::{
    Frame, MemberId, Picture, Port, Relay, RelayCommand, Session, SessionCommand, Sources, Ssrc,
};

use super::Packet;

const FRAME: Duration = Duration::from_millis(200);

/// Each leg has ten ports from its base: the four of [`Port::ALL`], then control.
pub struct Legs<K> {
    bases: BTreeMap<K, SocketAddr>,
    next: u16,
    pub outbox: Vec<Packet>,
    pub exhausted: bool,
    /// How many legs there are ports for.
    pub capacity: usize,
}

impl<K: Ord + Copy> Legs<K> {
    fn new() -> Self {
        Self {
            bases: BTreeMap::new(),
            next: 10_000,
            outbox: Vec::new(),
            exhausted: false,
            capacity: usize::MAX,
        }
    }

    pub fn len(&self) -> usize {
        self.bases.len()
    }

    /// Whose port it is, and which. `None` is the control port.
    pub fn find(&self, address: SocketAddr) -> Option<(K, Option<Port>)> {
        let offset = address.port() % 10;
        let base = SocketAddr::new(address.ip(), address.port() - offset);
        // Reserved ports have the highest keys. They keep their control port when they are lent.
        let mut owners = self.bases.iter().filter(|it| *it.1 == base).map(|it| it.0);
        let owner = if offset == 4 { owners.next_back() } else { owners.next() }?;
        Some((*owner, Port::ALL.get(usize::from(offset)).copied()))
    }

    fn open(&mut self, key: K, ip: IpAddr) -> Result<Ports, String> {
        if self.exhausted || self.len() >= self.capacity {
            return Err("no ports".into());
        }
        self.next += 10;
        self.bases.insert(key, SocketAddr::new(ip, self.next));
        Ok(Ports { audio: self.next, video: self.next + 2, control: self.next + 4 })
    }

    fn lend(&mut self, from: K, to: K) -> Result<Ports, String> {
        let base = *self.bases.get(&from).ok_or("not reserved")?;
        self.bases.insert(to, base);
        Ok(Ports { audio: base.port(), video: base.port() + 2, control: base.port() + 4 })
    }

    fn close(&mut self, gone: impl Fn(K) -> bool) {
        self.bases.retain(|key, _| !gone(*key));
    }

    fn send(&mut self, key: K, offset: u16, to: SocketAddr, bytes: &[u8]) {
        if let Some(base) = self.bases.get(&key) {
            let from = SocketAddr::new(base.ip(), base.port() + offset);
            self.outbox.push(Packet { from, to, bytes: bytes.to_vec(), reliable: false });
        }
    }
}

pub struct Relays {
    pub now: Instant,
    pub legs: Legs<(SessionId, MemberId)>,
    pub relays: BTreeMap<SessionId, Relay>,
    /// The last marking of any call.
    pub marked: Priority,
    /// Who may send in each call.
    pub permitted: BTreeMap<SessionId, BTreeSet<MemberId>>,
}

impl Relays {
    pub fn new(now: Instant) -> Self {
        Self {
            now,
            legs: Legs::new(),
            relays: BTreeMap::new(),
            marked: Priority::Normal,
            permitted: BTreeMap::new(),
        }
    }

    pub fn run(&mut self) {
        for (&session, relay) in &mut self.relays {
            if relay.poll_timeout().is_some_and(|it| it <= self.now) {
                relay.handle_timeout(self.now);
            }
            while let Some((member, it)) = relay.poll_transmit() {
                self.legs.send((session, member), it.port as u16, it.to, &it.payload);
            }
        }
    }
}

impl RelayPlane for Relays {
    fn open(&mut self, session: SessionId, member: MemberId, ip: IpAddr) -> Result<Ports, String> {
        self.relays.entry(session).or_insert_with(|| Relay::new(self.now, Ssrc(1)));
        self.legs.open((session, member), ip)
    }

    fn command(&mut self, session: SessionId, command: RelayCommand) {
        let permitted = self.permitted.entry(session).or_default();
        match command {
            RelayCommand::Permit(member, _) => _ = permitted.insert(member),
            RelayCommand::Forbid(member) | RelayCommand::Remove(member) => {
                _ = permitted.remove(&member)
            }
            _ => {}
        }
        if let RelayCommand::Remove(member) = command {
            self.legs.close(|it| it == (session, member));
        }
        self.relays.get_mut(&session).expect("an open call").handle_command(self.now, command);
    }

    fn send_control(&mut self, session: SessionId, member: MemberId, to: SocketAddr, bytes: &[u8]) {
        self.legs.send((session, member), 4, to, bytes);
    }

    fn reserve(&mut self, id: SessionId, ip: IpAddr) -> Result<Ports, String> {
        self.legs.open((id, MemberId(0)), ip)
    }

    fn lend(
        &mut self,
        id: SessionId,
        session: SessionId,
        member: MemberId,
    ) -> Result<Ports, String> {
        self.relays.entry(session).or_insert_with(|| Relay::new(self.now, Ssrc(1)));
        self.legs.lend((id, MemberId(0)), (session, member))
    }

    fn mark(&mut self, _: SessionId, priority: Priority) {
        self.marked = priority;
    }

    fn close(&mut self, session: SessionId) {
        self.legs.close(|it| it.0 == session);
        self.relays.remove(&session);
        self.permitted.remove(&session);
    }
}

/// A client's sessions, with a camera whose pictures carry its user's name.
pub struct Sessions {
    pub now: Instant,
    pub legs: Legs<CallId>,
    pub sessions: BTreeMap<CallId, Session>,
    /// How many pictures of each camera have arrived.
    pub seen: BTreeMap<String, usize>,
    pub filming: bool,
    pub marked: Priority,
    /// Sends all the time, grant or no grant.
    pub defiant: bool,
    /// The last that any call was given.
    pub keys: Option<sightline_security::MediaKeys>,
    name: String,
    epoch: Instant,
    next_frame: Instant,
}

impl Sessions {
    pub fn new(now: Instant, name: &str) -> Self {
        let (sessions, seen) = (BTreeMap::new(), BTreeMap::new());
        Self {
            now,
            legs: Legs::new(),
            sessions,
            seen,
            filming: true,
            marked: Priority::Normal,
            defiant: false,
            keys: None,
            name: name.into(),
            epoch: now,
            next_frame: now,
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        let frame = (self.filming && self.sessions.values().any(Session::is_sending))
            .then_some(self.next_frame);
        self.sessions.values().filter_map(Session::poll_timeout).chain(frame).min()
    }

    pub fn run(&mut self) {
        let shoot = self.filming && self.next_frame <= self.now;
        if shoot {
            self.next_frame = self.now + FRAME;
        }
        for (&call, session) in &mut self.sessions {
            if session.poll_timeout().is_some_and(|it| it <= self.now) {
                session.handle_timeout(self.now);
            }
            if shoot && session.is_sending() {
                let picture = picture(
                    &self.name,
                    self.now - self.epoch,
                    session.take_keyframe_request() || self.defiant,
                );
                session.send_frame(self.now, &Frame::Picture(picture));
            }
            while let Some(it) = session.poll_transmit() {
                self.legs.send(call, it.port as u16, it.to, &it.payload);
            }
            while let Some((_, Frame::Picture(picture))) = session.poll_frame() {
                let name = String::from_utf8_lossy(&picture.nals.last().unwrap()[2..]);
                *self.seen.entry(name.into()).or_default() += 1;
            }
        }
    }
}

impl SessionPlane for Sessions {
    fn open(&mut self, call: CallId, ip: IpAddr) -> Result<Ports, String> {
        let ports = self.legs.open(call, ip)?;
        self.sessions.insert(call, Session::new(self.now, Ssrc(2)));
        Ok(ports)
    }

    fn command(&mut self, call: CallId, command: SessionCommand) {
        let session = self.sessions.get_mut(&call).expect("an open call");
        if let SessionCommand::Keys(keys) = &command {
            self.keys = Some((**keys).clone());
        }
        session.handle_command(self.now, command);
        if self.defiant && !session.is_sending() {
            session.handle_command(
                self.now,
                SessionCommand::StartSending(Sources { audio: Ssrc(8), video: Ssrc(9) }),
            );
        }
    }

    fn send_control(&mut self, call: CallId, to: SocketAddr, bytes: &[u8]) {
        self.legs.send(call, 4, to, bytes);
    }

    fn reserve(&mut self, id: CallId, ip: IpAddr) -> Result<Ports, String> {
        self.legs.open(id, ip)
    }

    fn lend(&mut self, id: CallId, call: CallId) -> Result<Ports, String> {
        self.sessions.insert(call, Session::new(self.now, Ssrc(2)));
        self.legs.lend(id, call)
    }

    fn mark(&mut self, _: CallId, priority: Priority) {
        self.marked = priority;
    }

    fn close(&mut self, call: CallId) {
        self.legs.close(|it| it == call);
        self.sessions.remove(&call);
    }
}

fn picture(name: &str, at: Duration, keyframe: bool) -> Picture {
    let slice =
        Bytes::from([&[if keyframe { 0x65 } else { 0x41 }, 0x88], name.as_bytes()].concat());
    let sets = [
        Bytes::from_static(&[0x67, 0x42, 0xe0, 0x1f, 0x8c]),
        Bytes::from_static(&[0x68, 0xce, 0x3c]),
    ];
    let nals = sets.into_iter().filter(|_| keyframe).chain([slice]).collect();
    Picture::new(nals, at.as_millis() as u64 * 90, keyframe)
}
