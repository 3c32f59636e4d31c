//! One party of a call at the controlling function.

use sightline_media::{Latch, Ssrc};
use sightline_security::Hop;
use sightline_wire::{
    McVideoId,
    sdp::{ControlParams, Sdp},
    sip::Request,
    xml::Info,
};

use crate::{
    Membership,
    negotiation::Negotiation,
    server::peers::Host,
    sip::LegId,
    transmission::{Admission, MemberConfig},
};

/// Streams that a member may receive at once: a console's whole wall.
const MAX_STREAMS: usize = 16;

#[derive(Debug)]
pub(super) struct Member {
    pub user: McVideoId,
    pub leg: LegId,
    /// The server at the far end of its leg.
    pub host: Host,
    pub negotiation: Negotiation,
    /// Our `mc_transmission_ssrc`.
    pub ssrc: Ssrc,
    /// Its standing in the group, in a group call.
    pub membership: Option<Membership>,
    /// In a pull or a push, the party that does not send.
    pub watches_only: bool,
    /// What an INFO has to tell it once our 2xx, with warning 149, is acknowledged.
    pub pending: Option<Info>,
    /// Its offer that we have not answered, and whether an implicit request in it counts (6.4).
    pub offer: Option<(Sdp, bool)>,
    /// Where its transmission control is, once it has joined with one.
    pub latch: Option<Latch>,
    /// Protects its control, and its RTCP in an encrypted call.
    pub hop: Hop,
    /// Its media is that of a pre-established session, which no answer can change.
    pub leased: bool,
    /// Of several callees: its INVITE, while that may be sent again in clear.
    pub fallback: Option<Box<Request>>,
    /// Whether its first offer and answer are complete.
    pub joined: bool,
}

impl Member {
    pub fn new(user: &McVideoId, leg: LegId, negotiation: Negotiation, ssrc: Ssrc) -> Self {
        Self {
            user: user.clone(),
            leg,
            host: Host::Here,
            negotiation,
            ssrc,
            membership: None,
            watches_only: false,
            pending: None,
            offer: None,
            latch: None,
            hop: Hop::default(),
            leased: false,
            fallback: None,
            joined: false,
        }
    }

    /// The control parameters of our offers (TS 24.581 14.2).
    pub fn offered_params(ssrc: Ssrc, membership: Option<Membership>) -> ControlParams {
        let priority = membership.map(|it| it.priority).filter(|it| *it > 0);
        ControlParams {
            queueing: true,
            priority,
            transmission_ssrc: Some(ssrc.0),
            ..ControlParams::default()
        }
    }

    /// Those of our answer (TS 24.581 14.3). `admission` is the outcome of an implicit request.
    pub fn answered_params(
        &self,
        offered: ControlParams,
        admission: Option<Admission>,
    ) -> ControlParams {
        let ours = Self::offered_params(self.ssrc, self.membership);
        ControlParams {
            queueing: offered.queueing,
            priority: offered.priority.min(ours.priority),
            implicit_request: admission.is_some(),
            granted: offered.granted && admission.is_some_and(|it| it.granted),
            audio_ssrc: admission.map(|it| it.sources.audio.0),
            video_ssrc: admission.map(|it| it.sources.video.0),
            ..ours
        }
    }

    /// How transmission control sees it. `params` are those of its own description.
    pub fn config(&self, params: Option<ControlParams>, may_revoke: bool) -> MemberConfig {
        MemberConfig {
            peer_ssrc: params.and_then(|it| it.transmission_ssrc).map(Ssrc),
            queueing: params.is_some_and(|it| it.queueing),
            priority: params
                .and_then(|it| it.priority)
                .min(self.membership.map(|it| it.priority))
                .unwrap_or(0),
            max_streams: MAX_STREAMS,
            // In a group nobody sends without a grant, so leaving out the control line gains nothing.
            receive_only: self.watches_only
                || self.membership.is_some_and(|it| it.receive_only || params.is_none()),
            may_revoke,
            has_control: params.is_some(),
            ..MemberConfig::new(self.user.clone(), self.ssrc)
        }
    }
}
