//! SIP messages (RFC 3261) and the header fields that MCVideo uses.

mod address;
mod auth;
mod features;
mod headers;
mod mask;
mod message;
mod params;
mod parse;
mod refer;
mod stream;
mod via;
mod warning;

#[cfg(test)]
mod tests;

pub use address::{Address, uri_address, uri_user};
pub use auth::DigestParams;
pub use features::{Commencement, FEATURE_TAGS, ICSI};
pub use headers::Headers;
pub use mask::mask;
pub use message::{Message, Request, Response, Status};
pub use params::Params;
pub use parse::{MAX_MESSAGE, ParseError};
pub(crate) use parse::{parse_fields, split_head};
pub use rsipstack::sip::Method;
pub use stream::{StreamDecoder, StreamItem};
pub use via::Via;
pub use warning::Warning;
