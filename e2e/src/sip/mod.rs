//! Scripted SIP peers. They use none of Sightline's codecs: they write text, and read with `rsip`.

mod agent;
pub mod bodies;
mod groups;
mod message;
mod phone;

pub use agent::{Agent, Dialog};
pub use groups::PRESENCE;
pub use message::Message;
pub use phone::Phone;
