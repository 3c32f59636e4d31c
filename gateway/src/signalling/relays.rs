//! The server's media plane on real sockets.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use sightline_calls::{Ports, RelayPlane, SessionId};
use sightline_media::{MemberId, RelayCommand, RelayEvent};
use tokio::sync::mpsc;

use super::control::ControlPort;
use crate::media::{LegPorts, LegSockets, PortPool, RelayHandle};

/// Datagrams and events that wait for the signalling loop.
const QUEUE: usize = 8192;

/// What the media plane has for the server.
pub enum Report {
    Control(SessionId, MemberId, SocketAddr, Vec<u8>),
    Media(SessionId, RelayEvent),
}

struct Call {
    relay: RelayHandle,
    controls: HashMap<MemberId, ControlPort>,
}

pub struct Relays {
    ports: Arc<PortPool>,
    calls: HashMap<SessionId, Call>,
    reports: mpsc::Sender<Report>,
}

impl Relays {
    pub fn new(ports: Arc<PortPool>) -> (Self, mpsc::Receiver<Report>) {
        let (reports, receiver) = mpsc::channel(QUEUE);
        (Self { ports, calls: HashMap::new(), reports }, receiver)
    }
}

impl RelayPlane for Relays {
    fn open(&mut self, session: SessionId, member: MemberId, ip: IpAddr) -> Result<Ports, String> {
        let LegSockets { ports, media, control } =
            self.ports.bind(ip).map_err(|it| it.to_string())?;
        let label =
            move |from: SocketAddr, bytes: Vec<u8>| Report::Control(session, member, from, bytes);
        let control = ControlPort::spawn(control, self.reports.clone(), label)
            .map_err(|it| it.to_string())?;
        let call = self.calls.entry(session).or_insert_with(|| {
            let reports = self.reports.clone();
            let relay =
                RelayHandle::spawn(move |event| deliver(&reports, Report::Media(session, event)));
            Call { relay, controls: HashMap::new() }
        });
        call.relay.add_member(member, media);
        call.controls.insert(member, control);
        Ok(ports.into())
    }

    fn command(&mut self, session: SessionId, command: RelayCommand) {
        let Some(call) = self.calls.get_mut(&session) else { return };
        if let RelayCommand::Remove(member) = command {
            call.controls.remove(&member);
        }
        call.relay.command(command);
    }

    fn send_control(&mut self, session: SessionId, member: MemberId, to: SocketAddr, bytes: &[u8]) {
        if let Some(control) = self.calls.get(&session).and_then(|it| it.controls.get(&member)) {
            control.send(to, bytes);
        }
    }

    fn close(&mut self, session: SessionId) {
        self.calls.remove(&session);
    }
}

/// Queues a media task's event without making that task wait. Such events are rare and some come
/// only once, so one that finds the queue full waits on a task of its own.
pub(super) fn deliver<T: Send + 'static>(queue: &mpsc::Sender<T>, event: T) {
    if let Err(mpsc::error::TrySendError::Full(event)) = queue.try_send(event) {
        let queue = queue.clone();
        tokio::spawn(async move { queue.send(event).await.is_ok() });
    }
}

impl From<LegPorts> for Ports {
    fn from(LegPorts { audio, video, control }: LegPorts) -> Self {
        Self { audio, video, control }
    }
}
