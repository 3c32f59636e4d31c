//! When the caller of a prearranged call is answered (TS 24.281 9.2.1.4.2, 6.3.3.3).

use std::collections::BTreeSet;

use sightline_media::MemberId;
use sightline_wire::{
    sip::{Response, Status, Warning},
    xml::Info,
};

use super::GroupCall;
use crate::{
    OnTimeout, Priority, Release,
    refusal::Refusal,
    server::{
        Context,
        controlling::session::{Session, Timer},
    },
};

#[derive(Debug)]
pub(super) struct Setup {
    caller: MemberId,
    /// The start of the caller's 2xx.
    response: Response,
    /// The required members who have yet to answer. TNG1 runs while there are any.
    required: BTreeSet<MemberId>,
    /// A required member will not be there at the start.
    missing: bool,
    /// Members for whom the participating function has answered, ahead of their client.
    pub unconfirmed: BTreeSet<MemberId>,
    /// What the caller gets if too few answer.
    pub refusal: Response,
    ringing: bool,
}

impl Setup {
    pub fn new(
        caller: MemberId,
        response: Response,
        required: BTreeSet<MemberId>,
        missing: bool,
    ) -> Self {
        let refusal = Response::new(Status::TEMPORARILY_UNAVAILABLE);
        Self {
            caller,
            response,
            required,
            missing,
            unconfirmed: BTreeSet::new(),
            refusal,
            ringing: false,
        }
    }

    pub fn on_answer(&mut self, id: MemberId) {
        self.required.remove(&id);
        self.unconfirmed.remove(&id);
    }

    pub fn on_departure(&mut self, id: MemberId) {
        self.missing |= self.required.remove(&id);
        self.unconfirmed.remove(&id);
    }
}

impl GroupCall {
    pub(super) fn on_ringing(&mut self, session: &Session, cx: &mut Context) {
        if let Some(setup) = &mut self.setup
            && !std::mem::replace(&mut setup.ringing, true)
            && let Some(caller) = session.members.get(&setup.caller)
        {
            // 9.2.1.5.2.2: a non-controlling function says 183.
            let status = if self.follows { Status::SESSION_PROGRESS } else { Status::RINGING };
            cx.sip.answer(caller.leg, Response::new(status));
        }
    }

    /// 9.2.1.4.2: the caller waits for a non-controlling function that has required members.
    pub(super) fn on_trunk_progress(
        &mut self,
        session: &mut Session,
        cx: &mut Context,
        id: MemberId,
        response: &Response,
    ) {
        let required = response.body.get::<Info>().is_ok_and(|it| it.is_some_and(|it| it.required));
        if let Some(setup) = self.setup.as_mut().filter(|_| required) {
            setup.required.insert(id);
            if session.timers.get(&Timer::Tng1).is_none() {
                session.timers.set(Timer::Tng1, cx.now + self.group.acknowledgement_timeout);
            }
        }
        self.on_ringing(session, cx);
    }

    pub(super) fn on_tng1(&mut self) {
        if let Some(setup) = &mut self.setup {
            setup.missing |= !std::mem::take(&mut setup.required).is_empty();
        }
    }

    pub(super) fn review_setup(&mut self, session: &mut Session, cx: &mut Context) {
        let Some(setup) = &self.setup else { return };
        // A member who joins or upgrades in danger starts the call for everyone.
        let urgent = self.priority > Priority::Normal;
        // 9.2.1.5.2.2: a non-controlling function answers as soon as one member has.
        let minimum = if self.follows { 1 } else { self.group.minimum_to_start as usize };
        let unconfirmed = if self.group.unconfirmed_start { setup.unconfirmed.len() } else { 0 };
        let verdict: Result<(), Option<Response>> = if !session.members.contains_key(&setup.caller)
        {
            Err(None)
        } else if urgent {
            Ok(())
        } else if setup.missing && self.group.on_acknowledgement_timeout == OnTimeout::Abandon {
            Err(Some(Refusal::from(Warning::ABANDONED).by(&cx.config.domain)))
        } else if session.members.len() <= minimum.max(1) {
            let mut refusal = Response::new(setup.refusal.status);
            // Any other warning of an invitee's would read as if it were about the caller.
            if setup.refusal.headers.warnings().any(|it| it == Warning::DECLINED) {
                refusal.headers.warn(&cx.config.domain, Warning::DECLINED);
            }
            refusal.headers.warn(&cx.config.domain, "too few members are available");
            Err(Some(refusal))
        } else if setup.required.is_empty() && session.joined + unconfirmed >= minimum {
            Ok(())
        } else {
            return;
        };
        let Some(Setup { caller, mut response, missing, .. }) = self.setup.take() else { return };
        session.timers.stop(&Timer::Tng1);
        match verdict {
            Ok(()) => {
                if missing {
                    response.headers.warn(&cx.config.domain, Warning::WITHOUT_REQUIRED_MEMBERS);
                }
                if session.joined < minimum && !urgent {
                    response.headers.push("P-Answer-State", "Unconfirmed");
                }
                session.hold(cx, caller);
                session.accept(cx, caller, response);
                self.on_joined(session, cx, caller);
            }
            // The caller has given up, but two others are talking already.
            Err(None) if session.joined >= 2 || (urgent && session.joined > 0) => {}
            Err(refusal) => {
                refusal.into_iter().for_each(|it| session.refuse(cx, caller, it));
                session.release(cx, Some(Release::GroupCallOver));
            }
        }
    }
}
