//! Runs the MCVideo server on real sockets.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::OptionFuture;
use sightline_calls::{
    Directory, Outstanding, Server, ServerConfig, ServerEvent, ServerStats, TokenPolicy,
};
use sightline_wire::McVideoId;
use tokio::sync::{mpsc, oneshot};

use super::{
    Hold, Transports,
    keying::{KeyNews, Keying},
    lag::Lag,
    relays::{Relays, Report},
    transport::Arrival,
    until,
};
use crate::{
    history::Chronicle,
    keys::Supply,
    media::{Marks, PortPool},
    recording::Recorder,
};

/// How often the loop checks that it gets its turn on time, which it does not if media fills the cores.
const PROBE: Duration = Duration::from_millis(250);

/// The server, as the gateway runs it.
pub type Served = Server<Relays>;
type Action = Box<dyn FnOnce(&mut Served, Instant) + Send>;

/// What the rest of the gateway asks of the server.
pub enum Order {
    Directory(Box<Directory>),
    Stats(oneshot::Sender<ServerStats>),
    /// Is done between two steps, and must not block.
    Act(Action),
    /// Ends every call. The server goes on answering, so that the BYEs can finish.
    ShutDown,
}

/// The server with its sockets.
pub struct Switch {
    server: Served,
    transports: Transports,
    reports: mpsc::Receiver<Report>,
    keying: Keying,
    hold: Option<Hold>,
    chronicle: Option<Chronicle>,
}

impl Switch {
    pub fn new(
        config: ServerConfig,
        directory: Directory,
        transports: Transports,
        ports: PortPool,
        marks: Marks,
        recorder: Arc<Recorder>,
    ) -> Self {
        let (relays, reports) = Relays::new(ports, marks, recorder);
        Self {
            server: Server::new(config, directory, relays, rand::random(), Instant::now()),
            transports,
            reports,
            keying: Keying::default(),
            hold: None,
            chronicle: None,
        }
    }

    /// Waits for the server's own keys, and follows their renewals.
    pub async fn use_keys(&mut self, supply: Supply) {
        self.keying.set_supply(supply);
        if let KeyNews::Keyring(keyring) = self.keying.next().await {
            self.server.set_keyring(keyring);
        }
    }

    pub fn set_token_policy(&mut self, policy: TokenPolicy) {
        self.server.set_token_policy(policy);
    }

    /// Makes outgoing messages wait for the store.
    pub fn set_hold(&mut self, hold: Hold) {
        self.hold = Some(hold);
    }

    /// Notes every call attempt from now on.
    pub fn set_chronicle(&mut self, chronicle: Chronicle) {
        self.server.keep_history(chronicle.signalling);
        self.chronicle = Some(chronicle);
    }

    /// Takes back what an earlier run left outstanding in a group.
    pub fn restore(&mut self, group: &McVideoId, outstanding: Outstanding) {
        self.server.restore(group, outstanding);
    }

    /// The same for a patch.
    pub fn restore_patch(&mut self, anchor: &McVideoId, patch: sightline_calls::Patch) {
        self.server.restore_patch(anchor, patch);
    }

    /// Serves until `orders` closes. Work that waits longer than `late` counts towards an overload.
    /// `on_event` must not block.
    pub async fn run(
        mut self,
        mut orders: mpsc::Receiver<Order>,
        late: Duration,
        mut on_event: impl FnMut(&mut Served, ServerEvent),
    ) {
        let server = &mut self.server;
        let (mut queue, mut cores, mut probe) = (Lag::default(), Lag::default(), Instant::now());
        loop {
            tokio::select! {
                arrival = self.transports.receive() => match arrival {
                    Arrival::Message(flow, bytes, read) => {
                        let now = Instant::now();
                        queue.record(now, now - read > late || self.transports.is_backed_up());
                        server.set_overloaded(queue.is_overloaded(now) || cores.is_overloaded(now));
                        server.handle_sip(now, flow, &bytes);
                    }
                    Arrival::Failed(flow) => server.handle_flow_failure(Instant::now(), flow),
                    Arrival::Proven(flow, domain) => server.prove(flow, &domain),
                },
                Some(report) = self.reports.recv() => match report {
                    Report::Control(session, member, from, bytes) => server.handle_control(Instant::now(), session, member, from, &bytes),
                    Report::Media(session, event) => server.handle_media(Instant::now(), session, event),
                },
                news = self.keying.next() => match news {
                    KeyNews::Keyring(keyring) => server.set_keyring(keyring),
                    KeyNews::Outcome(outcome) => server.handle_key_outcome(Instant::now(), *outcome),
                },
                order = orders.recv() => match order {
                    Some(Order::Directory(directory)) => server.set_directory(Instant::now(), *directory),
                    Some(Order::Stats(reply)) => _ = reply.send(server.stats()),
                    Some(Order::Act(action)) => action(server, Instant::now()),
                    Some(Order::ShutDown) => server.shut_down(Instant::now()),
                    None => return,
                },
                Some(()) = OptionFuture::from(self.hold.as_ref().map(Hold::due)) => {}
                () = until(server.poll_timeout().into_iter().chain([probe]).min()) => {
                    let now = Instant::now();
                    if probe <= now {
                        cores.record(now, now - probe > late);
                        server.set_overloaded(queue.is_overloaded(now) || cores.is_overloaded(now));
                        probe = now + PROBE;
                    }
                    server.handle_timeout(now);
                }
            }
            server.poll_key_job().into_iter().for_each(|job| self.keying.start(job));
            // Events first, so that the hold knows of this step's records.
            while let Some(event) = server.poll_event() {
                on_event(server, event);
            }
            while let Some(transmit) = server.poll_transmit() {
                match &mut self.hold {
                    Some(hold) => hold.push(Instant::now(), transmit),
                    None => self.transports.send(transmit),
                }
            }
            while let Some(transmit) = self.hold.as_mut().and_then(|it| it.pop(Instant::now())) {
                self.transports.send(transmit);
            }
            while let Some((note, chronicle)) = server.poll_history().zip(self.chronicle.as_mut()) {
                chronicle.note(note);
            }
        }
    }
}
