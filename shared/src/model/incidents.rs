//! The queue of emergencies, alerts and imminent perils.

use std::cmp::Reverse;

use super::{GroupOptions, Model, Tone};
use crate::{Command, Emergency, EmergencyKind, Location, Priority};

/// Names a row of the queue. One user's emergency and alert in a group share a row.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct IncidentId {
    /// The group's ID, or the other party's.
    pub group: String,
    /// Whether it is between two users.
    pub private: bool,
    /// The MCVideo ID of who raised it.
    pub user: String,
    /// Whether it is an imminent peril.
    pub peril: bool,
}

/// A row of the queue.
#[derive(Debug, Clone, PartialEq)]
pub struct Incident {
    /// Whose, and in which group.
    pub id: IncidentId,
    /// The gravest of its parts.
    pub kind: EmergencyKind,
    /// Whether an alert is among them.
    pub alert: bool,
    /// When the first was raised.
    pub since: u64,
    /// Where, if an alert told.
    pub location: Option<Location>,
    /// Whether all of them are acknowledged.
    pub acknowledged: bool,
}

impl EmergencyKind {
    /// The words for it.
    pub fn label(self) -> &'static str {
        match self {
            Self::Emergency => "Emergency",
            Self::Alert => "Emergency alert",
            Self::ImminentPeril => "Imminent peril",
        }
    }

    /// How urgent it is. An alert ranks as an emergency.
    pub fn priority(self) -> Priority {
        if self == Self::ImminentPeril { Priority::ImminentPeril } else { Priority::Emergency }
    }
}

impl IncidentId {
    fn of(part: &Emergency) -> Self {
        let peril = part.kind == EmergencyKind::ImminentPeril;
        Self { group: part.group.clone(), private: part.private, user: part.user.clone(), peril }
    }

    fn holds(&self, part: &Emergency) -> bool {
        (&self.group, &self.user) == (&part.group, &part.user)
            && self.peril == (part.kind == EmergencyKind::ImminentPeril)
    }
}

impl Model {
    pub(super) fn put_emergency(&mut self, emergency: Emergency) {
        match self.emergencies.iter_mut().find(|known| known.id == emergency.id) {
            Some(known) => *known = emergency,
            None => {
                self.attended.take_if(|_| !emergency.acknowledged);
                self.emergencies.push(emergency);
            }
        }
    }

    /// The queue: emergencies and alerts before imminent perils, and the oldest first. The order
    /// ignores acknowledgement, so that no row moves from under the pointer.
    pub fn incidents(&self) -> Vec<Incident> {
        let mut rows: Vec<Incident> = Vec::new();
        for part in &self.emergencies {
            let &Emergency { kind, since, location, acknowledged, .. } = part;
            let alert = kind == EmergencyKind::Alert;
            if let Some(row) = rows.iter_mut().find(|row| row.id.holds(part)) {
                row.kind = row.kind.min(kind);
                row.alert |= alert;
                row.since = row.since.min(since);
                row.location = row.location.or(location);
                row.acknowledged &= acknowledged;
            } else {
                let id = IncidentId::of(part);
                rows.push(Incident { id, kind, alert, since, location, acknowledged });
            }
        }
        rows.sort_by_key(|row| (Reverse(row.kind.priority()), row.since));
        rows
    }

    /// One row, unless it is over.
    pub fn incident(&self, id: &IncidentId) -> Option<Incident> {
        self.incidents().into_iter().find(|row| row.id == *id)
    }

    /// The first row that is not acknowledged.
    pub fn unacknowledged(&self) -> Option<Incident> {
        self.incidents().into_iter().find(|row| !row.acknowledged)
    }

    /// The row that keys watch and cancel: the one last acknowledged or watched, until another
    /// is raised. Otherwise it is the first that needs acknowledging, or else the first.
    pub fn incident_at_hand(&self) -> Option<Incident> {
        let attended = self.attended.as_ref().and_then(|id| self.incident(id));
        attended.or_else(|| self.unacknowledged()).or_else(|| self.incidents().into_iter().next())
    }

    /// The gravest thing that `user` has outstanding, in any group.
    pub fn distress(&self, user: &str) -> Option<EmergencyKind> {
        self.emergencies.iter().filter(|it| it.user == user).map(|it| it.kind).min()
    }

    /// Whether this user has raised `kind` in a group, or towards another user.
    pub fn has_own(&self, kind: EmergencyKind, group: &str) -> bool {
        self.emergencies
            .iter()
            .any(|it| it.kind == kind && it.group == group && self.is_me(&it.user))
    }

    /// The others who have declared the same in a row's group. Cancelling it ends theirs too.
    pub fn others_declaring(&self, row: &Incident) -> Vec<String> {
        let same = |it: &&Emergency| {
            it.kind == row.kind && it.kind != EmergencyKind::Alert && it.group == row.id.group
        };
        let others = self.emergencies.iter().filter(same).filter(|it| it.user != row.id.user);
        others.map(|it| self.name_of(&it.user)).collect()
    }

    /// Silences a row. It does not wait for the gateway, so it works while the socket is down too;
    /// the next snapshot then sounds the alarm again.
    pub fn acknowledge(&mut self, id: &IncidentId) {
        let mut silenced = Vec::new();
        for part in self.emergencies.iter_mut().filter(|it| id.holds(it) && !it.acknowledged) {
            part.acknowledged = true;
            silenced.push(part.id);
        }
        silenced.into_iter().for_each(|emergency| self.send(Command::Acknowledge { emergency }));
        self.attended = Some(id.clone());
    }

    /// Answers, joins or starts the call of a row's group or person, and opens its user's tile.
    pub fn watch_incident(&mut self, id: &IncidentId) {
        match id.private {
            true => self.watch_person(&id.group),
            false => self.call_group(&id.group, GroupOptions::default()),
        }
        self.attended = Some(id.clone());
        self.brought_up.retain(|tile| tile.sender != id.user);
        self.bring_up_urgent_tiles();
    }

    /// Asks the server to end every part of a row.
    pub fn cancel_incident(&mut self, id: &IncidentId) {
        let Some(row) = self.incident(id) else { return };
        if row.kind != EmergencyKind::Alert {
            self.send(Command::CancelPriority { group: id.group.clone() });
        }
        if row.alert {
            self.send(Command::CancelAlert { group: row.id.group, user: row.id.user });
        }
    }

    pub(super) fn alarm(&self) -> Option<Tone> {
        self.unacknowledged().map(|row| if row.id.peril { Tone::Peril } else { Tone::Alarm })
    }
}

/// A place as `50.0040° N, 8.7000° W`, which is good to about 10 m.
pub fn coordinates(Location { latitude, longitude }: Location) -> String {
    // In whole numbers, which keeps the formatting of floats out of the console's download.
    let angle = |degrees: f64, [plus, minus]: [char; 2]| {
        let steps = (degrees.abs() * 10_000.0).round() as u32;
        let side = if degrees < 0.0 { minus } else { plus };
        format!("{}.{:04}° {side}", steps / 10_000, steps % 10_000)
    };
    format!("{}, {}", angle(latitude, ['N', 'S']), angle(longitude, ['E', 'W']))
}
