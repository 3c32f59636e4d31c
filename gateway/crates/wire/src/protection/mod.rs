//! The protection of a body's XML on one hop (TS 24.281 6.6, TS 33.180 9.3).

mod canonical;
mod encryption;
mod sensitive;
mod signature;
mod tree;

#[cfg(test)]
mod tests;

use std::sync::Arc;

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};
use memchr::memmem;
use sightline_security::{KeyId, XmlKeys};

use self::signature::content_id;
use crate::{
    Body,
    body::Part,
    sip::{Headers, Warning},
};

/// Ends the Content-IDs that exist only for a signature to refer to.
const OWN_IDS: &str = "@signed.invalid";
/// A location that encryption makes longer than this is left out, so that its alert still fits.
const MAX_LOCATION: usize = 16_384;

/// Fills a buffer from a cryptographic generator.
type Fill<'a> = &'a mut dyn FnMut(&mut [u8]);

/// The two switches of `<signalling-protection>`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Protection {
    /// Sensitive elements and attributes are encrypted.
    pub confidentiality: bool,
    /// Each XML part is signed.
    pub integrity: bool,
}

impl Protection {
    /// Both on.
    pub const FULL: Self = Self { confidentiality: true, integrity: true };

    /// What either of the two has on.
    pub fn or(self, other: Self) -> Self {
        Self {
            confidentiality: self.confidentiality || other.confidentiality,
            integrity: self.integrity || other.integrity,
        }
    }
}

/// A body whose protection has been checked and taken off.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Opened {
    /// The plain body.
    pub body: Body,
    /// The key that it was under, if any.
    pub key: Option<KeyId>,
    /// What its sender had applied.
    pub applied: Protection,
    /// What its sender had left out, though there was something to protect.
    lacking: Protection,
}

impl Opened {
    /// Fails with warning 139 or 140 if the body was less protected than that.
    pub fn meets(&self, demanded: Protection) -> Result<(), Warning> {
        if demanded.integrity && self.lacking.integrity {
            return Err(Warning::INTEGRITY_CHECK_FAILED);
        }
        if demanded.confidentiality && self.lacking.confidentiality {
            return Err(Warning::UNABLE_TO_DECRYPT);
        }
        Ok(())
    }
}

impl Body {
    /// Encrypts, then signs. `fill` must be a cryptographic generator. An XML part that cannot be
    /// read cannot be encrypted either, and is left out.
    pub fn protect(
        &self,
        keys: &XmlKeys,
        how: Protection,
        mut fill: impl FnMut(&mut [u8]),
    ) -> Self {
        let mut parts: Vec<Arc<Part>> = Vec::new();
        for part in self.0.iter().filter(|it| !it.is(signature::TYPE)) {
            let mut part = part.clone();
            if how.confidentiality && is_xml(&part) {
                let sealed = str::from_utf8(&part.content)
                    .ok()
                    .and_then(|it| encryption::encrypt(it, keys, &mut fill))
                    .filter(|it| !is_location(&part) || it.len() <= MAX_LOCATION);
                let Some(sealed) = sealed else { continue };
                part = Arc::new(Part { headers: part.headers.clone(), content: sealed.into() });
            }
            let taken = |id: &str| parts.iter().any(|it| content_id(it) == Some(id));
            if how.integrity && is_xml(&part) && content_id(&part).is_none_or(taken) {
                let mut id = [0; 8];
                fill(&mut id);
                let id = format!("<{:x}{OWN_IDS}>", u64::from_be_bytes(id));
                Arc::make_mut(&mut part).headers.set("Content-ID", id);
            }
            parts.push(part);
        }
        if how.integrity && parts.iter().any(|it| is_xml(it)) {
            let signed = parts.iter().map(Arc::as_ref).filter(|it| is_xml(it));
            let (mut headers, content) = (Headers::default(), signature::sign(signed, keys).into());
            headers.push("Content-Type", signature::TYPE);
            parts.push(Arc::new(Part { headers, content }));
        }
        Self(parts)
    }

    /// Whether it shows any sign of protection. This reads no XML.
    pub fn seems_protected(&self) -> bool {
        self.0.iter().any(|it| it.is(signature::TYPE) || (is_xml(it) && seems_encrypted(it)))
    }

    /// Verifies, then decrypts, with the one of `keys` that the body names. Fails with warning 139
    /// or 140. A bad location is no reason to refuse an emergency, so one that cannot be decrypted
    /// is left out.
    pub fn unprotect(&self, keys: &[&XmlKeys]) -> Result<Opened, Warning> {
        let mut key = KeyChoice { keys, chosen: None };
        let (signatures, parts): (Vec<&Arc<Part>>, Vec<&Arc<Part>>) =
            self.0.iter().partition(|it| it.is(signature::TYPE));
        let xml: Vec<&Part> = parts.iter().map(|it| it.as_ref()).filter(|it| is_xml(it)).collect();
        let (mut applied, mut lacking) = (Protection::default(), Protection::default());
        match signatures[..] {
            [] => lacking.integrity = !xml.is_empty(),
            [only] if signature::verify(&only.content, xml.clone(), &mut key).is_some() => {
                applied.integrity = !xml.is_empty()
            }
            _ => return Err(Warning::INTEGRITY_CHECK_FAILED),
        }
        let mut body = Self::default();
        for part in parts {
            if !is_xml(part) {
                body.0.push(part.clone());
                continue;
            }
            let text = str::from_utf8(&part.content).ok();
            let content = match text.and_then(|it| encryption::decrypt(it, &mut key)) {
                Some(plain) => {
                    applied.confidentiality |= plain.encrypted;
                    lacking.confidentiality |= plain.exposed;
                    plain.text.into()
                }
                None if is_location(part) => continue,
                None if seems_encrypted(part) => return Err(Warning::UNABLE_TO_DECRYPT),
                None => {
                    lacking.confidentiality = true;
                    part.content.clone()
                }
            };
            let mut headers = part.headers.clone();
            if content_id(part).is_some_and(|it| it.ends_with(OWN_IDS)) {
                headers.remove("Content-ID");
            }
            body.0.push(Arc::new(Part { headers, content }));
        }
        Ok(Opened { body, key: key.chosen.map(XmlKeys::id), applied, lacking })
    }

    /// Gives a lone part the Content-ID that its message has, ahead of its becoming one of several.
    pub fn name_lone_part(&mut self, message: &mut Headers) {
        if let ([part], Some(id)) = (&mut self.0[..], message.get("Content-ID")) {
            Arc::make_mut(part).headers.set("Content-ID", id);
            message.remove("Content-ID");
        }
    }
}

/// The keys that a body may be under. The first that it names has to serve for all of it.
struct KeyChoice<'a> {
    keys: &'a [&'a XmlKeys],
    chosen: Option<&'a XmlKeys>,
}

impl<'a> KeyChoice<'a> {
    fn named(&mut self, name: &str) -> Option<&'a XmlKeys> {
        let id = KeyId(u32::from_be_bytes(from_base64(name)?.try_into().ok()?));
        self.chosen = self.chosen.or_else(|| self.keys.iter().copied().find(|it| it.id() == id));
        self.chosen.filter(|it| it.id() == id)
    }
}

fn key_name(keys: &XmlKeys) -> String {
    STANDARD.encode(keys.id().0.to_be_bytes())
}

fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok()
}

fn type_ends_with(part: &Part, end: &str) -> bool {
    let field = part.headers.get("Content-Type").unwrap_or_default();
    let name = field.split(';').next().unwrap_or_default().trim().as_bytes();
    name.len()
        .checked_sub(end.len())
        .is_some_and(|it| name[it..].eq_ignore_ascii_case(end.as_bytes()))
}

fn is_xml(part: &Part) -> bool {
    type_ends_with(part, "+xml") || type_ends_with(part, "/xml")
}

fn is_location(part: &Part) -> bool {
    type_ends_with(part, "location-info+xml")
}

fn seems_encrypted(part: &Part) -> bool {
    [encryption::ENCRYPTED_DATA, encryption::URI_MARK]
        .iter()
        .any(|mark| memmem::find(&part.content, mark.as_bytes()).is_some())
}
