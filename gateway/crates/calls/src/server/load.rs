//! When the server has no room for an ordinary call (TS 24.281 10.2.2.3.1.1, step 2). It says so
//! before anything is used up, so that what is left serves emergencies and running calls.

use sightline_wire::{
    Body,
    sip::{Commencement, Request},
    xml::Info,
};

use super::{MAX_TRANSACTIONS, Server};
use crate::{Priority, RelayPlane};

impl<P: RelayPlane> Server<P> {
    /// The host tells whether it is falling behind with its work.
    pub fn set_overloaded(&mut self, overloaded: bool) {
        self.cx.overloaded = overloaded;
    }

    pub(super) fn is_congested(&self) -> bool {
        self.controlling.len() >= self.cx.config.max_calls || self.lacks_resources()
    }

    pub(super) fn lacks_resources(&self) -> bool {
        let most = self.cx.config.max_parties;
        self.participating.parties() + 2 > most - most / 10
            || self.cx.sip.load().1 >= MAX_TRANSACTIONS / 4 * 3
    }

    /// Whether an INVITE is refused before it is challenged, which halves its cost. A forced call
    /// is not: it is admitted if its caller has the right. Nor is one that claims a standing
    /// emergency.
    pub(super) fn sheds(&self, invite: &Request) -> bool {
        let ordinary = |info: Info| Priority::raised_by(&info) == Priority::Normal;
        self.cx.overloaded
            && invite.headers.commencement() != Some(Commencement::Forced)
            && !Priority::Emergency.is_claimed_in(&invite.headers)
            && invite.body.get::<Info>().ok().flatten().is_none_or(ordinary)
            && !may_hide_priority(&invite.body)
    }
}

/// An encrypted indicator can only be read once its sender is known.
fn may_hide_priority(body: &Body) -> bool {
    let info = String::from_utf8_lossy(body.raw::<Info>().unwrap_or_default());
    body.seems_protected()
        && ["emergency-ind", "imminentperil-ind"].iter().any(|it| info.contains(it))
}
