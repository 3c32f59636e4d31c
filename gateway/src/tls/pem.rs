//! Reads PEM files, however they were saved or pasted.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustls::pki_types::{
    CertificateDer, PrivateKeyDer,
    pem::{Error, PemObject},
};

use crate::config::text;

/// The certificates in a file, in its order. There is at least one.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let (text, name) = (read(path)?, path.display());
    let found: Vec<_> = CertificateDer::pem_slice_iter(text.as_bytes())
        .collect::<Result<_, _>>()
        .map_err(|error| damaged(path, &error))?;
    ensure!(!found.is_empty(), "{name} has no line -----BEGIN CERTIFICATE-----");
    for (certificate, number) in found.iter().zip(1..) {
        let parsed = x509_parser::parse_x509_certificate(certificate);
        ensure!(parsed.is_ok(), "certificate {number} in {name} is damaged");
    }
    Ok(found)
}

/// The first private key in a file.
pub fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let (text, name) = (read(path)?, path.display());
    let locked = text.contains("BEGIN ENCRYPTED") || text.contains("Proc-Type: 4,ENCRYPTED");
    ensure!(!locked, "{name} has a passphrase; `openssl pkey -in FILE` prints the key without");
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| match error {
        Error::NoItemsFound => anyhow!("{name} has no line -----BEGIN PRIVATE KEY-----"),
        error => damaged(path, &error),
    })
}

/// The file's text, without the blanks around its lines.
fn read(path: &Path) -> Result<String> {
    let name = path.display();
    let bytes = text::read(path).with_context(|| format!("cannot read {name}"))?;
    let text = match text::decode(&bytes) {
        Ok(text) => text,
        // A comment in a legacy code page does no harm.
        Err(_) if memchr::memmem::find(&bytes, b"-----BEGIN").is_some() => {
            String::from_utf8_lossy(&bytes).replace('\r', "\n")
        }
        Err(_) => bail!("{name} is not PEM text; convert DER or PKCS #12 with openssl"),
    };
    Ok(text.lines().flat_map(|line| [line.trim(), "\n"]).collect())
}

/// Quotes nothing, since the file may hold a key.
fn damaged(path: &Path, error: &Error) -> anyhow::Error {
    let cause = match error {
        Error::MissingSectionEnd { .. } => "an -----END line is missing",
        Error::IllegalSectionStart { .. } => "a -----BEGIN line does not end in five hyphens",
        _ => "what is between -----BEGIN and -----END is not base64",
    };
    anyhow!("{} is damaged: {cause}", path.display())
}
