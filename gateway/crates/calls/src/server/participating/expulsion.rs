//! Ends the calls of users who have left the directory.

use sightline_wire::sip::Status;

use super::Participating;
use crate::{Release, server::Context, sip::LegId};

impl Participating {
    /// Their calls, whether answered or not, and their pre-established sessions.
    pub fn expel_strangers(&mut self, cx: &mut Context) {
        let calls = self.by_user.iter().filter(|it| cx.directory.user(it.0).is_none());
        let sessions = self.standing_by_user.iter().filter(|it| cx.directory.user(it.0).is_none());
        let mut legs: Vec<LegId> =
            calls.flat_map(|it| it.1).chain(sessions.flat_map(|it| it.1)).copied().collect();
        legs.sort_unstable();
        legs.dedup();
        for client in legs {
            let network = self.pairs.get(&client).map(|it| it.network);
            for leg in network.into_iter().chain([client]) {
                cx.refuse(leg, Status::TEMPORARILY_UNAVAILABLE);
            }
            self.release_standing(cx, client, Release::UserDisabled);
        }
    }
}
