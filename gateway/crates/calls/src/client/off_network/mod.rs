//! Private calls straight between two clients (TS 24.281 10.3). They share the client's media
//! plane, keys and events with its calls on the network.

mod config;
mod control;
mod machine;
mod setup;

use std::{
    collections::{BTreeMap, VecDeque},
    net::SocketAddr,
    time::{Duration, Instant},
};

use sightline_security::Throttle;
use sightline_wire::{
    McVideoId,
    monp::{Kind, Monp, Reason},
    sip::Commencement,
};

pub use self::config::{OffNetwork, Peer, Route, Timing};
pub(super) use self::machine::Machine;
use self::{machine::State, setup::Invitation};
use super::{ActionError, Client, Context, Direction, Ending, PrivateCall};
use crate::{CallId, Release, SessionPlane};

/// New calls in a minute: of each known peer, and of all strangers together. Further ones get no reply.
const MAX_SETUPS: u32 = 20;
/// Strangers' calls at one time. The next is told that we are busy.
const MAX_STRANGERS: usize = 4;

/// A client's calls without a server.
pub(super) struct Direct {
    config: Option<OffNetwork>,
    /// A peer without one is in "P0: start-stop".
    machines: BTreeMap<McVideoId, Machine>,
    setups: Throttle<Option<McVideoId>>,
    outbox: VecDeque<(SocketAddr, Monp)>,
}

impl Direct {
    pub fn new() -> Self {
        let setups = Throttle::new(MAX_SETUPS, Duration::from_secs(60));
        Self { config: None, machines: BTreeMap::new(), setups, outbox: VecDeque::new() }
    }

    pub fn find(&mut self, call: CallId) -> Option<&mut Machine> {
        self.machines.values_mut().find(|it| it.call_id() == Some(call))
    }

    pub fn hang_up_all(&mut self, cx: &mut Context) {
        self.machines.values_mut().for_each(|it| it.hang_up(cx));
    }

    /// Whether no peer is owed a message.
    pub fn is_quiet(&self) -> bool {
        self.machines.values().all(|it| it.state == State::P1)
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.machines.values().map(Machine::next_timeout).min()
    }

    /// Does what is due, and passes on what the machines have to say.
    pub fn settle(&mut self, cx: &mut Context) {
        self.machines.retain(|_, machine| {
            machine.settle(cx);
            self.outbox.extend(machine.outbox.drain(..).map(|it| (machine.address, it)));
            machine.state != State::P0
        });
    }

    pub fn call(
        &mut self,
        cx: &mut Context,
        id: CallId,
        wish: &PrivateCall,
    ) -> Result<CallId, ActionError> {
        let plain = wish.also.is_empty() && wish.direction == Direction::Both;
        if !plain || wish.emergency || wish.to_alias || wish.commencement == Commencement::Forced {
            return Err(ActionError::OffNetwork(
                "there are only ordinary calls, automatic or manual",
            ));
        }
        let known = self
            .config
            .as_ref()
            .and_then(|config| Some((config, config.peers.iter().find(|it| it.id == wish.to)?)));
        let (config, peer) = known.ok_or(ActionError::OffNetwork("that person has no address"))?;
        if self.machines.get(&peer.id).is_some_and(|it| it.call_id().is_some()) {
            return Err(ActionError::OffNetwork("there is only one call with each person"));
        }
        if self.calls().count() >= cx.config.max_calls {
            return Err(ActionError::TooMany("calls"));
        }
        let machine = Machine::originate(cx, config, id, peer.address, wish)?;
        self.machines.insert(peer.id.clone(), machine);
        Ok(id)
    }

    fn calls(&self) -> impl Iterator<Item = &Machine> {
        self.machines.values().filter(|it| it.call_id().is_some())
    }

    /// False if the message is ignored (10.3.2.4.6.1).
    fn receive(&mut self, cx: &mut Context, id: CallId, from: SocketAddr, message: Monp) -> bool {
        let (Some(config), me) = (&self.config, &cx.config.id) else { return false };
        let (peer, outgoing) = match (message.caller == *me, message.callee == *me) {
            (true, false) => (&message.callee, true),
            (false, true) => (&message.caller, false),
            _ => return false,
        };
        let mut current = self.machines.get_mut(peer);
        if let Some(machine) = current.take_if(|it| it.is_about(message.call, outgoing)) {
            return machine.address.ip() == from.ip() && machine.receive(cx, message.kind);
        }
        let (Kind::Setup { manual, offer, location }, false) = (&message.kind, outgoing) else {
            return false;
        };
        // Of two calls that cross, that of the lower ID goes on.
        let crossing =
            current.as_ref().is_some_and(|it| it.is_calling() && it.address.ip() == from.ip());
        if crossing && me < peer {
            return true;
        }
        let known = config.peers.iter().find(|it| it.id == *peer && it.address.ip() == from.ip());
        let account = known.map(|it| it.id.clone());
        if self.setups.wait(&account, cx.now).is_some() {
            return false;
        }
        self.setups.fail(account, cx.now);
        if let Some(machine) =
            current.as_mut().filter(|it| crossing || (it.stranger && known.is_some()))
        {
            machine.end(cx, Ending::Remote(Some(Release::Replaced)));
        }
        if current.is_some_and(|it| it.call_id().is_some()) {
            let kind = Kind::Reject(setup::disclosed(cx, Reason::Busy));
            self.outbox.push_back((from, Monp { kind, ..message }));
            return true;
        }
        let strangers = self.calls().filter(|it| it.stranger).count();
        let busy = self.calls().count() >= cx.config.max_calls
            || (known.is_none() && strangers >= MAX_STRANGERS);
        let refusal =
            if config.takes_calls { busy.then_some(Reason::Busy) } else { Some(Reason::Failed) };
        let automatic = !manual && (config.open || known.is_some_and(|it| it.automatic));
        let mut machine =
            Machine::new(config, from, (message.call, false), (peer, &cx.config.id), cx.now);
        machine.stranger = known.is_none();
        match refusal {
            Some(reason) => machine.reject(cx, reason),
            None => machine.terminate(
                cx,
                config,
                Invitation { id, manual: *manual, automatic, offer, location: location.as_deref() },
            ),
        }
        self.machines.insert(peer.clone(), machine);
        true
    }
}

impl<P: SessionPlane> Client<P> {
    /// Lets it make and take calls without a server, or changes how. Running calls go on.
    pub fn set_off_network(&mut self, config: OffNetwork) {
        self.direct.config = Some(config);
    }

    /// Takes a message from the MONP port. False if it is not for us, unexpected, or one too many.
    pub fn handle_monp(&mut self, now: Instant, from: SocketAddr, message: Monp) -> bool {
        self.step(now, |client| {
            let id = CallId(client.serial + 1);
            let taken = client.direct.receive(&mut client.cx, id, from, message);
            client.serial += u64::from(client.direct.find(id).is_some());
            taken
        })
    }

    /// The next message for the MONP port, and where it goes.
    pub fn poll_monp(&mut self) -> Option<(SocketAddr, Monp)> {
        self.direct.outbox.pop_front()
    }
}
