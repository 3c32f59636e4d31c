use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::json;

use super::{jwt::PublicKey, *};
use crate::store::{Directory, Role, User};

fn ann() -> McVideoId {
    "sip:ann@a.example".parse().unwrap()
}

fn enter(roster: &Roster, revoked_ms: i64) {
    let users = vec![User { revoked_ms, ..User::new(ann(), "Ann", Role::Unit, "") }];
    roster.set_directory(Directory { revision: 0, users, groups: vec![], aliases: vec![] });
}

fn new_key() -> SigningKey {
    SigningKey::new(&SigningKey::generate().unwrap()).unwrap()
}

/// An issuer, and a token of Ann's for the service.
fn issuer() -> (Identity, String) {
    let identity = Identity {
        domain: "a.example".into(),
        key: new_key(),
        roster: Roster::new().into(),
        provider: None,
    };
    enter(&identity.roster, 0);
    let token = identity.issue(&identity.account(&ann()).unwrap(), "c", &[Scope::Service]).unwrap();
    (identity, token)
}

#[test]
fn a_token_is_good_for_its_scope_until_it_expires_or_is_revoked() {
    let ((identity, token), now) = (issuer(), SystemTime::now());
    let verify = |scope, now| identity.verify(&token, scope, now);
    assert_eq!(verify(Scope::Service, now), Ok(ann()));
    assert_eq!(verify(Scope::KeyManagement, now), Err(Denial::Lacks(Scope::KeyManagement)));
    assert_eq!(verify(Scope::Service, now + LIFETIME), Err(Denial::Invalid("has expired")));
    enter(&identity.roster, 1);
    assert!(matches!(verify(Scope::Service, now), Err(Denial::Invalid(_))));
}

#[test]
fn no_other_key_or_algorithm_is_believed() {
    let (identity, token) = issuer();
    let payload = token.split('.').nth(1).unwrap();
    let headed = |alg| {
        let header = BASE64.encode(json!({ "alg": alg, "kid": identity.key.id }).to_string());
        format!("{header}.{payload}")
    };
    let PublicKey::Es256(point) = identity.key.public() else { panic!() };
    let public_as_secret = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &point);
    let tag = ring::hmac::sign(&public_as_secret, headed("HS256").as_bytes());
    let mut other = new_key();
    other.id = identity.key.id.clone();
    for bad in [
        format!("{}.", headed("none")),
        format!("{}.", headed("ES256")),
        format!("{}.{}", headed("HS256"), BASE64.encode(tag)),
        other.sign(&serde_json::from_slice(&BASE64.decode(payload).unwrap()).unwrap()).unwrap(),
    ] {
        let outcome = identity.verify(&bad, Scope::Service, SystemTime::now());
        assert_eq!(outcome, Err(Denial::Invalid("is not signed by a known key")));
    }
}

#[test]
fn a_token_with_any_character_changed_is_invalid() {
    let ((identity, token), mut random) = (issuer(), StdRng::seed_from_u64(1));
    for at in 0..token.len() {
        let mut bad = token.clone();
        bad.replace_range(at..=at, &char::from(random.random::<u8>()).to_string());
        let outcome = identity.verify(&bad, Scope::Service, SystemTime::now());
        assert_eq!(outcome.is_ok(), bad == token, "{bad}");
    }
}

#[test]
fn secrets_go_only_over_tls_or_loopback() {
    for good in ["https://a.example/t", "http://localhost:1", "http://127.0.0.1", "http://[::1]"] {
        assert!(parse_url(good).is_ok(), "{good}");
    }
    for bad in ["http://a.example", "http://localhost.example", "https://u:p@a.example", "a:1", ""]
    {
        assert!(parse_url(bad).is_err(), "{bad}");
    }
}
