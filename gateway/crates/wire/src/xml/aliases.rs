//! Functional aliases as a presence document (TS 24.281 20.3.1).

use super::{element::Element, presence::PIDF};
use crate::{Content, McVideoId};

const NS: &str = "urn:3gpp:ns:mcvideoPresInfoFA:1.0";

/// The aliases that one client wants, or how they stand.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Aliases {
    /// The user's MCVideo ID.
    pub user: String,
    /// The MCVideo client ID.
    pub client_id: String,
    /// Each alias, with its status in a NOTIFY.
    pub entries: Vec<(McVideoId, Option<AliasStatus>)>,
    /// Whether to take them from other users.
    pub take_over: bool,
    /// `<p-id-fa>`, which ties a NOTIFY to its PUBLISH.
    pub publication: Option<String>,
}

/// How an alias stands for a user.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AliasStatus {
    /// The user holds it.
    Activated,
    /// Someone else does, and the user may take it.
    TakeOverPossible,
}

const STATUSES: [(AliasStatus, &str); 2] =
    [(AliasStatus::Activated, "activated"), (AliasStatus::TakeOverPossible, "take-over-possible")];

impl Aliases {
    /// Whether the document is about aliases at all: affiliation has the same content type.
    pub fn says_anything(&self) -> bool {
        !self.entries.is_empty() || self.publication.is_some()
    }
}

impl Content for Aliases {
    const TYPE: &'static str = "application/pidf+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["presence"])?;
        let entry = |it: &Element| {
            let id = it
                .attribute("functionalAliasID")
                .unwrap_or_default()
                .parse()
                .map_err(|error| format!("an alias is {error}"))?;
            Ok((
                id,
                STATUSES
                    .iter()
                    .find(|status| Some(status.1) == it.attribute("status"))
                    .map(|it| it.0),
            ))
        };
        Ok(Self {
            user: root.attribute("entity").unwrap_or_default().to_owned(),
            client_id: root
                .find("tuple")
                .and_then(|it| it.attribute("id"))
                .unwrap_or_default()
                .to_owned(),
            entries: root
                .find_all("functionalAlias")
                .into_iter()
                .map(entry)
                .collect::<Result<_, String>>()?,
            take_over: root
                .find("take-over")
                .is_some_and(|it| ["true", "1"].contains(&it.text.as_str())),
            publication: root.find("p-id-fa").map(|it| it.text.clone()),
        })
    }

    fn encode(&self) -> String {
        let entry = |(id, status): &(McVideoId, Option<AliasStatus>)| {
            let words = STATUSES.iter().filter(|it| Some(it.0) == *status);
            words.fold(
                Element::new(NS, "functionalAlias").with_attribute("functionalAliasID", id),
                |entry, it| entry.with_attribute("status", it.1),
            )
        };
        let take_over = self.take_over.then(|| Element::new(NS, "take-over").with_text(true));
        let status = Element::new(PIDF, "status")
            .with_children(self.entries.iter().map(entry).chain(take_over));
        Element::new(PIDF, "presence")
            .with_attribute("entity", &self.user)
            .with_children([Element::new(PIDF, "tuple")
                .with_attribute("id", &self.client_id)
                .with_children([status])])
            .with_children(
                self.publication.as_ref().map(|it| Element::new(NS, "p-id-fa").with_text(it)),
            )
            .to_document()
    }
}
