//! Who may transmit (TS 24.581 6.3.4, 6.3.5): grants, the queue and pre-emption.

use std::{cmp::Reverse, mem, time::Instant};

use sightline_media::{MemberId, RelayCommand};
use sightline_wire::control::{Cause, Fields, Kind, QueueInfo};

use super::{Admission, CallPriority, RETRY, Server, Timer, Transmission};

/// The limit of C4: how often a grant goes out while no RTP follows.
const C4_LIMIT: u8 = 3;

/// A request that waits.
#[derive(Debug, Clone, Copy)]
pub(super) struct Request {
    pub member: MemberId,
    priority: u8,
    /// The position that the member was last told.
    told: Option<u8>,
}

/// The higher wins. The first part comes from call control, never from the member's messages.
pub(super) type Rank = (CallPriority, u8);

impl Server {
    /// Takes an INVITE or re-INVITE as a Transmission Request. `None` if `id` is no member.
    ///
    /// It is granted even to a lone member, as the others may still be ringing.
    pub fn request_implicitly(&mut self, now: Instant, id: MemberId) -> Option<Admission> {
        let member = self.members.get(&id)?;
        let sources = member.sources;
        if member.config.has_control {
            self.request(now, id, member.config.priority);
        }
        let granted = self.transmissions.contains_key(&id) && !self.is_revoking(id);
        Some(Admission { sources, granted })
    }

    pub(super) fn on_request(&mut self, now: Instant, id: MemberId, fields: &Fields) {
        // A priority call starts before anyone has answered.
        let ordinary: bool = self.call_priority == CallPriority::Normal;
        if ordinary
            && self.members.len() == 1
            && self.may_transmit(id)
            && self.transmissions.is_empty()
        {
            return self.reject(id, Cause::ONLY_ONE_PARTICIPANT.into());
        }
        let allowed = self.members.get(&id).map_or(0, |it| it.config.priority);
        self.request(now, id, fields.priority.unwrap_or(0).min(allowed));
    }

    fn request(&mut self, now: Instant, id: MemberId, priority: u8) {
        if !self.may_transmit(id) {
            return self.reject(id, Cause::RECEIVE_ONLY.into());
        }
        if self.is_revoking(id) {
            return self.reject(id, Cause::RETRY_AFTER.into());
        }
        if self.transmissions.contains_key(&id) {
            return self.send_granted(now, id);
        }
        // Receivers tell streams apart by their user.
        let mut active = self.senders().into_iter().chain(self.queue.iter().map(|it| it.member));
        if active.any(|other| other != id && self.user(other) == self.user(id)) {
            return self.reject(id, Cause::other("you are transmitting from another device"));
        }
        let request = Request { member: id, priority, told: None };
        match self.queue.iter_mut().find(|it| it.member == id) {
            Some(queued) => *queued = request,
            None => self.queue.push(request),
        }
        self.arbitrate(now);
    }

    /// Ends a member's transmission, or drops its request.
    pub(super) fn withdraw(&mut self, now: Instant, id: MemberId) {
        self.queue.retain(|request| request.member != id);
        self.end_transmission(now, id);
        self.arbitrate(now);
    }

    /// Settles every waiting request. Each change of the transmissions or the queue ends here.
    pub(super) fn arbitrate(&mut self, now: Instant) {
        let mut queue = mem::take(&mut self.queue);
        // Stable, so equals keep their order, and linear on a queue that is all but sorted.
        queue.sort_by_key(|it| Reverse(self.rank(it.member, it.priority)));

        let cx = self.transmissions.values().filter(|it| it.arbitrated).count();
        let free = self.config.max_transmitters.saturating_sub(cx).min(queue.len());
        for request in queue.drain(..free) {
            self.grant(now, request);
        }

        // The first in the queue take the places that are being revoked.
        let mut promised = self.transmissions.values().filter(|it| it.revocation.is_some()).count();
        while let Some(next) = queue.get(promised)
            && let Some(weakest) = self.weakest_sender()
            && self.rank(next.member, next.priority) > self.rank_of_sender(weakest)
        {
            self.revoke(now, weakest, Cause::PRE_EMPTED.into());
            promised += 1;
        }

        for mut request in queue {
            let position = position(self.queue.len());
            if self.members.get(&request.member).is_some_and(|it| it.config.queueing) {
                if request.told.replace(position) != Some(position) {
                    self.send_position(request.member, position, request.priority);
                }
            } else if self.queue.len() >= promised {
                self.reject(request.member, Cause::TRANSMISSION_LIMIT.into());
                continue;
            }
            self.queue.push(request);
        }

        if self.transmissions.is_empty() && self.idle.is_none() {
            self.enter_idle(now);
        }
    }

    /// Of equals, the one who has transmitted longest.
    fn weakest_sender(&self) -> Option<MemberId> {
        let running = self.transmissions.iter();
        let revocable = running.filter(|(_, it)| it.arbitrated && it.revocation.is_none());
        revocable.min_by_key(|(id, it)| (self.rank(**id, it.priority), it.since)).map(|it| *it.0)
    }

    fn rank(&self, id: MemberId, priority: u8) -> Rank {
        (self.raised.get(&id).copied().unwrap_or_default(), priority)
    }

    pub(super) fn rank_of_sender(&self, id: MemberId) -> Rank {
        self.rank(id, self.transmissions.get(&id).map_or(0, |it| it.priority))
    }

    fn grant(&mut self, now: Instant, Request { member: id, priority, .. }: Request) {
        let Some(member) = self.members.get(&id) else { return };
        self.command(RelayCommand::Permit(id, member.sources));
        self.add_transmission(now, id, priority, true);
        let end = self.config.max_duration.and_then(|limit| now.checked_add(limit));
        self.timers.follow(Timer::Duration(id), end);
        self.repeat_granted(now, id);
        self.announce(now, id);
    }

    /// Sends the grant, and starts T4 unless C4 is at its limit. The grant stands either way.
    pub(super) fn repeat_granted(&mut self, now: Instant, id: MemberId) {
        let Some(transmission) = self.transmissions.get_mut(&id) else { return };
        transmission.c4 += 1;
        if transmission.c4 < C4_LIMIT {
            self.timers.set(Timer::T4(id), now + RETRY);
        }
        self.send_granted(now, id);
    }

    /// The first RTP of a permitted member has arrived.
    pub(super) fn on_media(&mut self, now: Instant, id: MemberId) {
        self.timers.stop(&Timer::T4(id));
        let Some(member) = self.members.get(&id).filter(|it| !it.config.has_control) else {
            return;
        };
        if self.may_transmit(id) && !self.transmissions.contains_key(&id) {
            self.add_transmission(now, id, member.config.priority, false);
            self.announce(now, id);
        }
    }

    /// Enters "G: Transmit Taken".
    pub(super) fn add_transmission(
        &mut self,
        now: Instant,
        id: MemberId,
        priority: u8,
        arbitrated: bool,
    ) {
        let transmission = Transmission {
            priority,
            arbitrated,
            since: now,
            sequence: self.sequence,
            c4: 0,
            c11: 0,
            revocation: None,
        };
        self.transmissions.insert(id, transmission);
        self.idle = None;
        self.timers.stop(&Timer::T1);
        self.timers.stop(&Timer::T2);
        self.changed = true;
        self.update_t11(now, id);
    }

    /// Clears a transmission away, and tells whether there was one.
    pub(super) fn end_transmission(&mut self, now: Instant, id: MemberId) -> bool {
        if self.transmissions.remove(&id).is_none() {
            return false;
        }
        for timer in [Timer::T3, Timer::T4, Timer::T11, Timer::Duration] {
            self.timers.stop(&timer(id));
        }
        self.members.entry(id).and_modify(|member| member.ended = Some(now));
        self.command(RelayCommand::Forbid(id));
        self.announce_end(now, id);
        self.changed = true;
        true
    }

    pub(super) fn on_queue_position_request(&mut self, now: Instant, id: MemberId) {
        if !self.tell_standing(now, id) {
            self.send_position(id, QueueInfo::NOT_QUEUED, 0);
        }
    }

    /// Repeats a member's grant, revocation or place in the queue, if it has any.
    pub(super) fn tell_standing(&mut self, now: Instant, id: MemberId) -> bool {
        if self.is_revoking(id) {
            self.send_revoked(id);
        } else if self.transmissions.contains_key(&id) {
            self.send_granted(now, id);
        } else if let Some(&Request { told: Some(position), priority, .. }) =
            self.queue.iter().find(|it| it.member == id)
        {
            self.send_position(id, position, priority);
        } else {
            return false;
        }
        true
    }

    /// Duration is the time that is left.
    fn send_granted(&mut self, now: Instant, id: MemberId) {
        let Some(transmission) = self.transmissions.get(&id) else { return };
        let left = self.config.max_duration.map(|it| it.saturating_sub(now - transmission.since));
        let fields = Fields {
            duration: left.map(|it| u16::try_from(it.as_secs()).unwrap_or(u16::MAX)),
            priority: Some(transmission.priority),
            transmitting_user: None,
            ..self.naming(id)
        };
        self.send(id, Kind::TransmissionGranted, fields);
    }

    fn send_position(&mut self, id: MemberId, position: u8, priority: u8) {
        let queue_info = Some(QueueInfo { position, priority });
        self.send(id, Kind::QueuePositionInfo, Fields { queue_info, ..self.fields() });
    }

    fn reject(&mut self, id: MemberId, cause: Cause) {
        self.send(id, Kind::TransmissionRejected, Fields { cause: Some(cause), ..self.fields() });
    }
}

/// The field counts from 1, and ends at 253.
fn position(index: usize) -> u8 {
    let position = u8::try_from(index + 1).ok().filter(|it| *it < QueueInfo::NOT_QUEUED);
    position.unwrap_or(QueueInfo::UNDISCLOSED)
}
