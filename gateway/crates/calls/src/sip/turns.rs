//! The turning points in each leg's life, for the call history.

use sightline_wire::{
    Body,
    sdp::Sdp,
    sip::{Response, Status},
};

use super::{End, Endpoint, LegEvent, LegId};
use crate::{Priority, Release};

/// What became of a leg, whichever side caused it. Each leg gets one that ends it.
#[derive(Debug)]
pub(crate) enum Turn {
    /// Its first INVITE had a 2xx.
    Answered { encrypted: bool },
    /// It had another final response, with this Warning text. `silent`: nobody sent it, and it
    /// stands for a timeout or a failed connection.
    Refused { status: Status, text: Option<String>, silent: bool },
    /// The peer's re-INVITE claims an emergency's priority.
    Raised,
    /// One side cancelled or hung up.
    Left(Option<Release>),
}

impl Turn {
    pub fn of(response: &Response, silent: bool) -> Self {
        match response.status {
            status if status.is_success() => Self::Answered { encrypted: has_srtp(&response.body) },
            status => {
                Self::Refused { status, text: response.headers.warning_texts().next(), silent }
            }
        }
    }

    pub(super) fn told(event: &LegEvent) -> Option<Self> {
        Some(match event {
            LegEvent::Answered(it) | LegEvent::Ended(End::Refused(it)) => {
                Self::of(it, it.headers.get("Via").is_none())
            }
            LegEvent::Reinvite(it) if Priority::Emergency.is_claimed_in(&it.headers) => {
                Self::Raised
            }
            LegEvent::Ended(End::Cancelled) => Self::Left(None),
            LegEvent::Ended(End::Bye(bye)) => Self::Left(Release::read(&bye.headers)),
            LegEvent::Ended(End::Lost) => Self::Left(Some(Release::PeerLost)),
            _ => return None,
        })
    }
}

/// Whether a description has encrypted media. It is not parsed once more for this.
pub(crate) fn has_srtp(body: &Body) -> bool {
    body.raw::<Sdp>().is_some_and(|it| String::from_utf8_lossy(it).contains(" RTP/SAVP"))
}

impl Endpoint {
    /// The turns since the last look. None is kept before the first.
    pub fn take_turns(&mut self) -> Vec<(LegId, Turn)> {
        std::mem::take(self.turns.get_or_insert_default())
    }

    pub fn call_id(&self, id: LegId) -> Option<&str> {
        Some(&self.legs.get(&id)?.dialog.key.0)
    }

    pub(super) fn turn(&mut self, id: LegId, turn: impl FnOnce() -> Option<Turn>) {
        if let Some(turns) = &mut self.turns {
            turns.extend(turn().map(|it| (id, it)));
        }
    }
}
