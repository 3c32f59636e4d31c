use std::{fs, os::unix::fs::PermissionsExt};

use sightline_security::{Purpose, TrafficKey};
use sightline_wire::xml::KmsResponse;
use tempfile::TempDir;

use super::*;
use crate::config::{Config, Partner};

fn site(domain: &str) -> (TempDir, Config) {
    let (folder, mut config) = (TempDir::new().unwrap(), Config::new(domain));
    config.store = folder.path().join("sightline.db");
    (folder, config)
}

fn refusal(config: &Config) -> String {
    format!("{:#}", Centre::open(config).err().unwrap())
}

async fn next(supply: &mut Supply) -> Arc<Keyring> {
    supply.changed().await.unwrap();
    supply.borrow_and_update().clone().unwrap()
}

#[test]
fn the_secrets_are_made_once_and_a_bad_file_is_left_as_it_is() {
    let (folder, config) = site("a.example");
    let (path, fingerprint) = (config.keys_file(), |it: Centre| it.certificate().fingerprint());
    let first = fingerprint(Centre::open(&config).unwrap());
    assert_eq!(fingerprint(Centre::open(&config).unwrap()), first);
    assert!(Centre::create(&config).is_err());
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);

    let good = fs::read_to_string(&path).unwrap();
    let flipped = if &good[99..100] == "0" { "1" } else { "0" };
    for (text, mode, cause) in [
        (good.clone(), 0o640, "chmod 600"),
        (good.clone(), 0o604, "chmod 600"),
        (String::new(), 0o600, "damaged"),
        (good[..300].into(), 0o600, "damaged"),
        ([&good[..99], flipped, &good[100..]].concat(), 0o600, "damaged"),
        (good.replace("secrets 1", "secrets 2"), 0o600, "later release"),
    ] {
        fs::write(&path, &text).unwrap();
        fs::set_permissions(&path, PermissionsExt::from_mode(mode)).unwrap();
        let error = refusal(&config);
        assert!(error.contains(cause) && !error.contains(&good[40..60]), "{error}");
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    }
}

#[tokio::test]
async fn users_of_two_systems_that_trust_each_other_exchange_a_key() {
    let [(_a, mut ours), (_b, mut theirs)] = ["a.example", "b.example"].map(site);
    let [our_file, their_file] = [&ours, &theirs].map(|config| {
        let certificate = config.store.with_extension("xml");
        let text = KmsResponse::certificate_file(Centre::open(config).unwrap().certificate());
        fs::write(&certificate, text).unwrap();
        Partner { certificate, domains: Vec::new(), uid_form: None }
    });
    ours.keys.trusted = vec![our_file.clone()];
    assert!(refusal(&ours).contains("only our own KMS serves"));
    (ours.keys.trusted, theirs.keys.trusted) = (vec![their_file], vec![our_file]);

    let ann = next(&mut Centre::open(&ours).unwrap().supply("sip:ann@a.example")).await;
    let bob = next(&mut Centre::open(&theirs).unwrap().supply("sip:bob@b.example")).await;
    let (key, now) = (TrafficKey::generate(Purpose::Private, rand::fill), unix_now());
    let message = ann.seal(bob.user(), &key, None, now, rand::random()).unwrap();
    let opened = compute(move || bob.open(&message, ann.user(), Purpose::Private, now)).await;
    assert_eq!(opened.unwrap().key, key);
}

#[tokio::test]
async fn a_supply_is_renewed_ahead_of_each_period_until_it_is_dropped() {
    let (_folder, mut config) = site("a.example");
    config.keys.period = Duration::from_secs(1);
    let (before, centre) = (unix_now(), Centre::open(&config).unwrap());
    let mut supply = centre.supply("sip:ann@a.example");
    let last = |keyring: Arc<Keyring>| keyring.sets().last().unwrap().period();
    let first = last(next(&mut supply).await);
    assert!(first > centre.certificate().period_at(before));
    assert!(last(next(&mut supply).await) > first);
    drop(supply);
    while Arc::strong_count(&centre.kms) > 1 {
        tokio::task::yield_now().await;
    }
}

#[tokio::test]
async fn an_old_account_with_a_name_of_the_service_gets_no_keys() {
    let (_folder, config) = site("a.example");
    let server = Server::new(Centre::open(&config).unwrap());
    for (name, status) in [("mcvideo", 403), ("mcvideo-gms", 403), ("mcvideos", 200)] {
        let user = sightline_wire::McVideoId::new(name, "a.example").unwrap();
        assert_eq!(server.answer(&user, &format!("{PATH}keyprov")).await.status(), status);
    }
}
