//! Integrity: one detached XML Signature for each XML part (TS 24.281 6.6.3, TS 24.379 F.6).

use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use sightline_security::XmlKeys;

use super::{
    KeyChoice,
    canonical::{self, canonical},
    from_base64, key_name,
    tree::Node,
};
use crate::body::Part;

/// The media type of the part that holds the signatures.
pub(super) const TYPE: &str = "application/vnd.3gpp.mcptt-signed+xml";
const NS: &str = "urn:3gpp:ns:mcpttSignedDoc:1.0";
pub(super) const XMLDSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
const HMAC_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256";
const SHA256: &str = "http://www.w3.org/2001/04/xmlenc#sha256";
/// What a `cid` URL escapes (RFC 2392).
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'@').remove(b'.').remove(b'-').remove(b'_');

/// A part's Content-ID, without its brackets.
pub(super) fn content_id(part: &Part) -> Option<&str> {
    Some(part.headers.get("Content-ID")?.trim().trim_matches(['<', '>']))
}

/// The document that signs these parts, each of which has a Content-ID of its own.
pub(super) fn sign<'a>(parts: impl Iterator<Item = &'a Part>, keys: &XmlKeys) -> String {
    let (mut out, name) = (format!("<signatures xmlns=\"{NS}\">"), key_name(keys));
    for part in parts {
        let id = utf8_percent_encode(content_id(part).unwrap_or_default(), RESERVED);
        let digest = STANDARD.encode(XmlKeys::digest(&part.content));
        // This is in canonical form as it stands.
        let info = format!(
            "<CanonicalizationMethod Algorithm=\"{}\"></CanonicalizationMethod>\
             <SignatureMethod Algorithm=\"{HMAC_SHA256}\"></SignatureMethod>\
             <Reference URI=\"cid:{id}\"><DigestMethod Algorithm=\"{SHA256}\"></DigestMethod>\
             <DigestValue>{digest}</DigestValue></Reference></SignedInfo>",
            canonical::ALGORITHM
        );
        let value = keys.sign(format!("<SignedInfo xmlns=\"{XMLDSIG}\">{info}").as_bytes());
        out += &format!(
            "<Signature xmlns=\"{XMLDSIG}\"><SignedInfo>{info}<SignatureValue>{}</SignatureValue>\
             <KeyInfo><KeyName>{name}</KeyName></KeyInfo></Signature>",
            STANDARD.encode(value)
        );
    }
    out + "</signatures>"
}

/// `Some` if the document has exactly one good signature for each of the parts, and no other.
pub(super) fn verify(
    document: &[u8],
    mut parts: Vec<&Part>,
    key: &mut KeyChoice<'_>,
) -> Option<()> {
    let root = Node::parse(str::from_utf8(document).ok()?)?;
    (root.local_name() == "signatures" && count(&root) == parts.len()).then_some(())?;
    for signature in root.elements().filter(|it| it.local_name() == "Signature") {
        let info = signature.only("SignedInfo")?;
        uses(info, "CanonicalizationMethod", canonical::ALGORITHM)?;
        uses(info, "SignatureMethod", HMAC_SHA256)?;
        let keys = key.named(&signature.only("KeyInfo")?.only("KeyName")?.token())?;
        let value = from_base64(&signature.only("SignatureValue")?.token())?;
        keys.verify(canonical(&[&root, signature], info).as_bytes(), &value).then_some(())?;

        let reference = info.only("Reference")?;
        uses(reference, "DigestMethod", SHA256)?;
        let uri = reference.value("URI")?;
        let id = percent_decode_str(uri.strip_prefix("cid:").unwrap_or(uri)).decode_utf8().ok()?;
        let id = id.trim_matches(['<', '>']);
        let part = parts.swap_remove(parts.iter().position(|it| content_id(it) == Some(id))?);
        let digest = from_base64(&reference.only("DigestValue")?.token())?;
        (digest == digest_of(part, reference)?).then_some(())?;
    }
    parts.is_empty().then_some(())
}

/// Of the part's bytes, or of its canonical form if the reference asks for that transform.
fn digest_of(part: &Part, reference: &Node<'_>) -> Option<[u8; 32]> {
    let Some(transforms) = reference.only("Transforms") else {
        return Some(XmlKeys::digest(&part.content));
    };
    uses(transforms, "Transform", canonical::ALGORITHM)?;
    let root = Node::parse(str::from_utf8(&part.content).ok()?)?;
    Some(XmlKeys::digest(canonical(&[], &root).as_bytes()))
}

fn uses(node: &Node<'_>, method: &str, algorithm: &str) -> Option<()> {
    (node.only(method)?.value("Algorithm")? == algorithm).then_some(())
}

/// The signatures at any depth, so that none hides inside another element.
fn count(node: &Node<'_>) -> usize {
    usize::from(node.local_name() == "Signature") + node.elements().map(count).sum::<usize>()
}
