//! How a group's priority travels in SIP, for the client and the controlling function alike.

use std::{fmt, time::Duration};

use sightline_wire::{
    sip::{Headers, Params},
    xml::Info,
};

pub use crate::transmission::CallPriority as Priority;

impl Priority {
    /// What an `mcvideo-info` raises. Emergency outranks imminent peril.
    pub(crate) fn raised_by(info: &Info) -> Self {
        match (info.emergency, info.imminent_peril) {
            (Some(true), _) => Self::Emergency,
            (_, Some(true)) => Self::ImminentPeril,
            _ => Self::Normal,
        }
    }

    /// What it cancels.
    pub(crate) fn cancelled_by(info: &Info) -> Option<Self> {
        match (Self::raised_by(info), info.emergency, info.imminent_peril) {
            (Self::Normal, Some(false), _) => Some(Self::Emergency),
            (Self::Normal, _, Some(false)) => Some(Self::ImminentPeril),
            _ => None,
        }
    }

    /// An `mcvideo-info` with only this priority's indicator.
    pub(crate) fn indication(self, value: bool) -> Info {
        let of = |priority: Self| (self == priority).then_some(value);
        Info {
            emergency: of(Self::Emergency),
            imminent_peril: of(Self::ImminentPeril),
            ..Info::default()
        }
    }

    /// Whether a request's Resource-Priority is this one's.
    pub(crate) fn is_claimed_in(self, headers: &Headers) -> bool {
        headers.has_token("Resource-Priority", self.resource_priority())
    }

    /// The value of Resource-Priority (RFC 8101).
    pub(crate) fn resource_priority(self) -> &'static str {
        match self {
            Self::Normal => "mcpttp.0",
            Self::ImminentPeril => "mcpttp.8",
            Self::Emergency => "mcpttp.15",
        }
    }
}

/// Our own extension: a header field on all that the server says about a group's priority or
/// alerts. Those messages take several paths and can overtake each other, and the standard has no
/// way to tell which is the latest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Revision {
    /// Rises each time the group's priority changes.
    pub number: u64,
    /// Names a run of the server. Numbers of different runs cannot be compared.
    pub epoch: u32,
    /// How long ago the thing that the message tells of was raised.
    pub age: Duration,
}

impl Revision {
    pub const FIELD: &str = "Sightline-Revision";

    pub fn read(headers: &Headers) -> Option<Self> {
        let (number, params) = Params::split_off(headers.get(Self::FIELD)?);
        let age = Duration::try_from_secs_f64(params.parsed("age")?)
            .ok()
            .filter(|it| it.as_secs() <= u32::MAX.into())?;
        Some(Self { number: number.parse().ok()?, epoch: params.parsed("epoch")?, age })
    }
}

impl fmt::Display for Revision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{};epoch={};age={:.3}", self.number, self.epoch, self.age.as_secs_f64())
    }
}
