//! Sending and receiving keys in one identity's name (TS 33.180 5.2).

use std::{iter, time::Duration};

use crate::{
    Certificate, KeyError, KeySet, Purpose, TrafficKey, UidForm,
    eccsi::{self, SIGNATURE_LEN},
    key::hash,
    mikey::{IMessage, Name, Parameters, ntp, require},
};

/// How far the time of a PCK's or a CSK's message may be from ours.
pub const MAX_SKEW: Duration = Duration::from_secs(300);

/// One identity's key sets, and the certificates that it trusts.
#[derive(Debug)]
pub struct Keyring {
    user: String,
    home: Certificate,
    trusted: Vec<Certificate>,
    sets: Vec<KeySet>,
}

/// A key that has been received.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Opened {
    /// A GMK has its GMK-ID.
    pub key: TrafficKey,
    /// The hash of the signed octets, for a replay cache. The signature itself can be varied.
    pub fingerprint: [u8; 32],
    /// The groups that a GMK is for, if its sender named any.
    pub groups: Vec<String>,
    /// From when it is used, in Unix seconds.
    pub activation: u64,
    /// Whether a GMK is shared with a security gateway.
    pub security_gateway: bool,
}

/// What a GMK's message says about it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GroupTerms {
    /// The groups that it is for.
    pub groups: Vec<String>,
    /// Whether it is shared with a security gateway (TS 33.180 7.3.3.3).
    pub security_gateway: bool,
}

impl Keyring {
    /// `home` has issued the `sets` to `user`. The `trusted` KMSs serve other domains.
    pub fn new(
        user: &str,
        home: Certificate,
        trusted: Vec<Certificate>,
        sets: Vec<KeySet>,
    ) -> Self {
        Self { user: user.into(), home, trusted, sets }
    }

    /// The URI of its identity.
    pub fn user(&self) -> &str {
        &self.user
    }

    /// Its key sets.
    pub fn sets(&self) -> &[KeySet] {
        &self.sets
    }

    /// The signed I_MESSAGE that carries `key` to the user `to`. A GMK goes under the recipient's
    /// GUK-ID, with key parameters that name its `group`.
    pub fn seal(
        &self,
        to: &str,
        key: &TrafficKey,
        group: Option<&str>,
        unix_now: u64,
        seed: [u8; 32],
    ) -> Result<Vec<u8>, KeyError> {
        let groups = group.into_iter().map(str::to_owned).collect();
        self.seal_on(to, key, GroupTerms { groups, security_gateway: false }, unix_now, seed)
    }

    /// Whether the keys for `user` end at a security gateway.
    pub fn is_behind_gateway(&self, user: &str) -> bool {
        self.trusted.iter().any(|kms| kms.security_gateway && kms.lists(domain_of(user)))
    }

    /// As [`Self::seal`], with all that is said about a GMK.
    pub fn seal_on(
        &self,
        to: &str,
        key: &TrafficKey,
        terms: GroupTerms,
        unix_now: u64,
        seed: [u8; 32],
    ) -> Result<Vec<u8>, KeyError> {
        let own = self.set_at(unix_now)?;
        let foreign = self.foreign_kms_of(to, unix_now);
        let (kms, form) = foreign.map_or((&self.home, own.form), |kms| (kms, kms.uid_form));
        self.check_validity(kms, unix_now)?;
        let uid = kms.uid(to, kms.period_at(unix_now));
        let encapsulated = kms.encryption.encapsulate(&form.spell(&uid), key.secret());
        let encapsulated = encapsulated.ok_or(KeyError::InvalidKey("PubEncKey"))?;

        let is_gmk = key.id.is_for(Purpose::Group);
        let csb_id = if is_gmk { key.salted(key.id, to) } else { key.id };
        let parameters = is_gmk.then(|| {
            let GroupTerms { groups, security_gateway } = terms;
            let parameters = Parameters { groups, security_gateway, ..Parameters::default() };
            parameters.protect(key.secret(), csb_id, unix_now, &seed)
        });
        let message = IMessage {
            csb_id,
            time: ntp(unix_now),
            rand: &key.rand,
            initiator: Name::Uri(self.user.as_bytes()),
            responder: Name::Uri(to.as_bytes()),
            initiator_kms: self.home.uri.as_bytes(),
            responder_kms: kms.uri.as_bytes(),
            encapsulated: &encapsulated,
            parameters: parameters.as_deref(),
        };
        let signed = message.signed_octets()?;
        let signature = own.signer.sign(&signed, &seed);
        Ok([signed, signature.ok_or(KeyError::InvalidKey("UserSigningKeySSK"))?].concat())
    }

    /// The key in an I_MESSAGE that signalling says is `from` that user. The cheap checks come
    /// first, and only a signed message costs a pairing. The caller keeps the replay cache.
    pub fn open(
        &self,
        message: &[u8],
        from: &str,
        purpose: Purpose,
        unix_now: u64,
    ) -> Result<Opened, KeyError> {
        let (octets, message) = (message, IMessage::parse(message)?);
        let sent = message.unix_time(unix_now);
        require(message.csb_id.is_for(purpose), KeyError::WrongPurpose)?;
        let kms = self.sender_kms(message.initiator_kms, from, unix_now)?;
        require(message.responder_kms == self.home.uri.as_bytes(), KeyError::UnknownKms)?;
        self.check_validity(kms, unix_now)?;
        let sender = kms.uid(from, kms.period_at(sent));
        let recipient = self.home.uid(&self.user, self.home.period_at(sent));
        require(names(message.responder, &self.user, &recipient), KeyError::WrongRecipient)?;
        require(names(message.initiator, from, &sender), KeyError::WrongSender)?;
        let fresh = sent.abs_diff(unix_now) <= MAX_SKEW.as_secs();
        require(fresh || purpose == Purpose::Group, KeyError::Stale)?;

        let own = self.set_at(sent)?;
        let (signed, signature) = octets.split_at(octets.len() - SIGNATURE_LEN);
        require(is_signed(kms, &sender, signed, signature), KeyError::BadSignature)?;
        let identifier = own.form.spell(&recipient);
        let secret = self.home.encryption.decapsulate(&identifier, message.encapsulated, &own.rsk);
        let secret = secret.ok_or(KeyError::Undecryptable)?;
        let mut key = TrafficKey::new(message.csb_id, &secret, message.rand.to_vec());

        // A PCK's or a CSK's parameters add nothing, and one vendor's call a live key revoked.
        let mut parameters = Parameters::default();
        if purpose == Purpose::Group {
            key.id = key.salted(key.id, &self.user);
            if let Some(data) = message.parameters {
                parameters = Parameters::read(data, &secret)?;
            }
        }
        let Parameters { revoked, security_gateway, activation, expiry, groups } = parameters;
        require(!revoked, KeyError::Revoked)?;
        require(expiry == 0 || unix_now < expiry, KeyError::Expired)?;
        let activation = if activation == 0 { sent } else { activation };
        Ok(Opened { key, fingerprint: *hash(&[signed]), groups, activation, security_gateway })
    }

    fn set_at(&self, unix: u64) -> Result<&KeySet, KeyError> {
        let period = self.home.period_at(unix);
        self.sets.iter().find(|set| set.period == period).ok_or(KeyError::NoKeyForPeriod)
    }

    fn check_validity(&self, peers: &Certificate, unix_now: u64) -> Result<(), KeyError> {
        let valid = self.home.valid.contains(&unix_now) && peers.valid.contains(&unix_now);
        require(valid, KeyError::CertificateExpired)
    }

    fn is_home(&self, domain: &str) -> bool {
        domain.eq_ignore_ascii_case(domain_of(&self.user)) || self.home.lists(domain)
    }

    /// The trusted KMS that lists this user's domain; of several, one that is valid.
    fn foreign_kms_of(&self, user: &str, unix_now: u64) -> Option<&Certificate> {
        let domain = domain_of(user);
        let serving = self.trusted.iter().filter(|kms| kms.lists(domain) && !self.is_home(domain));
        serving.min_by_key(|kms| !kms.valid.contains(&unix_now))
    }

    /// The KMS called `uri`, if it may speak for `from`. A partner's KMS can issue keys in any
    /// name, so it is believed only about its own domains, and never about ours.
    fn sender_kms(&self, uri: &[u8], from: &str, unix_now: u64) -> Result<&Certificate, KeyError> {
        let domain = domain_of(from);
        let unclaimed = self.foreign_kms_of(from, unix_now).is_none();
        let foreign = self.trusted.iter().map(|kms| {
            let serves = kms.lists(domain) || kms.domains.is_empty() && unclaimed;
            (kms, serves && !self.is_home(domain))
        });
        let named = iter::once((&self.home, unclaimed))
            .chain(foreign)
            .filter(|(kms, _)| kms.uri.as_bytes() == uri);
        let best = named.min_by_key(|(kms, serves)| (!serves, !kms.valid.contains(&unix_now)));
        let (kms, serves) = best.ok_or(KeyError::UnknownKms)?;
        require(serves, KeyError::WrongKms).map(|()| kms)
    }
}

fn names(name: Name<'_>, uri: &str, uid: &[u8; 32]) -> bool {
    match name {
        Name::Uri(named) => named == uri.as_bytes(),
        Name::Hidden(named) => UidForm::ALL.iter().any(|form| form.spell(uid) == named),
    }
}

/// Tries each form of the UID, and then also without the two octets of the SIGN payload's header,
/// which some vendors leave out. Those octets have only one value that parses.
fn is_signed(kms: &Certificate, uid: &[u8; 32], signed: &[u8], signature: &[u8]) -> bool {
    [signed, &signed[..signed.len() - 2]].iter().any(|covered| {
        let mut identifiers = UidForm::ALL.iter().map(|form| form.spell(uid));
        identifiers.any(|it| eccsi::verify(&kms.authentication, &it, covered, signature))
    })
}

/// The host of a SIP URI.
fn domain_of(uri: &str) -> &str {
    let host = uri.split_once('@').or(uri.split_once(':')).map_or(uri, |(_, host)| host);
    host.split([':', ';', '?']).next().unwrap_or(host)
}

#[cfg(test)]
mod outside_tests;
#[cfg(test)]
mod tests;
