//! Taking permission away (TS 24.581 6.3.4, "G: pending Transmission Revoke").

use std::time::{Duration, Instant};

use sightline_media::MemberId;
use sightline_wire::control::{Cause, Fields, Kind};

use super::{Output, RETRY, Server, Side, Timer, outcome};

/// How often Revoked goes out before the sender is cut off.
const MAX_SENDS: u8 = 5;
/// The same when someone waits for the place, who gives up after three times T100.
const MAX_SENDS_WHEN_AWAITED: u8 = 2;
/// For this long after a transmission, its RTP may still be under way.
const TRAILING_MEDIA: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Revocation {
    cause: Cause,
    sends: u8,
}

impl Server {
    /// Tells a sender to stop. Its media is forwarded until it does, or T3 has run out.
    pub(super) fn revoke(&mut self, now: Instant, id: MemberId, cause: Cause) {
        let Some(transmission) = self.transmissions.get_mut(&id) else { return };
        if transmission.revocation.is_none() {
            transmission.revocation = Some(Revocation { cause, sends: 0 });
            self.timers.stop(&Timer::T4(id));
            let far = self.members.get(&id).is_some_and(|it| it.config.side == Side::Far);
            self.outputs.extend(far.then_some(Output::RevokeFar(id)));
            self.repeat_revoked(now, id);
        }
    }

    pub(super) fn is_revoking(&self, id: MemberId) -> bool {
        self.transmissions.get(&id).is_some_and(|it| it.revocation.is_some())
    }

    pub(super) fn repeat_revoked(&mut self, now: Instant, id: MemberId) {
        let limit = if self.queue.is_empty() { MAX_SENDS } else { MAX_SENDS_WHEN_AWAITED };
        let transmission = self.transmissions.get_mut(&id);
        let Some(revocation) = transmission.and_then(|it| it.revocation.as_mut()) else { return };
        if revocation.sends >= limit {
            return self.withdraw(now, id);
        }
        revocation.sends += 1;
        self.timers.set(Timer::T3(id), now + RETRY);
        self.send_revoked(id);
    }

    pub(super) fn send_revoked(&mut self, id: MemberId) {
        let revocation = self.transmissions.get(&id).and_then(|it| it.revocation.as_ref());
        let cause = revocation.map_or(Cause::NO_PERMISSION.into(), |it| it.cause.clone());
        self.send(id, Kind::TransmissionRevoked, Fields { cause: Some(cause), ..self.fields() });
    }

    /// "U: not permitted but sends media". The relay reports it each second, which serves as T3.
    pub(super) fn on_unpermitted_media(&mut self, now: Instant, id: MemberId) {
        let ended = self.members.get(&id).and_then(|it| it.ended);
        let trailing = ended.is_some_and(|at| now < at + TRAILING_MEDIA);
        if !trailing && !self.transmissions.contains_key(&id) {
            self.send_revoked(id);
        }
    }

    /// A sender that has dropped out must not keep its place.
    pub(super) fn on_silence(&mut self, now: Instant, id: MemberId) {
        match self.transmissions.get(&id) {
            Some(it) if it.arbitrated => self.revoke(now, id, Cause::other("no media arrived")),
            Some(_) => {
                self.withdraw(now, id);
                self.permit_unarbitrated(id);
            }
            None => {}
        }
    }

    /// A supervisor ends another user's transmission, or drops that user's request.
    pub(super) fn on_remote_cancel(&mut self, now: Instant, from: MemberId, fields: &Fields) {
        let result = self.cancel_remotely(now, from, fields);
        let named = Fields { user: fields.sender().cloned(), ..Fields::default() };
        self.send(from, Kind::RemoteTransmissionCancelResponse, outcome(result, named));
    }

    /// It succeeds if the user does not transmit, so that a repeated request gets the same answer.
    fn cancel_remotely(
        &mut self,
        now: Instant,
        from: MemberId,
        fields: &Fields,
    ) -> Result<(), Cause> {
        if !self.members.get(&from).is_some_and(|it| it.config.may_revoke) {
            return Err(Cause::other("you may not end the transmissions of others"));
        }
        let user = fields.sender().ok_or_else(|| Cause::other("no user is named"))?;
        let mut active = self.senders().into_iter().chain(self.queue.iter().map(|it| it.member));
        let Some(target) = active.find(|&id| self.user(id) == Some(user)) else { return Ok(()) };
        match self.transmissions.get(&target) {
            Some(it) if it.arbitrated => {
                self.revoke(now, target, Cause::other("a supervisor asked for it"));
            }
            Some(_) => return Err(Cause::other("that unit has no transmission control")),
            None => {
                self.send(target, Kind::TransmissionCancelRequestNotify, Fields::default());
                self.withdraw(now, target);
            }
        }
        Ok(())
    }
}
