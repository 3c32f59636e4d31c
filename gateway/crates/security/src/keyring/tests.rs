use super::*;
use crate::{KeyError::*, Kms, NTP_AT_UNIX_EPOCH};

const MONTH: u64 = 2_592_000;
/// In the middle of a key period.
const NOW: u64 = 1543 * MONTH + MONTH / 2 - NTP_AT_UNIX_EPOCH;
const SEED: [u8; 32] = [1; 32];
const ANNA: &str = "sip:anna@a.example";
const BERT: &str = "sip:bert@a.example";
const CARA: &str = "sip:cara@b.example";

fn kms(domain: &str) -> Kms {
    let mut kms = Kms::generate(&format!("kms.{domain}"), MONTH, *hash(&[domain.as_bytes()]));
    kms.certificate_mut().domains = vec![domain.into()];
    kms
}

fn pair(now: u64) -> [Keyring; 2] {
    let kms = kms("a.example");
    [ANNA, BERT].map(|user| kms.keyring(user, &[], now, SEED))
}

fn key(purpose: Purpose) -> TrafficKey {
    TrafficKey::generate(purpose, |it| it.fill(0x5a))
}

/// What `to` makes of a PCK that `from` sends.
fn send(from: &Keyring, to: &Keyring, now: u64) -> Result<TrafficKey, KeyError> {
    let message = from.seal(to.user(), &key(Purpose::Private), None, now, SEED)?;
    to.open(&message, from.user(), Purpose::Private, now).map(|it| it.key)
}

fn signed_by(sender: &Keyring, message: &IMessage<'_>) -> Vec<u8> {
    let signed = message.signed_octets().unwrap();
    let signature = sender.sets[0].signer.sign(&signed, &SEED).unwrap();
    [signed, signature].concat()
}

#[test]
fn a_key_of_each_purpose_arrives() {
    let [anna, bert] = pair(NOW);
    for purpose in [Purpose::Private, Purpose::ClientServer, Purpose::Group] {
        let group = (purpose == Purpose::Group).then_some("sip:fire@a.example");
        let message = anna.seal(BERT, &key(purpose), group, NOW, SEED).unwrap();
        let opened = bert.open(&message, ANNA, purpose, NOW + 1).unwrap();
        assert_eq!((opened.key, opened.activation), (key(purpose), NOW));
        assert_eq!(opened.groups, Vec::from_iter(group));
        let on_the_wire = IMessage::parse(&message).unwrap().csb_id;
        assert_eq!(on_the_wire != key(purpose).id, purpose == Purpose::Group);
    }
}

#[test]
fn each_refusal_names_its_cause() {
    let [anna, bert] = pair(NOW);
    let message = anna.seal(BERT, &key(Purpose::Private), None, NOW, SEED).unwrap();
    let open = |message: &[u8], now| bert.open(message, ANNA, Purpose::Private, now).err();
    assert_eq!([NOW - 300, NOW + 300].map(|now| open(&message, now)), [None; 2]);
    assert_eq!([NOW - 301, NOW + 301].map(|now| open(&message, now)), [Some(Stale); 2]);
    assert_eq!(bert.open(&message, BERT, Purpose::Private, NOW), Err(WrongSender));
    assert_eq!(anna.open(&message, ANNA, Purpose::Private, NOW), Err(WrongRecipient));
    assert_eq!(bert.open(&message, ANNA, Purpose::Group, NOW), Err(WrongPurpose));

    let parsed = IMessage::parse(&message).unwrap();
    assert_eq!(open(&signed_by(&bert, &parsed), NOW), Some(BadSignature));
    let for_anna = anna.seal(ANNA, &key(Purpose::Private), None, NOW, SEED).unwrap();
    let encapsulated = IMessage::parse(&for_anna).unwrap().encapsulated;
    for (changed, cause) in [
        (IMessage { encapsulated, ..parsed }, Undecryptable),
        (IMessage { initiator_kms: b"other", ..parsed }, UnknownKms),
        (IMessage { responder_kms: b"other", ..parsed }, UnknownKms),
        (IMessage { initiator: Name::Hidden(&[0; 32]), ..parsed }, WrongSender),
        (IMessage { responder: Name::Hidden(&[0; 32]), ..parsed }, WrongRecipient),
    ] {
        assert_eq!(open(&signed_by(&anna, &changed), NOW), Some(cause));
    }
}

#[test]
fn no_octet_of_a_message_can_be_changed() {
    let [anna, bert] = pair(NOW);
    let message = anna.seal(BERT, &key(Purpose::Group), Some("sip:g@a"), NOW, SEED).unwrap();
    for index in (0..40).chain((40..message.len()).step_by(7)) {
        let mut changed = message.clone();
        changed[index] ^= 1 << (index % 8);
        assert!(bert.open(&changed, ANNA, Purpose::Group, NOW).is_err(), "octet {index}");
    }
}

#[test]
fn another_signature_leaves_the_fingerprint() {
    let [anna, bert] = pair(NOW);
    let [first, second, later] = [(NOW, 1), (NOW, 2), (NOW + 1, 1)].map(|(now, seed)| {
        let message = anna.seal(BERT, &key(Purpose::Private), None, now, [seed; 32]).unwrap();
        (bert.open(&message, ANNA, Purpose::Private, NOW).unwrap().fingerprint, message)
    });
    assert!(first.0 == second.0 && first.1 != second.1 && first.0 != later.0);
}

#[test]
fn a_gmk_is_judged_by_its_parameters_and_a_pck_is_not() {
    let [anna, bert] = pair(NOW);
    let open = |purpose, parameters: Parameters, now| {
        let message = anna.seal(BERT, &key(purpose), None, NOW, SEED).unwrap();
        let message = IMessage::parse(&message).unwrap();
        let data = parameters.protect(key(purpose).secret(), message.csb_id, NOW, &SEED);
        let message = signed_by(&anna, &IMessage { parameters: Some(&data), ..message });
        bert.open(&message, ANNA, purpose, now).map(|it| it.activation)
    };
    let lasting = || Parameters { activation: NOW + 5, expiry: NOW + 9000, ..Default::default() };
    let revoked = || Parameters { revoked: true, ..Default::default() };
    assert_eq!(open(Purpose::Group, lasting(), NOW + 8999), Ok(NOW + 5));
    assert_eq!(open(Purpose::Group, lasting(), NOW + 9000), Err(Expired));
    assert_eq!(open(Purpose::Group, revoked(), NOW), Err(Revoked));
    assert_eq!(open(Purpose::Private, revoked(), NOW), Ok(NOW));
}

#[test]
fn both_periods_are_held_near_a_roll_over() {
    let (boundary, key) = (NOW + MONTH / 2, key(Purpose::Private));
    let ([early, _], [anna, _], [_, bert]) = (pair(NOW), pair(boundary - 60), pair(boundary + 60));
    assert_eq!([&early, &anna, &bert].map(|it| it.sets().len()), [1, 2, 2]);
    assert_eq!(early.seal(BERT, &key, None, boundary, SEED), Err(NoKeyForPeriod));
    for sent in [boundary - 1, boundary] {
        let message = anna.seal(BERT, &key, None, sent, SEED).unwrap();
        assert!(bert.open(&message, ANNA, Purpose::Private, boundary + 60).is_ok());
    }
}

#[test]
fn a_key_crosses_the_end_of_ntps_first_era() {
    let wrap = (1 << 32) - NTP_AT_UNIX_EPOCH;
    let [anna, bert] = pair(wrap);
    for (sent, now) in [(wrap - 5, wrap + 5), (wrap + 5, wrap - 5)] {
        let message = anna.seal(BERT, &key(Purpose::Private), None, sent, SEED).unwrap();
        assert_eq!(bert.open(&message, ANNA, Purpose::Private, now).unwrap().activation, sent);
    }
}

#[test]
fn a_partner_is_believed_only_about_its_own_domains() {
    let (ours, mut theirs) = (kms("a.example"), kms("b.example"));
    let certificate = theirs.certificate_mut();
    (certificate.period, certificate.offset, certificate.uid_form) = (86_400, 77, UidForm::Hex);
    certificate.valid = 0..NOW + 10;
    let anna = ours.keyring(ANNA, &[theirs.certificate().clone()], NOW, SEED);
    let of_theirs = |user| theirs.keyring(user, &[ours.certificate().clone()], NOW, SEED);
    let cara = of_theirs(CARA);
    assert_eq!(send(&anna, &cara, NOW), Ok(key(Purpose::Private)));
    assert_eq!(send(&cara, &anna, NOW), Ok(key(Purpose::Private)));
    assert_eq!(send(&anna, &cara, NOW + 10), Err(CertificateExpired));
    assert_eq!(send(&cara, &ours.keyring(BERT, &[], NOW, SEED), NOW), Err(UnknownKms));
    for forged in [BERT, "sip:bert@A.Example;x=b.example", "sip:dora@c.example"] {
        assert_eq!(send(&of_theirs(forged), &anna, NOW), Err(WrongKms), "{forged}");
    }
}

#[test]
fn issued_keys_are_validated_under_each_form_of_uid() {
    let mut kms = kms("a.example");
    let (public, period) = (kms.certificate().clone(), kms.certificate().period_at(NOW));
    for form in UidForm::ALL {
        kms.certificate_mut().uid_form = form;
        let [anna, bert] = [ANNA, BERT].map(|user| {
            let keys = kms.issue(user, period, SEED).unwrap().export();
            let set = KeySet::validate(&public, user, &keys).unwrap();
            assert_eq!(set.uid_form(), form);
            Keyring::new(user, public.clone(), Vec::new(), vec![set])
        });
        assert_eq!(send(&anna, &bert, NOW), Ok(key(Purpose::Private)));
    }
    let [mut annas, berts] = [ANNA, BERT].map(|it| kms.issue(it, period, SEED).unwrap().export());
    let refusal = |keys: &_| KeySet::validate(&public, ANNA, keys).err();
    assert_eq!(refusal(&berts), Some(InvalidKey("UserSigningKeySSK")));
    annas.rsk = berts.rsk;
    assert_eq!(refusal(&annas), Some(InvalidKey("UserDecryptKey")));
}

#[test]
fn the_secrets_restore_the_kms_and_are_never_printed() {
    let kms = kms("a.example");
    let [z, ksak] = kms.secrets();
    let restored = Kms::restore("kms.a.example", MONTH, &z, &ksak).unwrap();
    assert_eq!(restored.certificate().fingerprint(), kms.certificate().fingerprint());
    assert!(format!("{kms:?} {:?}", kms.keyring(ANNA, &[], NOW, SEED)).len() < 200);
}

#[test]
fn a_name_too_long_for_a_message_is_refused() {
    let sealed = pair(NOW)[0].seal(&"x".repeat(70_000), &key(Purpose::Private), None, NOW, SEED);
    assert!(matches!(sealed, Err(Malformed(_))));
}
