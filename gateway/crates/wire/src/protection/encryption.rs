//! Confidentiality: XML Encryption of elements' content, and encrypted URIs in attributes
//! (TS 24.281 6.6.2, TS 33.180 9.3.4).

use base64::{Engine, engine::general_purpose::STANDARD};
use sightline_security::XmlKeys;

use super::{
    Fill, KeyChoice,
    canonical::escape,
    from_base64, key_name,
    sensitive::{self, Secrecy},
    signature::XMLDSIG,
    tree::{Edits, Node},
};

const XMLENC: &str = "http://www.w3.org/2001/04/xmlenc#";
const AES_GCM: &str = "http://www.w3.org/2009/xmlenc11#aes128-gcm";
/// The element that stands in for encrypted content.
pub(super) const ENCRYPTED_DATA: &str = "EncryptedData";
/// The parameter that marks an encrypted URI, whatever its domain.
pub(super) const URI_MARK: &str = ";alg=128-aes-gcm";
/// The confidentiality protection domain.
const DOMAIN: &str = "mc1-encryption.3gppnetwork.org";

/// The document with all that is sensitive encrypted. `None` if it is not well-formed.
pub(super) fn encrypt(source: &str, keys: &XmlKeys, fill: Fill<'_>) -> Option<String> {
    let (root, name, mut edits) = (Node::parse(source)?, key_name(keys), Edits::default());
    let mut seal = |plain: &str| {
        let mut iv = [0; 12];
        fill(&mut iv);
        (iv, keys.encrypt(&iv, plain.as_bytes()))
    };
    let mut pending = vec![&root];
    while let Some(node) = pending.pop() {
        for attribute in &node.attributes {
            if sensitive::of_attribute(node, attribute.name).is_some() {
                let (iv, sealed) = seal(&attribute.value);
                let (iv, sealed) = (STANDARD.encode(iv), STANDARD.encode(sealed));
                let uri = format!("sip:{sealed};iv={iv};key-id={name}{URI_MARK}@{DOMAIN}");
                edits.replace(&attribute.span, uri);
            }
        }
        if sensitive::of_element(node).is_none() || node.content.is_empty() {
            pending.extend(node.elements());
            continue;
        }
        let tag_end = node.content.start - 1;
        match node.attribute("type") {
            Some(kind) => edits.replace(&kind.span, "Encrypted"),
            None => edits.replace(&(tag_end..tag_end), " type=\"Encrypted\""),
        }
        let (iv, sealed) = seal(source.get(node.content.clone())?);
        let value = STANDARD.encode([&iv[..], &sealed].concat());
        let data = format!(
            "<EncryptedData xmlns=\"{XMLENC}\" Type=\"{XMLENC}Content\">\
             <EncryptionMethod Algorithm=\"{AES_GCM}\"/>\
             <KeyInfo xmlns=\"{XMLDSIG}\"><KeyName>{name}</KeyName></KeyInfo>\
             <CipherData><CipherValue>{value}</CipherValue></CipherData></EncryptedData>"
        );
        edits.replace(&node.content, data);
    }
    edits.apply(source)
}

/// A document after decryption.
pub(super) struct Decrypted {
    pub text: String,
    /// Something in it was encrypted.
    pub encrypted: bool,
    /// Something was not that a peer has to encrypt.
    pub exposed: bool,
}

/// Decrypts whatever is encrypted. `None` if that fails, or the document is not well-formed.
pub(super) fn decrypt(source: &str, key: &mut KeyChoice<'_>) -> Option<Decrypted> {
    let (root, mut edits) = (Node::parse(source)?, Edits::default());
    let (mut encrypted, mut exposed) = (false, false);
    let mut pending = vec![&root];
    while let Some(node) = pending.pop() {
        for attribute in &node.attributes {
            if attribute.value.contains(URI_MARK) {
                encrypted = true;
                edits.replace(&attribute.span, decrypt_uri(attribute.value.trim(), key)?);
            } else {
                exposed |= sensitive::of_attribute(node, attribute.name) == Some(Secrecy::Demanded);
            }
        }
        let (sealed, plain): (Vec<&Node<'_>>, Vec<&Node<'_>>) =
            node.elements().partition(|it| it.local_name() == ENCRYPTED_DATA);
        exposed |= sensitive::of_element(node) == Some(Secrecy::Demanded)
            && !(plain.is_empty() && node.token().is_empty());
        match node.attribute("type").filter(|it| it.value.trim() == "Encrypted") {
            Some(_) if sealed.is_empty() => return None,
            Some(kind) => edits.replace(&kind.span, "Normal"),
            None => {}
        }
        for data in sealed {
            encrypted = true;
            edits.replace(&data.span, decrypt_content(data, key)?);
        }
        pending.extend(plain);
    }
    Some(Decrypted { text: edits.apply(source)?, encrypted, exposed })
}

fn decrypt_content(data: &Node<'_>, key: &mut KeyChoice<'_>) -> Option<String> {
    let method = data.only("EncryptionMethod").and_then(|it| it.value("Algorithm"));
    method.is_none_or(|it| it == AES_GCM).then_some(())?;
    let keys = key.named(&data.only("KeyInfo")?.only("KeyName")?.token())?;
    let value = from_base64(&data.only("CipherData")?.only("CipherValue")?.token())?;
    let (iv, sealed) = value.split_first_chunk()?;
    let plain = String::from_utf8(keys.decrypt(iv, sealed)?).ok()?;
    // It must not close the elements around it.
    let wrapped = format!("<a>{plain}</a>");
    (Node::parse(&wrapped)?.span.end == wrapped.len()).then_some(plain)
}

/// The URI, ready to stand between quotes.
fn decrypt_uri(uri: &str, key: &mut KeyChoice<'_>) -> Option<String> {
    let (sealed, params) = uri.strip_prefix("sip:")?.split_once('@')?.0.split_once(';')?;
    let param = |name: &str| params.split(';').find_map(|it| it.strip_prefix(name));
    let iv = from_base64(param("iv=")?)?.try_into().ok()?;
    let plain = key.named(param("key-id=")?)?.decrypt(&iv, &from_base64(sealed)?)?;
    let mut escaped = String::new();
    escape(str::from_utf8(&plain).ok()?, "&<>\"'\t\n\r", &mut escaped);
    Some(escaped)
}
