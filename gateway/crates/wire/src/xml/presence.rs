//! Affiliation as a presence document (RFC 3863, TS 24.281 8.3.1).

use super::{OURS, element::Element};
use crate::{Content, McVideoId};

pub(super) const PIDF: &str = "urn:ietf:params:xml:ns:pidf";
const NS: &str = "urn:3gpp:ns:mcvideoPresInfo:1.0";

/// The groups that one client wants to be affiliated to, or is.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Affiliations {
    /// The user's MCVideo ID.
    pub user: String,
    /// The MCVideo client ID.
    pub client_id: String,
    /// The groups. One that is on its way in or out is not listed.
    pub groups: Vec<McVideoId>,
    /// Whether each has the status `affiliated`, as in a NOTIFY.
    pub confirmed: bool,
    /// `<p-id>`, which ties a NOTIFY to its PUBLISH.
    pub publication: Option<String>,
    /// Our own extension, if the user has several devices: how many, and whether the calls go to
    /// the one that is told.
    pub devices: Option<(u8, bool)>,
}

impl Content for Affiliations {
    const TYPE: &'static str = "application/pidf+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["presence"])?;
        let mut entries = root.find_all("affiliation");
        entries.retain(|it| it.attribute("status").is_none_or(|status| status == "affiliated"));
        let group = |it: &&Element| {
            it.attribute("group")
                .unwrap_or_default()
                .parse()
                .map_err(|error| format!("a group is {error}"))
        };
        Ok(Self {
            user: root.attribute("entity").unwrap_or_default().to_owned(),
            client_id: root
                .find("tuple")
                .and_then(|it| it.attribute("id"))
                .unwrap_or_default()
                .to_owned(),
            groups: entries.iter().map(group).collect::<Result<Vec<McVideoId>, String>>()?,
            confirmed: entries.iter().any(|it| it.attribute("status").is_some()),
            devices: root.find("devices").and_then(|it| {
                Some((it.attribute("count")?.parse().ok()?, it.attribute("designated")? == "true"))
            }),
            publication: root.find("p-id").map(|it| it.text.clone()),
        })
    }

    fn encode(&self) -> String {
        let entry = |group: &McVideoId| {
            let entry = Element::new(NS, "affiliation").with_attribute("group", group);
            if self.confirmed { entry.with_attribute("status", "affiliated") } else { entry }
        };
        let status = Element::new(PIDF, "status").with_children(self.groups.iter().map(entry));
        Element::new(PIDF, "presence")
            .with_attribute("entity", &self.user)
            .with_children([Element::new(PIDF, "tuple")
                .with_attribute("id", &self.client_id)
                .with_children([status])])
            .with_children(
                self.publication.as_ref().map(|it| Element::new(NS, "p-id").with_text(it)),
            )
            .with_children(self.devices.map(|(count, designated)| {
                Element::new(OURS, "devices")
                    .with_attribute("count", count)
                    .with_attribute("designated", designated)
            }))
            .to_document()
    }
}
