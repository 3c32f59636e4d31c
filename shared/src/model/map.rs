//! What the map shows.

use std::collections::BTreeMap;

use super::Model;
use crate::{Availability, Emergency, EmergencyKind, Location, Position};

/// Someone on the map.
#[derive(Debug, Clone, PartialEq)]
pub struct Pin {
    /// Their MCVideo ID.
    pub id: String,
    /// The name to show.
    pub name: String,
    /// Whether they can be reached.
    pub availability: Availability,
    /// Where they were last.
    pub location: Location,
    /// When that was.
    pub at: u64,
    /// The gravest thing that they have outstanding.
    pub distress: Option<EmergencyKind>,
    /// Where their alert says they were, if they have reported since.
    pub raised_at: Option<Location>,
}

impl Model {
    pub(super) fn put_positions(&mut self, positions: Vec<Position>) {
        self.positions.extend(positions.into_iter().map(|it| (it.user, (it.location, it.at))));
    }

    /// Everyone whose location is known, from a report or from an alert. Those in distress come first.
    pub fn pins(&self) -> Vec<Pin> {
        let mut raised: BTreeMap<&String, Vec<&Emergency>> =
            self.positions.keys().map(|id| (id, Vec::new())).collect();
        self.emergencies.iter().for_each(|it| raised.entry(&it.user).or_default().push(it));
        let (grave, calm): (Vec<_>, Vec<_>) = raised.into_iter().partition(|it| !it.1.is_empty());
        grave
            .into_iter()
            .chain(calm)
            .filter_map(|(id, raised)| self.pin_with(id, &raised))
            .collect()
    }

    /// One of them.
    pub fn pin(&self, id: &str) -> Option<Pin> {
        self.pin_with(id, &self.emergencies.iter().filter(|it| it.user == id).collect::<Vec<_>>())
    }

    fn pin_with(&self, id: &str, raised: &[&Emergency]) -> Option<Pin> {
        let alerts = raised.iter().filter_map(|it| Some((it.location?, it.since)));
        let alert = alerts.max_by_key(|it| it.1);
        let (location, at) =
            alert.into_iter().chain(self.positions.get(id).copied()).max_by_key(|it| it.1)?;
        Some(Pin {
            id: id.to_owned(),
            name: self.name_of(id),
            availability: self.people.get(id).map_or(Availability::Unknown, |it| it.availability),
            location,
            at,
            distress: raised.iter().map(|it| it.kind).min(),
            raised_at: alert.map(|it| it.0).filter(|it| *it != location),
        })
    }
}

impl Pin {
    /// Its place among those whose name or account has `query` in it, which is in lower case.
    /// A whole name comes first.
    pub fn rank(&self, query: &str) -> Option<usize> {
        let account = self.id.trim_start_matches("sip:").split('@').next().unwrap_or_default();
        [account, &self.name]
            .iter()
            .filter(|it| it.to_lowercase().contains(query))
            .map(|it| it.len())
            .min()
    }

    /// Whether it is over `limit` milliseconds old at `now`.
    pub fn is_older(&self, limit: u64, now: u64) -> bool {
        now.saturating_sub(self.at) > limit
    }

    /// Its age at `now` on the gateway's clock, in its largest unit, such as `12 s` or `3 h`.
    pub fn age(&self, now: u64) -> String {
        match now.saturating_sub(self.at) / 1000 {
            seconds @ ..60 => format!("{seconds} s"),
            seconds @ ..3600 => format!("{} min", seconds / 60),
            seconds @ ..172_800 => format!("{} h", seconds / 3600),
            seconds => format!("{} days", seconds / 86_400),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Event;

    #[test]
    fn a_pin_is_at_the_later_of_a_report_and_an_alert() {
        let (mut model, user) = (Model::default(), "sip:ann@a.example");
        let north = |latitude: f64| Location { latitude, longitude: 10.0 };
        let report = |latitude: f64, at: u64| Event::Locations {
            locations: vec![Position { user: user.into(), location: north(latitude), at }],
        };
        model.apply(report(50.0, 1000), 0);
        let alert = Emergency {
            id: 1,
            kind: EmergencyKind::Alert,
            group: "sip:fire@a.example".into(),
            private: false,
            user: user.into(),
            since: 2000,
            location: Some(north(51.0)),
            acknowledged: false,
        };
        model.apply(Event::Emergency(alert), 0);
        let pin = model.pin(user).unwrap();
        assert_eq!((pin.location, pin.at, pin.raised_at), (north(51.0), 2000, None));
        assert_eq!(pin.distress, Some(EmergencyKind::Alert));

        model.apply(report(52.0, 3000), 0);
        let pins = model.pins();
        assert_eq!((pins[0].location, pins[0].raised_at), (north(52.0), Some(north(51.0))));
        assert_eq!([4000, 125_000].map(|now| pins[0].age(now)), ["1 s", "2 min"]);
    }
}
