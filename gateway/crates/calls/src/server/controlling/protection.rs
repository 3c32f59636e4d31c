//! Whether a call is encrypted, at the controlling function. That never has the keys: it sees to it
//! that all legs agree, and passes a private call's key message on unread.

use sightline_media::MemberId;
use sightline_wire::{McVideoId, sdp::Sdp, sip::Status};

use super::session::Session;
use crate::{
    Audit, Policy, Priority, ServerEvent,
    encryption::{MUST_ENCRYPT, MUST_NOT_ENCRYPT},
    formats::Formats,
    refusal::Refusal,
    server::Context,
};

/// Refuses an offer that is not as `encrypted` as its call.
pub(super) fn check(offer: &Sdp, encrypted: bool) -> Result<(), Refusal> {
    let cause = if encrypted { MUST_ENCRYPT } else { MUST_NOT_ENCRYPT };
    (offer.is_secure() == encrypted)
        .then_some(())
        .ok_or(Refusal::new(Status::NOT_ACCEPTABLE_HERE, cause))
}

/// The same for a private call, which the policy may leave to its parties.
pub(super) fn check_private(cx: &Context, offer: &Sdp, priority: Priority) -> Result<(), Refusal> {
    match cx.config.encryption {
        encryption if encryption.policy == Policy::Off => check(offer, false),
        encryption if !encryption.allows_clear(priority) => check(offer, true),
        _ => Ok(()),
    }
}

/// Puts on record that a call which should be encrypted goes ahead in clear.
pub(super) fn audit_clear(cx: &mut Context, caller: &McVideoId, target: &McVideoId) {
    let (actor, target) = (caller.clone(), Some(target.clone()));
    let audit = Audit { actor, action: "clear-emergency", target, refusal: None };
    cx.events.push_back(ServerEvent::Audit(audit));
}

impl Session {
    pub fn is_encrypted(&self) -> bool {
        self.formats.is_some()
    }

    /// A re-INVITE cannot make an encrypted call clear.
    pub(super) fn check_later_offer(&self, offer: &Sdp) -> Result<(), Refusal> {
        if self.is_encrypted() { check(offer, true) } else { Ok(()) }
    }

    /// Rings one of several callees again, who has refused an encrypted call. If they are the
    /// first to answer, the call is clear.
    pub(super) fn invite_in_clear(
        &mut self,
        cx: &mut Context,
        caller: MemberId,
        callee: MemberId,
    ) -> Option<()> {
        let member = self.members.get_mut(&callee)?;
        let (invite, user, host) = (member.fallback.take()?, member.user.clone(), member.host);
        let (mut offer, _) = self.members.get(&caller).filter(|it| !it.leased)?.offer.clone()?;
        offer.set_secure(false);
        offer.key = None;
        self.invite(cx, (&user, host), *invite, Some(&offer), None).ok()?;
        self.remove(cx, callee, None);
        Some(())
    }

    /// Takes the first answer of an invited member. False if it cannot be in this call.
    pub(super) fn match_protection(&mut self, cx: &Context, id: MemberId, answer: &Sdp) -> bool {
        let private = self.members.get(&id).is_some_and(|it| it.membership.is_none());
        let Some(formats) = &self.formats else { return !answer.is_secure() };
        let usable = match answer.is_secure() {
            true => !Formats::answering(answer, Some(formats)).speech.is_empty(),
            false => {
                private
                    && cx.config.encryption.allows_clear(self.priority)
                    && !self.members.values().any(|it| it.leased)
            }
        };
        if usable && private {
            // The caller is answered as the callee has answered.
            self.formats = answer.is_secure().then(|| Formats::of(answer));
            for (other, member) in &mut self.members {
                member.negotiation.secure = answer.is_secure();
                member.negotiation.key = answer.key.clone().filter(|_| *other != id);
                if *other != id || !answer.is_secure() {
                    member.negotiation.formats.clone_from(&self.formats);
                }
            }
        }
        usable
    }
}
