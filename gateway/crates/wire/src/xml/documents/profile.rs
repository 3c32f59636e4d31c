//! The user profile (TS 24.484 9.3).

use super::{Element, Fields, POLICY, child, name_in, parse};
use crate::{Content, McVideoId};

const NS: &str = "urn:3gpp:ns:mcvideo:user-profile:1.0";
/// The rights that later releases added, and that therefore stand in an `<anyExt>`.
const LATER_RIGHTS: [&str; 1] = ["allow-takeover-functional-alias-other-user"];

/// A user, a group or an alias that a profile names.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    /// `uri-entry`
    pub id: McVideoId,
    /// `display-name`
    pub name: Option<String>,
}

/// The parts of a user profile that are in use. An entry whose URI is no MCVideo ID is skipped.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UserProfile {
    /// `MCVideoUserID`
    pub user: Entry,
    /// `Status`
    pub enabled: bool,
    /// `PrivateCallList`
    pub contacts: Vec<Entry>,
    /// The `PrivateCallKMSURI` of the first contact, which is written for all.
    pub kms: String,
    /// `MCVideoGroupInfo`, on the network.
    pub groups: Vec<Entry>,
    /// `ImplicitAffiliations`
    pub implicit_affiliations: Vec<Entry>,
    /// `FunctionalAliasList`
    pub aliases: Vec<Entry>,
    /// `MaxSimultaneousCallsN6`
    pub max_group_calls: Option<usize>,
    /// `MaxAffiliationsN2`
    pub max_affiliations: Option<usize>,
    /// The actions of its rules.
    pub actions: Fields,
}

impl Entry {
    fn read(element: &Element) -> Option<Self> {
        let id = child(element, "uri-entry")?.text.parse().ok()?;
        Some(Self { id, name: name_in(element, "display-name") })
    }

    /// Those of that `name` anywhere below `parent`.
    fn all(parent: Option<&Element>, name: &str) -> Vec<Self> {
        parent.into_iter().flat_map(|it| it.find_all(name)).filter_map(Self::read).collect()
    }

    fn write(&self, name: &str) -> Element {
        let shown = self.name.iter().map(|it| leaf("display-name", it));
        holding(name, [leaf("uri-entry", &self.id)]).with_children(shown)
    }
}

impl Content for UserProfile {
    const TYPE: &'static str = "application/vnd.3gpp.mcvideo-user-profile+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = parse(bytes, "mcvideo-user-profile")?;
        let owner = || Some(Entry { id: root.attribute("XUI-URI")?.parse().ok()?, name: None });
        let user = root.find("MCVideoUserID").and_then(Entry::read).or_else(owner);
        let mut user = user.ok_or("it names no user")?;
        user.name = user.name.or_else(|| name_in(root.find("UserAlias")?, "alias-entry"));
        let (list, network) = (root.find("PrivateCallList"), child(&root, "OnNetwork"));
        let contacts = Entry::all(list, "PrivateCallURI");
        let kms = list.and_then(|it| it.find("PrivateCallKMSURI")?.find("uri-entry"));
        let mut actions = Fields::default();
        root.find_all("actions").into_iter().for_each(|it| actions.grant(&Fields::of(it)));
        Ok(Self {
            user,
            enabled: Fields::of(&root).flag("Status") != Some(false),
            kms: kms.filter(|_| !contacts.is_empty()).map(|it| it.text.clone()).unwrap_or_default(),
            contacts,
            groups: Entry::all(network, "MCVideo-Group-ID"),
            implicit_affiliations: Entry::all(root.find("ImplicitAffiliations"), "entry"),
            aliases: Entry::all(root.find("FunctionalAliasList"), "entry"),
            max_group_calls: root
                .find("MaxSimultaneousCallsN6")
                .and_then(|it| it.text.parse().ok()),
            max_affiliations: root.find("MaxAffiliationsN2").and_then(|it| it.text.parse().ok()),
            actions,
        })
    }

    fn encode(&self) -> String {
        let (later, mut actions): (Vec<_>, Vec<_>) = (self.actions.elements(|_| NS).into_iter())
            .partition(|it| LATER_RIGHTS.contains(&it.name.as_str()));
        actions.push(holding("anyExt", later));
        let rule = Element::new(POLICY, "rule")
            .with_attribute("id", "rights")
            .with_children([Element::new(POLICY, "actions").with_children(actions)]);
        Element::new(NS, "mcvideo-user-profile")
            .with_attribute("XUI-URI", &self.user.id)
            .with_attribute("user-profile-index", 1)
            .with_children([
                leaf("Status", self.enabled),
                Element::new(NS, "Pre-selected-indication"),
                self.common().with_attribute("index", 1),
                self.on_network().with_attribute("index", 1),
                Element::new(POLICY, "ruleset").with_children([rule]),
            ])
            .to_document()
    }
}

impl UserProfile {
    /// An emergency goes to whichever group or person the user chooses.
    fn common(&self) -> Element {
        let contacts = self.contacts.iter().map(|it| {
            let kms = holding("PrivateCallKMSURI", [leaf("uri-entry", &self.kms)]);
            let kms = holding("PrivateCallKMSURI", [kms]);
            holding("PrivateCallOnNetwork", [it.write("PrivateCallURI"), kms])
        });
        let prose = holding("ProSeUserID-entry", [Element::new(NS, "User-Info-ID")]);
        let recipient = holding("MCVideoPrivateRecipient", [any("LocallyDetermined"), prose]);
        let private = [holding("PrivateCallList", contacts), holding("EmergencyCall", [recipient])];
        let selected = || [any("UseCurrentlySelectedGroup")];
        let raising = |name| holding(name, [holding("MCVideoGroupInitiation", selected())]);
        let limit = self.max_group_calls.map(|it| leaf("MaxSimultaneousCallsN6", it));
        let group = holding("MCVideo-group-call", limit).with_children([
            raising("EmergencyCall"),
            raising("ImminentPerilCall"),
            holding("EmergencyAlert", selected()),
        ]);
        holding(
            "Common",
            [self.user.write("MCVideoUserID"), holding("PrivateCall", private), group],
        )
    }

    fn on_network(&self) -> Element {
        let list = |name, all: &[Entry]| holding(name, all.iter().map(|it| it.write("entry")));
        let group = |it: &Entry| holding("MCVideoGroupInfo", [it.write("MCVideo-Group-ID")]);
        holding("OnNetwork", self.groups.iter().map(group))
            .with_children(self.max_affiliations.map(|it| leaf("MaxAffiliationsN2", it)))
            .with_children([
                list("ImplicitAffiliations", &self.implicit_affiliations),
                holding("PrivateEmergencyAlert", [any("LocallyDetermined")]),
                holding("anyExt", [list("FunctionalAliasList", &self.aliases)]),
            ])
    }
}

fn leaf(name: &str, text: impl std::fmt::Display) -> Element {
    Element::new(NS, name).with_text(text)
}

fn holding(name: &str, children: impl IntoIterator<Item = Element>) -> Element {
    Element::new(NS, name).with_children(children)
}

/// An entry that names nobody, since its target is chosen in this way.
fn any(choice: &str) -> Element {
    holding("entry", [Element::new(NS, "uri-entry")]).with_attribute("entry-info", choice)
}
