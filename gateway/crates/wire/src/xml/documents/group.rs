//! The group document (TS 24.481 7.2).

use std::collections::{BTreeMap, BTreeSet};

use super::{Element, Fields, POLICY, child, name_in, parse};
use crate::{Content, McVideoId, sip::ICSI};

const NS: &str = "urn:oma:xml:poc:list-service";
const INFO: &str = "urn:3gpp:ns:mcpttGroupInfo:1.0";
const EXTENSIONS: &str = "urn:oma:xml:xdm:extensions";
/// The actions that are OMA's.
const OMA_ACTIONS: [&str; 2] = ["allow-initiate-conference", "join-handling"];
/// The most rules in a document, and actions in a rule or for a member.
const MAX_RULES: usize = 1024;
const MAX_ACTIONS: usize = 64;

/// An MCVideo group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GroupDocument {
    /// The MCVideo group ID.
    pub id: McVideoId,
    /// `display-name`
    pub name: Option<String>,
    /// The other children of `list-service`.
    pub settings: Fields,
    /// The actions that the rules allow to every member.
    pub allowed: BTreeSet<String>,
    /// The entries of its list that have an MCVideo ID.
    pub members: BTreeMap<McVideoId, GroupMember>,
}

/// One entry of a group's list.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GroupMember {
    /// `display-name`
    pub name: Option<String>,
    /// The entry's other children.
    pub settings: Fields,
    /// The actions that the rules allow to this member by name.
    pub allowed: BTreeSet<String>,
}

impl Content for GroupDocument {
    const TYPE: &'static str = "application/vnd.oma.poc.groups+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = parse(bytes, "group")?;
        let service = child(&root, "list-service").ok_or("it has no <list-service>")?;
        let id = service.attribute("uri").and_then(|it| it.parse().ok());
        let mut services =
            child(service, "supported-services").into_iter().flat_map(|it| &it.children);
        if !services.any(|it| it.attribute("enabler") == Some(ICSI)) {
            return Err("the group does not support MCVideo".into());
        }
        let entries = child(service, "list").into_iter().flat_map(|it| &it.children);
        let mut group = Self {
            id: id.ok_or("its uri is no group ID")?,
            name: name_in(service, "display-name"),
            settings: Fields::of(service),
            allowed: BTreeSet::new(),
            members: entries.filter(|it| it.name == "entry").filter_map(read_member).collect(),
        };
        let rules = service.find_all("rule");
        if rules.len() > MAX_RULES {
            return Err("it has over 1,024 rules".into());
        }
        rules.into_iter().try_for_each(|rule| group.apply(rule))?;
        Ok(group)
    }

    fn encode(&self) -> String {
        let service = Element::new(EXTENSIONS, "service").with_attribute("enabler", ICSI);
        let media = Element::new(EXTENSIONS, "group-media")
            .with_children([Element::new(INFO, "mcvideo-video-media")]);
        let list = Element::new(NS, "list-service")
            .with_attribute("uri", &self.id)
            .with_children(self.name.iter().map(display_name))
            .with_children([
                Element::new(NS, "list").with_children(self.members.iter().map(write_member)),
                self.rules(),
                Element::new(EXTENSIONS, "supported-services")
                    .with_children([service.with_children([media])]),
            ])
            .with_children(self.settings.elements(|_| INFO));
        Element::new(NS, "group").with_children([list]).to_document()
    }
}

impl GroupDocument {
    /// Grants a rule's actions to those whom its conditions name.
    fn apply(&mut self, rule: &Element) -> Result<(), &'static str> {
        let actions = child(rule, "actions").map(Fields::of).unwrap_or_default();
        if actions.names().count() > MAX_ACTIONS {
            return Err("a rule has over 64 actions");
        }
        let granted = || actions.names().filter(|it| actions.flag(it) == Some(true));
        let conditions = child(rule, "conditions").map_or(&[][..], |it| &it.children);
        if conditions.iter().all(|it| it.name == "is-list-member") {
            return extend(&mut self.allowed, granted());
        }
        let named = conditions.iter().flat_map(|it| it.find_all("one"));
        for id in named.filter_map(|it| it.attribute("id")?.parse().ok()) {
            if let Some(member) = self.members.get_mut(&id) {
                extend(&mut member.allowed, granted())?;
            }
        }
        Ok(())
    }

    /// One rule for all, and one for each set of further actions.
    fn rules(&self) -> Element {
        let mut sets: BTreeMap<&BTreeSet<String>, Vec<Element>> = BTreeMap::new();
        for (id, member) in self.members.iter().filter(|it| !it.1.allowed.is_empty()) {
            let one = Element::new(POLICY, "one").with_attribute("id", id);
            sets.entry(&member.allowed).or_default().push(one);
        }
        let named = (sets.into_iter())
            .map(|(actions, who)| (actions, Element::new(POLICY, "identity").with_children(who)));
        let all = [(&self.allowed, Element::new(NS, "is-list-member"))].into_iter().chain(named);
        let rules = all.enumerate().map(|(index, (actions, condition))| {
            let actions =
                actions.iter().fold(Fields::default(), |it, name| it.with(name, Some(true)));
            let actions = actions.elements(|it| if OMA_ACTIONS.contains(&it) { NS } else { INFO });
            Element::new(POLICY, "rule").with_attribute("id", format!("r{index}")).with_children([
                Element::new(POLICY, "conditions").with_children([condition]),
                Element::new(POLICY, "actions").with_children(actions),
            ])
        });
        Element::new(POLICY, "ruleset").with_children(rules)
    }
}

/// Each member gets a copy of a rule's actions, so their number and length have to be small.
fn extend<'a>(
    allowed: &mut BTreeSet<String>,
    actions: impl Iterator<Item = &'a str>,
) -> Result<(), &'static str> {
    for name in actions.filter(|it| it.len() <= 100) {
        if allowed.insert(name.to_owned()) && allowed.len() > MAX_ACTIONS {
            return Err("its rules allow a member over 64 actions");
        }
    }
    Ok(())
}

fn read_member(entry: &Element) -> Option<(McVideoId, GroupMember)> {
    let own = child(entry, "mcvideo-mcvideo-id").and_then(|it| it.attribute("uri"));
    let member = GroupMember {
        name: name_in(entry, "display-name"),
        settings: Fields::of(entry),
        allowed: BTreeSet::new(),
    };
    Some((own.or(entry.attribute("uri"))?.parse().ok()?, member))
}

fn write_member((id, member): (&McVideoId, &GroupMember)) -> Element {
    Element::new(NS, "entry")
        .with_attribute("uri", id)
        .with_children(member.name.iter().map(display_name))
        .with_children([Element::new(INFO, "mcvideo-mcvideo-id").with_attribute("uri", id)])
        .with_children(member.settings.elements(|_| INFO))
}

fn display_name(name: &String) -> Element {
    Element::new(NS, "display-name").with_text(name)
}
