//! MCVideo's warning texts (TS 24.281 4.4).

use std::fmt;

use super::{
    Headers,
    params::{quote, unquote},
};

/// An MCVideo warning code. Vendors word the texts differently, so only the number is compared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Warning(pub u16);

macro_rules! warnings {
    ($($name:ident = $code:literal $text:literal,)*) => {
        impl Warning {
            $(#[doc = $text] pub const $name: Self = Self($code);)*

            /// The standard's words, if the code is one that we know.
            pub fn text(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($text),)*
                    _ => None,
                }
            }
        }
    };
}

warnings! {
    SERVICE_AUTHORISATION_FAILED = 101 "service authorisation failed",
    TOO_MANY_AFFILIATIONS = 102 "too many simultaneous affiliations",
    TOO_MANY_GROUP_CALLS = 103 "maximum simultaneous MCVideo group calls reached",
    ISFOCUS_NOT_ASSIGNED = 104 "isfocus not assigned",
    NO_SUBSCRIPTION_TO_BROADCAST = 105 "subscription not allowed in a broadcast group call",
    NO_PRIVATE_CALLS = 107 "user not authorised to make private calls",
    NO_CHAT_CALLS = 108 "user not authorised to make chat group calls",
    NO_PREARRANGED_CALLS = 109 "user not authorised to make prearranged group calls",
    DECLINED = 110 "user declined the call invitation",
    WITHOUT_REQUIRED_MEMBERS = 111 "group call proceeded without all required group members",
    ABANDONED = 112 "group call abandoned due to required group members not part of the group session",
    NO_SUCH_GROUP = 113 "group document does not exist",
    GROUP_DISABLED = 115 "group is disabled",
    NOT_A_MEMBER = 116 "user is not part of the MCVideo group",
    PREARRANGED_GROUP = 117 "the group identity indicated in the request is a prearranged group",
    CHAT_GROUP = 118 "the group identity indicated in the request is a chat group",
    MAY_NOT_INITIATE = 119 "user is not authorised to initiate the group call",
    NOT_AFFILIATED = 120 "user is not affiliated to this group",
    MAY_NOT_JOIN = 121 "user is not authorised to join the group call",
    TOO_MANY_PARTICIPANTS = 122 "too many participants",
    SESSION_EXISTS = 123 "MCVideo session already exists",
    NO_AUTOMATIC_COMMENCEMENT = 125 "user not authorised to make private call with automatic commencement",
    NO_MANUAL_COMMENCEMENT = 126 "user not authorised to make private call with manual commencement",
    NOT_TO_BE_CALLED = 127 "user not authorised to be called in private call",
    ISFOCUS_ALREADY_ASSIGNED = 128 "isfocus already assigned",
    KEY_REFUSED = 136 "authentication of the MIKEY-SAKKE I_MESSAGE failed",
    NO_SUCH_CALL = 137 "the indicated group call does not exist",
    NO_CONFERENCE_EVENTS = 138 "subscription of conference events not allowed",
    INTEGRITY_CHECK_FAILED = 139 "integrity protection check failed",
    UNABLE_TO_DECRYPT = 140 "unable to decrypt XML content",
    USER_UNKNOWN = 141 "user unknown to the participating function",
    NO_CONTROLLING_FUNCTION = 142 "unable to determine the controlling function",
    NO_FORCED_ANSWER = 143 "not authorised to force auto answer",
    NOT_THIS_USER = 144 "user not authorised to call this particular user",
    CALLED_PARTY_UNKNOWN = 145 "unable to determine called party",
    NO_SERVICE_SETTINGS = 146 "T-PF unable to determine the service settings for the called user",
    MAY_INITIATE_TEMPORARY = 147 "user is authorized to initiate a temporary group call",
    INFO_PENDING = 149 "SIP INFO request pending",
    INVALID_COMBINATION = 150 "invalid combinations of data received in MIME body",
    MAY_NOT_REGROUP = 160 "user not authorised to request creation of a regroup",
    MAY_NOT_END_REGROUP = 161 "user not authorised to request removal of a regroup",
}

impl Warning {
    /// Whether it says that XML was not protected as its receiver expects: under the same key, say.
    pub fn is_about_protection(self) -> bool {
        matches!(self, Self::INTEGRITY_CHECK_FAILED | Self::UNABLE_TO_DECRYPT)
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.0, self.text().unwrap_or_default())
    }
}

impl Headers {
    /// Adds a Warning field from `host`: a [`Warning`], or free text.
    pub fn warn(&mut self, host: &str, text: impl fmt::Display) {
        self.push("Warning", format_args!("399 {host} {}", quote(&text.to_string())));
    }

    /// The text of each Warning field.
    pub fn warning_texts(&self) -> impl Iterator<Item = String> {
        self.list("Warning").filter_map(|value| Some(unquote(&value[value.find('"')?..])))
    }

    /// The MCVideo warnings among them.
    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.warning_texts().filter_map(|text| match text.split_whitespace().next()?.parse() {
            Ok(code @ 100..=999) => Some(Warning(code)),
            _ => None,
        })
    }
}
