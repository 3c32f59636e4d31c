//! The certificates of other systems' KMSs.

use anyhow::{Context, Result, anyhow, bail, ensure};
use sightline_security::Certificate;
use sightline_wire::xml::KmsMessage;

use crate::config::{Config, Partner, check_domain, text};

/// Reads the files that the configuration names.
pub fn load(config: &Config) -> Result<Vec<Certificate>> {
    let load = |partner: &Partner| {
        read(partner, &config.domain).with_context(|| {
            format!("keys.trusted: cannot use the certificate {}", partner.certificate.display())
        })
    };
    config.keys.trusted.iter().map(load).collect()
}

fn read(partner: &Partner, own_domain: &str) -> Result<Certificate> {
    let text = text::decode(&text::read(&partner.certificate)?)
        .map_err(|(line, cause)| anyhow!("line {line}: {cause}"))?;
    let KmsMessage::Init(mut kms) =
        KmsMessage::decode(text.as_bytes()).map_err(|it| anyhow!(it))?
    else {
        bail!("it is neither a <KmsCertificate> nor a KMS's answer to init");
    };
    if !partner.domains.is_empty() {
        kms.domains = partner.domains.clone();
    }
    kms.uid_form = partner.uid_form.unwrap_or(kms.uid_form);
    ensure!(!kms.domains.is_empty(), "it lists no domain; add domains = [\"partner.example\"]");
    if let Some(odd) = kms.domains.iter().find(|it| check_domain(it).is_none()) {
        bail!("it lists {odd:.80?}, which is no domain; add domains = [\"partner.example\"]");
    }
    ensure!(!kms.lists(own_domain), "it is for {own_domain}, which only our own KMS serves");
    Ok(*kms)
}
