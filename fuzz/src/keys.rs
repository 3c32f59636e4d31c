//! Key messages, and a KMS's documents.

use std::sync::LazyLock;

use sightline_security::{IMessage, KeySet, Keyring, Kms, Purpose, TrafficKey};
use sightline_wire::xml::{KmsMessage, KmsResponse};

const NOW: u64 = 1_900_000_000;
const USER: &str = "sip:ann@a.example";
const PURPOSES: [Purpose; 3] = [Purpose::Group, Purpose::Private, Purpose::ClientServer];

static KMS: LazyLock<Kms> = LazyLock::new(|| Kms::generate("kms.a.example", 2_592_000, [1; 32]));
static KEYRING: LazyLock<Keyring> = LazyLock::new(|| KMS.keyring(USER, &[], NOW, [2; 32]));

/// An I_MESSAGE that the user sent to themself, or a KMS's response.
pub fn keys(input: &[u8]) {
    if let Ok(message) = IMessage::parse(input) {
        let written = [message.signed_octets().unwrap(), vec![0; 129]].concat();
        assert_eq!(IMessage::parse(&written), Ok(message));
        for purpose in PURPOSES {
            // Only the seeds are signed.
            let opened = KEYRING.open(input, USER, purpose, NOW);
            assert!(opened.into_iter().all(|it| it.key == key(purpose)));
        }
    }
    match KmsMessage::decode(input) {
        Ok(KmsMessage::Init(kms)) => {
            KmsMessage::decode(KmsResponse::certificate_file(&kms).as_bytes()).unwrap();
            let last = *kms.periods_around(NOW).end();
            let _ = (kms.start_of(last), kms.uid(USER, last));
        }
        Ok(KmsMessage::KeyProv(sets)) => {
            let _ = sets.first().map(|it| KeySet::validate(KMS.certificate(), &it.user, &it.keys));
        }
        _ => {}
    }
}

fn key(purpose: Purpose) -> TrafficKey {
    TrafficKey::generate(purpose, |it| it.fill(3))
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let kms = KMS.certificate();
    let response = KmsResponse { kms, user: USER, url: "/", unix_now: NOW };
    let documents = [
        response.init(),
        response.key_prov(&[KEYRING.sets()[0].export()]),
        response.cert_cache(1, std::slice::from_ref(kms)),
        response.error(403, "no"),
    ];
    let seal = |it| KEYRING.seal(USER, &key(it), Some("sip:g@a.example"), NOW, [4; 32]).unwrap();
    PURPOSES.map(seal).into_iter().chain(documents.map(String::into_bytes)).collect()
}
