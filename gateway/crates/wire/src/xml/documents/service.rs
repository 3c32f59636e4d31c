//! The service configuration (TS 24.484 9.4).

use super::{Element, Fields, child, parse};
use crate::{Content, Protection};

const NS: &str = "urn:3gpp:ns:mcvideoServiceConfig:1.0";
/// In the order of the schema.
const PRIORITIES: [&str; 3] =
    ["emergency-resource-priority", "imminent-peril-resource-priority", "normal-resource-priority"];

/// The values of Resource-Priority, such as `mcpttp.15`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ResourcePriorities {
    /// In an emergency.
    pub emergency: String,
    /// In imminent peril.
    pub imminent_peril: String,
    /// When either is cancelled.
    pub normal: String,
}

/// The parts of a service configuration that are in use.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ServiceConfiguration {
    /// The system's domain.
    pub domain: String,
    /// `signalling-protection`. Both switches are on unless the document says otherwise.
    pub protection: Protection,
    /// The three `…-resource-priority` elements.
    pub priorities: ResourcePriorities,
}

impl Content for ServiceConfiguration {
    const TYPE: &'static str = "application/vnd.3gpp.mcvideo-service-config+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = parse(bytes, "service-configuration-info")?;
        let params = root.find("service-configuration-params").ok_or("it has no parameters")?;
        let switches = params.find("signalling-protection").map(Fields::of).unwrap_or_default();
        let [emergency, imminent_peril, normal] = PRIORITIES.map(|name| {
            params.find(name).and_then(read_priority).ok_or(format!("<{name}> is missing or bad"))
        });
        Ok(Self {
            domain: params.attribute("domain").unwrap_or_default().to_owned(),
            protection: Protection {
                confidentiality: switches.flag("confidentiality-protection") != Some(false),
                integrity: switches.flag("integrity-protection") != Some(false),
            },
            priorities: ResourcePriorities {
                emergency: emergency?,
                imminent_peril: imminent_peril?,
                normal: normal?,
            },
        })
    }

    fn encode(&self) -> String {
        let pair = |name, leaves: [(&str, &dyn std::fmt::Display); 2]| {
            let leaves = leaves.map(|(name, value)| Element::new(NS, name).with_text(value));
            Element::new(NS, name).with_children(leaves)
        };
        let ResourcePriorities { emergency, imminent_peril, normal } = &self.priorities;
        let priorities = PRIORITIES.into_iter().zip([emergency, imminent_peril, normal]);
        let priorities = priorities.map(|(name, value)| {
            let (space, level) = value.split_once('.').unwrap_or_default();
            pair(
                name,
                [("resource-priority-namespace", &space), ("resource-priority-priority", &level)],
            )
        });
        let Protection { confidentiality, integrity } = &self.protection;
        let network = Element::new(NS, "on-network")
            .with_children([
                pair(
                    "signalling-protection",
                    [
                        ("confidentiality-protection", confidentiality),
                        ("integrity-protection", integrity),
                    ],
                ),
                pair(
                    "protection-between-mcvideo-servers",
                    [
                        ("allow-signalling-protection", &false),
                        ("allow-transmission-control-protection", &false),
                    ],
                ),
            ])
            .with_children(priorities);
        let params = Element::new(NS, "service-configuration-params")
            .with_attribute("domain", &self.domain)
            .with_children([network]);
        Element::new(NS, "service-configuration-info").with_children([params]).to_document()
    }
}

/// It goes into a header field, so each half has to be a short token (RFC 4412 3.1).
fn read_priority(element: &Element) -> Option<String> {
    let token = |name| {
        let text = &child(element, name)?.text;
        let plain = text.chars().all(|it| it.is_ascii_alphanumeric() || "-_".contains(it));
        (plain && (1..=32).contains(&text.len())).then_some(text)
    };
    Some(format!(
        "{}.{}",
        token("resource-priority-namespace")?,
        token("resource-priority-priority")?
    ))
}
