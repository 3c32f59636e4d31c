//! The gateway's own KMS.

use std::sync::Arc;

use anyhow::Result;
use sightline_security::{Certificate, Kms};
use tokio::sync::watch;

use super::{Supply, compute::compute_unhurried, outdated, partners, secrets, unix_now};
use crate::config::Config;

/// The master secrets, and the certificates that this system trusts.
#[derive(Clone)]
pub struct Centre {
    pub(super) kms: Arc<Kms>,
    pub(super) trusted: Arc<[Certificate]>,
}

impl Centre {
    /// Reads the secrets and the partners' certificates. If there are no secrets, it makes them.
    pub fn open(config: &Config) -> Result<Self> {
        let centre = match Self::existing(config)? {
            Some(centre) => centre,
            None => {
                let centre = Self::create(config)?;
                let file = config.keys_file();
                tracing::info!(file = %file.display(), "made the KMS's master secrets; back them up");
                centre
            }
        };
        for kms in centre.trusted.iter().filter(|it| !it.valid.contains(&unix_now())) {
            tracing::warn!(kms = kms.uri, "a trusted certificate is revoked or out of date");
        }
        Ok(centre)
    }

    /// Like [`Self::open`], but it writes nothing, and gives none if there are no secrets yet.
    pub fn existing(config: &Config) -> Result<Option<Self>> {
        let trusted = partners::load(config)?;
        let kms = secrets::load(&config.keys_file(), &uri(config), config.keys.period.as_secs())?;
        Ok(kms.map(|kms| Self::new(config, kms, trusted)))
    }

    /// Makes the secrets. An existing file is an error.
    pub fn create(config: &Config) -> Result<Self> {
        let trusted = partners::load(config)?;
        let kms = secrets::create(&config.keys_file(), &uri(config), config.keys.period.as_secs())?;
        Ok(Self::new(config, kms, trusted))
    }

    fn new(config: &Config, mut kms: Kms, trusted: Vec<Certificate>) -> Self {
        kms.certificate_mut().domains = vec![config.domain.clone()];
        Self { kms: kms.into(), trusted: trusted.into() }
    }

    /// Our own certificate.
    pub fn certificate(&self) -> &Certificate {
        self.kms.certificate()
    }

    /// The partners' certificates.
    pub fn trusted(&self) -> &[Certificate] {
        &self.trusted
    }

    /// The keys of an identity in this process. A task renews them while a receiver is left.
    pub fn supply(&self, user: &str) -> Supply {
        let (sender, supply) = watch::channel(None);
        let (centre, user) = (self.clone(), Arc::<str>::from(user));
        tokio::spawn(async move {
            let renew = async {
                loop {
                    let (Self { kms, trusted }, user, now) =
                        (centre.clone(), user.clone(), unix_now());
                    let issue = move || kms.keyring(&user, &trusted, now, rand::random());
                    sender.send_replace(Some(compute_unhurried(issue).await.into()));
                    outdated(centre.certificate(), centre.certificate().periods_around(now)).await;
                }
            };
            tokio::select! {
                () = renew => {}
                () = sender.closed() => {}
            }
        });
        supply
    }
}

fn uri(config: &Config) -> String {
    format!("kms.{}", config.domain)
}
