//! One console's groups, and the emergencies that are outstanding in them.

use std::{
    collections::{BTreeMap, HashMap},
    time::Instant,
};

use sightline_calls::{Distress, Group, GroupKind, GroupState, Outstanding, Priority};
use sightline_shared::{self as shared, Emergency, EmergencyKind};
use sightline_wire::McVideoId;

use super::view;
use crate::service::Roster;

/// One raised again has a new time, and so sounds the alarm again.
type Key = (Distress, McVideoId, Instant);

#[derive(Default)]
pub struct Board {
    states: HashMap<McVideoId, GroupState>,
    emergencies: HashMap<McVideoId, BTreeMap<Key, Emergency>>,
    serial: u64,
}

/// What became of one emergency.
pub enum Update {
    Raised(Emergency),
    Changed(Emergency),
    Ended(Emergency),
}

impl Board {
    /// Takes a group's new state, as `me` is to see it.
    pub fn update(&mut self, state: GroupState, me: &McVideoId) -> Vec<Update> {
        let mut before = self.emergencies.remove(&state.id).unwrap_or_default();
        let (mut now, mut updates) = (BTreeMap::new(), Vec::new());
        for Outstanding { user, kind, since, location } in &state.outstanding {
            let key = (*kind, user.clone(), *since);
            let location = location
                .as_ref()
                .and_then(|it| it.point())
                .map(|it| shared::Location { latitude: it.latitude, longitude: it.longitude });
            let emergency = match before.remove(&key) {
                Some(known) if known.location == location => known,
                Some(known) => {
                    updates.push(Update::Changed(Emergency { location, ..known.clone() }));
                    Emergency { location, ..known }
                }
                None => {
                    self.serial += 1;
                    let kind = match kind {
                        Distress::Emergency => EmergencyKind::Emergency,
                        Distress::ImminentPeril => EmergencyKind::ImminentPeril,
                        Distress::Alert => EmergencyKind::Alert,
                    };
                    let (group, acknowledged) = (state.id.to_string(), user == me);
                    let new = Emergency {
                        id: self.serial,
                        kind,
                        group,
                        private: state.machines.private,
                        user: user.to_string(),
                        since: view::clock(*since),
                        location,
                        acknowledged,
                    };
                    updates.push(Update::Raised(new.clone()));
                    new
                }
            };
            now.insert(key, emergency);
        }
        updates.extend(before.into_values().map(Update::Ended));
        self.emergencies.insert(state.id.clone(), now);
        self.states.insert(state.id.clone(), state);
        updates
    }

    /// `None` if it is over.
    pub fn acknowledge(&mut self, id: u64) -> Option<Emergency> {
        let emergency =
            self.emergencies.values_mut().flat_map(BTreeMap::values_mut).find(|it| it.id == id)?;
        emergency.acknowledged = true;
        Some(emergency.clone())
    }

    /// Oldest first.
    pub fn emergencies(&self) -> Vec<Emergency> {
        let mut all: Vec<Emergency> =
            self.emergencies.values().flat_map(BTreeMap::values).cloned().collect();
        all.sort_by_key(|it| (it.since, it.id));
        all
    }

    pub fn priority(&self, group: &McVideoId) -> Priority {
        self.states.get(group).map(|it| it.machines.priority()).unwrap_or_default()
    }

    /// What a group is patched with.
    pub fn patch(&self, group: &McVideoId) -> Option<&McVideoId> {
        self.states.get(group)?.patch.as_ref()
    }

    pub fn view(&self, group: &Group, roster: &Roster) -> shared::Group {
        let partner = roster.partner_group(&group.id).map(|_| shared::PartnerSystem {
            domain: group.id.domain().to_owned(),
            away: roster.is_away(&group.id),
        });
        let state = self.states.get(&group.id);
        shared::Group {
            id: group.id.to_string(),
            name: partner.as_ref().map_or_else(
                || group.id.name().to_owned(),
                |it| format!("{}@{}", group.id.name(), it.domain),
            ),
            display_name: group.name.clone(),
            chat: group.kind == GroupKind::Chat,
            members: group.members.keys().map(ToString::to_string).collect(),
            affiliated: state.is_some_and(|it| it.affiliated),
            priority: view::shown_priority(self.priority(&group.id)),
            partner,
            patch: state.and_then(|it| {
                Some(shared::Patch {
                    with: it.patch.as_ref()?.to_string(),
                    security_gateway: it.security_gateway,
                })
            }),
        }
    }
}
