//! The XML bodies of the SIP plane.

mod element;
mod info;
mod media_control;
mod resource_list;
mod settings;

#[cfg(test)]
mod tests;

pub use info::{Info, SessionType};
pub use media_control::KeyframeRequest;
pub use resource_list::ResourceList;
pub use settings::{AnswerMode, ServiceSettings};
