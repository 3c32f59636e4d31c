//! Everyone whom the server knows.

use std::collections::HashMap;

use sightline_wire::McVideoId;

use crate::Profile;

/// The users of one system.
#[derive(Debug, Clone, Default)]
pub struct Directory {
    users: HashMap<McVideoId, Profile>,
}

impl Directory {
    /// A directory of these users.
    pub fn new(users: impl IntoIterator<Item = Profile>) -> Self {
        Self { users: users.into_iter().map(|it| (it.id.clone(), it)).collect() }
    }

    /// A user's profile.
    pub fn user(&self, id: &McVideoId) -> Option<&Profile> {
        self.users.get(id)
    }
}
