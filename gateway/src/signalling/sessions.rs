//! A client's media plane on real sockets.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use sightline_calls::{CallId, Ports, Priority, SessionPlane};
use sightline_media::{ReceptionId, SessionCommand, SessionEvent};
use tokio::sync::mpsc;

use super::{control::ControlPort, leg::Leg, relays::deliver};
use crate::media::{Feed, Marks, PortPool, SessionHandle};

/// Datagrams and events that wait for the client.
const QUEUE: usize = 256;

/// What the media plane has for the client.
pub enum Report {
    Control(CallId, SocketAddr, Vec<u8>),
    Media(CallId, SessionEvent),
}

struct Call {
    session: SessionHandle,
    control: Arc<ControlPort>,
    feeds: HashMap<ReceptionId, Feed>,
    sends_video: bool,
}

pub struct Sessions {
    marks: Marks,
    reserved: HashMap<CallId, Leg>,
    camera: Feed,
    calls: HashMap<CallId, Call>,
    reports: mpsc::Sender<Report>,
}

impl Sessions {
    /// Every call sends from `camera`.
    pub fn new(marks: Marks, camera: Feed) -> (Self, mpsc::Receiver<Report>) {
        let (reports, receiver) = mpsc::channel(QUEUE);
        (Self { marks, reserved: HashMap::new(), camera, calls: HashMap::new(), reports }, receiver)
    }

    /// Where a running reception's frames appear.
    pub fn feed(&self, call: CallId, reception: ReceptionId) -> Option<&Feed> {
        self.calls.get(&call)?.feeds.get(&reception)
    }

    /// Whether a call's offer and answer let us send video.
    pub fn sends_video(&self, call: CallId) -> bool {
        self.calls.get(&call).is_some_and(|it| it.sends_video)
    }

    fn leg(&self, call: CallId, ip: IpAddr) -> Result<Leg, String> {
        let label = move |from: SocketAddr, bytes: Vec<u8>| Report::Control(call, from, bytes);
        Leg::open(&PortPool::default(), ip, &self.reports, label)
    }

    fn start(&mut self, call: CallId, leg: Leg) -> Ports {
        leg.mark(self.marks.normal);
        let reports = self.reports.clone();
        let on_event = move |event: SessionEvent| deliver(&reports, Report::Media(call, event));
        let session = SessionHandle::spawn(leg.media, self.camera.clone(), on_event);
        self.calls.insert(
            call,
            Call { session, control: leg.control, feeds: HashMap::new(), sends_video: false },
        );
        leg.ports
    }
}

impl SessionPlane for Sessions {
    fn open(&mut self, call: CallId, ip: IpAddr) -> Result<Ports, String> {
        let ports = self.start(call, self.leg(call, ip)?);
        self.calls.entry(call).and_modify(|call| call.session.accept_shares());
        Ok(ports)
    }

    fn reserve(&mut self, id: CallId, ip: IpAddr) -> Result<Ports, String> {
        let leg = self.leg(id, ip)?;
        Ok(self.reserved.entry(id).insert_entry(leg).get().ports)
    }

    fn lend(&mut self, id: CallId, call: CallId) -> Result<Ports, String> {
        let leg = self.reserved.get(&id).ok_or("the session has ended")?.lend()?;
        Ok(self.start(call, leg))
    }

    fn mark(&mut self, call: CallId, priority: Priority) {
        if let Some(call) = self.calls.get(&call) {
            call.session.mark(self.marks.of(priority));
            call.control.mark(self.marks.of(priority));
        }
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
            SessionCommand::Configure(ref media) => {
                call.sends_video = media.video.as_ref().is_some_and(|it| it.send)
            }
            _ => {}
        }
        call.session.command(command);
    }

    fn send_control(&mut self, call: CallId, to: SocketAddr, bytes: &[u8]) {
        let own = self.calls.get(&call).map(|it| &it.control);
        if let Some(control) = own.or_else(|| Some(&self.reserved.get(&call)?.control)) {
            control.send(to, bytes);
        }
    }

    fn close(&mut self, call: CallId) {
        self.calls.remove(&call);
        self.reserved.remove(&call);
    }
}
