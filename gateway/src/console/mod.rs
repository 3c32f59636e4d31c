//! The gateway's side of the console: each signed-in person's MCVideo client, and its view.

mod board;
mod commands;
mod desk;
mod journal;
mod slots;
mod view;
mod wording;

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::{Arc, Mutex, PoisonError},
};

use sightline_calls::Encryption;
use sightline_shared::{Command, Event};
use sightline_wire::{McVideoId, Protection};
use tokio::sync::{Notify, mpsc};

pub use self::{
    desk::{ELSEWHERE, Errand, Handle, Progress},
    view::{clock, shown_priority},
};
use crate::{
    bridge::Bridge,
    config::{Config, OffNetwork},
    identity::{Account, Identity},
    keys::Centre,
    media::Marks,
    recording::{Recorder, Walls},
    service::{Enrolment, Roster},
    signalling::MonpPort,
};

/// Commands that wait for a desk. Past this the socket is not read.
const COMMANDS: usize = 32;
/// Events that wait for a socket. Past this it is closed, and resumes from a snapshot.
const EVENTS: usize = 2048;
/// Sockets that wait for a desk. Past this a new one is closed at once.
const ORDERS: usize = 16;

/// What every desk needs.
struct Room {
    /// The MCVideo server's SIP address. A console gets in like any other client.
    server: Option<SocketAddr>,
    monp: Option<MonpPort>,
    off_network: OffNetwork,
    roster: Arc<Roster>,
    identity: Arc<Identity>,
    recorder: Arc<Recorder>,
    walls: Arc<Walls>,
    bridge: Bridge,
    keys: Centre,
    encryption: Encryption,
    protection: Protection,
    marks: Marks,
    map: sightline_shared::MapSettings,
    /// In the demo: makes a simulated unit raise an emergency.
    drills: Option<Arc<Notify>>,
}

/// One open WebSocket.
pub struct Socket {
    commands: mpsc::Receiver<Command>,
    /// Boxed, since a queue keeps room for up to a hundred.
    events: mpsc::Sender<Box<Event>>,
    local_ip: IpAddr,
}

/// The web server's ends of a socket.
type Ends = (mpsc::Sender<Command>, mpsc::Receiver<Box<Event>>);

impl Socket {
    fn new(local_ip: IpAddr) -> (Self, Ends) {
        let ((command_sender, commands), (events, event_receiver)) =
            (mpsc::channel(COMMANDS), mpsc::channel(EVENTS));
        (Self { commands, events, local_ip }, (command_sender, event_receiver))
    }
}

enum Order {
    /// In client-only mode, with the person's account at the outside system.
    Attach(Socket, Option<Arc<Enrolment>>),
    Errand(Errand),
    SignOut,
}

/// One desk for each person who has signed in.
pub struct Consoles {
    room: Arc<Room>,
    desks: Mutex<HashMap<McVideoId, mpsc::Sender<Order>>>,
}

impl Consoles {
    pub fn new(
        (server, monp): (Option<SocketAddr>, Option<MonpPort>),
        roster: Arc<Roster>,
        identity: Arc<Identity>,
        keys: Centre,
        (bridge, recorder, walls): (Bridge, Arc<Recorder>, Arc<Walls>),
        config: &Config,
        drills: Option<Arc<Notify>>,
    ) -> Self {
        let (encryption, marks) = (config.encryption, config.media.marks);
        Self {
            room: Arc::new(Room {
                server,
                monp,
                off_network: config.off_network.clone(),
                roster,
                identity,
                recorder,
                walls,
                bridge,
                keys,
                encryption,
                protection: config.signalling_protection,
                marks,
                map: config.map_settings(),
                drills,
            }),
            desks: Mutex::default(),
        }
    }

    /// See [`crate::web::Backend::attach`].
    pub fn attach(&self, account: Account, local_ip: IpAddr) -> Ends {
        let (socket, ends) = Socket::new(local_ip);
        self.order(&account.id, Order::Attach(socket, account.outside));
        ends
    }

    /// The same for a program's socket, which leaves the user's console as it is.
    pub fn join(&self, user: &McVideoId, local_ip: IpAddr) -> Ends {
        let (socket, ends) = Socket::new(local_ip);
        self.send(user, Errand::Join(socket));
        ends
    }

    /// A desk that is too busy drops the errand.
    pub fn send(&self, user: &McVideoId, errand: Errand) {
        self.order(user, Order::Errand(errand));
    }

    /// Ends the user's calls and registration.
    pub fn sign_out(&self, user: &McVideoId) {
        self.order(user, Order::SignOut);
    }

    fn order(&self, user: &McVideoId, order: Order) {
        let mut desks = self.desks.lock().unwrap_or_else(PoisonError::into_inner);
        if desks.get(user).is_none_or(mpsc::Sender::is_closed) {
            let (sender, orders) = mpsc::channel(ORDERS);
            tokio::spawn(desk::serve(self.room.clone(), user.clone(), orders));
            desks.insert(user.clone(), sender);
        }
        let _ = desks.get(user).map(|it| it.try_send(order));
    }
}
