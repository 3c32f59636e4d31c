//! Ending another user's transmission.

use std::time::Instant;

use sightline_wire::{
    McVideoId,
    control::{Fields, Kind},
};

use super::{Output, Participant, Reason, Timer};

impl Participant {
    /// Asks the server to end `user`'s transmission. Success shows as the end of the stream, and
    /// failure as [`Output::RevokeFailed`].
    pub fn revoke(&mut self, now: Instant, user: &McVideoId) {
        let fields = Fields { user: Some(user.clone()), ..Fields::default() };
        let timer = Timer::RemoteCancel(user.clone());
        self.request(now, timer, Kind::RemoteTransmissionCancelRequest, fields);
    }

    pub(super) fn on_remote_cancel_response(&mut self, fields: &Fields) {
        let answered = self.pending.keys().find_map(|timer| match timer {
            Timer::RemoteCancel(user) if fields.user.as_ref().is_none_or(|it| it == user) => {
                Some(user.clone())
            }
            _ => None,
        });
        let Some(user) = answered else { return };
        self.stop(&Timer::RemoteCancel(user.clone()));
        if !fields.is_granted() {
            self.outputs.push_back(Output::RevokeFailed(user, Reason::not_cancelled(fields)));
        }
    }
}
