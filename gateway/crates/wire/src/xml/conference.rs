//! Who is in a group call (RFC 4575, TS 24.281 9.2.3).

use super::element::Element;
use crate::{Content, McVideoId};

const NS: &str = "urn:ietf:params:xml:ns:conference-info";

/// A conference's state, or a change to it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Conference {
    /// The group's ID.
    pub group: String,
    /// Rises with each document of a subscription.
    pub version: u32,
    /// Whether users that are not named stay as they were.
    pub partial: bool,
    /// Each user, and whether they are connected.
    pub users: Vec<(McVideoId, bool)>,
    /// Whether each endpoint is written with a number, instead of its user's ID once more.
    pub numbered: bool,
}

impl Content for Conference {
    const TYPE: &'static str = "application/conference-info+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["conference-info"])?;
        let user = |it: &Element| {
            let statuses = it.find_all("status");
            let present = statuses.is_empty()
                || statuses
                    .iter()
                    .any(|it| ["connected", "on-hold", "muted-via-focus"].contains(&&*it.text));
            Some((
                it.attribute("entity")?.parse().ok()?,
                present && it.attribute("state") != Some("deleted"),
            ))
        };
        let users =
            root.children.iter().filter(|it| it.name == "users").flat_map(|it| &it.children);
        Ok(Self {
            group: root.attribute("entity").unwrap_or_default().to_owned(),
            version: root.attribute("version").and_then(|it| it.parse().ok()).unwrap_or(0),
            partial: root.attribute("state") == Some("partial"),
            users: users.filter_map(user).collect(),
            numbered: false,
        })
    }

    fn encode(&self) -> String {
        let user = |(id, connected): &(McVideoId, bool)| {
            let status = Element::new(NS, "status").with_text(if *connected {
                "connected"
            } else {
                "disconnected"
            });
            let name = if self.numbered { "1" } else { id.as_str() };
            let endpoint =
                Element::new(NS, "endpoint").with_attribute("entity", name).with_children([status]);
            Element::new(NS, "user").with_attribute("entity", id).with_children([endpoint])
        };
        Element::new(NS, "conference-info")
            .with_attribute("entity", &self.group)
            .with_attribute("state", if self.partial { "partial" } else { "full" })
            .with_attribute("version", self.version)
            .with_children([Element::new(NS, "users").with_children(self.users.iter().map(user))])
            .to_document()
    }
}
