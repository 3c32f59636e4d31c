//! Turns what the client reports into the console's tiles, events and activity lines.

use std::time::{Duration, Instant};

use sightline_calls::{
    CallState, ClientEvent, GroupState, Phase, Priority, transmission::Reception,
};
use sightline_shared::{self as shared, Event};
use sightline_wire::McVideoId;

use super::Desk;
use crate::console::{
    board::Update,
    journal::Line,
    view,
    wording::{self, Place},
};

/// How often the streams on the wall are looked at for faults.
const INSPECTION: Duration = Duration::from_secs(1);

impl Desk<'_> {
    pub(super) fn on_client(&mut self, event: ClientEvent) {
        match event {
            ClientEvent::Service(service) => {
                self.in_service = Some(service.is_ok());
                let words = match &mut self.uplink {
                    Some(uplink) => uplink.on_service(service.as_ref().err()),
                    None => "Calls are out of service: the server did not register you.",
                };
                self.tell(Event::Me(self.me()));
                if let Err(failure) = service {
                    self.log(Line::problem(words.into(), Some(failure)));
                }
            }
            ClientEvent::Call(state) => self.on_call(state),
            ClientEvent::Group(state) => {
                let (id, before) = (state.id.clone(), self.board.priority(&state.id));
                self.on_group(state);
                if self.board.priority(&id) != before {
                    self.inspect();
                }
            }
            ClientEvent::Refused(about, attempt, failure) => {
                let place = self.place(&about, self.roster.user(&about).is_some());
                self.log(wording::not_done(&attempt, failure, &place));
            }
            ClientEvent::Aliases(held) => {
                let before = std::mem::replace(&mut self.aliases, held.clone());
                for (these, others, holds) in [(&before, &held, false), (&held, &before, true)] {
                    for alias in these.iter().filter(|it| !others.contains(it)) {
                        self.log(wording::alias(&self.roster.display_name(alias), holds));
                    }
                }
            }
            ClientEvent::PreEstablished(there) => {
                self.pre_established = there;
                self.tell(Event::Me(self.me()));
            }
            ClientEvent::Devices { count, designated } => {
                if std::mem::replace(&mut self.devices, (count, designated)).1 != designated {
                    self.log(wording::designated(designated));
                }
                self.tell(Event::Me(self.me()));
            }
            ClientEvent::Ended(state, ending) => {
                self.calls.remove(&state.id);
                self.slots.retain(state.id, |_| false);
                self.takes.remove(&state.id);
                self.tell(Event::CallEnded { call: shared::CallId(state.id.0) });
                let line = wording::ended(&state, ending, &self.display_name(&state.peer));
                let again = self.terminal.client.is_calling(&state.peer);
                self.guests.ended(&state, line.as_ref(), again);
                if let Some(line) = line {
                    self.log(line);
                }
            }
        }
    }

    fn on_call(&mut self, state: CallState) {
        self.guests.adopt(&state);
        let receiving = || state.streams.iter().filter(|it| it.state == Reception::Receiving);
        self.slots.retain(state.id, |id| receiving().any(|it| it.id == id));
        for stream in receiving() {
            if self.slots.is_full() && self.slots.get((state.id, stream.id)).is_none() {
                self.make_room(self.board.priority(&state.peer));
            }
            let client = &mut self.terminal.client;
            if client
                .media()
                .feed(state.id, stream.id)
                .is_some_and(|feed| !self.slots.show((state.id, stream.id), feed))
            {
                let _ = client.set_receiving(Instant::now(), state.id, &stream.sender, false);
            }
        }
        let before = self.calls.remove(&state.id);
        let mut call = view::call(&state, &self.slots, before.as_ref().map(|it| &it.1));
        self.record(&state, &mut call);
        self.tell(Event::Call(call.clone()));
        let peer = self.display_name(&state.peer);
        match before.map(|it| it.0.phase) {
            None => {
                let name = |id: &McVideoId| self.roster.display_name(id);
                let role =
                    state.alias.as_ref().map(|it| format!(" ({})", name(it))).unwrap_or_default();
                let who = match state.group.as_ref().and_then(|it| it.caller.as_ref()) {
                    Some(caller) => format!("{}{role} to {peer}", name(caller)),
                    None => peer + &role,
                };
                self.log(wording::began(&state, &who))
            }
            Some(phase) if phase != state.phase && state.phase == Phase::Active => {
                self.log(wording::answered(&peer))
            }
            Some(_) => {}
        }
        self.calls.insert(state.id, (state, call));
        self.inspection.get_or_insert_with(|| Instant::now() + INSPECTION);
    }

    /// Tells again each call in which a stream's fault or a recording has come or gone.
    pub(super) fn inspect(&mut self) {
        self.inspection = (!self.calls.is_empty()).then(|| Instant::now() + INSPECTION);
        let (mut calls, mut changed) = (std::mem::take(&mut self.calls), Vec::new());
        for (state, told) in calls.values_mut() {
            let mut call = view::call(state, &self.slots, Some(told));
            self.record(state, &mut call);
            if (&call.streams, call.recorded) != (&told.streams, told.recorded) {
                changed.push(call.clone());
                *told = call;
            }
        }
        self.calls = calls;
        changed.into_iter().for_each(|call| self.tell(Event::Call(call)));
    }

    /// Closes the newest tile of a call of lower priority, if there is one.
    fn make_room(&mut self, priority: Priority) {
        let lower = self
            .calls
            .values()
            .map(|it| &it.0)
            .filter(|it| self.board.priority(&it.peer) < priority);
        let mut tiles = lower.flat_map(|call| call.streams.iter().map(|stream| (call.id, stream)));
        if let Some((call, stream)) =
            tiles.rfind(|(call, stream)| self.slots.get((*call, stream.id)).is_some())
        {
            self.slots.retain(call, |id| id != stream.id);
            let _ = self.terminal.client.set_receiving(Instant::now(), call, &stream.sender, false);
        }
    }

    fn on_group(&mut self, state: GroupState) {
        if self.board.patch(&state.id) != state.patch.as_ref() && state.affiliated {
            let with = state.patch.as_ref().map(|it| self.roster.display_name(it));
            self.log(wording::patched(&self.roster.display_name(&state.id), with));
        }
        let roster = self.roster.clone();
        let (group, place) = (
            roster.group(&state.id, self.user).or_else(|| roster.partner_group(&state.id)),
            self.place(&state.id, state.machines.private),
        );
        for update in self.board.update(state, self.user) {
            let (Update::Raised(emergency) | Update::Changed(emergency) | Update::Ended(emergency)) =
                &update;
            let user =
                emergency.user.parse().map(|it| roster.display_name(&it)).unwrap_or_default();
            match update {
                Update::Raised(emergency) => {
                    self.log(wording::raised(emergency.kind, &user, &place));
                    self.tell(Event::Emergency(emergency));
                }
                Update::Changed(emergency) => self.tell(Event::Emergency(emergency)),
                Update::Ended(emergency) => {
                    self.log(wording::over(emergency.kind, &user, &place));
                    self.tell(Event::EmergencyEnded { emergency: emergency.id });
                }
            }
        }
        if let Some(group) = group {
            self.tell(Event::Group(self.board.view(&group, &self.roster)));
        }
    }

    fn place(&self, id: &McVideoId, private: bool) -> Place {
        Place { name: self.roster.display_name(id), private }
    }
}
