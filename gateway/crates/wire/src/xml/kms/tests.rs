use std::sync::LazyLock;

use proptest::{collection::vec, prelude::*, sample::Index};
use sightline_security::{KeySet, Kms};

use super::*;

const ANN: &str = "sip:ann@a.example";

static KMS: LazyLock<Kms> = LazyLock::new(|| {
    let mut kms = Kms::generate("kms.a.example", 600, [1; 32]);
    let certificate = kms.certificate_mut();
    (certificate.offset, certificate.uid_form) = (7, UidForm::Hex);
    (certificate.domains, certificate.valid) = (vec!["a.example".into()], 60..86_400);
    kms
});
static KEYS: LazyLock<String> =
    LazyLock::new(|| response().key_prov(&[KMS.issue(ANN, 9, [2; 32]).unwrap().export()]));

fn response() -> KmsResponse<'static> {
    KmsResponse { kms: KMS.certificate(), user: ANN, url: "https://a.example/", unix_now: 0 }
}

/// The certificate in a document, written again.
fn reread(document: &str) -> Result<String, String> {
    let KmsMessage::Init(read) = KmsMessage::decode(document.as_bytes())? else { panic!() };
    Ok(KmsResponse::certificate_file(&read))
}

#[test]
fn a_certificate_reads_the_same_in_each_spelling() {
    let file = KmsResponse::certificate_file(KMS.certificate());
    let (z, bare) = (hex::encode_upper(KMS.certificate().encryption_key()), file.split_once('\n'));
    for document in [
        file.clone(),
        response().init(),
        format!("<SignedKmsCertificate>{}<Signature/></SignedKmsCertificate>", bare.unwrap().1),
        file.replace(&z, &format!("\n {}\r\n {}\n", z[..64].to_lowercase(), &z[64..])),
        file.replace("00:01:00Z", "00:01:00").replace("02T00:00:00Z", "02T01:00:00.5+01:00"),
        file.replace("<Revoked>false</Revoked>", "").replace("<ParameterSet>1</ParameterSet>", ""),
    ] {
        assert_eq!(reread(&document).as_ref(), Ok(&file), "{document}");
    }
    assert!(reread(&file.replace(">false<", ">1<")).unwrap().contains("<Revoked>true<"));
}

#[test]
fn a_bad_certificate_is_refused_by_its_element() {
    let file = KmsResponse::certificate_file(KMS.certificate());
    for (good, bad, cause) in [
        ("Format>2<", "Format>1<", "<UserIdFormat> is not 2"),
        ("Period>600<", "Period>0<", "<UserKeyPeriod> is 0"),
        ("Period>600<", "Period>10 min<", "<UserKeyPeriod> is not a whole number"),
        ("<PubEncKey>04", "<PubEncKey>05", "PubEncKey is not a valid key"),
        ("<PubAuthKey>04", "<PubAuthKey>0400", "PubAuthKey is not a valid key"),
        ("<PubAuthKey>04", "<PubAuthKey>4", "<PubAuthKey> is not pairs of hex"),
        ("kms.a.example", "", "<KmsUri> is missing"),
        ("<Revoked>", "<KmsUri>b</KmsUri><Revoked>", "<KmsUri> is repeated"),
        ("1970-01-02", "02/01/1970", "<ValidTo> is not a time"),
    ] {
        let error = reread(&file.replace(good, bad)).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn keys_a_cache_and_an_error_are_read_back() {
    let decode = |text: String| KmsMessage::decode(text.as_bytes());
    let Ok(KmsMessage::KeyProv(sets)) = decode(KEYS.clone()) else { panic!() };
    assert!(KeySet::validate(KMS.certificate(), &sets[0].user, &sets[0].keys).is_ok());

    let cache = response().cert_cache(3, &[KMS.certificate().clone(), KMS.certificate().clone()]);
    let Ok(KmsMessage::CertCache(cache)) = decode(cache.replacen(">600<", ">0<", 1)) else {
        panic!()
    };
    assert!(matches!(cache[..], [Err(_), Ok(_)]));
    let error = decode(response().error(403, "no"));
    assert!(matches!(error, Ok(KmsMessage::Error(text)) if text == "403 no"));
    let wrapped = KEYS.replace("</UserDecryptKey>", "<EncryptedKey/></UserDecryptKey>");
    assert!(decode(wrapped).is_err_and(|it| it.contains("transport key")));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, ..crate::testing::seeded() })]

    #[test]
    fn a_damaged_response_is_read_or_refused_without_quoting_a_key(
        of_keys: bool,
        damage in vec((any::<Index>(), 32..127_u8), 1..3),
    ) {
        let mut bytes = if of_keys { KEYS.clone() } else { response().init() }.into_bytes();
        damage.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
        let cause = KmsMessage::decode(&bytes).err().unwrap_or_default();
        prop_assert!(cause.split(|it: char| !it.is_ascii_hexdigit()).all(|it| it.len() < 8));
    }
}
