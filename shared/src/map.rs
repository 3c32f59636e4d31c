//! Where units are, and what the map is drawn on.

use serde::{Deserialize, Serialize};

use crate::Location;

/// The last location that a user has reported.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Position {
    /// Their MCVideo ID.
    pub user: String,
    /// Where.
    pub location: Location,
    /// When the report came.
    pub at: u64,
}

/// How the map is shown.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MapSettings {
    /// The address of a tile, with `{z}`, `{x}` and `{y}` in it.
    pub tiles: Option<String>,
    /// Whom the tiles are by, as plain text.
    pub attribution: Option<String>,
    /// The last zoom level that has tiles.
    pub max_zoom: u8,
    /// The milliseconds after which a position counts as old.
    pub old_after: u64,
}
