//! The making and the end of a temporary group of two constituents. The element names are those of
//! TS 24.281 clause 21. Each ID is an `<entry>`, so that XML protection covers it.

use super::element::Element;
use crate::{Content, McVideoId};

const NS: &str = "urn:3gpp:ns:preconfiguredRegroup:1.0";

/// A patch, or its end.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Regroup {
    /// The temporary group's ID, which its controlling function gives it.
    pub temporary: Option<McVideoId>,
    /// The two constituents. Without them, the action is `remove`.
    pub groups: Option<[McVideoId; 2]>,
}

impl Regroup {
    /// The constituent that is not `group`, if `group` is one.
    pub fn beside(&self, group: &McVideoId) -> Option<&McVideoId> {
        let groups = self.groups.as_ref().filter(|it| it.contains(group))?;
        groups.iter().find(|it| *it != group)
    }
}

impl Content for Regroup {
    const TYPE: &'static str = "application/vnd.3gpp.mcvideo-regroup+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["mcvideoregroup"])?;
        let ids = |name: &str| -> Result<Vec<McVideoId>, String> {
            let entries = root.find(name).map(|it| it.find_all("entry")).unwrap_or_default();
            let ids = entries.into_iter().map(|it| it.attribute("uri").unwrap_or_default().parse());
            ids.collect::<Result<_, _>>()
                .map_err(|error| format!("an entry of <{name}> is {error}"))
        };
        let groups = match root.find("regroup-action").map(|it| it.text.as_str()) {
            Some("create") => {
                Some(ids("groups-for-regroup")?.try_into().map_err(|_| "a patch has two groups")?)
            }
            Some("remove") => None,
            _ => return Err("<regroup-action> is neither create nor remove".into()),
        };
        Ok(Self { temporary: ids("mcvideo-regroup-uri")?.pop(), groups })
    }

    fn encode(&self) -> String {
        let list = |name: &str, ids: &[McVideoId]| {
            let entries = ids.iter().map(|it| Element::new(NS, "entry").with_attribute("uri", it));
            (!ids.is_empty()).then(|| Element::new(NS, name).with_children(entries))
        };
        let action = if self.groups.is_some() { "create" } else { "remove" };
        let params = Element::new(NS, "mcvideoregroup-Params")
            .with_children(list("mcvideo-regroup-uri", self.temporary.as_slice()))
            .with_children(self.groups.as_ref().and_then(|it| list("groups-for-regroup", it)))
            .with_children([Element::new(NS, "regroup-action").with_text(action)]);
        Element::new(NS, "mcvideoregroup").with_children([params]).to_document()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    fn patch() -> Regroup {
        let id = |name| McVideoId::new(name, "example.org").unwrap();
        Regroup { temporary: Some(id("both")), groups: Some([id("fire"), id("medics")]) }
    }

    #[test]
    fn a_patch_and_its_end_read_back_as_written() {
        for regroup in [patch(), Regroup::default()] {
            assert_eq!(Regroup::decode(regroup.encode().as_bytes()), Ok(regroup));
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_damaged_document_is_refused_or_can_be_written_again(bytes in damaged(patch().encode().into_bytes())) {
            if let Ok(regroup) = Regroup::decode(&bytes) {
                prop_assert_eq!(Regroup::decode(regroup.encode().as_bytes()), Ok(regroup));
            }
        }
    }
}
