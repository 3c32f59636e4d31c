//! Which documents have changed, as a NOTIFY tells it (RFC 5874).

use super::Element;
use crate::Content;

const NS: &str = "urn:ietf:params:xml:ns:xcap-diff";

/// The `<document>` elements. Patches in them are not read, since a client fetches the whole.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct DocumentChanges(pub Vec<DocumentChange>);

/// What became of one document. Entity tags are without their quotes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DocumentChange {
    /// Its path, as the subscriber wrote it.
    pub path: String,
    /// Its tag until now, if it has changed or is gone.
    pub previous: Option<String>,
    /// Its tag from now on, unless it is gone.
    pub new: Option<String>,
}

impl Content for DocumentChanges {
    const TYPE: &'static str = "application/xcap-diff+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["xcap-diff"])?;
        let changes = root.children.iter().filter(|it| it.name == "document").filter_map(|it| {
            let tag = |name| it.attribute(name).map(|it| it.replace('"', "").trim().to_owned());
            let path = it.attribute("sel")?.to_owned();
            Some(DocumentChange { path, previous: tag("previous-etag"), new: tag("new-etag") })
        });
        Ok(Self(changes.collect()))
    }

    fn encode(&self) -> String {
        let changes = self.0.iter().map(|change| {
            let tags = [("previous-etag", &change.previous), ("new-etag", &change.new)];
            let tags = tags.into_iter().filter_map(|(name, tag)| Some((name, tag.as_ref()?)));
            let document = Element::new(NS, "document").with_attribute("sel", &change.path);
            tags.fold(document, |it, (name, tag)| it.with_attribute(name, tag))
        });
        let root = Element::new(NS, "xcap-diff").with_attribute("xcap-root", "/xcap/");
        root.with_children(changes).to_document()
    }
}
