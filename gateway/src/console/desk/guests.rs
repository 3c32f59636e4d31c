//! Programs at a desk: WebSockets with an API token, and calls that are ordered over HTTP. They use
//! the person's own client beside the console, and keep it alive without one.

use std::{
    collections::{BTreeMap, BTreeSet},
    future::poll_fn,
    task::Poll,
    time::Instant,
};

use anyhow::Result;
use sightline_calls::{CallId, CallState, Failure};
use sightline_shared::{self as shared, AnswerMode, CloseReason, Command, Event};
use sightline_wire::McVideoId;
use tokio::sync::{oneshot, watch};

use super::{Desk, LINGER};
use crate::console::{Socket, journal::Line, view};

/// Programs' sockets at one desk.
const MAX_SOCKETS: usize = 8;
/// Orders for calls that wait for the client's registration.
const MAX_WAITING: usize = 16;
/// In a cluster the user's newest client gets their calls, so one for a program would take them away.
pub const ELSEWHERE: &str = "Your user has a console or a device at another node of the cluster. \
    Use that node, or give the program a user of its own.";

/// Names a call beyond its client's life, whose numbers start again at 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Handle {
    pub client: u32,
    pub call: u64,
}

/// How a call stands that was ordered over HTTP.
#[derive(Clone)]
pub enum Progress {
    /// The client has not reported on it yet.
    Ordered,
    Running(Handle, Box<shared::Call>),
    /// With a sentence that says why.
    Over(String, Option<Failure>),
}

type Reply = oneshot::Sender<watch::Receiver<Progress>>;

/// What a program asks of a desk.
pub enum Errand {
    /// The reply is false if a socket would be refused for [`ELSEWHERE`].
    Knock(oneshot::Sender<bool>),
    Join(Socket),
    /// A command that starts a call.
    Start(Command, Reply),
    List(oneshot::Sender<Vec<(Handle, shared::Call)>>),
    /// The reply says whether there was such a call.
    End(Handle, oneshot::Sender<bool>),
}

impl Errand {
    /// Deals with it if it needs no client or is not to have one, and else gives it back.
    pub(super) fn without_client(self, elsewhere: bool) -> Option<Self> {
        match self {
            Self::Knock(reply) => _ = reply.send(!elsewhere),
            Self::Join(socket) if elsewhere => refuse_socket(&socket, ELSEWHERE.into()),
            Self::Start(_, reply) if elsewhere => refuse_call(reply, ELSEWHERE.into()),
            Self::List(reply) => _ = reply.send(Vec::new()),
            Self::End(_, reply) => _ = reply.send(false),
            errand => return Some(errand),
        }
        None
    }
}

fn refuse_socket(socket: &Socket, message: String) {
    _ = socket.events.try_send(Event::Error { message }.into());
}

fn refuse_call(reply: Reply, message: String) {
    _ = reply.send(watch::channel(Progress::Over(message, None)).1);
}

pub(super) struct Guests {
    /// See [`Handle::client`].
    client: u32,
    sockets: Vec<Socket>,
    waiting: Vec<(Command, Reply)>,
    /// The calls that programs have started or joined.
    calls: BTreeMap<CallId, watch::Sender<Progress>>,
    /// The peers of those that have ended, and that the client is to make again.
    again: BTreeSet<McVideoId>,
    /// No console has the client, nor has just lost it.
    alone: bool,
}

/// What a program wants next.
pub(super) enum Wish {
    /// From the socket at this index. `None` if that has closed.
    Command(usize, Option<Command>),
    Start(Command, Reply),
}

impl Guests {
    pub fn new() -> Self {
        let (sockets, waiting, calls, again) = Default::default();
        Self { client: rand::random(), sockets, waiting, calls, again, alone: false }
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Wish {
        if !self.waiting.is_empty() {
            let (command, reply) = self.waiting.remove(0);
            return Wish::Start(command, reply);
        }
        poll_fn(|cx| {
            let mut polled =
                self.sockets.iter_mut().map(|it| it.commands.poll_recv(cx)).enumerate();
            let ready = polled.find_map(|(index, poll)| match poll {
                Poll::Ready(command) => Some(Wish::Command(index, command)),
                Poll::Pending => None,
            });
            ready.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Passes on what is about the user, and not a reply to their console.
    pub fn hear(&mut self, event: &Event) {
        match event {
            Event::Error { .. }
            | Event::Closed { .. }
            | Event::MediaAnswer { .. }
            | Event::Measurements { .. }
            | Event::Pong => return,
            Event::Call(call) => {
                if let Some(progress) = self.calls.get(&CallId(call.id.0)) {
                    progress.send_replace(self.running(call));
                }
            }
            _ => {}
        }
        self.sockets.retain(|it| it.events.try_send(event.clone().into()).is_ok());
    }

    /// Takes a call for a program's if the client has made it in the place of one.
    pub fn adopt(&mut self, call: &CallState) {
        if (!call.incoming || call.group.is_some()) && self.again.remove(&call.peer) {
            self.calls.entry(call.id).or_insert_with(|| watch::Sender::new(Progress::Ordered));
        }
    }

    /// `line` says why, unless the call was replaced. `again`: the client has not given up.
    pub fn ended(&mut self, call: &CallState, line: Option<&Line>, again: bool) {
        if let Some(progress) = self.calls.remove(&call.id) {
            let mut text = line.map_or("The call is over.", |it| it.text.as_str()).to_owned();
            if again {
                self.again.insert(call.peer.clone());
                text += " Your MCVideo client keeps trying: do not ask again.";
            }
            progress.send_replace(Progress::Over(text, line.and_then(|it| it.failure.clone())));
        }
    }

    fn running(&self, call: &shared::Call) -> Progress {
        Progress::Running(Handle { client: self.client, call: call.id.0 }, call.clone().into())
    }
}

impl Desk<'_> {
    pub(super) fn run_errand(&mut self, errand: Errand) {
        let client = self.guests.client;
        match errand {
            Errand::Knock(reply) => _ = reply.send(!self.is_displaced()),
            Errand::Join(_) | Errand::Start(..) if self.is_displaced() => {
                _ = errand.without_client(true)
            }
            Errand::Join(socket) if self.guests.sockets.len() >= MAX_SOCKETS => {
                let message = format!("A user can have {MAX_SOCKETS} sockets with tokens at most.");
                refuse_socket(&socket, message);
            }
            Errand::Join(socket) => {
                // The snapshot moves the bookmark that all sockets share.
                self.tell_locations();
                _ = socket.events.try_send(self.snapshot().into());
                self.guests.sockets.push(socket);
            }
            Errand::Start(command, reply) => {
                self.guests.waiting.retain(|it| !it.1.is_closed());
                if self.guests.waiting.len() < MAX_WAITING {
                    self.guests.waiting.push((command, reply));
                }
            }
            Errand::List(reply) => {
                let calls = self.calls.iter();
                let named = calls.map(|(id, it)| (Handle { client, call: id.0 }, it.1.clone()));
                _ = reply.send(named.collect());
            }
            Errand::End(handle, reply) => {
                let own = &mut self.terminal.client;
                let ended = handle.client == client
                    && own.hang_up(Instant::now(), CallId(handle.call)).is_ok();
                _ = reply.send(ended);
            }
        }
    }

    pub(super) fn on_guest(&mut self, wish: Wish) {
        match wish {
            Wish::Command(index, None) => _ = self.guests.sockets.remove(index),
            Wish::Command(index, Some(command)) => {
                // Telling others can drop a socket, and move this one.
                let Some(events) = self.guests.sockets.get(index).map(|it| it.events.clone())
                else {
                    return;
                };
                if let Err(error) = self.obey_guest(command) {
                    _ = events.try_send(Event::Error { message: error.to_string() }.into());
                }
            }
            // Whoever has stopped waiting was told that no call is made.
            Wish::Start(_, reply) if reply.is_closed() => {}
            Wish::Start(command, reply) => match self.obey_guest(command) {
                Ok(progress) => _ = progress.map(|it| reply.send(it)),
                Err(error) => refuse_call(reply, error.to_string()),
            },
        }
    }

    /// Gives the progress of the call that the command has started or joined.
    fn obey_guest(&mut self, command: Command) -> Result<Option<watch::Receiver<Progress>>> {
        self.permit(&command)?;
        let Some(call) = self.obey(command)? else { return Ok(None) };
        let first = match self.calls.get(&call) {
            Some((_, known)) => self.guests.running(known),
            None => Progress::Ordered,
        };
        let sender = self.guests.calls.entry(call).or_insert_with(|| watch::Sender::new(first));
        Ok(Some(sender.subscribe()))
    }

    /// Whether only programs have the client, while the user is at another node.
    pub(super) fn is_displaced(&self) -> bool {
        self.guests.alone && self.room.roster.is_at_another_node(self.user)
    }

    /// Whether no console has the client, nor has just lost it.
    pub(super) fn is_unattended(&self) -> bool {
        self.guests.alone
    }

    /// Stops waiting for the programs' calls that the client will not make again after all.
    pub(in crate::console) fn forget_given_up(&mut self) {
        self.guests.again.retain(|peer| self.terminal.client.is_calling(peer));
    }

    /// The console has signed out, or has been away for long enough. False if no program needs the
    /// client either.
    pub(super) fn carry_on_without_console(&mut self, signed_out: bool) -> bool {
        self.forget_given_up();
        let Guests { sockets, waiting, calls, again, alone, .. } = &mut self.guests;
        if self.room.roster.is_at_another_node(self.user) {
            sockets.drain(..).for_each(|it| refuse_socket(&it, ELSEWHERE.into()));
            waiting.drain(..).for_each(|it| refuse_call(it.1, ELSEWHERE.into()));
        }
        let idle = waiting.is_empty() && calls.is_empty() && again.is_empty();
        if sockets.is_empty() && (signed_out || idle) {
            return false;
        }
        let ends = |call: &&CallId| signed_out || (!*alone && !calls.contains_key(call));
        for call in self.calls.keys().filter(ends) {
            _ = self.terminal.client.hang_up(Instant::now(), *call);
        }
        self.tell(Event::Closed { reason: CloseReason::SignedOut });
        self.slots.set_peer(None);
        (self.socket, self.closing) = (None, Some(Instant::now() + LINGER));
        self.set_attended(false);
        true
    }

    /// While nobody is there, no call is answered by itself, and the user's other devices come first.
    pub(super) fn set_attended(&mut self, attended: bool) {
        if std::mem::replace(&mut self.guests.alone, !attended) == attended {
            let mode = if attended { self.memory.answer_mode } else { AnswerMode::Manual };
            self.terminal.client.set_answer_mode(Instant::now(), view::answer_mode(mode));
            self.terminal.client.designate(Instant::now(), attended);
            self.terminal.client.set_attended(attended);
        }
    }
}
