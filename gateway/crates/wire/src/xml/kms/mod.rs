//! A key management server's responses and certificates (TS 33.180 D.3).
//!
//! XML signatures under a transport key are not checked: a response is as good as its connection.

use std::fmt::Display;

use base64::{Engine, prelude::BASE64_STANDARD};
use sightline_security::{Certificate, IssuedKeys, UidForm};
use time::{OffsetDateTime, format_description::well_known::Rfc3339};

use super::{OURS, element::Element};

const NS: &str = "urn:3gpp:ns:mcsecKMSInterface:1.0";
/// Certificates or key sets in one response. Each takes milliseconds to check.
pub const MAX_KMS_ITEMS: usize = 100;
/// Bytes in a KMS's URI, which goes into every key message.
const MAX_URI: usize = 255;

/// What a response holds.
pub enum KmsMessage {
    /// The KMS's own certificate.
    Init(Box<Certificate>),
    /// A user's keys, which are yet to be validated.
    KeyProv(Vec<KmsKeySet>),
    /// Other KMSs' certificates, or why one cannot be used.
    CertCache(Vec<Result<Certificate, String>>),
    /// The KMS's own words for a refusal.
    Error(String),
}

/// One identity's keys for one period.
pub struct KmsKeySet {
    /// The identity.
    pub user: String,
    /// They must no longer be used.
    pub revoked: bool,
    /// The keys.
    pub keys: IssuedKeys,
}

impl KmsMessage {
    /// Reads a response. A certificate that stands alone, as in a file, is read as [`Self::Init`].
    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let roots = ["KmsResponse", "SignedKmsResponse", "KmsCertificate", "SignedKmsCertificate"];
        let document = Element::default().with_children([Element::parse(bytes, &roots)?]);
        let (certificates, sets) =
            (document.find_all("KmsCertificate"), document.find_all("KmsKeySet"));
        if certificates.len() + sets.len() > MAX_KMS_ITEMS {
            return Err("it has over 100 certificates or key sets".into());
        }
        if let Some(error) = document.find("KmsError") {
            let part = |name| error.find(name).map_or("", |it| &it.text);
            return Ok(Self::Error(format!("{} {}", part("ErrorCode"), part("ErrorMsg"))));
        }
        if document.find("KmsKeyProv").is_some() {
            return sets.into_iter().map(read_key_set).collect::<Result<_, _>>().map(Self::KeyProv);
        }
        if document.find("KmsCertCache").is_some() {
            return Ok(Self::CertCache(certificates.into_iter().map(read_certificate).collect()));
        }
        match certificates[..] {
            [only] => read_certificate(only).map(|it| Self::Init(it.into())),
            [] => Err("it has no certificate and no keys".into()),
            _ => Err("it has more than one <KmsCertificate>".into()),
        }
    }
}

/// The envelope of a response.
pub struct KmsResponse<'a> {
    /// The KMS that answers.
    pub kms: &'a Certificate,
    /// Who asked.
    pub user: &'a str,
    /// What they asked for.
    pub url: &'a str,
    /// The time, in Unix seconds.
    pub unix_now: u64,
}

impl KmsResponse<'_> {
    /// The KMS's own certificate.
    pub fn init(&self) -> String {
        self.message(versioned("KmsInit").with_children([certificate(self.kms, "Root")]))
    }

    /// The user's key sets.
    pub fn key_prov(&self, sets: &[IssuedKeys]) -> String {
        let sets = sets.iter().map(|keys| self.key_set(keys));
        let xsi = "http://www.w3.org/2001/XMLSchema-instance";
        self.message(versioned("KmsKeyProv").with_attribute("xmlns:xsi", xsi).with_children(sets))
    }

    /// Other KMSs' certificates. `number` rises when they change.
    pub fn cert_cache(&self, number: u64, others: &[Certificate]) -> String {
        let others = others.iter().map(|it| certificate(it, "External"));
        let cache = versioned("KmsCertCache").with_attribute("CacheNum", number);
        self.message(cache.with_children(others))
    }

    /// A refusal.
    pub fn error(&self, code: u16, cause: &str) -> String {
        let parts = [leaf("ErrorCode", code), leaf("ErrorMsg", cause)];
        self.around(Element::new(NS, "KmsError").with_children(parts))
    }

    /// The KMS's certificate alone, as a file for a partner.
    pub fn certificate_file(kms: &Certificate) -> String {
        certificate(kms, "External").to_document()
    }

    fn message(&self, content: Element) -> String {
        self.around(Element::new(NS, "KmsMessage").with_children([content]))
    }

    fn around(&self, content: Element) -> String {
        versioned("KmsResponse")
            .with_children([leaf("UserUri", self.user), leaf("KmsUri", &self.kms.uri)])
            .with_children(date("Time", self.unix_now))
            .with_children([leaf("ClientReqUrl", self.url), content])
            .to_document()
    }

    fn key_set(&self, keys: &IssuedKeys) -> Element {
        let key = |name, octets: &[u8]| {
            leaf(name, hex::encode_upper(octets)).with_attribute("xsi:type", "KeyContentType")
        };
        let uid = BASE64_STANDARD.encode(self.kms.uid(self.user, keys.period));
        let end = self.kms.start_of(keys.period.saturating_add(1));
        Element::new(NS, "KmsKeySet")
            .with_attribute("Version", "1.1.0")
            .with_children([leaf("KmsUri", &self.kms.uri), leaf("UserUri", self.user)])
            .with_children([leaf("UserID", uid)])
            .with_children(date("ValidFrom", self.kms.start_of(keys.period)))
            .with_children(date("ValidTo", end.saturating_sub(1)))
            .with_children([
                leaf("KeyPeriodNo", keys.period),
                leaf("Revoked", false),
                key("UserDecryptKey", &keys.rsk),
                key("UserSigningKeySSK", &keys.ssk),
                key("UserPubTokenPVT", &keys.pvt),
            ])
    }
}

fn certificate(kms: &Certificate, role: &str) -> Element {
    let bounded = |bound: u64| !kms.valid.is_empty() && bound != 0 && bound != u64::MAX;
    let domains = kms.domains.iter().map(|it| leaf("KmsDomain", it));
    let form = Element::new(OURS, "uid-form").with_text(kms.uid_form.name());
    let mut head = Element::new(NS, "KmsCertificate")
        .with_attribute("Version", "1.1.0")
        .with_attribute("Role", role);
    if kms.security_gateway {
        head = head.with_attribute("IsSecurityGateway", true);
    }
    head.with_children([leaf("KmsUri", &kms.uri)])
        .with_children(date("ValidFrom", kms.valid.start).filter(|_| bounded(kms.valid.start)))
        .with_children(date("ValidTo", kms.valid.end).filter(|_| bounded(kms.valid.end)))
        .with_children([
            leaf("Revoked", kms.valid.is_empty()),
            leaf("UserIdFormat", 2),
            leaf("UserKeyPeriod", kms.period),
            leaf("UserKeyOffset", kms.offset),
            leaf("PubEncKey", hex::encode_upper(kms.encryption_key())),
            leaf("PubAuthKey", hex::encode_upper(kms.authentication_key())),
            leaf("ParameterSet", 1),
        ])
        .with_children(
            (!kms.domains.is_empty())
                .then(|| Element::new(NS, "KmsDomainList").with_children(domains)),
        )
        .with_children((kms.uid_form != UidForm::Raw).then_some(form))
}

/// One that is revoked is valid at no time.
fn read_certificate(element: &Element) -> Result<Certificate, String> {
    let uri = text(element, "KmsUri")?;
    if uri.len() > MAX_URI || uri.contains(|it: char| it.is_whitespace() || it.is_control()) {
        return Err("<KmsUri> is over 255 bytes, or has a blank in it".into());
    }
    for (name, only) in [("UserIdFormat", 2), ("ParameterSet", 1)] {
        if element.find(name).is_some() && number(element, name)? != only {
            return Err(format!("<{name}> is not {only}, the only one that is supported"));
        }
    }
    let (period, offset) = (number(element, "UserKeyPeriod")?, number(element, "UserKeyOffset")?);
    if period == 0 {
        return Err("<UserKeyPeriod> is 0".into());
    }
    let (z, kpak) = (octets(element, "PubEncKey")?, octets(element, "PubAuthKey")?);
    let mut kms = Certificate::new(uri, period, &z, &kpak).map_err(|it| it.to_string())?;
    kms.offset = offset;
    let gateway = element
        .attribute("IsSecurityGateway")
        .or(element.find("IsSecurityGateway").map(|it| &*it.text));
    kms.security_gateway = gateway.is_some_and(|it| it == "1" || it.eq_ignore_ascii_case("true"));
    kms.valid = match is_revoked(element)? {
        true => 0..0,
        false => {
            time(element, "ValidFrom")?.unwrap_or(0)..time(element, "ValidTo")?.unwrap_or(u64::MAX)
        }
    };
    let domains = element.find_all("KmsDomain").into_iter().map(|it| it.text.to_ascii_lowercase());
    kms.domains = domains.filter(|it| !it.is_empty()).collect();
    if let Some(form) = element.find("uid-form") {
        kms.uid_form = UidForm::named(&form.text).ok_or("<uid-form> is not raw, base64 or hex")?;
    }
    Ok(kms)
}

/// `<UserID>` is not read, in either of its spellings: validation computes the UID anew.
fn read_key_set(element: &Element) -> Result<KmsKeySet, String> {
    if element.find("EncryptedKey").is_some() {
        return Err("its keys are wrapped in a transport key, which is not supported".into());
    }
    let keys = IssuedKeys {
        period: number(element, "KeyPeriodNo")?,
        rsk: octets(element, "UserDecryptKey")?.into(),
        ssk: octets(element, "UserSigningKeySSK")?.into(),
        pvt: octets(element, "UserPubTokenPVT")?,
    };
    Ok(KmsKeySet { user: text(element, "UserUri")?.into(), revoked: is_revoked(element)?, keys })
}

fn text<'a>(parent: &'a Element, name: &str) -> Result<&'a str, String> {
    match parent.find_all(name)[..] {
        [only] if !only.text.is_empty() => Ok(&only.text),
        [] | [_] => Err(format!("<{name}> is missing or empty")),
        _ => Err(format!("<{name}> is repeated")),
    }
}

fn number(parent: &Element, name: &str) -> Result<u64, String> {
    text(parent, name)?.parse().map_err(|_| format!("<{name}> is not a whole number"))
}

/// Hex in either case, which may be broken into lines.
fn octets(parent: &Element, name: &str) -> Result<Vec<u8>, String> {
    let digits: String = text(parent, name)?.split_whitespace().collect();
    hex::decode(digits).map_err(|_| format!("<{name}> is not pairs of hex digits"))
}

fn is_revoked(parent: &Element) -> Result<bool, String> {
    match parent.find("Revoked").map(|it| it.text.to_ascii_lowercase()).as_deref() {
        None | Some("false" | "0") => Ok(false),
        Some("true" | "1") => Ok(true),
        Some(_) => Err("<Revoked> is neither true nor false".into()),
    }
}

/// An `xsd:dateTime` in Unix seconds. One without a zone is in UTC.
fn time(parent: &Element, name: &str) -> Result<Option<u64>, String> {
    let Some(Element { text, .. }) = parent.find(name) else { return Ok(None) };
    let time = OffsetDateTime::parse(text, &Rfc3339)
        .or_else(|_| OffsetDateTime::parse(&format!("{text}Z"), &Rfc3339))
        .map_err(|_| format!("<{name}> is not a time such as 2030-01-31T12:00:00Z"))?;
    Ok(Some(time.unix_timestamp().try_into().unwrap_or(0)))
}

fn date(name: &str, unix: u64) -> Option<Element> {
    let time = OffsetDateTime::from_unix_timestamp(unix.try_into().ok()?).ok()?;
    Some(leaf(name, time.format(&Rfc3339).ok()?))
}

fn versioned(name: &str) -> Element {
    Element::new(NS, name).with_attribute("Version", "1.0.0")
}

fn leaf(name: &str, text: impl Display) -> Element {
    Element::new(NS, name).with_text(text)
}

#[cfg(test)]
mod tests;
