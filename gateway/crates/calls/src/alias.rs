//! A functional alias: a role, such as "incident commander", that one user holds at a time.

use std::collections::BTreeSet;

use sightline_wire::McVideoId;

/// The `functional-alias-entry` of the service configuration (TS 24.484 9.4).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Alias {
    /// Its URI.
    pub id: McVideoId,
    /// The display name.
    pub name: String,
    /// `mcvideo-user-list`: who may hold it.
    pub users: BTreeSet<McVideoId>,
    /// `allow-takeover`
    pub allow_takeover: bool,
}
