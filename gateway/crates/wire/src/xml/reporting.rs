//! The location bodies that configure, ask for and carry reports (TS 24.281 F.3).

use std::time::Duration;

use super::{
    element::Element,
    location::{Location, NS, Point},
};

/// The longest name of a trigger or a request that is kept.
const MAX_ID: usize = 128;

/// A reason to report, under the name that the server gave it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Trigger {
    /// Its `TriggerId`.
    pub id: String,
    /// Seconds or metres.
    pub amount: u32,
}

/// `<Configuration>`: when a client reports. The triggers of the radio network are left out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reporting {
    /// The least time between two reports.
    pub least: Duration,
    /// The same in the user's emergency.
    pub least_in_emergency: Duration,
    /// `<PeriodicReport>`
    pub period: Option<Trigger>,
    /// `<TravelledDistance>`
    pub distance: Option<Trigger>,
}

/// Why a report is sent.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Cause {
    /// The trigger of this name has fired.
    Trigger(String),
    /// The request of this name has come.
    Request(String),
}

/// What a location body is for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Purpose {
    /// It says when to report.
    Configuration(Reporting),
    /// It asks for one report, and has this `RequestId`.
    Request(String),
    /// It is a report.
    Report {
        /// The names of the triggers that have fired.
        triggers: Vec<String>,
        /// Whether it claims to have coordinates. Some have only a radio cell.
        has_coordinates: bool,
    },
}

impl Location {
    /// A report outside an alert. `None` if there is no such place.
    pub fn update(point: Point, cause: &Cause, emergency: bool) -> Option<Self> {
        let kind = if emergency { "Emergency" } else { "NonEmergency" };
        let report = Element::new(NS, "Report").with_attribute("ReportType", kind);
        let report = match cause {
            Cause::Trigger(id) => {
                report.with_children([Element::new(NS, "TriggerId").with_text(id)])
            }
            Cause::Request(id) => report.with_attribute("ReportID", id),
        };
        Self::completing(report, point)
    }

    /// A configuration that takes the place of any earlier one.
    pub fn configuration(rules: &Reporting) -> Self {
        let wanted = |name: &str, least: Duration| {
            Element::new(NS, name).with_children([
                Element::new(NS, "GeographicalCoordinate"),
                Element::new(NS, "minimumIntervalLength").with_text(least.as_secs()),
            ])
        };
        let triggers = [("PeriodicReport", &rules.period), ("TravelledDistance", &rules.distance)];
        let triggers = triggers.into_iter().filter_map(|(name, trigger)| {
            let Trigger { id, amount } = trigger.as_ref()?;
            Some(Element::new(NS, name).with_attribute("TriggerId", id).with_text(amount))
        });
        let configuration = Element::new(NS, "Configuration").with_attribute("ConfigScope", "Full");
        Self::holding(configuration.with_children([
            wanted("NonEmergencyLocationInformation", rules.least),
            wanted("EmergencyLocationInformation", rules.least_in_emergency),
            Element::new(NS, "TriggeringCriteria").with_children(triggers),
        ]))
    }

    /// What it is for, if it says.
    pub fn purpose(&self) -> Option<Purpose> {
        let root = self.root()?;
        if let Some(report) = root.find("Report") {
            let triggers = report.find_all("TriggerId").iter().map(|it| it.text.clone()).collect();
            let has_coordinates = report.find("CurrentCoordinate").is_some();
            return Some(Purpose::Report { triggers, has_coordinates });
        }
        match root.find("Configuration") {
            Some(configuration) => Some(Purpose::Configuration(read_rules(configuration))),
            None => id_of(root.find("Request")?, "RequestId").map(Purpose::Request),
        }
    }
}

/// No interval is under a second, whatever the server says.
fn read_rules(configuration: &Element) -> Reporting {
    let least = |name: &str| {
        let seconds = amount_of(configuration.find(name)?.find("minimumIntervalLength")?)?;
        Some(Duration::from_secs(seconds.into()))
    };
    let trigger = |name: &str| {
        let criteria = configuration.find("TriggeringCriteria")?;
        let element = criteria.children.iter().find(|it| it.name == name)?;
        Some(Trigger { id: id_of(element, "TriggerId")?, amount: amount_of(element)? })
    };
    let ordinary = least("NonEmergencyLocationInformation").unwrap_or(Duration::from_secs(1));
    Reporting {
        least: ordinary,
        least_in_emergency: least("EmergencyLocationInformation").unwrap_or(ordinary),
        period: trigger("PeriodicReport"),
        distance: trigger("TravelledDistance"),
    }
}

fn id_of(element: &Element, name: &str) -> Option<String> {
    element.attribute(name).filter(|it| it.len() <= MAX_ID).map(str::to_owned)
}

fn amount_of(element: &Element) -> Option<u32> {
    element.text.parse().ok().filter(|it| *it > 0)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::Content;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), ..Default::default() })]

        #[test]
        fn a_configuration_reads_back(id in "[!-~]{1,40}", amount in 1..=u32::MAX, least in 1..9999u64) {
            let rules = Reporting {
                least: Duration::from_secs(least),
                least_in_emergency: Duration::from_secs(1),
                period: Some(Trigger { id, amount }),
                distance: None,
            };
            let read = Location::configuration(&rules).purpose();
            prop_assert_eq!(read, Some(Purpose::Configuration(rules)));
        }

        #[test]
        fn a_report_is_good_to_three_metres(latitude in -90.0..=90.0, longitude in -180.0..=180.0) {
            let point = Point { latitude, longitude };
            let report = Location::update(point, &Cause::Trigger("t".into()), false).unwrap();
            prop_assert!(report.point().unwrap().metres_to(point) < 3.0);
        }
    }

    #[test]
    fn a_configuration_cannot_ask_for_reports_without_pause() {
        let text = r#"<location-info><Configuration><NonEmergencyLocationInformation>
            <minimumIntervalLength>0</minimumIntervalLength></NonEmergencyLocationInformation>
            <TriggeringCriteria><PeriodicReport TriggerId="p">-1</PeriodicReport></TriggeringCriteria>
            </Configuration></location-info>"#;
        let rules = read_rules(&Location::decode(text.as_bytes()).unwrap().root().unwrap());
        assert_eq!((rules.least.as_secs(), rules.period), (1, None));
    }
}
