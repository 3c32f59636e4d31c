//! The server's media plane on real sockets.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use sightline_calls::{Ports, Priority, RelayPlane, SessionId};
use sightline_media::{MemberId, RelayCommand, RelayEvent};
use sightline_wire::McVideoId;
use tokio::sync::mpsc;

use super::{control::ControlPort, leg::Leg, recorded::Recorded};
use crate::{
    media::{Dscp, Marks, PortPool, RelayHandle},
    recording::Recorder,
};

/// Datagrams and events that wait for the signalling loop.
const QUEUE: usize = 8192;

/// What the media plane has for the server.
pub enum Report {
    Control(SessionId, MemberId, SocketAddr, Vec<u8>),
    Media(SessionId, RelayEvent),
}

struct Call {
    relay: RelayHandle,
    controls: HashMap<MemberId, Arc<ControlPort>>,
    dscp: Dscp,
    recorded: Option<Box<Recorded>>,
}

pub struct Relays {
    ports: PortPool,
    recorder: Arc<Recorder>,
    marks: Marks,
    calls: HashMap<SessionId, Call>,
    reserved: HashMap<SessionId, Leg>,
    reports: mpsc::Sender<Report>,
}

impl Relays {
    pub fn new(
        ports: PortPool,
        marks: Marks,
        recorder: Arc<Recorder>,
    ) -> (Self, mpsc::Receiver<Report>) {
        let (reports, receiver) = mpsc::channel(QUEUE);
        (
            Self {
                ports,
                marks,
                recorder,
                calls: HashMap::new(),
                reserved: HashMap::new(),
                reports,
            },
            receiver,
        )
    }

    fn leg(&self, session: SessionId, member: MemberId, ip: IpAddr) -> Result<Leg, String> {
        let label =
            move |from: SocketAddr, bytes: Vec<u8>| Report::Control(session, member, from, bytes);
        Leg::open(&self.ports, ip, &self.reports, label)
    }

    fn call(&mut self, session: SessionId) -> &mut Call {
        self.calls.entry(session).or_insert_with(|| {
            let reports = self.reports.clone();
            let relay =
                RelayHandle::spawn(move |event| deliver(&reports, Report::Media(session, event)));
            Call {
                relay,
                controls: HashMap::new(),
                dscp: self.marks.normal,
                recorded: Recorded::new(&self.recorder),
            }
        })
    }

    fn add(&mut self, session: SessionId, member: MemberId, leg: Leg) -> Ports {
        let call = self.call(session);
        leg.mark(call.dscp);
        call.relay.add_member(member, leg.media);
        call.controls.insert(member, leg.control);
        leg.ports
    }
}

impl RelayPlane for Relays {
    fn open(&mut self, session: SessionId, member: MemberId, ip: IpAddr) -> Result<Ports, String> {
        let leg = self.leg(session, member, ip)?;
        Ok(self.add(session, member, leg))
    }

    fn reserve(&mut self, id: SessionId, ip: IpAddr) -> Result<Ports, String> {
        let leg = self.leg(id, MemberId(0), ip)?;
        Ok(self.reserved.entry(id).insert_entry(leg).get().ports)
    }

    fn lend(
        &mut self,
        id: SessionId,
        session: SessionId,
        member: MemberId,
    ) -> Result<Ports, String> {
        let leg = self.reserved.get(&id).ok_or("the session has ended")?.lend()?;
        Ok(self.add(session, member, leg))
    }

    fn mark(&mut self, session: SessionId, priority: Priority) {
        let dscp = self.marks.of(priority);
        let call = self.call(session);
        if let Some(recorded) = &mut call.recorded {
            recorded.set_emergency(&call.relay, priority > Priority::Normal);
        }
        if std::mem::replace(&mut call.dscp, dscp) != dscp {
            call.relay.mark(dscp);
            call.controls.values().for_each(|it| it.mark(dscp));
        }
    }

    fn command(&mut self, session: SessionId, command: RelayCommand) {
        let Some(call) = self.calls.get_mut(&session) else { return };
        if let RelayCommand::Remove(member) = command {
            call.controls.remove(&member);
        }
        call.recorded.iter_mut().for_each(|it| it.observe(&call.relay, &command));
        call.relay.command(command);
    }

    fn name(
        &mut self,
        session: SessionId,
        member: MemberId,
        user: &McVideoId,
        group: Option<&McVideoId>,
    ) {
        if let Some(Call { relay, recorded: Some(recorded), .. }) = self.calls.get_mut(&session) {
            recorded.name(relay, (member, user), group);
        }
    }

    fn send_control(&mut self, session: SessionId, member: MemberId, to: SocketAddr, bytes: &[u8]) {
        let own = self.calls.get(&session).and_then(|it| it.controls.get(&member));
        if let Some(control) = own.or_else(|| Some(&self.reserved.get(&session)?.control)) {
            control.send(to, bytes);
        }
    }

    fn close(&mut self, session: SessionId) {
        self.calls.remove(&session);
        self.reserved.remove(&session);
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
