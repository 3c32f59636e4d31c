//! A key management server's master secrets, and the keys that it issues (TS 33.180 5.3).

use std::fmt;

use zeroize::Zeroizing;

use crate::{Certificate, KeyError, KeySet, Keyring, eccsi, key::hmac, sakke};

/// The master secrets and their certificate.
pub struct Kms {
    z: sakke::MasterSecret,
    ksak: eccsi::Secret,
    certificate: Certificate,
}

impl Kms {
    /// New master secrets. `seed` must come from a cryptographic generator.
    pub fn generate(uri: &str, period_seconds: u64, seed: [u8; 32]) -> Self {
        let (seed, mut counter) = (Zeroizing::new(seed), 0_u64);
        let mut draw = || {
            counter += 1;
            hmac(&*seed, &[b"master secret", &counter.to_be_bytes()])
        };
        loop {
            let mut z = Zeroizing::new([0; 128]);
            z.as_chunks_mut().0.iter_mut().for_each(|block| *block = *draw());
            // q has 1022 bits, so three draws in five are below it.
            z[0] >>= 2;
            if let Ok(kms) = Self::restore(uri, period_seconds, &*z, &*draw()) {
                return kms;
            }
        }
    }

    /// The KMS that has these [`Self::secrets`].
    pub fn restore(uri: &str, period: u64, z: &[u8], ksak: &[u8]) -> Result<Self, KeyError> {
        let bad_z = KeyError::InvalidKey("SAKKE master secret");
        let z = sakke::MasterSecret::read(z).ok_or(bad_z)?;
        let ksak = eccsi::Secret::read(ksak).ok_or(KeyError::InvalidKey("ECCSI master secret"))?;
        let certificate =
            Certificate::of(uri, period, z.public_key().ok_or(bad_z)?, ksak.public_key());
        Ok(Self { z, ksak, certificate })
    }

    /// z and KSAK. Whoever has them can read and forge every key message.
    pub fn secrets(&self) -> [Zeroizing<Vec<u8>>; 2] {
        [self.z.write(), self.ksak.write()]
    }

    /// What others need in order to trust it.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// To set its domains, offset or form of UID before any key is issued.
    pub fn certificate_mut(&mut self) -> &mut Certificate {
        &mut self.certificate
    }

    /// A user's keys for one period. Only a UID that cancels z has none.
    pub fn issue(&self, user: &str, period: u64, seed: [u8; 32]) -> Option<KeySet> {
        let Certificate { uid_form, authentication, .. } = &self.certificate;
        let identifier = uid_form.spell(&self.certificate.uid(user, period));
        Some(KeySet {
            period,
            form: *uid_form,
            rsk: self.z.issue(&identifier)?.into(),
            signer: eccsi::Signer::issue(&self.ksak, authentication, &identifier, &seed)?,
        })
    }

    /// A user's keys for [`Certificate::periods_around`] that time.
    pub fn keyring(
        &self,
        user: &str,
        trusted: &[Certificate],
        unix_now: u64,
        seed: [u8; 32],
    ) -> Keyring {
        let periods = self.certificate.periods_around(unix_now);
        let sets = periods.filter_map(|period| self.issue(user, period, seed)).collect();
        Keyring::new(user, self.certificate.clone(), trusted.to_vec(), sets)
    }
}

impl fmt::Debug for Kms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "KMS {:?}", self.certificate.uri)
    }
}
