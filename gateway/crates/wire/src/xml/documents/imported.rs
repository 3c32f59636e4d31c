//! A document that an administrator imports. The readers of a peer's documents skip what they do
//! not understand; here that would silently change somebody's rights, so it is refused.

use quick_xml::{Reader, events::Event};

use super::{Element, Fields, GroupDocument, MAX_ELEMENTS, UserProfile, child};
use crate::{Content, McVideoId};

const PROFILE: &str = "mcvideo-user-profile";
/// The elements that hold an `xs:boolean`, besides those that allow something.
const FLAGS: [&str; 9] = [
    "Status",
    "join-handling",
    "mcvideo-on-network-invite-members",
    "mcvideo-protect-media",
    "mcvideo-protect-transmission-control",
    "sightline-broadcast",
    "sightline-unconfirmed-start",
    "sightline-ends-with-caller",
    "sightline-automatic-reception",
];
const COUNTS: [&str; 3] = [
    "mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members",
    "on-network-max-participant-count",
    "mcvideo-on-network-minimum-number-to-start",
];
const DURATIONS: [&str; 3] = [
    "mcvideo-on-network-maximum-duration",
    "on-network-timeout-for-acknowledgement-of-required-members",
    "sightline-max-transmission",
];
const ON_TIMEOUT: &str =
    "on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members";
/// Those that say yes by being there.
const MARKS: [&str; 3] =
    ["on-network-disabled", "mcvideo-on-network-required", "on-network-recvonly"];
/// Those whose `<uri-entry>`, or whose entries' own, must be an MCVideo ID.
const NAMING: [&str; 5] = [
    "MCVideoUserID",
    "PrivateCallURI",
    "MCVideo-Group-ID",
    "ImplicitAffiliations",
    "FunctionalAliasList",
];

/// A user profile or a group document.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Imported {
    /// TS 24.484 9.3
    Profile(UserProfile),
    /// TS 24.481 7.2
    Group(GroupDocument),
}

impl Imported {
    /// Reads either. An error names the line or the element.
    pub fn read(text: &str) -> Result<Self, String> {
        check_form(text)?;
        let root = Element::parse_up_to(MAX_ELEMENTS, text.as_bytes(), &[PROFILE, "group"])?;
        check(&root, false)?;
        if root.name == PROFILE {
            return UserProfile::decode(text.as_bytes()).map(Self::Profile);
        }
        if root.find_all("list-service").len() > 1 {
            return Err("it has more than one <list-service>; give each group a file".into());
        }
        let entries = root.find("list").into_iter().flat_map(|it| &it.children);
        for entry in entries.filter(|it| it.name == "entry") {
            let own = child(entry, "mcvideo-mcvideo-id").and_then(|it| it.attribute("uri"));
            check_id("the uri of an <entry>", own.or(entry.attribute("uri")).unwrap_or_default())?;
        }
        GroupDocument::decode(text.as_bytes()).map(Self::Group)
    }

    /// Whose it is.
    pub fn id(&self) -> &McVideoId {
        match self {
            Self::Profile(it) => &it.user.id,
            Self::Group(it) => &it.id,
        }
    }
}

/// Finds the line of a mistake in the markup, and a second document after the first.
fn check_form(text: &str) -> Result<(), String> {
    let (mut reader, mut depth, mut roots) = (Reader::from_str(text), 0_usize, 0);
    reader.config_mut().expand_empty_elements = true;
    loop {
        let cause = match reader.read_event() {
            Ok(Event::Start(_)) => {
                (roots, depth) = (roots + usize::from(depth == 0), depth + 1);
                if roots == 1 {
                    continue;
                }
                "a second document starts here; give each a file"
            }
            Ok(Event::End(_)) => {
                depth = depth.saturating_sub(1);
                continue;
            }
            Ok(Event::Eof) if roots == 0 => return Err("it is not XML".into()),
            Ok(Event::Eof) => return Ok(()),
            Ok(_) => continue,
            Err(_) => "it is not well-formed XML",
        };
        let before = text.bytes().take(reader.buffer_position() as usize);
        return Err(format!("line {}: {cause}", 1 + before.filter(|it| *it == b'\n').count()));
    }
}

/// Checks the values that the readers use. `naming` tells that this is within one of [`NAMING`].
fn check(element: &Element, naming: bool) -> Result<(), String> {
    let (name, text) = (element.name.as_str(), element.text.as_str());
    let field = Fields::default().with(name, Some(text));
    let allows = name.starts_with("allow-") || name.contains("-allow-");
    let expected = match name {
        _ if !element.children.is_empty() => None,
        "uri-entry" if naming => return check_id("a <uri-entry>", text),
        "user-priority" => field.value::<u8>(name).is_none().then_some("a number up to 255"),
        ON_TIMEOUT => (!["proceed", "abandon"].contains(&text)).then_some("proceed or abandon"),
        _ if allows || FLAGS.contains(&name) => {
            field.flag(name).is_none().then_some("true or false")
        }
        _ if COUNTS.contains(&name) => {
            field.value::<u32>(name).is_none().then_some("a whole number")
        }
        _ if DURATIONS.contains(&name) => {
            field.duration(name).is_none().then_some("a time such as PT30S")
        }
        _ if MARKS.contains(&name) => {
            (!["", "true", "1"].contains(&text)).then_some("empty, or left out")
        }
        _ => None,
    };
    if let Some(expected) = expected {
        return Err(format!("<{}> is {:?}, and must be {expected}", short(name), short(text)));
    }
    element.children.iter().try_for_each(|it| check(it, naming || NAMING.contains(&name)))
}

fn check_id(place: &str, text: &str) -> Result<(), String> {
    text.parse::<McVideoId>()
        .map(drop)
        .map_err(|error| format!("{place} is {:?}: {error}", short(text)))
}

fn short(text: &str) -> String {
    text.chars().take(100).collect()
}
