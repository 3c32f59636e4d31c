//! From what the procedures know to the standard's documents (TS 24.481, TS 24.484), and back.

mod group;
mod profile;

use sightline_wire::{
    McVideoId,
    xml::{Document, ResourcePriorities},
};

use crate::Priority;

/// The host's documents, as the server needs them for its subscribers.
pub trait Library: std::fmt::Debug + Send + Sync {
    /// The entity tag of a document, without quotes, if it exists and `reader` may have it. It must
    /// not wait, and must follow a directory by the time that the server is given that.
    fn tag(&self, reader: &McVideoId, document: &Document) -> Option<String>;
}

impl Priority {
    /// The values of Resource-Priority in this project's server.
    pub fn own_values() -> ResourcePriorities {
        let [emergency, imminent_peril, normal] =
            [Self::Emergency, Self::ImminentPeril, Self::Normal]
                .map(|it| it.resource_priority().to_owned());
        ResourcePriorities { emergency, imminent_peril, normal }
    }

    /// This one's value of Resource-Priority in a system that has these.
    pub(crate) fn value_in(self, values: &ResourcePriorities) -> &str {
        match self {
            Self::Normal => &values.normal,
            Self::ImminentPeril => &values.imminent_peril,
            Self::Emergency => &values.emergency,
        }
    }
}
