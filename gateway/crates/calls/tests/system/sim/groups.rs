//! A user's actions in groups.

use sightline_calls::*;
use sightline_wire::xml::AnswerMode;

use super::{Sim, id, secs};

impl Sim {
    /// A system in which these users are in service, and affiliated to the group `fire`.
    pub fn fire(names: &[&str], change: impl FnOnce(&mut Group)) -> Self {
        Self::new().and_fire(names, change)
    }

    pub fn and_fire(mut self, names: &[&str], change: impl FnOnce(&mut Group)) -> Self {
        self.group("fire", names, change);
        names.iter().for_each(|name| {
            _ = self.add(name, Transport::Udp, false, |it| it.watch_participants = true)
        });
        self.wait_for_service();
        self.run(secs(1));
        self
    }

    /// Changes a user's standing in `fire`.
    pub fn standing(&mut self, name: &str, change: impl FnOnce(&mut Membership)) {
        self.group("fire", &[], |group| change(group.members.entry(id(name)).or_default()));
    }

    pub fn set_manual(&mut self, name: &str) {
        self.act(name, |client, now| client.set_answer_mode(now, AnswerMode::Manual));
    }

    pub fn call_group(&mut self, name: &str, wish: GroupCall) {
        self.act(name, |client, now| client.call_group(now, wish)).unwrap();
    }

    pub fn call_fire(&mut self, name: &str) {
        self.raise(name, Priority::Normal);
    }

    pub fn raise(&mut self, name: &str, priority: Priority) {
        self.call_group(name, GroupCall { priority, ..GroupCall::new(id("fire")) });
    }

    pub fn cancel(&mut self, name: &str) {
        self.act(name, |client, now| client.cancel_priority(now, &id("fire"))).unwrap();
    }

    pub fn affiliate(&mut self, name: &str, group: &str, wanted: bool) {
        self.act(name, |client, now| client.affiliate(now, &id(group), wanted)).unwrap();
    }

    /// The groups that a user's client knows itself to be affiliated to.
    pub fn affiliations(&self, name: &str) -> Vec<&str> {
        self.units[name].groups.values().filter(|it| it.affiliated).map(|it| it.id.name()).collect()
    }

    /// Who is in an answered call.
    pub fn active(&self) -> Vec<&str> {
        self.units
            .iter()
            .filter(|(_, unit)| unit.calls.values().any(|it| it.phase == Phase::Active))
            .map(|it| it.0.as_str())
            .collect()
    }

    /// The machines of `fire` at a user's client.
    pub fn machines(&self, name: &str) -> Machines {
        self.units[name].groups.get(&id("fire")).map(|it| it.machines).unwrap_or_default()
    }

    /// What a user's client has outstanding in `fire`.
    pub fn distress(&self, name: &str) -> Vec<(Distress, &str)> {
        let entries =
            self.units[name].groups.get(&id("fire")).into_iter().flat_map(|it| &it.outstanding);
        let mut entries: Vec<_> = entries.map(|it| (it.kind, it.user.name())).collect();
        entries.sort();
        entries
    }
}
