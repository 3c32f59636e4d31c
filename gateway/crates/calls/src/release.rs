//! Why the server ended a call, as the Reason field of its BYE tells it (RFC 3326).

use sightline_wire::sip::{Headers, Method, Params, Request};

/// A cause of release other than a party hanging up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Release {
    /// The other party stopped responding.
    PeerLost,
    /// The call reached its maximum duration.
    MaximumDuration,
    /// Nobody transmitted for the inactivity time.
    Inactivity,
    /// The other party's answer had no usable media.
    NoMedia,
    /// Too few are left in a group call, or its caller is gone.
    GroupCallOver,
    /// A user of higher priority took this one's place in a full call.
    Preempted,
    /// The user is no longer affiliated to the group.
    NotAffiliated,
    /// The user is in the call on another leg.
    Replaced,
    /// Another callee answered first.
    NotSelected,
    /// A party was disabled.
    UserDisabled,
    /// The encrypted call makes way for an emergency call in clear.
    ClearEmergency,
    /// A party lacks the call's key.
    NoKey,
    /// The call's protection is no longer what the policy or its group asks for.
    Policy,
    /// The patch that joined the two calls is dissolved.
    Unpatched,
    /// A node of the cluster is gone, and the call has to be made again.
    Moved,
    /// The server is stopping.
    Shutdown,
}

const REASONS: [(Release, u16, &str); 16] = [
    (Release::PeerLost, 408, "peer lost"),
    (Release::MaximumDuration, 200, "maximum duration"),
    (Release::Inactivity, 200, "inactivity"),
    (Release::NoMedia, 488, "no usable media"),
    (Release::GroupCallOver, 200, "group call over"),
    (Release::Preempted, 486, "pre-empted"),
    (Release::NotAffiliated, 403, "not affiliated"),
    (Release::Replaced, 200, "replaced"),
    (Release::NotSelected, 200, "not selected"),
    (Release::UserDisabled, 403, "user disabled"),
    (Release::ClearEmergency, 200, "emergency in clear"),
    (Release::NoKey, 488, "no key"),
    (Release::Policy, 403, "encryption policy"),
    (Release::Unpatched, 200, "patch dissolved"),
    (Release::Moved, 503, "node lost"),
    (Release::Shutdown, 503, "shutdown"),
];

impl Release {
    /// A BYE that gives the reason, if there is one.
    pub(crate) fn bye(reason: Option<Self>) -> Request {
        let bye = Request::new(Method::Bye, "");
        match REASONS.iter().find(|it| Some(it.0) == reason) {
            Some((_, cause, text)) => {
                bye.with("Reason", format_args!("SIP;cause={cause};text=\"{text}\""))
            }
            None => bye,
        }
    }

    pub(crate) fn read(bye: &Headers) -> Option<Self> {
        Self::named(&Params::split_off(bye.get("Reason")?).1.get("text")?)
    }

    pub(crate) fn named(text: &str) -> Option<Self> {
        REASONS.iter().find(|it| it.2 == text).map(|it| it.0)
    }
}

impl std::fmt::Display for Release {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        REASONS.iter().filter(|it| it.0 == *self).try_for_each(|it| f.write_str(it.2))
    }
}
