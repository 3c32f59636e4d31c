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
    ISFOCUS_NOT_ASSIGNED = 104 "isfocus not assigned",
    NO_PRIVATE_CALLS = 107 "user not authorised to make private calls",
    DECLINED = 110 "user declined the call invitation",
    NO_AUTOMATIC_COMMENCEMENT = 125 "user not authorised to make private call with automatic commencement",
    NO_MANUAL_COMMENCEMENT = 126 "user not authorised to make private call with manual commencement",
    NOT_TO_BE_CALLED = 127 "user not authorised to be called in private call",
    USER_UNKNOWN = 141 "user unknown to the participating function",
    NO_CONTROLLING_FUNCTION = 142 "unable to determine the controlling function",
    NO_FORCED_ANSWER = 143 "not authorised to force auto answer",
    NOT_THIS_USER = 144 "user not authorised to call this particular user",
    CALLED_PARTY_UNKNOWN = 145 "unable to determine called party",
    NO_SERVICE_SETTINGS = 146 "T-PF unable to determine the service settings for the called user",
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
