//! A headless MCVideo client: it answers, transmits as soon as a call lets it, and may record.

mod action;
mod report;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use sightline_calls::{
    ActionError, CallId, CallState, ClientEvent, Ending, GroupCall, GroupState, Phase, Priority,
    PrivateCall,
    transmission::{Reception, Sending},
};
use sightline_media::ReceptionId;
use sightline_wire::{
    McVideoId,
    sip::{Commencement, Status},
};
use tokio::{sync::mpsc, task::JoinSet};

pub use self::action::{Action, parse_point};
use crate::{
    device,
    signalling::{Terminal, until},
};

/// How long a unit waits before it asks again, after a refusal or a revocation.
const ASK_AGAIN: Duration = Duration::from_secs(10);

/// How long its own call waits for what it has asked for first.
const PREPARATION: Duration = Duration::from_secs(5);

/// The call that a unit is started for.
pub enum OwnCall {
    Private(PrivateCall),
    Group(GroupCall),
}

/// What a unit does with its calls.
#[derive(Default)]
pub struct Habits {
    /// It picks up after this much ringing. Without, it lets a call ring.
    pub pick_up_after: Option<Duration>,
    /// It has no server.
    pub off_network: bool,
    /// It never transmits.
    pub silent: bool,
    /// Where it is at first.
    pub position: Option<sightline_wire::xml::Point>,
    /// The folder for what it receives.
    pub save: Option<PathBuf>,
    /// A call to make once it is in service. The unit stops when that call ends.
    pub call: Option<OwnCall>,
    /// What it asks for ahead of that call. Each is taken off the list when the server has replied.
    pub first: Vec<Action>,
    /// It hangs up this long after a call was answered.
    pub hang_up_after: Option<Duration>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    PickUp,
    Transmit,
    HangUp,
}

pub struct Unit<F> {
    terminal: Terminal,
    habits: Habits,
    /// Gets a line for everything that happens.
    report: F,
    calls: BTreeMap<CallId, CallState>,
    groups: BTreeMap<McVideoId, GroupState>,
    own_call: Option<CallId>,
    /// That is a priority call.
    urgent: bool,
    steps: BTreeSet<(Instant, CallId, Step)>,
    recorders: JoinSet<Result<()>>,
}

impl<F: FnMut(String)> Unit<F> {
    pub fn new(terminal: Terminal, habits: Habits, report: F) -> Self {
        Self {
            terminal,
            habits,
            report,
            calls: BTreeMap::new(),
            groups: BTreeMap::new(),
            own_call: None,
            urgent: false,
            steps: BTreeSet::new(),
            recorders: JoinSet::new(),
        }
    }

    /// Works until `stop`, or until its own call ends. Then it hangs up and signs off.
    pub async fn run(
        mut self,
        actions: mpsc::Receiver<Action>,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        let outcome = tokio::select! {
            outcome = self.work(actions) => outcome,
            () = stop => Ok(()),
        };
        self.terminal.leave().await;
        self.recorders.join_all().await.into_iter().fold(outcome, Result::and)
    }

    async fn work(&mut self, mut actions: mpsc::Receiver<Action>) -> Result<()> {
        self.perform(Action::Locate(self.habits.position))?;
        self.habits.first.clone().into_iter().try_for_each(|it| self.perform(it))?;
        let (mut registered, mut patience) = (false, None);
        loop {
            if registered && self.habits.first.is_empty() {
                self.make_own_call()?;
            }
            tokio::select! {
                event = self.terminal.next() => match event {
                    ClientEvent::Service(Ok(())) => {
                        self.settle(|it| *it == Action::Designate);
                        (registered, patience) = (true, Some(Instant::now() + PREPARATION));
                        (self.report)("in service".into());
                    }
                    ClientEvent::Service(Err(failure)) if failure.status == Status::FORBIDDEN || self.habits.call.is_some() => {
                        bail!("cannot register: {failure}");
                    }
                    ClientEvent::Service(Err(failure)) => (self.report)(format!("out of service, and trying again: {failure}")),
                    ClientEvent::Call(state) => self.on_call(state),
                    ClientEvent::Group(state) => self.on_group(state),
                    ClientEvent::Refused(about, attempt, failure) => {
                        self.settle(|it| matches!(it, Action::Affiliate(id, _) | Action::Alias { alias: id, .. } if *id == about));
                        let private = self.groups.get(&about).is_some_and(|it| it.machines.private);
                        (self.report)(report::refusal(&about, private, &attempt, failure.as_ref()));
                    }
                    ClientEvent::Aliases(held) => {
                        self.settle(|it| matches!(it, Action::Alias { alias, .. } if held.contains(alias)));
                        (self.report)(report::aliases(&held));
                    }
                    ClientEvent::PreEstablished(there) => {
                        self.settle(|it| *it == Action::PreEstablish(there));
                        (self.report)(format!("pre-established session: {}", if there { "ready" } else { "released" }));
                    }
                    ClientEvent::Devices { count, designated } => {
                        (self.report)(format!("devices: {count}, and calls go to {}", if designated { "this one" } else { "another" }));
                    }
                    ClientEvent::Ended(state, ending) => {
                        self.on_end(&state, &ending);
                        match ending {
                            _ if self.own_call != Some(state.id) => {}
                            // The client sends it again, and that call takes this one's place.
                            Ending::Refused(failure) if self.urgent && failure.is_passing() => self.own_call = None,
                            Ending::Refused(failure) => bail!("the call was refused: {failure}"),
                            Ending::NoKey(cause) => bail!("the call could not be encrypted: {cause}"),
                            Ending::Rejected(reason) => bail!("the call was rejected: {}", reason.name()),
                            Ending::Unanswered => bail!("there was no answer"),
                            Ending::Lost => bail!("the server stopped responding"),
                            _ => return Ok(()),
                        }
                    }
                },
                Some(action) = actions.recv(), if registered => {
                    if let Err(error) = self.perform(action) {
                        (self.report)(format!("not done: {error}"));
                    }
                }
                () = until(patience), if !self.habits.first.is_empty() => self.habits.first.clear(),
                () = until(self.steps.first().map(|it| it.0)) => self.take_step(),
                Some(outcome) = self.recorders.join_next() => {
                    if let Err(error) = outcome? {
                        tracing::error!("{error:#}");
                    }
                }
            }
        }
    }

    fn settle(&mut self, replied: impl Fn(&Action) -> bool) {
        self.habits.first.retain(|it| !replied(it));
    }

    fn dial(&mut self, wish: PrivateCall) -> Result<CallId, ActionError> {
        self.terminal
            .client
            .call(Instant::now(), PrivateCall { off_network: self.habits.off_network, ..wish })
    }

    fn make_own_call(&mut self) -> Result<()> {
        self.urgent |= self.habits.call.as_ref().is_some_and(|call| match call {
            OwnCall::Private(it) => it.emergency,
            OwnCall::Group(it) => it.priority > Priority::Normal,
        });
        self.own_call = match self.habits.call.take() {
            Some(OwnCall::Private(wish)) => Some(self.dial(wish)?),
            Some(OwnCall::Group(wish)) => {
                Some(self.terminal.client.call_group(Instant::now(), wish)?)
            }
            None => self.own_call,
        };
        Ok(())
    }

    fn on_group(&mut self, state: GroupState) {
        report::group_changes(self.groups.get(&state.id), &state)
            .into_iter()
            .for_each(&mut self.report);
        self.settle(|it| *it == Action::Affiliate(state.id.clone(), state.affiliated));
        self.groups.insert(state.id.clone(), state);
    }

    fn on_call(&mut self, state: CallState) {
        let before = self.calls.insert(state.id, state.clone());
        let before = before.as_ref();
        if self.urgent && !state.incoming {
            self.own_call.get_or_insert(state.id);
        }
        if before.is_none_or(|it| it.phase != state.phase) {
            let phase = match state.phase {
                Phase::Calling => "calling",
                Phase::Ringing => "ringing",
                Phase::Active if state.commencement == Commencement::Forced => "connected (forced)",
                Phase::Active => "connected",
            };
            self.say(&state, phase);
            if state.phase == Phase::Active {
                self.say(&state, if state.encrypted { "encrypted" } else { "clear" });
            }
            if let Some(form) = report::form(&state).filter(|_| before.is_none()) {
                self.say(&state, &form);
            }
            match state.phase {
                Phase::Ringing if state.incoming => {
                    self.plan(state.id, Step::PickUp, self.habits.pick_up_after)
                }
                Phase::Active => {
                    self.plan(state.id, Step::HangUp, self.habits.hang_up_after);
                    if !self.habits.silent && state.may_send() {
                        let _ = self.terminal.client.set_sending(Instant::now(), state.id, true);
                    }
                }
                _ => {}
            }
        }
        if before.is_none_or(|it| it.sending != state.sending) {
            match &state.sending {
                Sending::Granted { .. } => self.say(&state, "transmitting"),
                Sending::Queued { .. } => self.say(&state, "queued"),
                Sending::Refused(reason) | Sending::Revoked(reason) => {
                    self.say(&state, &format!("not transmitting: {}", reason.sentence));
                    self.plan(state.id, Step::Transmit, Some(ASK_AGAIN));
                }
                Sending::Idle | Sending::Requesting => {}
            }
        }
        let received = |call: &CallState, id: ReceptionId| {
            call.streams.iter().any(|it| it.id == id && it.state == Reception::Receiving)
        };
        for stream in state.streams.iter().filter(|it| {
            received(&state, it.id) && before.is_none_or(|call| !received(call, it.id))
        }) {
            self.say(&state, &format!("receiving {}", stream.sender));
            if let Some((folder, feed)) =
                self.habits.save.clone().zip(self.terminal.client.media().feed(state.id, stream.id))
            {
                self.recorders.spawn(device::save(
                    feed.subscribe(),
                    folder,
                    stream.sender.name().to_owned(),
                ));
            }
        }
    }

    fn on_end(&mut self, state: &CallState, ending: &Ending) {
        self.calls.remove(&state.id);
        self.steps.retain(|it| it.1 != state.id);
        let how = match ending {
            Ending::Local => "here".to_owned(),
            Ending::Missed => "unanswered".to_owned(),
            Ending::Refused(failure) => format!("with {failure}"),
            Ending::Remote(None) => "by the other side".to_owned(),
            Ending::Remote(Some(release)) if state.off_network => format!("by itself: {release}"),
            Ending::Remote(Some(release)) => format!("by the server: {release}"),
            Ending::NoKey(cause) => format!("for lack of a good key: {cause}"),
            Ending::Rejected(reason) => format!("with the reason {}", reason.name()),
            Ending::Unanswered => "without an answer".to_owned(),
            Ending::Lost => "without the server".to_owned(),
        };
        self.say(state, &format!("ended {how}"));
    }

    fn plan(&mut self, call: CallId, step: Step, after: Option<Duration>) {
        self.steps
            .extend(after.and_then(|it| Instant::now().checked_add(it)).map(|at| (at, call, step)));
    }

    fn take_step(&mut self) {
        let (client, now) = (&mut self.terminal.client, Instant::now());
        // The call may have moved on meanwhile.
        let _ = self.steps.pop_first().map(|(_, call, step)| match step {
            Step::PickUp => client.answer(now, call),
            Step::Transmit => client.set_sending(now, call, true),
            Step::HangUp => client.hang_up(now, call),
        });
    }

    fn say(&mut self, state: &CallState, what: &str) {
        (self.report)(format!("call {} with {}: {what}", state.id.0, state.peer));
    }
}
