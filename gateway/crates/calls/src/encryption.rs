//! When a call has to be encrypted from end to end.

use crate::Priority;

/// Why the controlling function refuses an offer. A client may then offer the other way.
pub(crate) const MUST_ENCRYPT: &str = "this call must be encrypted";
pub(crate) const MUST_NOT_ENCRYPT: &str = "this call cannot be encrypted";
/// The statuses with which equipment refuses SRTP.
pub(crate) const NO_SRTP: [u16; 3] = [415, 488, 606];
/// Why a client refuses an encrypted call.
pub(crate) const NO_KEYS: &str = "the called device has no keys";

/// How much an operator wants calls encrypted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Policy {
    /// No call is.
    #[default]
    Off,
    /// A private call is, if both parties have keys, and a group's if it is set so.
    Preferred,
    /// Every call is.
    Required,
}

/// An operator's choices. A client and its server each keep to their own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Encryption {
    /// For all calls.
    pub policy: Policy,
    /// Whether an emergency or imminent peril call goes ahead in clear if it cannot be encrypted
    /// (TS 33.180 7.3.6, 7.3.7).
    pub clear_emergencies: bool,
}

impl Encryption {
    /// Whether a call of this priority may be clear although it should be encrypted.
    pub(crate) fn excuses(self, priority: Priority) -> bool {
        self.clear_emergencies && priority > Priority::Normal
    }

    pub(crate) fn allows_clear(self, priority: Priority) -> bool {
        self.policy != Policy::Required || self.excuses(priority)
    }

    /// Whether the calls of a group with this setting are encrypted.
    pub fn covers(self, encrypted_group: bool) -> bool {
        self.policy == Policy::Required || (self.policy == Policy::Preferred && encrypted_group)
    }
}
