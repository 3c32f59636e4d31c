//! Members come and go (TS 24.581 6.3.5, 6.3.7).

use std::{collections::BTreeMap, time::Instant};

use sightline_media::{MemberId, RelayCommand, Sources, Ssrc};
use sightline_wire::McVideoId;

use super::{Admission, Member, MemberConfig, Server, Side, Timer};

impl Member {
    fn new(config: MemberConfig, sources: Sources) -> Self {
        Self {
            config,
            sources,
            receiving: BTreeMap::new(),
            unacknowledged: Vec::new(),
            has_acknowledged: false,
            ended: None,
        }
    }
}

impl Server {
    /// Adds a member, and tells it who transmits. One that is there already leaves first.
    pub fn join(&mut self, now: Instant, id: MemberId, config: MemberConfig) -> Admission {
        if self.members.contains_key(&id) {
            self.leave(now, id);
        }
        let audio = self.reserve_ssrc(config.audio_ssrc);
        let sources = Sources { audio, video: self.reserve_ssrc(config.video_ssrc) };
        let (has_control, implicit_request) = (config.has_control, config.implicit_request);
        self.members.insert(id, Member::new(config, sources));

        let mut senders = self.senders();
        senders.retain(|it| self.is_audience(*it, id));
        senders.sort_by_key(|&sender| std::cmp::Reverse(self.rank_of_sender(sender)));
        for sender in senders {
            self.offer(now, sender, id);
        }
        if !has_control {
            self.permit_unarbitrated(id);
        } else if implicit_request {
            self.request_implicitly(now, id);
        }
        self.send_idle(id);
        Admission { sources, granted: self.transmissions.contains_key(&id) }
    }

    /// Takes in a transmission that the other server of a patched call has granted. It counts
    /// towards Cx here too. False if its sender or its SSRCs are in use.
    pub fn join_far(
        &mut self,
        now: Instant,
        id: MemberId,
        user: &McVideoId,
        sources: Sources,
        priority: u8,
    ) -> bool {
        let ssrcs = [sources.audio, sources.video];
        if ssrcs.iter().any(|it| self.ssrcs.contains(it))
            || self.transmitters().any(|it| it.1 == user)
        {
            return false;
        }
        self.ssrcs.extend(ssrcs);
        let config = MemberConfig {
            side: Side::Far,
            has_control: false,
            receive_only: true,
            ..MemberConfig::new(user.clone(), sources.audio)
        };
        self.members.insert(id, Member::new(config, sources));
        self.command(RelayCommand::Permit(id, sources));
        self.add_transmission(now, id, priority, true);
        self.announce(now, id);
        true
    }

    /// Removes a member, with its transmission, its request and its receptions.
    pub fn leave(&mut self, now: Instant, id: MemberId) {
        self.raised.remove(&id);
        self.queue.retain(|request| request.member != id);
        for sender in self.senders() {
            self.disconnect(now, sender, id);
        }
        let transmitted = self.end_transmission(now, id);
        let Some(member) = self.members.remove(&id) else { return };
        if !member.config.has_control && !transmitted {
            self.command(RelayCommand::Forbid(id));
        }
        self.ssrcs.remove(&member.sources.audio);
        self.ssrcs.remove(&member.sources.video);
        for pending in member.unacknowledged {
            self.timers.stop(&Timer::Unacknowledged(id, pending.topic));
        }
        self.arbitrate(now);
    }

    /// Repeats the present state to a member, as its address has only now become known.
    pub fn resync(&mut self, now: Instant, id: MemberId) {
        self.send_idle(id);
        for sender in self
            .senders()
            .into_iter()
            .filter(|it| self.is_audience(*it, id))
            .collect::<Vec<MemberId>>()
        {
            self.notify(now, sender, id);
        }
        self.tell_standing(now, id);
    }

    /// Lets a member without a control channel send. It is announced once it does.
    pub(super) fn permit_unarbitrated(&mut self, id: MemberId) {
        if let Some(member) = self.members.get(&id).filter(|_| self.may_transmit(id)) {
            self.command(RelayCommand::Permit(id, member.sources));
        }
    }

    pub(super) fn may_transmit(&self, id: MemberId) -> bool {
        self.members.get(&id).is_some_and(|it| !it.config.receive_only)
            && self.config.broadcaster.is_none_or(|it| it == id)
    }

    fn reserve_ssrc(&mut self, offered: Option<Ssrc>) -> Ssrc {
        let mut ssrc = offered.unwrap_or_else(|| Ssrc(self.random.number()));
        while !self.ssrcs.insert(ssrc) {
            ssrc = Ssrc(self.random.number());
        }
        ssrc
    }
}
