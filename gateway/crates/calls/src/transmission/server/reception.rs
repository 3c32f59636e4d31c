//! Who receives whom (TS 24.581 6.3.6, 6.3.7).

use std::time::{Duration, Instant};

use sightline_media::{MemberId, RelayCommand};
use sightline_wire::control::{Cause, Fields, Kind};

use super::{Server, Timer, delivery::Topic, outcome};

/// The duration of T11.
const STREAM_RECEPTION_IDLE: Duration = Duration::from_secs(10);

impl Server {
    pub(super) fn on_receive_request(&mut self, now: Instant, from: MemberId, fields: &Fields) {
        let others = self.senders().into_iter().filter(|it| self.is_audience(*it, from)).collect();
        let Some(sender) = self.named_sender(fields, others) else {
            return self.refuse_unknown_stream(from, fields);
        };
        let allowed = self.members.get(&from).map_or(0, |it| it.config.reception_priority);
        let priority = fields.reception_priority.unwrap_or(0).min(allowed);
        if let Err(cause) = self.make_room(now, sender, from, priority) {
            let refusal = outcome(Err(cause), self.naming(sender));
            return self.send(from, Kind::ReceiveMediaResponse, refusal);
        }
        let sequence = Some(self.next_sequence());
        let response = outcome(Ok(()), Fields { sequence, ..self.naming(sender) });
        self.deliver(now, from, Topic::Reception(sender), Kind::ReceiveMediaResponse, response);
        if self.add_reception(now, sender, from, priority) {
            self.connect(sender, from);
            let user = self.user(from).cloned();
            let fields =
                Fields { user, transmitting_user: None, indicator: None, ..self.naming(sender) };
            self.send(sender, Kind::MediaReceptionNotification, fields);
        }
    }

    /// The member has missed the end of the stream that it asks for, so that is repeated too.
    fn refuse_unknown_stream(&mut self, to: MemberId, request: &Fields) {
        let named = echo(request);
        let cause = Cause::other("there is no such transmission");
        self.send(to, Kind::ReceiveMediaResponse, outcome(Err(cause), named.clone()));
        let sender = request.transmitting_user.as_ref();
        if sender.is_some() && !self.transmitters().any(|(_, user)| Some(user) == sender) {
            let sequence = Some(self.sequence);
            self.send(to, Kind::TransmissionEndNotify, Fields { sequence, ..named });
        }
    }

    pub(super) fn on_reception_end_request(
        &mut self,
        now: Instant,
        from: MemberId,
        fields: &Fields,
    ) {
        let received = self.senders().into_iter().filter(|&it| self.receives(it, from)).collect();
        let (kind, sequence) = (Kind::MediaReceptionEndResponse, Some(self.next_sequence()));
        let Some(sender) = self.named_sender(fields, received) else {
            return self.send(from, kind, Fields { sequence, ..echo(fields) });
        };
        self.disconnect(now, sender, from);
        // The request may be a late copy, whose answer the member does not wait for.
        let response = Fields { sequence, ..self.naming(sender) };
        self.deliver(now, from, Topic::Reception(sender), kind, response);
    }

    /// The one of `senders` that a request names by user or SSRC. If it names none: the only one.
    fn named_sender(&self, fields: &Fields, senders: Vec<MemberId>) -> Option<MemberId> {
        let by_user = |user| senders.iter().copied().find(|&id| self.user(id) == Some(user));
        let has_ssrc = |id: &MemberId, ssrc| {
            let sources = self.members.get(id).map(|it| it.sources);
            sources.is_some_and(|it| it.audio.0 == ssrc || it.video.0 == ssrc)
        };
        match (&fields.transmitting_user, fields.audio_ssrc.or(fields.video_ssrc)) {
            (Some(user), _) => by_user(user),
            (None, Some(ssrc)) => senders.iter().copied().find(|id| has_ssrc(id, ssrc)),
            // User ID is the sender in older releases, and the requester in newer ones.
            (None, None) => (fields.user.as_ref().and_then(by_user))
                .or(senders.first().copied().filter(|_| senders.len() == 1)),
        }
    }

    /// Checks a request against C9, C11 and C7. It overrides at most one reception, and none if
    /// it is refused.
    fn make_room(
        &mut self,
        now: Instant,
        sender: MemberId,
        receiver: MemberId,
        priority: u8,
    ) -> Result<(), Cause> {
        if self.receives(sender, receiver) {
            return Ok(());
        }
        let own = self.displaced_at(sender, receiver)?;
        let c11 = self.transmissions.get(&sender).map_or(0, |it| it.c11);
        let stream_full = self.config.max_receivers.is_some_and(|limit| c11 >= limit);
        let call_full = self.config.max_receptions.is_some_and(|limit| self.c7 >= limit);
        if stream_full || (call_full && own.is_none()) {
            let receptions = self.members.iter().filter(|(_, it)| it.config.has_control).flat_map(
                |(&id, it)| it.receiving.iter().map(move |(&from, &level)| (level, from, id)),
            );
            let (_, from, loser) = receptions
                .filter(|&(level, from, _)| level < priority && (from == sender || !stream_full))
                .min()
                .ok_or(Cause::NO_RESOURCES)?;
            self.override_reception(now, from, loser, sender);
        }
        if let Some(displaced) = own {
            self.override_reception(now, displaced, receiver, sender);
        }
        Ok(())
    }

    /// Checks C9 alone, for automatic reception.
    pub(super) fn make_room_at(
        &mut self,
        now: Instant,
        sender: MemberId,
        receiver: MemberId,
    ) -> Result<(), Cause> {
        if let Some(displaced) = self.displaced_at(sender, receiver)? {
            self.override_reception(now, displaced, receiver, sender);
        }
        Ok(())
    }

    /// The stream that a receiver at its limit gives up for `sender`: one of a lower rank.
    fn displaced_at(&self, sender: MemberId, id: MemberId) -> Result<Option<MemberId>, Cause> {
        let Some(member) = self.members.get(&id) else { return Ok(None) };
        if member.receiving.len() < member.config.max_streams || self.receives(sender, id) {
            return Ok(None);
        }
        let weakest = member.receiving.keys().copied().min_by_key(|&it| self.rank_of_sender(it));
        let outranked = weakest.filter(|&it| self.rank_of_sender(it) < self.rank_of_sender(sender));
        outranked.map(Some).ok_or(Cause::STREAM_LIMIT.into())
    }

    fn override_reception(&mut self, now: Instant, sender: MemberId, at: MemberId, by: MemberId) {
        self.disconnect(now, sender, at);
        let fields = Fields {
            sequence: Some(self.next_sequence()),
            user: self.user(at).cloned(),
            overriding: self.user(by).cloned(),
            overridden: self.user(sender).cloned(),
            ..Fields::default()
        };
        let kind = Kind::MediaReceptionOverrideNotification;
        self.deliver(now, at, Topic::Reception(sender), kind, fields);
    }

    pub(super) fn receives(&self, sender: MemberId, receiver: MemberId) -> bool {
        self.members.get(&receiver).is_some_and(|it| it.receiving.contains_key(&sender))
    }

    /// Counts a reception, and tells whether it is new and has yet to be connected.
    pub(super) fn add_reception(
        &mut self,
        now: Instant,
        sender: MemberId,
        receiver: MemberId,
        priority: u8,
    ) -> bool {
        let member = self.members.get_mut(&receiver);
        let new = member.is_some_and(|it| it.receiving.insert(sender, priority).is_none());
        if new {
            self.c7 += 1;
            self.timers.stop(&Timer::T5);
            self.transmissions.entry(sender).and_modify(|it| it.c11 += 1);
            self.update_t11(now, sender);
        }
        new
    }

    /// Stops counting a reception, and tells whether there was one.
    pub(super) fn remove_reception(
        &mut self,
        now: Instant,
        sender: MemberId,
        receiver: MemberId,
    ) -> bool {
        let member = self.members.get_mut(&receiver);
        let existed = member.is_some_and(|it| it.receiving.remove(&sender).is_some());
        if existed {
            self.c7 -= 1;
            if self.c7 == 0 {
                self.start_t5(now);
            }
            self.transmissions.entry(sender).and_modify(|it| it.c11 -= 1);
            self.update_t11(now, sender);
        }
        existed
    }

    pub(super) fn connect(&mut self, sender: MemberId, receiver: MemberId) {
        self.command(RelayCommand::Connect { sender, receiver });
    }

    pub(super) fn disconnect(&mut self, now: Instant, sender: MemberId, receiver: MemberId) {
        if self.remove_reception(now, sender, receiver) {
            self.command(RelayCommand::Disconnect { sender, receiver });
        }
    }

    pub(super) fn start_t5(&mut self, now: Instant) {
        let end = self.config.reception_inactivity.and_then(|it| now.checked_add(it));
        self.timers.follow(Timer::T5, end);
    }

    /// T11 runs while reception is manual and a stream has no receiver.
    pub(super) fn update_t11(&mut self, now: Instant, sender: MemberId) {
        let unwatched =
            self.transmissions.get(&sender).is_some_and(|it| it.arbitrated && it.c11 == 0);
        let runs = unwatched && self.config.end_unwatched && !self.is_automatic();
        self.timers.follow(Timer::T11(sender), runs.then(|| now + STREAM_RECEPTION_IDLE));
    }
}

/// Names a stream in the words of a request.
fn echo(request: &Fields) -> Fields {
    Fields {
        transmitting_user: request.transmitting_user.clone(),
        audio_ssrc: request.audio_ssrc,
        video_ssrc: request.video_ssrc,
        ..Fields::default()
    }
}
