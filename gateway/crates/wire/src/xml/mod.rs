//! The XML bodies of the SIP plane.

mod conference;
mod element;
mod info;
mod location;
mod media_control;
mod presence;
mod resource_list;
mod settings;

#[cfg(test)]
mod tests;

pub use conference::Conference;
pub use info::{Info, SessionType};
pub use location::{Location, Point};
pub use media_control::KeyframeRequest;
pub use presence::Affiliations;
pub use resource_list::ResourceList;
pub use settings::{AnswerMode, ServiceSettings};
