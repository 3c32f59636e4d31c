//! The rights that the gateway checks by itself. The standard has no names for them.

/// A right to something besides calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Right {
    /// Seeing where units are.
    ViewLocations,
    /// Searching and playing recordings.
    ViewRecordings,
    /// Saving recordings as files.
    ExportRecordings,
    /// Putting a recording on hold, and releasing it.
    HoldRecordings,
    /// Reading the audit log, the call history and the signalling of calls.
    ViewHistory,
    /// Changing users, rights, groups, aliases and API tokens.
    Administer,
}

impl Right {
    /// Every one.
    pub const ALL: [Self; 6] = [
        Self::ViewLocations,
        Self::ViewRecordings,
        Self::ExportRecordings,
        Self::HoldRecordings,
        Self::ViewHistory,
        Self::Administer,
    ];

    /// Its name in the store, on the command line and in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::ViewLocations => "allow-view-locations",
            Self::ViewRecordings => "allow-view-recordings",
            Self::ExportRecordings => "allow-export-recordings",
            Self::HoldRecordings => "allow-hold-recordings",
            Self::ViewHistory => "allow-view-history",
            Self::Administer => "allow-administration",
        }
    }
}

impl crate::Me {
    /// Whether to offer what needs `right`. The gateway checks it again on each request.
    pub fn may(&self, right: Right) -> bool {
        self.rights.iter().any(|name| name == right.name())
    }
}
