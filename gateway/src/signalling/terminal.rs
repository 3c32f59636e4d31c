//! Runs one MCVideo client on real sockets, for a console or a headless unit.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::Result;
use sightline_calls::{
    Client, ClientConfig, ClientEvent, DocumentTags, Flow, OffNetwork, Transport,
};
use sightline_wire::{McVideoId, monp::Monp};
use tokio::sync::mpsc;

use super::{
    Transports,
    keying::{KeyNews, Keying},
    monp::{MonpPort, Radio, count_drop},
    sessions::{Report, Sessions},
    transport::Arrival,
    until,
};
use crate::{
    keys::Supply,
    media::{Feed, Marks},
    tls::Trust,
};

/// How long leaving waits for the server: enough for two retransmissions.
const FAREWELL: Duration = Duration::from_secs(2);

/// A client with its sockets. It works only while [`Terminal::next`] is awaited.
pub struct Terminal {
    pub client: Client<Sessions>,
    transports: Transports,
    reports: mpsc::Receiver<Report>,
    keying: Keying,
    radio: Option<Radio>,
    on_documents: Option<Box<dyn Fn(DocumentTags) + Send + Sync>>,
}

impl Terminal {
    /// A client of `server`, or of none, whose calls send from `camera`.
    pub fn connect(
        config: ClientConfig,
        server: Option<SocketAddr>,
        transport: Transport,
        camera: Feed,
        marks: Marks,
    ) -> Result<Self> {
        let nowhere = SocketAddr::from(([0; 4], 0));
        let (transports, flow) = match server {
            Some(server) => Transports::towards(server, transport)?,
            None => (Transports::listen(&[])?, Flow { transport, local: nowhere, remote: nowhere }),
        };
        let config = ClientConfig { on_network: server.is_some(), ..config };
        let (sessions, reports) = Sessions::new(marks, camera);
        Ok(Self {
            client: Client::new(config, flow, sessions, rand::random(), Instant::now()),
            transports,
            reports,
            keying: Keying::default(),
            radio: None,
            on_documents: None,
        })
    }

    /// For [`Transport::Tls`]: the server has to prove that it is `host`.
    pub fn check_server(&mut self, host: &str, trust: Trust) {
        self.transports.check_server(host, trust);
    }

    /// Gives the client its user's keys, as they come.
    pub fn use_keys(&mut self, supply: Supply) {
        // Keys that are there already must be in use before the first call.
        if let Some(keyring) = supply.borrow().clone() {
            self.client.set_keyring(Instant::now(), keyring);
        }
        self.keying.set_supply(supply);
    }

    /// Passes on what the client hears of the documents that it follows. `listener` must not wait.
    pub fn on_documents(&mut self, listener: impl Fn(DocumentTags) + Send + Sync + 'static) {
        self.on_documents = Some(Box::new(listener));
    }

    /// Lets `user`'s client make and take calls without a server.
    pub fn go_off_network(&mut self, port: &MonpPort, user: &McVideoId, config: OffNetwork) {
        self.radio.get_or_insert_with(|| port.attach(user));
        self.client.set_off_network(config);
    }

    /// The client's next event. Safe to cancel.
    pub async fn next(&mut self) -> ClientEvent {
        loop {
            self.flush();
            if let Some(event) = self.client.poll_event() {
                return event;
            }
            self.turn().await;
        }
    }

    /// Hangs up every call and ends the registration.
    pub async fn leave(mut self) {
        self.client.log_off(Instant::now());
        let farewell = async {
            self.flush();
            while !self.client.is_logged_off() {
                self.turn().await;
                self.flush();
            }
        };
        let _ = tokio::time::timeout(FAREWELL, farewell).await;
    }

    async fn turn(&mut self) {
        let client = &mut self.client;
        tokio::select! {
            arrival = self.transports.receive() => match arrival {
                Arrival::Message(flow, bytes, _) => client.handle_sip(Instant::now(), flow, &bytes),
                Arrival::Failed(_) => client.handle_flow_failure(Instant::now()),
                Arrival::Proven(..) => {}
            },
            Some(report) = self.reports.recv() => match report {
                Report::Control(call, from, bytes) => client.handle_control(Instant::now(), call, from, &bytes),
                Report::Media(call, event) => client.handle_media(Instant::now(), call, event),
            },
            news = self.keying.next() => match news {
                KeyNews::Keyring(keyring) => client.set_keyring(Instant::now(), keyring),
                KeyNews::Outcome(outcome) => client.handle_key_outcome(Instant::now(), *outcome),
            },
            Some((from, message)) = hear(&mut self.radio) => {
                if !client.handle_monp(Instant::now(), from, message) {
                    count_drop();
                }
            }
            () = until(client.poll_timeout()) => client.handle_timeout(Instant::now()),
        }
    }

    fn flush(&mut self) {
        self.client.poll_key_job().into_iter().for_each(|job| self.keying.start(job));
        if let Some((listener, tags)) = self.on_documents.as_ref().zip(self.client.poll_documents())
        {
            listener(tags);
        }
        while let Some((to, message)) = self.client.poll_monp() {
            self.radio.iter().for_each(|radio| radio.send(to, &message));
        }
        while let Some(transmit) = self.client.poll_transmit() {
            self.transports.send(transmit);
        }
    }
}

async fn hear(radio: &mut Option<Radio>) -> Option<(SocketAddr, Monp)> {
    radio.as_mut()?.inbox.recv().await
}
