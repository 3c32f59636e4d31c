//! What the server knows about a user: the parts of the user profile (TS 24.484 9.3) in use.

use std::time::Duration;

use sightline_security::DigestSecret;
use sightline_wire::{
    McVideoId,
    sip::{Commencement, Warning},
};

/// One user.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Profile {
    /// The MCVideo ID, which is also the public user identity.
    pub id: McVideoId,
    /// What proves the user over SIP. The digest user name is the ID's user part.
    pub secret: DigestSecret,
    /// What the user may do.
    pub rights: Rights,
    /// `<PrivateCallList>`: unless empty, the only people whom the user may call.
    pub private_call_list: Vec<McVideoId>,
    /// The longest private call that the user may start, if not the system's default.
    pub max_private_call_duration: Option<Duration>,
}

/// The `<allow-…>` elements of a profile's ruleset. A missing one is false.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Rights {
    /// `allow-private-call`
    pub private_call: bool,
    /// `allow-automatic-commencement`
    pub automatic_commencement: bool,
    /// `allow-manual-commencement`
    pub manual_commencement: bool,
    /// `allow-force-auto-answer`
    pub force_auto_answer: bool,
    /// `allow-private-call-to-any-user`: overrides the private call list.
    pub private_call_to_any_user: bool,
    /// `allow-private-call-participation`
    pub private_call_participation: bool,
    /// `allow-failure-restriction`
    pub failure_restriction: bool,
    /// Making prearranged group calls, which the standard leaves to local policy.
    pub prearranged_group_call: bool,
    /// The same for chat group calls.
    pub chat_group_call: bool,
    /// `allow-emergency-group-call`
    pub emergency_group_call: bool,
    /// `allow-cancel-group-emergency`
    pub cancel_group_emergency: bool,
    /// `allow-imminent-peril-call`
    pub imminent_peril_call: bool,
    /// `allow-cancel-imminent-peril`
    pub cancel_imminent_peril: bool,
    /// `allow-activate-emergency-alert`
    pub activate_emergency_alert: bool,
    /// `allow-cancel-emergency-alert`
    pub cancel_emergency_alert: bool,
    /// `allow-emergency-private-call`
    pub emergency_private_call: bool,
    /// `allow-cancel-private-emergency-call`
    pub cancel_private_emergency_call: bool,
    /// `allow-takeover-functional-alias-other-user`
    pub take_over_alias: bool,
    /// `allow-revoke-transmit`
    pub revoke_transmit: bool,
    /// `allow-regroup`
    pub regroup: bool,
}

impl Profile {
    /// TS 24.281 10.2.2.3.1.1, steps 10, 11 a and 11 b.
    pub fn may_call(&self, mode: Option<Commencement>) -> Result<(), Warning> {
        let rights = &self.rights;
        let checks = [
            (rights.private_call, Warning::NO_PRIVATE_CALLS),
            (
                rights.automatic_commencement || mode != Some(Commencement::Automatic),
                Warning::NO_AUTOMATIC_COMMENCEMENT,
            ),
            (
                rights.manual_commencement || mode != Some(Commencement::Manual),
                Warning::NO_MANUAL_COMMENCEMENT,
            ),
        ];
        checks
            .into_iter()
            .try_for_each(|(passed, warning)| if passed { Ok(()) } else { Err(warning) })
    }

    /// Whether the user's private call list lets them call `callee`.
    pub fn may_reach(&self, callee: &McVideoId) -> bool {
        let list = &self.private_call_list;
        self.rights.private_call_to_any_user || list.is_empty() || list.contains(callee)
    }
}
