//! The XML bodies of the SIP plane.

mod aliases;
mod conference;
mod documents;
mod element;
mod group_keys;
mod info;
mod kms;
mod location;
mod media_control;
mod presence;
mod regroup;
mod reporting;
mod resource_list;
mod settings;

#[cfg(test)]
mod tests;

/// The namespace of our own elements.
const OURS: &str = "urn:sightline:mcvideo:1";

pub use aliases::{AliasStatus, Aliases};
pub use conference::Conference;
pub use documents::*;
pub use group_keys::GroupKeys;
pub use info::{AccessToken, Info, SessionType};
pub use kms::{KmsKeySet, KmsMessage, KmsResponse, MAX_KMS_ITEMS};
pub use location::{Location, Point};
pub use media_control::KeyframeRequest;
pub use presence::Affiliations;
pub use regroup::Regroup;
pub use reporting::{Cause, Purpose, Reporting, Trigger};
pub use resource_list::ResourceList;
pub use settings::{AnswerMode, ServiceSettings};
