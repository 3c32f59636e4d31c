//! The documents that a client fetches over XCAP (TS 24.481, TS 24.484), and the news of their changes.

mod diff;
mod fields;
mod group;
mod imported;
mod path;
mod profile;
mod service;

#[cfg(test)]
mod tests;

pub use self::{
    diff::{DocumentChange, DocumentChanges},
    fields::Fields,
    group::{GroupDocument, GroupMember},
    imported::Imported,
    path::Document,
    profile::{Entry, UserProfile},
    service::{ResourcePriorities, ServiceConfiguration},
};
use super::element::Element;

/// The most elements in a document: a group of over 20,000 members.
const MAX_ELEMENTS: usize = 131_072;
/// The most characters of a display name that are read.
const MAX_NAME: usize = 200;
/// The namespace of rulesets (RFC 4745).
const POLICY: &str = "urn:ietf:params:xml:ns:common-policy";

/// Reads a document, which may be far larger than a SIP body.
fn parse(bytes: &[u8], root: &str) -> Result<Element, String> {
    Element::parse_up_to(MAX_ELEMENTS, bytes, &[root])
}

/// The first child of that name.
fn child<'a>(parent: &'a Element, name: &str) -> Option<&'a Element> {
    parent.children.iter().find(|it| it.name == name)
}

/// The text of such a child, on one line, unless it is empty.
fn name_in(parent: &Element, name: &str) -> Option<String> {
    let text: String = child(parent, name)?.text.chars().take(MAX_NAME).collect();
    Some(text.replace(char::is_control, " ").trim().to_owned()).filter(|it| !it.is_empty())
}
