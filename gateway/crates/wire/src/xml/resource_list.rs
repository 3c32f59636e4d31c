//! The list that names the callee (RFC 4826, RFC 5366).

use super::element::Element;
use crate::Content;

const NS: &str = "urn:ietf:params:xml:ns:resource-lists";

/// The `uri` of each `<entry>`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ResourceList(pub Vec<String>);

impl Content for ResourceList {
    const TYPE: &'static str = "application/resource-lists+xml";
    const DISPOSITION: Option<&'static str> = Some("recipient-list");

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["resource-lists"])?;
        let entries = root.find_all("entry").into_iter();
        Ok(Self(entries.map(|it| it.attribute("uri").unwrap_or_default().to_owned()).collect()))
    }

    fn encode(&self) -> String {
        let entries = self.0.iter().map(|uri| Element::new(NS, "entry").with_attribute("uri", uri));
        Element::new(NS, "resource-lists")
            .with_children([Element::new(NS, "list").with_children(entries)])
            .to_document()
    }
}
