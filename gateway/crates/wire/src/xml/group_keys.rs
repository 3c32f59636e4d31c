//! Changes to groups' key documents, as a NOTIFY tells them (RFC 5874; TS 24.481 7.7).

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::element::Element;
use crate::{Content, McVideoId, Mikey};

const NS: &str = "urn:ietf:params:xml:ns:xcap-diff";
const GKTP: &str = "urn:3gpp:ns:mcpttGKTP:1.0";

/// Each group that is named, with the messages that now carry its GMKs. None means that it has no key.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GroupKeys(pub Vec<(McVideoId, Vec<Mikey>)>);

impl GroupKeys {
    /// The collection of those documents.
    pub const PATH: &str = "org.3gpp.MCPTT-GKTP/global/byGroupID/";
}

impl Content for GroupKeys {
    const TYPE: &'static str = "application/xcap-diff+xml";

    /// Other documents, and keys other than GMKs, are skipped.
    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["xcap-diff"])?;
        let groups = root.children.iter().filter_map(|change| {
            let path = change.attribute("sel")?.split_once(Self::PATH)?.1;
            let (name, selector) = path.split_once('/').unwrap_or((path, ""));
            let group = percent_decode_str(name).decode_utf8().ok()?.parse().ok()?;
            let all = Some(change).filter(|_| selector.contains("GMK-GKTPs"));
            let holder = change.find("GMK-GKTPs").or(all)?;
            let messages = holder.find_all("GKTP").into_iter().map(|it| hex::decode(&it.text));
            Some(messages.map(|it| it.map(Mikey)).collect::<Result<_, _>>().map(|it| (group, it)))
        });
        groups.collect::<Result<_, _>>().map(Self).map_err(|_| "a GKTP is not hexadecimal".into())
    }

    fn encode(&self) -> String {
        let changes =
            self.0.iter().map(|(group, messages)| {
                let name = utf8_percent_encode(group.as_str(), NON_ALPHANUMERIC);
                let path = format!("{}{name}/~~/group/list-service/GKTPs/GMK-GKTPs", Self::PATH);
                let keys = (1..).zip(messages).map(|(id, message): (u32, _)| {
                    Element::new(GKTP, "GKTP")
                        .with_attribute("id", id)
                        .with_text(hex::encode(&message.0))
                });
                Element::new(NS, "element")
                    .with_attribute("sel", path)
                    .with_children([Element::new(GKTP, "GMK-GKTPs").with_children(keys)])
            });
        Element::new(NS, "xcap-diff")
            .with_attribute("xcap-root", "/")
            .with_children(changes)
            .to_document()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    fn keys() -> GroupKeys {
        let id = |name| McVideoId::new(name, "example.org").unwrap();
        GroupKeys(vec![
            (id("fire"), vec![Mikey(vec![1, 26]), Mikey(vec![1])]),
            (id("gone"), vec![]),
        ])
    }

    #[test]
    fn keys_and_their_messages_read_back_as_written() {
        assert_eq!(GroupKeys::decode(keys().encode().as_bytes()), Ok(keys()));
        for form in [&b"\x01\x1a"[..], b"ARo=", b"AR\r\no"] {
            assert_eq!(Mikey::decode(form), Ok(Mikey(vec![1, 26])));
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_damaged_document_is_refused_or_can_be_written_again(bytes in damaged(keys().encode().into_bytes())) {
            if let Ok(keys) = GroupKeys::decode(&bytes) {
                prop_assert_eq!(GroupKeys::decode(keys.encode().as_bytes()), Ok(keys));
            }
        }
    }
}
