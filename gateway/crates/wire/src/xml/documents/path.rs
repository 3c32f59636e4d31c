//! Where each document is, below the XCAP root (RFC 4825 6).

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::{GroupDocument, ServiceConfiguration, UserProfile};
use crate::{Content, McVideoId};

const PROFILES: &str = "org.3gpp.mcvideo.user-profile";
const SERVICE: &str = "org.3gpp.mcvideo.service-config";
const GROUPS: &str = "org.openmobilealliance.groups";
/// The name of the user profile with the index 1.
const PROFILE_NAME: &str = "mcvideo-user-profile-1.xml";
/// Implementations disagree on the name of the service configuration.
const SERVICE_NAMES: [&str; 2] = ["mcvideo-service-config.xml", "service-config.xml"];
/// All but what an ordinary ID has.
const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b':').remove(b'@');

/// Names a document.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Document {
    /// This user's profile.
    Profile(McVideoId),
    /// The service configuration.
    Service,
    /// This group's document.
    Group(McVideoId),
}

impl Document {
    /// Reads a path from the application's name on. Its segments may be percent-encoded.
    pub fn at(path: &str) -> Option<Self> {
        let segments = path.trim_start_matches('/').splitn(5, '/');
        let segments: Vec<_> =
            segments.map(|it| percent_decode_str(it).decode_utf8().ok()).collect::<Option<_>>()?;
        match segments.iter().map(|it| &**it).collect::<Vec<&str>>()[..] {
            [PROFILES, "users", user, PROFILE_NAME] => user.parse().ok().map(Self::Profile),
            [SERVICE, "global", name] if SERVICE_NAMES.contains(&name) => Some(Self::Service),
            [GROUPS, "global", "byGroupID", group] => group.parse().ok().map(Self::Group),
            _ => None,
        }
    }

    /// The paths under which a server may have it, the most usual first.
    pub fn paths(&self) -> Vec<String> {
        let escaped = |id: &McVideoId| utf8_percent_encode(id.as_str(), ESCAPED).to_string();
        match self {
            Self::Profile(user) => {
                vec![format!("{PROFILES}/users/{}/{PROFILE_NAME}", escaped(user))]
            }
            Self::Service => SERVICE_NAMES.map(|name| format!("{SERVICE}/global/{name}")).into(),
            Self::Group(group) => vec![format!("{GROUPS}/global/byGroupID/{}", escaped(group))],
        }
    }

    /// Its media type.
    pub fn media_type(&self) -> &'static str {
        match self {
            Self::Profile(_) => UserProfile::TYPE,
            Self::Service => ServiceConfiguration::TYPE,
            Self::Group(_) => GroupDocument::TYPE,
        }
    }
}
