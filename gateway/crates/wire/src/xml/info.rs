//! The `mcvideo-info` body (TS 24.281 F.1).

use super::element::Element;
use crate::{Content, McVideoId};

const NS: &str = "urn:3gpp:ns:mcvideoInfo:1.0";

/// The children of `<mcvideo-Params>` in the schema's order. Foreign elements precede `anyExt`.
const ORDER: [&str; 20] = [
    "mcvideo-access-token",
    "session-type",
    "mcvideo-request-uri",
    "mcvideo-calling-user-id",
    "mcvideo-called-party-id",
    "mcvideo-calling-group-id",
    "required",
    "emergency-ind",
    "alert-ind",
    "imminentperil-ind",
    "broadcast-ind",
    "mc-org",
    "associated-group-id",
    "originated-by",
    "MKFC-GKTPs",
    "mcvideo-client-id",
    "alert-ind-rcvd",
    "multiple-devices-ind",
    "video-pull-url",
    "gw-mcvideo-usage",
];

/// The children of `<anyExt>` that have a field.
const EXTENSIONS: [&str; 4] = [
    "functional-alias-URI",
    "call-to-functional-alias-ind",
    "called-functional-alias-URI",
    "req-type",
];

/// `<session-type>`
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SessionType {
    /// A private call.
    Private,
    /// One in which only the callee sends.
    Pull,
    /// One in which only the caller sends.
    Push,
    /// One for which several ring.
    FirstToAnswer,
    /// A group call to which the members are invited.
    Prearranged,
    /// A group call that members join.
    Chat,
    /// Any other.
    Other(String),
}

const SESSION_TYPES: [(SessionType, &str); 6] = [
    (SessionType::Private, "private"),
    (SessionType::Pull, "one-to-one video pull"),
    (SessionType::Push, "one-to-one video push"),
    (SessionType::FirstToAnswer, "first-to-answer"),
    (SessionType::Prearranged, "prearranged"),
    (SessionType::Chat, "chat"),
];
/// The `<req-type>` of a subscription to a user's aliases.
const ALIAS_STATUS: &str = "functional-alias-status-determination";

impl SessionType {
    fn named(name: &str) -> Self {
        SESSION_TYPES
            .into_iter()
            .find(|it| it.1 == name)
            .map_or_else(|| Self::Other(name.to_owned()), |it| it.0)
    }

    fn name(&self) -> &str {
        match self {
            Self::Other(name) => name,
            _ => SESSION_TYPES.into_iter().find(|it| it.0 == *self).map_or("", |it| it.1),
        }
    }
}

/// The parameters of an MCVideo request or response.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Info {
    /// `<session-type>`
    pub session_type: Option<SessionType>,
    /// `<mcvideo-request-uri>`
    pub request_uri: Option<McVideoId>,
    /// `<mcvideo-calling-user-id>`
    pub calling_user: Option<McVideoId>,
    /// `<mcvideo-called-party-id>`
    pub called_party: Option<McVideoId>,
    /// `<functional-alias-URI>`: the calling user's.
    pub alias: Option<McVideoId>,
    /// `<call-to-functional-alias-ind>`
    pub to_alias: bool,
    /// `<called-functional-alias-URI>`
    pub called_alias: Option<McVideoId>,
    /// Whether `<req-type>` asks for the status of a user's aliases.
    pub about_aliases: bool,
    /// `<mcvideo-calling-group-id>`
    pub calling_group: Option<McVideoId>,
    /// `<required>`: a non-controlling function waits for required members.
    pub required: bool,
    /// `<emergency-ind>`
    pub emergency: Option<bool>,
    /// `<alert-ind>`
    pub alert: Option<bool>,
    /// `<imminentperil-ind>`
    pub imminent_peril: Option<bool>,
    /// `<broadcast-ind>`
    pub broadcast: bool,
    /// `<originated-by>`: whose alert is cancelled.
    pub originated_by: Option<McVideoId>,
    /// `<alert-ind-rcvd>`: the message confirms the recipient's own alert, or its cancellation.
    pub alert_received: bool,
    /// `<multiple-devices-ind>`
    pub multiple_devices: bool,
    /// `<mcvideo-client-id>`
    pub client_id: Option<String>,
    /// The elements that have no field here. They are passed on.
    pub others: Others,
}

/// Elements that are kept without being understood.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Others(Vec<Element>);

impl Info {
    /// The same with an `<mcvideo-access-token>`, if there is one.
    pub fn with_access_token(mut self, token: Option<String>) -> Self {
        self.others.0.extend(wrapped(ORDER[0], "mcvideoString", token));
        self
    }

    /// Whether the session type is one of a private call's.
    pub fn is_private(&self) -> bool {
        use SessionType::{FirstToAnswer, Private, Pull, Push};
        matches!(self.session_type, Some(Private | Pull | Push | FirstToAnswer))
    }
}

/// The `<mcvideo-access-token>` of an [`Info`] body, which that type drops as it reads.
pub struct AccessToken(pub Option<String>);

impl Content for AccessToken {
    const TYPE: &'static str = Info::TYPE;

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["mcvideoinfo", "mcvideo-info"])?;
        let params = root.children.iter().filter(|it| it.name == "mcvideo-Params");
        let token = params.flat_map(|it| &it.children).find(|it| it.name == ORDER[0]);
        Ok(Self(token.map(|it| value(it).to_owned()).filter(|it| !it.is_empty())))
    }

    fn encode(&self) -> String {
        Info::default().with_access_token(self.0.clone()).encode()
    }
}

impl Content for Info {
    const TYPE: &'static str = "application/vnd.3gpp.mcvideo-info+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["mcvideoinfo", "mcvideo-info"])?;
        let params = root.children.into_iter().filter(|it| it.name == "mcvideo-Params");
        let mut info = Self::default();
        let mut elements: Vec<Element> = params.flat_map(|it| it.children).collect();
        let extensions = elements.iter_mut().filter(|it| it.name == "anyExt");
        let known: Vec<Element> = extensions
            .flat_map(|it| it.children.extract_if(.., |it| EXTENSIONS.contains(&it.name.as_str())))
            .collect();
        for element in elements.into_iter().chain(known) {
            match element.name.as_str() {
                "session-type" => info.session_type = Some(SessionType::named(value(&element))),
                "mcvideo-request-uri" => info.request_uri = Some(uri(&element)?),
                "mcvideo-calling-user-id" | "mcvideo-calling-user-identity" => {
                    info.calling_user = Some(uri(&element)?)
                }
                "mcvideo-calling-group-id" => info.calling_group = Some(uri(&element)?),
                "mcvideo-called-party-id" => info.called_party = Some(uri(&element)?),
                "functional-alias-URI" => info.alias = Some(uri(&element)?),
                "call-to-functional-alias-ind" => info.to_alias = boolean(&element)?,
                "called-functional-alias-URI" => info.called_alias = Some(uri(&element)?),
                "req-type" => info.about_aliases = value(&element) == ALIAS_STATUS,
                "anyExt" if element.children.is_empty() => {}
                "emergency-ind" => info.emergency = Some(boolean(&element)?),
                "alert-ind" => info.alert = Some(boolean(&element)?),
                "imminentperil-ind" => info.imminent_peril = Some(boolean(&element)?),
                "required" => info.required = boolean(&element)?,
                "broadcast-ind" => info.broadcast = boolean(&element)?,
                "originated-by" => info.originated_by = Some(uri(&element)?),
                "multiple-devices-ind" => info.multiple_devices = boolean(&element)?,
                "alert-ind-rcvd" => info.alert_received = boolean(&element)?,
                "mcvideo-client-id" => info.client_id = Some(value(&element).to_owned()),
                // A secret, which must not travel on to the other party.
                "mcvideo-access-token" => {}
                _ => info.others.0.push(element),
            }
        }
        Ok(info)
    }

    fn encode(&self) -> String {
        let known = [
            self.session_type
                .as_ref()
                .map(|it| Element::new(NS, "session-type").with_text(it.name())),
            wrapped("mcvideo-request-uri", "mcvideoURI", self.request_uri.as_ref()),
            wrapped("mcvideo-calling-user-id", "mcvideoURI", self.calling_user.as_ref()),
            wrapped("mcvideo-calling-group-id", "mcvideoURI", self.calling_group.as_ref()),
            wrapped("mcvideo-called-party-id", "mcvideoURI", self.called_party.as_ref()),
            wrapped("required", "mcvideoBoolean", self.required.then_some(true)),
            wrapped("emergency-ind", "mcvideoBoolean", self.emergency),
            wrapped("alert-ind", "mcvideoBoolean", self.alert),
            wrapped("imminentperil-ind", "mcvideoBoolean", self.imminent_peril),
            self.broadcast.then(|| Element::new(NS, "broadcast-ind").with_text(true)),
            wrapped("originated-by", "mcvideoURI", self.originated_by.as_ref()),
            wrapped(
                "multiple-devices-ind",
                "mcvideoBoolean",
                self.multiple_devices.then_some(true),
            ),
            wrapped("alert-ind-rcvd", "mcvideoBoolean", self.alert_received.then_some(true)),
            wrapped("mcvideo-client-id", "mcvideoString", self.client_id.as_ref()),
        ];
        let extensions = [
            wrapped("functional-alias-URI", "mcvideoURI", self.alias.as_ref()),
            self.to_alias.then(|| Element::new(NS, "call-to-functional-alias-ind").with_text(true)),
            wrapped("called-functional-alias-URI", "mcvideoURI", self.called_alias.as_ref()),
            wrapped("req-type", "mcvideoString", self.about_aliases.then_some(ALIAS_STATUS)),
        ];
        let (foreign, others): (Vec<Element>, Vec<Element>) =
            self.others.0.iter().cloned().partition(|it| it.name == "anyExt");
        let any = Element::new(NS, "anyExt").with_children(
            extensions.into_iter().flatten().chain(foreign.into_iter().flat_map(|it| it.children)),
        );
        let mut params: Vec<Element> = known
            .into_iter()
            .flatten()
            .chain(others)
            .chain(Some(any).filter(|it| !it.children.is_empty()))
            .collect();
        params.sort_by_key(|it| {
            (
                it.name == "anyExt",
                ORDER.iter().position(|name| *name == it.name).unwrap_or(ORDER.len()),
            )
        });
        Element::new(NS, "mcvideoinfo")
            .with_children([Element::new(NS, "mcvideo-Params").with_children(params)])
            .to_document()
    }
}

/// A value inside its wrapper element, or bare.
fn value(element: &Element) -> &str {
    &element.children.first().unwrap_or(element).text
}

fn boolean(element: &Element) -> Result<bool, String> {
    match value(element).to_ascii_lowercase().as_str() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err(format!("<{}> is neither true nor false", element.name)),
    }
}

fn uri(element: &Element) -> Result<McVideoId, String> {
    value(element).parse().map_err(|error| format!("<{}> is {error}", element.name))
}

fn wrapped(name: &str, wrapper: &str, value: Option<impl std::fmt::Display>) -> Option<Element> {
    let inner = Element::new(NS, wrapper).with_text(value?);
    Some(Element::new(NS, name).with_attribute("type", "Normal").with_children([inner]))
}
