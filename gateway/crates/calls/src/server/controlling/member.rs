//! One party of a call at the controlling function.

use sightline_media::{Latch, Ssrc};
use sightline_wire::{
    McVideoId,
    sdp::{ControlParams, Sdp},
};

use crate::{
    negotiation::Negotiation,
    sip::LegId,
    transmission::{Admission, MemberConfig},
};

/// Streams that a member may receive at once: a console's whole wall.
const MAX_STREAMS: usize = 16;

#[derive(Debug)]
pub(super) struct Member {
    pub user: McVideoId,
    pub leg: LegId,
    pub negotiation: Negotiation,
    /// Our `mc_transmission_ssrc`.
    pub ssrc: Ssrc,
    /// Its offer that we have not answered.
    pub offer: Option<Sdp>,
    /// Where its transmission control is, once it has joined with one.
    pub latch: Option<Latch>,
    /// Whether its first offer and answer are complete.
    pub joined: bool,
}

impl Member {
    /// The control parameters of our offers (TS 24.581 14.2).
    pub fn offered_params(ssrc: Ssrc) -> ControlParams {
        ControlParams {
            queueing: true,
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
        ControlParams {
            queueing: offered.queueing,
            implicit_request: admission.is_some(),
            granted: offered.granted && admission.is_some_and(|it| it.granted),
            audio_ssrc: admission.map(|it| it.sources.audio.0),
            video_ssrc: admission.map(|it| it.sources.video.0),
            ..Self::offered_params(self.ssrc)
        }
    }

    /// How transmission control sees it. `params` are those of its own description.
    pub fn config(&self, params: Option<ControlParams>) -> MemberConfig {
        MemberConfig {
            peer_ssrc: params.and_then(|it| it.transmission_ssrc).map(Ssrc),
            queueing: params.is_some_and(|it| it.queueing),
            max_streams: MAX_STREAMS,
            has_control: params.is_some(),
            ..MemberConfig::new(self.user.clone(), self.ssrc)
        }
    }
}
