//! A KMS's certificate, its key periods and its users' UIDs (TS 33.180 D.3.2, F.2.1).

use std::{
    fmt,
    ops::{Range, RangeInclusive},
};

use base64::{Engine, prelude::BASE64_STANDARD};

use crate::{KeyError, eccsi, key::hash, sakke};

/// NTP's seconds at the start of Unix time.
pub const NTP_AT_UNIX_EPOCH: u64 = 2_208_988_800;

/// For this many seconds on each side of a roll-over, the keys of both periods are held.
const OVERLAP: u64 = 2 * 86_400;

/// How a KMS spells a UID as the identifier of ECCSI and SAKKE. Vendors differ.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum UidForm {
    /// The 32 octets.
    #[default]
    Raw,
    /// 44 characters of base64.
    Base64,
    /// 64 lower-case hex digits.
    Hex,
}

impl UidForm {
    /// The most common first.
    pub const ALL: [Self; 3] = [Self::Raw, Self::Base64, Self::Hex];

    /// `raw`, `base64` or `hex`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Raw => "raw",
            Self::Base64 => "base64",
            Self::Hex => "hex",
        }
    }

    /// The form with that [`Self::name`].
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.name().eq_ignore_ascii_case(name))
    }

    pub(crate) fn spell(self, uid: &[u8; 32]) -> Vec<u8> {
        match self {
            Self::Raw => uid.to_vec(),
            Self::Base64 => BASE64_STANDARD.encode(uid).into(),
            Self::Hex => hex::encode(uid).into(),
        }
    }
}

/// All that is public about a KMS.
#[derive(Clone)]
pub struct Certificate {
    /// Its name in messages and UIDs.
    pub uri: String,
    /// The length of a key period, in seconds.
    pub period: u64,
    /// When period 0 began, in NTP's seconds.
    pub offset: u64,
    /// The domains of its users.
    pub domains: Vec<String>,
    /// When it holds, in Unix seconds.
    pub valid: Range<u64>,
    /// The form in which keys are sent to its users.
    pub uid_form: UidForm,
    /// `IsSecurityGateway`: keys for its users end at a gateway, and not at their devices.
    pub security_gateway: bool,
    /// Z
    pub(crate) encryption: sakke::PublicKey,
    /// KPAK
    pub(crate) authentication: eccsi::Point,
}

impl Certificate {
    /// Checks the public keys Z and KPAK, which takes some milliseconds. It has no offset and no
    /// domains, and always holds.
    pub fn new(uri: &str, period: u64, z: &[u8], kpak: &[u8]) -> Result<Self, KeyError> {
        let encryption = sakke::PublicKey::read(z);
        Ok(Self::of(
            uri,
            period,
            encryption.ok_or(KeyError::InvalidKey("PubEncKey"))?,
            eccsi::Point::read(kpak).ok_or(KeyError::InvalidKey("PubAuthKey"))?,
        ))
    }

    pub(crate) fn of(uri: &str, period: u64, z: sakke::PublicKey, kpak: eccsi::Point) -> Self {
        Self {
            uri: uri.into(),
            period,
            offset: 0,
            domains: Vec::new(),
            valid: 0..u64::MAX,
            uid_form: UidForm::Raw,
            security_gateway: false,
            encryption: z,
            authentication: kpak,
        }
    }

    /// Z, SAKKE's public key.
    pub fn encryption_key(&self) -> Vec<u8> {
        self.encryption.write()
    }

    /// KPAK, ECCSI's public key.
    pub fn authentication_key(&self) -> Vec<u8> {
        self.authentication.write()
    }

    /// SHA-256 of Z and KPAK, for people to compare.
    pub fn fingerprint(&self) -> String {
        hex::encode(*hash(&[&self.encryption_key(), &self.authentication_key()]))
    }

    /// The number of the key period at a Unix time.
    pub fn period_at(&self, unix: u64) -> u64 {
        unix.saturating_add(NTP_AT_UNIX_EPOCH).saturating_sub(self.offset) / self.period.max(1)
    }

    /// The Unix time at which a key period begins.
    pub fn start_of(&self, period: u64) -> u64 {
        let ntp = period.saturating_mul(self.period).saturating_add(self.offset);
        ntp.saturating_sub(NTP_AT_UNIX_EPOCH)
    }

    /// The periods whose keys a user holds: the present one, and a neighbour within two days.
    pub fn periods_around(&self, unix: u64) -> RangeInclusive<u64> {
        let overlap = OVERLAP.min(self.period);
        self.period_at(unix.saturating_sub(overlap))..=self.period_at(unix.saturating_add(overlap))
    }

    /// F.2.1.2: a user's identity in one key period.
    pub fn uid(&self, user: &str, period: u64) -> [u8; 32] {
        let mut input = vec![0];
        let mut append = |value: &[u8]| {
            input.extend_from_slice(value);
            input.extend_from_slice(&(value.len() as u16).to_be_bytes());
        };
        ["MIKEY-SAKKE-UID", user, &self.uri].map(str::as_bytes).into_iter().for_each(&mut append);
        for number in [self.period, self.offset, period] {
            append(&number.to_be_bytes()[(number.leading_zeros() as usize / 8).min(7)..]);
        }
        *hash(&[&input])
    }

    /// Whether `domain` is one of its domains.
    pub fn lists(&self, domain: &str) -> bool {
        self.domains.iter().any(|it| it.eq_ignore_ascii_case(domain))
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "certificate of {:?} for {:?}", self.uri, self.domains)
    }
}
