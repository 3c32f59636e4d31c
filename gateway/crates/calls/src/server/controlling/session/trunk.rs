//! The media plane of the leg between the two calls of a patch.
//!
//! TS 24.281 9.2.1.5.2.3 leaves it open, so this is our own. Each side arbitrates for its own members,
//! and is a receiving participant of the other. What it is offered there becomes a transmission
//! here, under the same user and SSRCs, and counts towards the limit.

use std::collections::BTreeMap;

use sightline_media::{MemberId, ReceptionId, RelayCommand, SessionCommand, Sources};
use sightline_wire::{McVideoId, sdp::ControlParams};

use super::Session;
use crate::{
    Priority,
    server::Context,
    sip::SubscriptionId,
    transmission::{Dialect, Participant, ParticipantConfig, Start, participant::Output},
};

/// Streams that a trunk carries each way.
pub(in crate::server::controlling) const MAX_STREAMS: usize = 64;

pub(in crate::server::controlling) struct Trunk {
    /// Its member, whose user is the other side's group.
    pub id: MemberId,
    /// Our group.
    pub group: McVideoId,
    /// Whether it ends with a patch that was announced.
    pub announced: bool,
    /// The other side's session identity, and who is in its call.
    pub session: Option<String>,
    pub users: Vec<McVideoId>,
    pub subscription: Option<SubscriptionId>,
    participant: Option<Participant>,
    guests: BTreeMap<ReceptionId, (MemberId, McVideoId)>,
}

impl Trunk {
    pub fn new(id: MemberId, group: &McVideoId, announced: bool) -> Box<Self> {
        Box::new(Self {
            id,
            group: group.clone(),
            announced,
            session: None,
            users: Vec::new(),
            subscription: None,
            participant: None,
            guests: BTreeMap::new(),
        })
    }

    pub(super) fn participant(&mut self) -> Option<&mut Participant> {
        self.participant.as_mut()
    }

    pub(super) fn next_timeout(&self) -> Option<std::time::Instant> {
        self.participant.as_ref()?.poll_timeout()
    }

    pub(super) fn revoke(&mut self, now: std::time::Instant, guest: MemberId) {
        let user = self.guests.values().find(|it| it.0 == guest).map(|it| &it.1);
        if let Some((participant, user)) = self.participant.as_mut().zip(user) {
            participant.revoke(now, user);
        }
    }
}

impl Session {
    pub fn is_trunk(&self, id: MemberId) -> bool {
        self.trunk.as_ref().is_some_and(|it| it.id == id)
    }

    /// Lets the other side's senders who have raised the priority outrank the rest.
    pub fn rank_guests(&mut self, cx: &Context) {
        let Some((trunk, control)) = self.trunk.as_ref().zip(self.control.as_mut()) else { return };
        for (id, user) in trunk.guests.values() {
            if cx.conditions.raised_by(&trunk.group, user) > Priority::Normal {
                control.set_priority(cx.now, self.priority, Some(*id));
            }
        }
    }

    /// The trunk has joined. `params` are the other side's.
    pub(super) fn listen_to_trunk(&mut self, cx: &Context, params: ControlParams) {
        let Some(trunk) = &mut self.trunk else { return };
        let Some(member) = self.members.get(&trunk.id) else { return };
        let config = ParticipantConfig {
            user: trunk.group.clone(),
            own_ssrc: member.ssrc,
            peer_ssrc: params.transmission_ssrc.map(sightline_media::Ssrc),
            sources: Sources { audio: member.ssrc, video: member.ssrc },
            priority: None,
            reception_priority: None,
            queueing: false,
            broadcast: false,
            start: Start::Idle,
            auto_receive: true,
            max_streams: MAX_STREAMS,
            dialect: Dialect::default(),
        };
        trunk.participant = Some(Participant::new(cx.now, config));
    }

    /// Carries out one thing that the trunk's participant has decided. `None` if there is nothing.
    pub(super) fn serve_trunk(&mut self, cx: &mut Context) -> Option<()> {
        let (trunk, control) = self.trunk.as_mut().zip(self.control.as_mut())?;
        let participant = trunk.participant.as_mut()?;
        match participant.poll()? {
            Output::Send(bytes) => {
                let latch = self.members.get(&trunk.id)?.latch?;
                cx.media.send_control(self.id, trunk.id, latch.target(), &bytes);
            }
            Output::Media(SessionCommand::StartReceiving {
                id,
                audio: Some(audio),
                video: Some(video),
            }) => {
                self.serial += 1;
                let (guest, sources) = (MemberId(self.serial), Sources { audio, video });
                if let Some((user, priority)) =
                    participant.describe(id).filter(|_| trunk.guests.len() < MAX_STREAMS)
                    && control.join_far(cx.now, guest, user, sources, priority)
                {
                    // Ahead of transmission control's orders, which wait in its queue.
                    cx.media.command(
                        self.id,
                        RelayCommand::Guest { id: guest, trunk: trunk.id, sources },
                    );
                    cx.media.name(self.id, guest, user, self.group.as_ref());
                    trunk.guests.insert(id, (guest, user.clone()));
                    if cx.conditions.raised_by(&trunk.group, user) > Priority::Normal {
                        control.set_priority(cx.now, self.priority, Some(guest));
                    }
                }
            }
            Output::Media(SessionCommand::StopReceiving(id)) => {
                if let Some((guest, _)) = trunk.guests.remove(&id) {
                    control.leave(cx.now, guest);
                    cx.media.command(self.id, RelayCommand::Remove(guest));
                }
            }
            Output::Media(_) | Output::RevokeFailed(..) | Output::Changed => {}
        }
        Some(())
    }

    /// The member `id` is going. If it is the trunk, its guests go too.
    pub(super) fn cut_trunk(&mut self, cx: &mut Context, id: MemberId) {
        let Some(trunk) = self.trunk.take_if(|it| it.id == id) else { return };
        trunk.subscription.into_iter().for_each(|it| cx.sip.end_subscription(it));
        for (guest, _) in trunk.guests.into_values() {
            self.control.iter_mut().for_each(|it| it.leave(cx.now, guest));
            cx.media.command(self.id, RelayCommand::Remove(guest));
        }
    }
}
