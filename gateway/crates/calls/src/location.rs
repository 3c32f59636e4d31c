//! When clients report their location (TS 24.281 18), for both ends.

use std::time::Duration;

use sightline_wire::{
    sip::Request,
    xml::{Info, Location, Regroup, Reporting, Trigger},
};

/// The `TriggerId` of a report from a client of ours that has no configuration yet. It asks for one.
pub(crate) const UNCONFIGURED: &str = "sightline-unconfigured";

/// The least time between two reports in an emergency, unless the ordinary one is shorter.
const LEAST_IN_EMERGENCY: Duration = Duration::from_secs(2);

/// What a server asks of its clients.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LocationPolicy {
    /// A client reports at least this often.
    pub period: Duration,
    /// It also reports once it is this many metres from its last report.
    pub metres: u32,
    /// It leaves this long between two reports.
    pub least: Duration,
    /// Whether every device is configured at its service authorisation, or only one that asks.
    pub configure_all: bool,
}

impl Default for LocationPolicy {
    fn default() -> Self {
        let (period, least) = (Duration::from_secs(30), Duration::from_secs(5));
        Self { period, metres: 25, least, configure_all: false }
    }
}

impl LocationPolicy {
    pub(crate) fn rules(&self) -> Reporting {
        let seconds = u32::try_from(self.period.as_secs()).unwrap_or(u32::MAX);
        Reporting {
            least: self.least,
            least_in_emergency: self.least.min(LEAST_IN_EMERGENCY),
            period: Some(Trigger { id: "periodic".into(), amount: seconds }),
            distance: Some(Trigger { id: "distance".into(), amount: self.metres }),
        }
    }
}

/// Whether a MESSAGE is about a location alone. An alert's location belongs to the alert.
pub(crate) fn is_about_location(request: &Request) -> bool {
    let body = &request.body;
    let is_silent = |it: Info| it.alert.or(it.emergency).or(it.imminent_peril).is_none();
    (body.raw::<Location>().is_some() || Location::of(body).is_some())
        && body.raw::<Regroup>().is_none()
        && body.get::<Info>().is_ok_and(|info| info.is_none_or(is_silent))
}
