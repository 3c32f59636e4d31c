//! The Reject Cause field (TS 24.581 9.2), whose numbers depend on the message.

/// Why something was refused or ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cause {
    /// Any number is accepted.
    pub code: u16,
    /// The sender's own words, often none. At most 253 bytes are sent.
    pub phrase: String,
}

impl Cause {
    /// Rejected: as many transmit as the group allows.
    pub const TRANSMISSION_LIMIT: u16 = 1;
    /// Rejected, Receive Media Response: the server failed.
    pub const INTERNAL_ERROR: u16 = 2;
    /// Rejected: nobody else is in the call.
    pub const ONLY_ONE_PARTICIPANT: u16 = 3;
    /// Rejected, Receive Media Response: it is too early to ask again.
    pub const RETRY_AFTER: u16 = 4;
    /// Rejected: the participant may only receive.
    pub const RECEIVE_ONLY: u16 = 5;

    /// Revoked: nobody else is left in the call.
    pub const ONLY_ONE_CLIENT: u16 = 1;
    /// Revoked: the granted duration is over.
    pub const BURST_TOO_LONG: u16 = 2;
    /// Revoked: media came without a grant.
    pub const NO_PERMISSION: u16 = 3;
    /// Revoked: a higher priority takes over.
    pub const PRE_EMPTED: u16 = 4;
    /// Revoked: the transmission goes back into the queue.
    pub const QUEUE_THE_TRANSMISSION: u16 = 7;
    /// Revoked: nobody receives the transmission.
    pub const NO_RECEIVER: u16 = 8;

    /// Receive Media Response: the participant may only send.
    pub const SEND_ONLY: u16 = 5;
    /// Receive Media Response: the participant receives as many streams as it may.
    pub const STREAM_LIMIT: u16 = 7;

    /// Any message: the server lacks the resources.
    pub const NO_RESOURCES: u16 = 6;
    /// Any message: see the phrase.
    pub const OTHER: u16 = 255;

    /// A cause that has no number of its own.
    pub fn other(phrase: &str) -> Self {
        Self { code: Self::OTHER, phrase: phrase.to_owned() }
    }
}

impl From<u16> for Cause {
    fn from(code: u16) -> Self {
        Self { code, phrase: String::new() }
    }
}
