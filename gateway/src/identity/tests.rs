use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::json;

use super::{jwt::PublicKey, *};
use crate::{
    store::{Directory, Role, User},
    tls::Trust,
};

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

#[test]
fn a_providers_key_counts_only_for_its_own_use_and_algorithm() {
    let rsa = |key: &str, value: &str| {
        let mut jwk = json!({ "kty": "RSA", "n": "AAEC", "e": "AQAB" });
        jwk[key] = value.into();
        PublicKey::read(&jwk)
    };
    assert!(matches!(rsa("use", "sig"), Some(PublicKey::Rs256(key)) if key.n == [1, 2]));
    for (key, value) in [("use", "enc"), ("alg", "HS256"), ("kty", "oct"), ("n", "?")] {
        assert!(rsa(key, value).is_none(), "{key}");
    }
}

/// A source whose endpoint gives these bodies in turn, and the last for ever, with a count of them.
async fn endpoint(bodies: Vec<String>) -> (Tokens, Arc<AtomicUsize>) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = parse_url(&format!("http://{}", listener.local_addr().unwrap())).unwrap();
    let asked = Arc::new(AtomicUsize::new(0));
    let count = asked.clone();
    tokio::spawn(async move {
        let answer = service_fn(|_| async {
            let body = bodies[count.fetch_add(1, Relaxed).min(bodies.len() - 1)].clone();
            anyhow::Ok(hyper::Response::new(body))
        });
        while let Ok((stream, _)) = listener.accept().await {
            let _ = http1::Builder::new().serve_connection(TokioIo::new(stream), answer).await;
        }
    });
    (
        Tokens::endpoint(HttpClient::new(Trust::default()), (url, "test"), ann(), "secret".into()),
        asked,
    )
}

fn lasting(token: &str, seconds: u64) -> String {
    json!({ "access_token": token, "expires_in": seconds }).to_string()
}

#[tokio::test]
async fn each_scope_has_its_own_token_until_that_runs_out() {
    let (tokens, _) = endpoint(vec![lasting("a", 0), lasting("b", 3600), lasting("c", 3600)]).await;
    let mut got = String::new();
    for scope in [Scope::Service, Scope::Service, Scope::KeyManagement, Scope::Service] {
        got += &tokens.get(scope).await.unwrap();
    }
    assert_eq!(got, "abcb");
}

#[tokio::test]
async fn a_token_is_renewed_before_it_expires_and_kept_if_that_fails() {
    let (tokens, asked) = endpoint(vec![lasting("a", 6), "down".into()]).await;
    while asked.load(Relaxed) < 2 {
        assert_eq!(tokens.get(Scope::Service).await.unwrap(), "a");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

#[tokio::test]
async fn a_bad_answer_from_a_token_endpoint_is_named() {
    for (body, cause) in [
        ("<html>".into(), "is no token endpoint"),
        (" ".repeat(2 << 20), "over 1 MiB"),
        (lasting("a\r\nb", 60), "one word"),
    ] {
        let error = endpoint(vec![body]).await.0.get(Scope::Service).await.unwrap_err();
        assert!(format!("{error:#}").contains(cause), "{error:#}");
    }
}
