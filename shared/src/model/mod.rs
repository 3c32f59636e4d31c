//! What a console knows, and how it reacts.
//!
//! Nothing here touches a browser. Events and the user's actions go in, with the time where it
//! matters, and [`Output`]s are polled. A parameter `now` is in milliseconds on the browser's
//! monotonic clock.

mod aliases;
mod directory;
mod figures;
mod groups;
mod heartbeat;
mod incidents;
mod map;
mod notice;
mod private;
mod talk;
#[cfg(test)]
mod tests;
mod time;
mod wall;

use std::collections::{BTreeMap, VecDeque};

pub use aliases::Claim;
pub use directory::Directory;
pub use figures::Reading;
pub use groups::GroupOptions;
pub use heartbeat::{Beat, Heartbeat, retry_delay};
pub use incidents::{Incident, IncidentId, coordinates};
pub use map::Pin;
pub use notice::{Notice, Notices, refusal_code};
pub use private::{CallOptions, MAX_CALLEES};
pub use talk::{Grip, TransmitButton};
pub use time::{Freshness, age, stopwatch};
pub use wall::{FULL_VOLUME, Feed, TileId, grid};

use crate::{
    Activity, Alias, Call, CallId, Command, Commencement, Emergency, Event, Group, Me, Phase,
    Snapshot,
};

/// Lines of activity that are kept. Older ones are forgotten.
pub const MAX_ACTIVITY: usize = 200;

/// Something for the browser to do.
#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    /// Tell the gateway.
    Send(Command),
    /// Play a tone.
    Play(Tone),
}

/// What a tone tells the user.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    /// An emergency or an alert is not yet acknowledged.
    Alarm,
    /// An imminent peril is not yet acknowledged.
    Peril,
    /// Someone is calling.
    Ring,
    /// The callee is being alerted.
    RingBack,
    /// A call was answered for this user by their automatic setting.
    AutoAnswered,
    /// Someone forced a call on this user.
    Forced,
    /// A call is over.
    Ended,
    /// The request to transmit is on its way.
    Requesting,
    /// Speak now.
    Granted,
    /// Wait for a turn.
    Queued,
    /// A request was turned down, or something else went wrong.
    Refused,
    /// The server ended this user's transmission.
    Revoked,
}

/// The state of one console.
#[derive(Debug, Default)]
pub struct Model {
    /// The signed-in user, once the first snapshot has come.
    pub me: Option<Me>,
    /// Everyone else.
    pub people: Directory,
    /// Calls without a server, if the gateway has them.
    pub off_network: Option<crate::OffNetwork>,
    /// Problems that are shown prominently for a while.
    pub notices: Notices,
    /// How the map is shown.
    pub map: crate::MapSettings,
    /// Where each user was last, and when.
    positions: BTreeMap<String, (crate::Location, u64)>,
    groups: Vec<Group>,
    aliases: Vec<Alias>,
    emergencies: Vec<Emergency>,
    /// The row of the queue that the user last acted on.
    attended: Option<IncidentId>,
    /// The tiles of users in distress that have been open, or asked for, since it began.
    brought_up: Vec<TileId>,
    calls: Vec<Call>,
    /// The calls whose volume the user has set.
    volumes: BTreeMap<CallId, u8>,
    activity: VecDeque<Activity>,
    selected: Option<CallId>,
    talk: Option<talk::Talk>,
    /// Who was just called with [`CallOptions::transmit`]. The call has no ID until it is reported.
    dialled_hands_free: Option<String>,
    /// The gateway's clock minus the browser's.
    clock_offset: i64,
    outputs: VecDeque<Output>,
}

impl Model {
    /// The next thing for the browser to do.
    pub fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Whether the gateway has a server.
    pub fn is_on_network(&self) -> bool {
        self.off_network.as_ref().is_none_or(|it| !it.only)
    }

    /// Takes in what the gateway said.
    pub fn apply(&mut self, event: Event, now: u64) {
        match event {
            Event::Snapshot(snapshot) => self.resume(snapshot, now),
            Event::Me(me) => self.me = Some(me),
            Event::Person(person) => self.people.put(person),
            Event::PersonRemoved { id } => self.people.remove(&id),
            Event::Call(call) => self.put_call(call),
            Event::CallEnded { call } => self.end_call(call),
            Event::Activity(line) => {
                if line.problem {
                    let code = refusal_code(line.status, line.warning);
                    self.notices.raise(line.text.clone(), code, now);
                    self.play(Tone::Refused);
                }
                self.log(line);
            }
            Event::Error { message } => {
                self.dialled_hands_free = None;
                self.abandon_unheard_request();
                self.notices.raise(message, None, now);
                self.play(Tone::Refused);
            }
            Event::Group(group) => self.put_group(group),
            Event::Emergency(emergency) => self.put_emergency(emergency),
            Event::EmergencyEnded { emergency } => self.emergencies.retain(|it| it.id != emergency),
            Event::Locations { locations } => self.put_positions(locations),
            Event::Alias(alias) => self.put_alias(alias),
            Event::MediaAnswer { .. }
            | Event::Measurements { .. }
            | Event::Closed { .. }
            | Event::Pong => {}
        }
        self.bring_up_urgent_tiles();
    }

    fn resume(&mut self, snapshot: Snapshot, now: u64) {
        self.clock_offset = snapshot.now.wrapping_sub(now).cast_signed();
        self.me = Some(snapshot.me);
        self.off_network = snapshot.off_network;
        self.people = Directory::new(snapshot.people);
        self.set_groups(snapshot.groups);
        self.set_aliases(snapshot.aliases);
        self.emergencies = snapshot.emergencies;
        self.map = snapshot.map.map(|it| *it).unwrap_or_default();
        self.positions.clear();
        self.put_positions(snapshot.locations);
        self.attended = None;
        self.activity.clear();
        snapshot.activity.into_iter().for_each(|line| self.log(line));
        let known: Vec<_> = self.calls.iter().map(|call| call.id).collect();
        for id in known {
            if snapshot.calls.iter().all(|call| call.id != id) {
                self.end_call(id);
            }
        }
        snapshot.calls.into_iter().for_each(|call| self.store_call(call));
        self.dialled_hands_free = None;
        self.reconcile_talk();
        self.keep_a_call_selected();
    }

    fn log(&mut self, line: Activity) {
        self.activity.push_front(line);
        self.activity.truncate(MAX_ACTIVITY);
    }

    fn put_call(&mut self, call: Call) {
        let id = call.id;
        let before = self.call(id).map(|known| known.transmit.clone());
        if before.is_none() && !call.incoming {
            let dialled =
                |to: &mut String| *to == call.peer || call.called_alias.as_ref() == Some(to);
            if self.dialled_hands_free.take_if(dialled).is_some() {
                self.adopt_implicit_request(id);
            } else if self.talk.is_none() {
                self.selected = Some(id);
            }
        }
        self.store_call(call);
        self.follow_transmit(id, before);
        self.keep_a_call_selected();
    }

    fn store_call(&mut self, call: Call) {
        let known = self.calls.iter().position(|known| known.id == call.id);
        let phase_before = known.map(|index| self.calls[index].phase);
        let rang = matches!(phase_before, Some(Phase::Ringing | Phase::Active));
        if call.incoming && call.mode == Commencement::Forced {
            if known.is_none() {
                self.play(Tone::Forced);
            }
        } else if call.incoming && call.phase == Phase::Active && !rang {
            self.play(Tone::AutoAnswered);
        }
        match known {
            Some(index) => self.calls[index] = call,
            None => self.calls.push(call),
        }
    }

    fn end_call(&mut self, id: CallId) {
        if self.call(id).is_some_and(|call| call.phase == Phase::Active) {
            self.play(Tone::Ended);
        }
        self.calls.retain(|call| call.id != id);
        self.volumes.remove(&id);
        self.talk.take_if(|talk| talk.call == id);
        self.keep_a_call_selected();
    }

    /// An incoming call never takes the selection from another: the user may be about to speak.
    fn keep_a_call_selected(&mut self) {
        if self.selected().is_none() {
            self.selected = self.calls.iter().rfind(|call| !call.awaits_answer()).map(|it| it.id);
        }
    }

    /// Picks up a call, and selects it unless the user is transmitting in another.
    pub fn answer(&mut self, call: CallId) {
        self.send(Command::Answer { call });
        if self.talk.is_none() {
            self.selected = Some(call);
        }
    }

    /// Makes `call` the one to transmit in. A transmission in another call ends.
    pub fn select(&mut self, call: CallId) {
        if self.selected != Some(call) && self.call(call).is_some() {
            self.stop_transmitting();
            self.selected = Some(call);
        }
    }

    /// This user's calls, oldest first.
    pub fn calls(&self) -> &[Call] {
        &self.calls
    }

    /// One call, unless it is over.
    pub fn call(&self, id: CallId) -> Option<&Call> {
        self.calls.iter().find(|call| call.id == id)
    }

    /// The call that the transmit button acts on.
    pub fn selected(&self) -> Option<&Call> {
        self.call(self.selected?)
    }

    /// The activity log, newest first.
    pub fn activity(&self) -> impl Iterator<Item = &Activity> {
        self.activity.iter()
    }

    /// The tone to repeat: an alarm, or else a call that rings.
    pub fn ringing(&self) -> Option<Tone> {
        let ring = self.calls.iter().any(Call::awaits_answer).then_some(Tone::Ring);
        let ring_back = self.selected().filter(|call| call.phase == Phase::Ringing);
        self.alarm().or(ring).or(ring_back.map(|_| Tone::RingBack))
    }

    /// The page's title, which is all that shows of a tab in the background.
    pub fn title(&self) -> String {
        let alarm = self.unacknowledged().map(|row| {
            format!(
                "▲ {} · {} · ",
                row.kind.label().to_ascii_uppercase(),
                self.name_of(&row.id.user)
            )
        });
        let state = match (self.may_send(), self.ringing()) {
            (true, _) => "● LIVE · ",
            (_, Some(Tone::Ring)) => "Incoming call · ",
            _ => "",
        };
        format!("{}{state}Sightline", alarm.unwrap_or_default())
    }

    /// The time on the gateway's clock, which may differ from the browser's by any amount.
    pub fn gateway_time(&self, now: u64) -> u64 {
        now.wrapping_add_signed(self.clock_offset)
    }

    fn send(&mut self, command: Command) {
        self.outputs.push_back(Output::Send(command));
    }

    fn play(&mut self, tone: Tone) {
        self.outputs.push_back(Output::Play(tone));
    }
}

impl Call {
    /// Whether this user has yet to answer or decline.
    pub fn awaits_answer(&self) -> bool {
        self.incoming && self.phase == Phase::Ringing
    }
}
