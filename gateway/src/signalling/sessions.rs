//! A client's media plane on real sockets.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use sightline_calls::{CallId, Ports, SessionPlane};
use sightline_media::{ReceptionId, SessionCommand, SessionEvent};
use tokio::sync::mpsc;

use super::{control::ControlPort, relays::deliver};
use crate::media::{Feed, LegSockets, PortPool, SessionHandle};

/// Datagrams and events that wait for the client.
const QUEUE: usize = 256;

/// What the media plane has for the client.
pub enum Report {
    Control(CallId, SocketAddr, Vec<u8>),
    Media(CallId, SessionEvent),
}

struct Call {
    session: SessionHandle,
    control: ControlPort,
    feeds: HashMap<ReceptionId, Feed>,
}

pub struct Sessions {
    ports: Arc<PortPool>,
    camera: Feed,
    calls: HashMap<CallId, Call>,
    reports: mpsc::Sender<Report>,
}

impl Sessions {
    /// Every call sends from `camera`.
    pub fn new(ports: Arc<PortPool>, camera: Feed) -> (Self, mpsc::Receiver<Report>) {
        let (reports, receiver) = mpsc::channel(QUEUE);
        (Self { ports, camera, calls: HashMap::new(), reports }, receiver)
    }

    /// Where a running reception's frames appear.
    pub fn feed(&self, call: CallId, reception: ReceptionId) -> Option<&Feed> {
        self.calls.get(&call)?.feeds.get(&reception)
    }
}

impl SessionPlane for Sessions {
    fn open(&mut self, call: CallId, ip: IpAddr) -> Result<Ports, String> {
        let LegSockets { ports, media, control } =
            self.ports.bind(ip).map_err(|it| it.to_string())?;
        let label = move |from: SocketAddr, bytes: Vec<u8>| Report::Control(call, from, bytes);
        let control = ControlPort::spawn(control, self.reports.clone(), label)
            .map_err(|it| it.to_string())?;
        let reports = self.reports.clone();
        let on_event = move |event: SessionEvent| deliver(&reports, Report::Media(call, event));
        let session = SessionHandle::spawn(media, self.camera.clone(), on_event);
        self.calls.insert(call, Call { session, control, feeds: HashMap::new() });
        Ok(ports.into())
    }

    fn command(&mut self, call: CallId, command: SessionCommand) {
        let Some(call) = self.calls.get_mut(&call) else { return };
        match command {
            SessionCommand::StartReceiving { id, audio, video } => {
                return call.session.start_receiving(
                    id,
                    audio,
                    video,
                    call.feeds.entry(id).or_insert_with(Feed::new).clone(),
                );
            }
            SessionCommand::StopReceiving(id) => _ = call.feeds.remove(&id),
            _ => {}
        }
        call.session.command(command);
    }

    fn send_control(&mut self, call: CallId, to: SocketAddr, bytes: &[u8]) {
        if let Some(call) = self.calls.get(&call) {
            call.control.send(to, bytes);
        }
    }

    fn close(&mut self, call: CallId) {
        self.calls.remove(&call);
    }
}
