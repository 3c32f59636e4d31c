//! One identity's keys for one key period (TS 33.180 D.3.3).

use std::{fmt, sync::Arc};

use zeroize::Zeroizing;

use crate::{Certificate, KeyError, UidForm, eccsi, sakke};

/// A key set as it travels from a KMS.
pub struct IssuedKeys {
    /// The key period's number.
    pub period: u64,
    /// UserDecryptKey.
    pub rsk: Zeroizing<Vec<u8>>,
    /// UserSigningKeySSK.
    pub ssk: Zeroizing<Vec<u8>>,
    /// UserPubTokenPVT.
    pub pvt: Vec<u8>,
}

/// A key set that is known to be its user's.
#[derive(Clone)]
pub struct KeySet {
    pub(crate) period: u64,
    /// How the RSK's identifier is spelled, and so those of the KMS's other users.
    pub(crate) form: UidForm,
    pub(crate) rsk: Arc<sakke::ReceiverKey>,
    pub(crate) signer: eccsi::Signer,
}

impl KeySet {
    /// RFC 6507 5.1.2 and RFC 6508 6.1.2, under each form of the UID until one fits. It takes a
    /// pairing for each form tried.
    pub fn validate(kms: &Certificate, user: &str, keys: &IssuedKeys) -> Result<Self, KeyError> {
        let (bad_ssk, bad_rsk) =
            (KeyError::InvalidKey("UserSigningKeySSK"), KeyError::InvalidKey("UserDecryptKey"));
        let ssk = eccsi::Secret::read(&keys.ssk).ok_or(bad_ssk)?;
        let pvt = eccsi::Point::read(&keys.pvt).ok_or(KeyError::InvalidKey("UserPubTokenPVT"))?;
        let rsk = sakke::ReceiverKey::new(sakke::Point::read(&keys.rsk).ok_or(bad_rsk)?);
        let uid = kms.uid(user, keys.period);

        let signer = |form: UidForm| {
            eccsi::Signer::validate(&kms.authentication, &form.spell(&uid), &ssk, pvt)
        };
        let mut forms = UidForm::ALL;
        let (likely, signer) =
            forms.into_iter().find_map(|form| Some((form, signer(form)?))).ok_or(bad_ssk)?;
        forms.sort_by_key(|form| *form != likely);
        let form = forms.into_iter().find(|it| kms.encryption.has_issued(&it.spell(&uid), &rsk));
        Ok(Self { period: keys.period, form: form.ok_or(bad_rsk)?, rsk: rsk.into(), signer })
    }

    /// The key period's number.
    pub fn period(&self) -> u64 {
        self.period
    }

    /// The form of UID that its RSK was issued under.
    pub fn uid_form(&self) -> UidForm {
        self.form
    }

    /// The keys, to be sent to their user.
    pub fn export(&self) -> IssuedKeys {
        IssuedKeys {
            period: self.period,
            rsk: self.rsk.point().write(),
            ssk: self.signer.ssk.write(),
            pvt: self.signer.pvt.write(),
        }
    }
}

impl fmt::Debug for KeySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "keys of period {}", self.period)
    }
}
