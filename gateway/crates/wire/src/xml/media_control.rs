//! The keyframe request of equipment without RTCP feedback (RFC 5168).

use super::element::Element;
use crate::Content;

/// `<picture_fast_update>`, the body of a SIP INFO.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct KeyframeRequest;

impl Content for KeyframeRequest {
    const TYPE: &'static str = "application/media_control+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        let root = Element::parse(bytes, &["media_control"])?;
        root.find("picture_fast_update")
            .map(|_| Self)
            .ok_or_else(|| "it has no <picture_fast_update>".into())
    }

    fn encode(&self) -> String {
        ["to_encoder", "vc_primitive", "media_control"]
            .iter()
            .fold(Element::new("", "picture_fast_update"), |inner, name| {
                Element::new("", name).with_children([inner])
            })
            .to_document()
    }
}
