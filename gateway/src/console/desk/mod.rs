//! One person's MCVideo client. It outlives their socket, so that a reload loses no call.

mod guests;
mod locations;
mod news;
mod off_network;
mod outside;
mod permits;
mod takes;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use sightline_calls::{
    CallId, CallState, ClientConfig, Rights, Secret, Transport, transmission::Sending,
};
use sightline_shared::{
    self as shared, AnswerMode, CloseReason, Command, Event, Me, Right, SLOTS, Snapshot,
};
use sightline_wire::McVideoId;
use tokio::sync::{broadcast, mpsc};

pub use self::guests::{ELSEWHERE, Errand, Handle, Progress};
use self::{
    guests::Guests,
    outside::{Uplink, next_standing},
    takes::Takes,
};
use super::{
    Order, Room, Socket,
    board::Board,
    journal::{Journal, Line},
    slots::Slots,
    view,
};
use crate::{
    media::Feed,
    service::{Change, Enrolment, Roster},
    signalling::{Terminal, until},
};

/// How long a client lives without a socket: a drop of 30 s, and time to reconnect.
const LINGER: Duration = Duration::from_secs(35);
/// Calls that one console can have at once.
const MAX_CALLS: usize = 32;

/// What a person keeps from one sign-in to the next.
pub(super) struct Memory {
    pub answer_mode: AnswerMode,
    pub pre_establish: bool,
    journal: Journal,
}

/// Runs a client for `user` whenever a socket asks for one.
pub(super) async fn serve(room: Arc<Room>, user: McVideoId, mut orders: mpsc::Receiver<Order>) {
    let mut memory = Memory {
        answer_mode: AnswerMode::Manual,
        pre_establish: false,
        journal: Journal::default(),
    };
    while let Some(order) = orders.recv().await {
        let (first, enrolment) = match order {
            Order::Attach(socket, enrolment) => (Order::Attach(socket, None), enrolment),
            Order::Errand(errand) => {
                match errand.without_client(room.roster.is_at_another_node(&user)) {
                    Some(errand) => (Order::Errand(errand), None),
                    None => continue,
                }
            }
            _ => continue,
        };
        match Desk::open(&room, &user, &mut memory, enrolment) {
            Ok(desk) => desk.run(first, &mut orders).await,
            Err(error) => tracing::error!(%user, "a console cannot start: {error:#}"),
        }
    }
}

pub(super) struct Desk<'a> {
    pub room: &'a Room,
    pub user: &'a McVideoId,
    /// The gateway's own, or what an outside system tells this person.
    pub roster: Arc<Roster>,
    uplink: Option<Uplink>,
    pub memory: &'a mut Memory,
    pub terminal: Terminal,
    pub board: Board,
    /// Unknown until the first registration has come to something.
    in_service: Option<bool>,
    /// How many devices the user has in service, and whether calls come to this one.
    devices: (u8, bool),
    pre_established: bool,
    aliases: Vec<McVideoId>,
    /// Each call as the client has it, and as the console was told.
    calls: BTreeMap<CallId, (CallState, shared::Call)>,
    pub camera: Feed,
    pub slots: Slots,
    takes: Takes,
    pub socket: Option<Socket>,
    guests: Guests,
    /// When the desk closes, while it has no socket.
    closing: Option<Instant>,
    /// When to look for faults and at what is recorded, while there are calls.
    inspection: Option<Instant>,
    /// If the user may see locations.
    following: Option<locations::Following>,
}

impl<'a> Desk<'a> {
    fn open(
        room: &'a Room,
        user: &'a McVideoId,
        memory: &'a mut Memory,
        enrolment: Option<Arc<Enrolment>>,
    ) -> Result<Self> {
        let roster = enrolment.as_ref().map_or(&room.roster, |it| &it.roster).clone();
        let account = roster.user(user).context("the user is not in the directory")?;
        let config = ClientConfig {
            answer_mode: view::answer_mode(memory.answer_mode),
            access_token: Some(room.identity.token_source(user)),
            encryption: room.encryption,
            protection: room.protection,
            max_calls: MAX_CALLS,
            max_streams: SLOTS.into(),
            watch_participants: true,
            failure_restriction: account.profile().rights.failure_restriction,
            ..ClientConfig::new(user.clone(), Secret::Digest(account.secret))
        };
        let camera = Feed::new();
        let (uplink, mut terminal) = if let Some(enrolment) = enrolment {
            let (uplink, terminal) = Uplink::open(enrolment, config, camera.clone(), room.marks)?;
            (Some(uplink), terminal)
        } else {
            let mut terminal =
                Terminal::connect(config, room.server, Transport::Udp, camera.clone(), room.marks)?;
            terminal.use_keys(room.keys.supply(user.as_str()));
            (None, terminal)
        };
        terminal.client.pre_establish(Instant::now(), memory.pre_establish);
        let (calls, slots) = (BTreeMap::new(), Slots::new(room.walls.open(user)));
        Ok(Self {
            room,
            user,
            roster,
            uplink,
            memory,
            terminal,
            board: Board::default(),
            in_service: None,
            devices: (1, true),
            pre_established: false,
            aliases: Vec::new(),
            calls,
            camera,
            slots,
            takes: Takes::new(),
            socket: None,
            guests: Guests::new(),
            closing: None,
            inspection: None,
            following: None,
        })
    }

    async fn run(mut self, first: Order, orders: &mut mpsc::Receiver<Order>) {
        let mut changes = self.roster.subscribe();
        self.tune_in();
        match first {
            Order::Attach(socket, _) => self.attach(socket),
            Order::Errand(errand) => {
                self.closing = Some(Instant::now() + LINGER);
                self.set_attended(false);
                self.run_errand(errand);
            }
            _ => {}
        }
        loop {
            tokio::select! {
                biased;
                event = self.terminal.next() => self.on_client(event),
                order = orders.recv() => match order {
                    Some(Order::Attach(socket, _)) => self.attach(socket),
                    Some(Order::Errand(errand)) => self.run_errand(errand),
                    Some(Order::SignOut) if self.carry_on_without_console(true) => {}
                    Some(Order::SignOut) | None => break,
                },
                // A command that comes right behind the socket waits for the registration.
                command = next_command(&mut self.socket), if self.in_service.is_some() => match command {
                    Some(command) => self.obey(command).map(drop).unwrap_or_else(|it| self.tell(Event::Error { message: it.to_string() })),
                    None => self.detach(),
                },
                wish = self.guests.next(), if self.in_service.is_some() => self.on_guest(wish),
                change = changes.recv() => {
                    if !self.on_roster(change) {
                        break;
                    }
                    if self.is_displaced() && !self.carry_on_without_console(false) {
                        break;
                    }
                }
                () = next_standing(&mut self.uplink) => {
                    if !self.on_standing() {
                        break;
                    }
                }
                () = until(self.closing) => {
                    if !self.carry_on_without_console(false) {
                        break;
                    }
                }
                () = until(self.inspection) => self.inspect(),
                () = until(self.following.as_ref().map(|it| it.due)) => self.tell_locations(),
            }
        }
        self.tell(Event::Closed { reason: CloseReason::SignedOut });
        for (state, _) in std::mem::take(&mut self.calls).into_values() {
            let peer = self.display_name(&state.peer);
            self.memory
                .journal
                .add(Line::news(format!("The call with {peer} ended when the console closed.")));
        }
        drop((self.socket, self.guests, self.slots, self.takes, self.uplink));
        self.terminal.leave().await;
    }

    fn attach(&mut self, socket: Socket) {
        self.tell(Event::Closed { reason: CloseReason::Replaced });
        self.detach();
        (self.socket, self.closing) = (Some(socket), None);
        self.set_attended(true);
        self.tell_snapshot();
    }

    /// Nobody holds the transmit button any more.
    fn detach(&mut self) {
        (self.socket, self.closing) = (None, Some(Instant::now() + LINGER));
        for (&call, _) in self.calls.iter().filter(|(_, (state, _))| state.sending != Sending::Idle)
        {
            let _ = self.terminal.client.set_sending(Instant::now(), call, false);
        }
    }

    /// False if the user has left the directory.
    fn on_roster(&mut self, change: Result<Change, broadcast::error::RecvError>) -> bool {
        match change {
            Ok(Change::Person(id)) => {
                if let Some(person) = self.roster.person(&id).filter(|_| id != *self.user) {
                    self.tell(Event::Person(person));
                }
            }
            Ok(Change::Alias(id)) => {
                if let Some(alias) = self.roster.alias(&id, self.user) {
                    self.tell(Event::Alias(alias));
                }
            }
            Ok(Change::Condition) => self.tell(Event::Me(self.me())),
            Ok(Change::Everything) | Err(_) => {
                let Some(account) = self.roster.user(self.user) else { return false };
                if self.uplink.is_none() {
                    self.terminal.client.set_secret(Secret::Digest(account.secret));
                }
                self.tune_in();
                self.tell_snapshot();
            }
        }
        true
    }

    fn tell_snapshot(&mut self) {
        let snapshot = self.snapshot();
        self.tell(snapshot);
    }

    fn snapshot(&mut self) -> Event {
        let mut snapshot = Snapshot {
            locations: Vec::new(),
            map: None,
            off_network: self.peers(),
            now: view::clock(Instant::now()),
            me: self.me(),
            people: self.roster.people(self.user),
            calls: self.calls.values().map(|it| it.1.clone()).collect(),
            activity: self.memory.journal.lines(),
            groups: [self.roster.groups(self.user), self.roster.partner_groups()]
                .iter()
                .flatten()
                .map(|it| self.board.view(it, &self.roster))
                .collect(),
            emergencies: self.board.emergencies(),
            aliases: self.roster.aliases(self.user),
        };
        if self.has_no_server() {
            (snapshot.people, snapshot.groups, snapshot.aliases) = Default::default();
        }
        self.add_locations(&mut snapshot);
        Event::Snapshot(snapshot)
    }

    pub fn me(&self) -> Me {
        let named = self.roster.user(self.user).map(|it| it.rights).unwrap_or_default();
        let rights = Rights::from(&named);
        let own = Right::ALL.into_iter().filter(|it| self.uplink.is_none() && named.has(*it));
        Me {
            id: self.user.to_string(),
            name: self.user.name().to_owned(),
            display_name: self.roster.display_name(self.user),
            may_force: rights.force_auto_answer,
            may_revoke: rights.revoke_transmit,
            may_patch: rights.regroup,
            rights: own.map(|it| it.name().into()).collect(),
            demo: self.room.drills.is_some(),
            answer_mode: self.memory.answer_mode,
            in_service: self.in_service == Some(true),
            other_devices: self.devices.0.saturating_sub(1),
            calls_elsewhere: !self.devices.1,
            wants_pre_established: self.memory.pre_establish,
            pre_established: self.pre_established,
            database_away: self.roster.is_database_away(),
            recording_fault: self.room.recorder.fault(),
            no_replay: self.room.recorder.settings.replay_bytes == 0,
            outside: self.uplink.as_ref().map(Uplink::shown),
        }
    }

    fn log(&mut self, line: Line) {
        let activity = self.memory.journal.add(line);
        self.tell(Event::Activity(activity));
    }

    pub fn tell(&mut self, event: Event) {
        self.guests.hear(&event);
        if self.socket.as_ref().is_some_and(|it| it.events.try_send(event.into()).is_err()) {
            self.detach();
        }
    }
}

async fn next_command(socket: &mut Option<Socket>) -> Option<Command> {
    match socket {
        Some(socket) => socket.commands.recv().await,
        None => std::future::pending().await,
    }
}
