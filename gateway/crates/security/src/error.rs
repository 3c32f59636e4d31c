//! Why a key is not sent or not accepted.

/// Why a key is not sent or not accepted. It holds nothing from a message, and no secret.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    /// It is no I_MESSAGE.
    #[error("malformed key message: {0}")]
    Malformed(&'static str),
    /// It needs what TS 33.180 does not use.
    #[error("unsupported key message: {0}")]
    Unsupported(&'static str),
    /// The tag of its key ID is not the expected one.
    #[error("the key is for another purpose")]
    WrongPurpose,
    /// Its initiator is not the peer that signalling names.
    #[error("wrong sender: the key message names someone else")]
    WrongSender,
    /// Its responder is someone else.
    #[error("wrong recipient: the key is for someone else")]
    WrongRecipient,
    /// No trusted certificate has the URI.
    #[error("unknown KMS: its certificate is not trusted")]
    UnknownKms,
    /// A trusted KMS is named for a user of a domain that it does not serve.
    #[error("wrong KMS: it does not serve that user's domain")]
    WrongKms,
    /// The time is outside a certificate's validity.
    #[error("the KMS's certificate has expired or is not valid yet")]
    CertificateExpired,
    /// Its time is more than [`crate::MAX_SKEW`] from ours.
    #[error("stale key message: it is old, or a clock is wrong")]
    Stale,
    /// The keyring has no key set for the time.
    #[error("no key for that period")]
    NoKeyForPeriod,
    /// ECCSI refuses it.
    #[error("bad signature on the key message")]
    BadSignature,
    /// SAKKE refuses it.
    #[error("the key cannot be decrypted")]
    Undecryptable,
    /// Its key parameters say so.
    #[error("the key is revoked")]
    Revoked,
    /// Its key parameters say so.
    #[error("the key has expired")]
    Expired,
    /// The named key of a certificate or a key set is out of range, or not the user's.
    #[error("the {0} is not a valid key")]
    InvalidKey(&'static str),
}
