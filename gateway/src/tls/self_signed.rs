//! A certificate for a system that has none yet.

use anyhow::Result;
use rcgen::{CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, KeyPair};
use sha2::{Digest, Sha256};
use time::{Duration, OffsetDateTime};

/// The longest validity that Apple's systems accept.
const VALIDITY: Duration = Duration::days(825);

/// A certificate that is its own issuer. It is no CA, so trusting it trusts only its own hosts.
pub struct SelfSigned {
    /// As PEM.
    pub certificate: String,
    /// A P-256 key, as PEM.
    pub key: String,
    /// The certificate's SHA-256 in hex, as a browser shows it.
    pub fingerprint: String,
}

impl SelfSigned {
    /// Makes one for these names and IP addresses.
    pub fn new(domain: &str, hosts: &[String]) -> Result<Self> {
        let mut params = CertificateParams::new(hosts)?;
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::CommonName, format!("Sightline at {domain:.50}"));
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        // A client's clock may be behind.
        params.not_before = OffsetDateTime::now_utc() - Duration::DAY;
        params.not_after = params.not_before + VALIDITY - Duration::SECOND;
        let key = KeyPair::generate()?;
        let certificate = params.self_signed(&key)?;
        let fingerprint = hex::encode(Sha256::digest(certificate.der()));
        Ok(Self { certificate: certificate.pem(), key: key.serialize_pem(), fingerprint })
    }
}
