//! What a token is good for (TS 33.180 annex B).

use sightline_wire::xml::Document;

/// A service that asks for a token.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// Service authorisation over SIP.
    Service,
    /// The key management server.
    KeyManagement,
    /// A group management server.
    GroupManagement,
    /// A configuration management server.
    ConfigManagement,
}

impl Scope {
    /// Every one.
    pub const ALL: [Self; 4] =
        [Self::Service, Self::KeyManagement, Self::GroupManagement, Self::ConfigManagement];

    /// The one that opens a document.
    pub fn of(document: &Document) -> Self {
        match document {
            Document::Group(_) => Self::GroupManagement,
            Document::Profile(_) | Document::Service => Self::ConfigManagement,
        }
    }

    /// Its word in the claim `scope`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Service => "3gpp:mc:video_service",
            Self::KeyManagement => "3gpp:mc:video_key_management_service",
            Self::GroupManagement => "3gpp:mc:video_group_management_service",
            Self::ConfigManagement => "3gpp:mc:video_config_management_service",
        }
    }

    /// Whether a list with spaces between its words has this one.
    pub fn is_in(self, list: &str) -> bool {
        list.split(' ').any(|it| it == self.as_str())
    }

    /// The list of these.
    pub fn join(scopes: &[Self]) -> String {
        scopes.iter().map(|it| it.as_str()).collect::<Vec<_>>().join(" ")
    }
}
