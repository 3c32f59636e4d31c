//! A server, with the test in the place of its members and its relay.

use std::{collections::BTreeSet, time::Instant};

use sightline_media::{MemberId, RelayCommand};
use sightline_wire::control::Source;

use super::{server::Output, *};

/// What the relay would do after the commands so far.
#[derive(Debug, Default, PartialEq)]
pub struct Routes {
    pub permitted: BTreeSet<u64>,
    /// Sender, then receiver.
    pub connected: BTreeSet<(u64, u64)>,
}

impl Routes {
    pub fn apply(&mut self, command: &RelayCommand) {
        match *command {
            RelayCommand::Permit(id, _) => _ = self.permitted.insert(id.0),
            RelayCommand::Forbid(id) => {
                self.permitted.remove(&id.0);
                self.connected.retain(|route| route.0 != id.0);
            }
            RelayCommand::Connect { sender, receiver } => {
                assert!(self.permitted.contains(&sender.0), "a route without a grant");
                assert!(sender != receiver && self.connected.insert((sender.0, receiver.0)));
            }
            RelayCommand::Disconnect { sender, receiver } => {
                assert!(self.connected.remove(&(sender.0, receiver.0)));
            }
            _ => panic!("{command:?} is for call control to give"),
        }
    }
}

pub struct Controller {
    pub it: Server,
    pub now: Instant,
    /// Whether the members acknowledge what asks for it.
    pub acking: bool,
    pub inactive: usize,
    routes: Routes,
    inbox: Vec<(u64, Message)>,
}

impl Controller {
    /// A call of the members 1 to `members`.
    pub fn new(members: u64, change: impl FnOnce(&mut ServerConfig)) -> Self {
        let (now, mut config) = (Instant::now(), ServerConfig::default());
        change(&mut config);
        let it = Server::new(now, config, [0; 32]);
        let (routes, inbox) = Default::default();
        let mut call = Self { it, now, acking: true, inactive: 0, routes, inbox };
        (1..=members).for_each(|n| _ = call.join(n, |_| {}));
        call.clear();
        call
    }

    pub fn join(&mut self, n: u64, change: impl FnOnce(&mut MemberConfig)) -> Admission {
        let mut config = member_config(n);
        change(&mut config);
        self.it.join(self.now, MemberId(n), config)
    }

    pub fn hear(&mut self, from: u64, kind: Kind, fields: Fields) {
        self.drain();
        self.it.handle_datagram(self.now, MemberId(from), &encode(kind, false, fields)).unwrap();
    }

    pub fn request(&mut self, from: u64, priority: u8) {
        self.hear(from, Kind::TransmissionRequest, Fields { priority: Some(priority), ..none() });
    }

    pub fn wait(&mut self, seconds: u32) {
        let end = self.now + SECOND * seconds;
        self.drain();
        while let Some(at) = self.it.poll_timeout().filter(|at| *at <= end) {
            self.now = at;
            self.it.handle_timeout(at);
            self.drain();
        }
        self.now = end;
    }

    /// Takes what was sent to a member.
    pub fn sent(&mut self, to: u64) -> Vec<Message> {
        self.drain();
        self.inbox.extract_if(.., |it| it.0 == to).map(|it| it.1).collect()
    }

    pub fn kinds(&mut self, to: u64) -> Vec<Kind> {
        self.sent(to).iter().map(|it| it.kind).collect()
    }

    /// Takes what was sent to a member, and gives the fields of one kind of message.
    pub fn all(&mut self, to: u64, kind: Kind) -> Vec<Fields> {
        self.sent(to).into_iter().filter(|it| it.kind == kind).map(|it| it.fields).collect()
    }

    pub fn causes(&mut self, to: u64, kind: Kind) -> Vec<u16> {
        self.all(to, kind).into_iter().filter_map(|it| Some(it.cause?.code)).collect()
    }

    pub fn permitted(&mut self) -> Vec<u64> {
        self.drain();
        self.routes.permitted.iter().copied().collect()
    }

    pub fn routes(&mut self) -> Vec<(u64, u64)> {
        self.drain();
        self.routes.connected.iter().copied().collect()
    }

    /// Forgets what was sent, and tells how many messages that were.
    pub fn clear(&mut self) -> usize {
        self.drain();
        self.inbox.drain(..).count()
    }

    fn drain(&mut self) {
        while let Some(output) = self.it.poll() {
            match output {
                Output::RevokeFar(_) => panic!("no sender is beyond a trunk"),
                Output::Send(to, bytes) => {
                    let message = decode(&bytes);
                    if message.wants_ack && self.acking {
                        let ack = encode(Kind::Ack, false, message.ack(Source::Participant));
                        self.it.handle_datagram(self.now, to, &ack).unwrap();
                    }
                    self.inbox.push((to.0, message));
                }
                Output::Media(command) => self.routes.apply(&command),
                Output::Inactive => self.inactive += 1,
                Output::Changed => {}
            }
        }
    }
}
