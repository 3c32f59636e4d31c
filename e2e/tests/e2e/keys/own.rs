//! The gateway's KMS, over HTTP.

use std::net::SocketAddr;

use anyhow::{Result, bail};
use sightline_e2e::{Site, api};
use sightline_security::{
    Certificate, KeySet, Keyring, Kms, NTP_AT_UNIX_EPOCH, Purpose, TrafficKey,
};
use sightline_wire::xml::{KmsMessage, KmsResponse};

use super::*;
use crate::access::{KEYS, SERVICE, serve, token};

/// Someone with a token, at the KMS.
pub struct Asker(SocketAddr, String);

impl Asker {
    pub fn new(http: SocketAddr, user: &str) -> Result<Self> {
        Ok(Self(http, token(http, user, KEYS)?))
    }

    fn ask(&self, request: &str) -> Result<(u16, Vec<u8>)> {
        let (path, bearer) = (format!("{PATH}/{request}"), format!("Bearer {}", self.1));
        let response = api::request(self.0, "POST", &path, &[("Authorization", &bearer)], "")?;
        assert_eq!(response.headers()["cache-control"], "no-store");
        Ok((response.status().as_u16(), response.into_body()))
    }

    fn read(&self, request: &str) -> Result<KmsMessage> {
        KmsMessage::decode(&self.ask(request)?.1).map_err(anyhow::Error::msg)
    }

    fn certificate(&self) -> Result<Certificate> {
        let KmsMessage::Init(kms) = self.read("init")? else { bail!("no certificate") };
        Ok(*kms)
    }

    /// The key sets in the answer, if they are valid for `user`.
    fn keys(&self, request: &str, user: &str) -> Result<Vec<KeySet>> {
        let KmsMessage::KeyProv(sets) = self.read(request)? else { bail!("no keys") };
        let kms = self.certificate()?;
        sets.iter().map(|it| Ok(KeySet::validate(&kms, user, &it.keys)?)).collect()
    }

    pub fn keyring(&self, user: &str) -> Result<Keyring> {
        let KmsMessage::CertCache(cache) = self.read("certcache/0")? else { bail!("no cache") };
        let trusted = cache.into_iter().flatten().collect();
        Ok(Keyring::new(user, self.certificate()?, trusted, self.keys("keyprov", user)?))
    }
}

fn exchange_a_key(from: &Keyring, to: &Keyring) -> Result<()> {
    let key = TrafficKey::generate(Purpose::Private, |it| it.fill(7));
    let message = from.seal(to.user(), &key, None, now(), [1; 32])?;
    assert_eq!(to.open(&message, from.user(), Purpose::Private, now())?.key, key);
    Ok(())
}

#[test]
fn a_user_gets_only_their_own_keys_for_nearby_periods_and_not_too_often() -> Result<()> {
    let site = Site::new()?;
    site.add_user("ann", "admin")?;
    let (service, http, _) = serve(&site)?;
    let ann = Asker::new(http, "ann")?;
    let kms = ann.certificate()?;
    let present = kms.period_at(now());
    let at = |period| {
        let ntp = (kms.start_of(period) + NTP_AT_UNIX_EPOCH) as u32;
        format!("keyprov/sip%3Aann%40demo.example/{ntp:08X}00000000")
    };
    for period in present - 1..=present + 1 {
        let sets = ann.keys(&at(period), ANN)?;
        assert_eq!(sets.iter().map(KeySet::period).collect::<Vec<_>>(), [period]);
        assert!(!service.log().to_lowercase().contains(&hex::encode(&*sets[0].export().ssk)));
    }
    assert!(ann.keys(&format!("keyprov/{ANN}"), ANN)?.iter().any(|it| it.period() == present));

    let signalling = Asker(http, token(http, "ann", SERVICE)?);
    for (asker, request, status) in [
        (&ann, "keyprov/sip%3Aadmin%40demo.example", 403),
        (&ann, "keyprov/sip:ann@other.example", 403),
        (&ann, "keyprov/sip:mcvideo@demo.example", 403),
        (&ann, "keyprov/%ff%00", 403),
        (&ann, &at(present + 3), 403),
        (&ann, &at(present - 2), 403),
        (&ann, "keyprov/sip:ann@demo.example/tomorrow", 400),
        (&ann, &format!("{}/more", at(present)), 404),
        (&ann, "lookup", 404),
        (&signalling, "keyprov", 403),
        (&Asker(http, "forged".into()), "init", 401),
    ] {
        let (got, body) = asker.ask(request)?;
        assert_eq!(
            (got, String::from_utf8(body)?.contains("KmsKeySet")),
            (status, false),
            "{request}"
        );
    }
    let statuses = (0..30).map(|_| Ok(ann.ask("keyprov")?.0)).collect::<Result<Vec<_>>>()?;
    assert_eq!((statuses[0], statuses[29]), (200, 429));
    Ok(())
}

#[test]
fn keys_outlast_a_restart_and_reach_a_partner_that_is_trusted() -> Result<()> {
    let site = Site::new()?;
    ["ann", "bob"].into_iter().try_for_each(|it| site.add_user(it, "unit"))?;
    let (service, http, _) = serve(&site)?;
    let ann = Asker::new(http, "ann")?.keyring(ANN)?;
    drop(service);

    let (partner, file) =
        (Kms::generate("kms.b", 86_400, [1; 32]), tempfile::NamedTempFile::new()?);
    std::fs::write(&file, KmsResponse::certificate_file(partner.certificate()))?;
    let entry = format!("{{ certificate = {:?}, domains = 'b.example' }}", file.path());
    site.configure("\ntrusted = []", &format!("\ntrusted = [{entry}]"))?;
    let (_service, http, _) = serve(&site)?;
    let asker = Asker::new(http, "bob")?;
    let bob = asker.keyring("sip:bob@demo.example")?;
    let cara = partner.keyring("sip:cara@b.example", &[asker.certificate()?], now(), [2; 32]);
    [(&ann, &bob), (&bob, &cara), (&cara, &bob)]
        .iter()
        .try_for_each(|it| exchange_a_key(it.0, it.1))
}

#[test]
fn a_unit_renews_its_keys_ahead_of_each_period_and_says_when_it_is_refused() -> Result<()> {
    let site = Site::new()?;
    site.configure("period_seconds = 2592000", "period_seconds = 2")?;
    site.add_user("ann", "unit")?;
    let (_service, http, _) = serve(&site)?;
    let (ann, started) = (Asker::new(http, "ann")?, now());
    let (mut unit, _sip) = unit(&format!("http://{http}"), &ann.1)?;
    let mut latest = || {
        let line = unit.next_line("periods=[")?;
        let list = line.split(']').next().unwrap_or_default();
        anyhow::Ok(list.rsplit(' ').next().unwrap_or_default().parse::<u64>()?)
    };
    let first = latest()?;
    assert!(first > ann.certificate()?.period_at(started));
    while latest()? == first {}
    site.run("users disable ann")?;
    let complaint = unit.line_after("answered 401")?;
    assert!(complaint.contains("revoked") && complaint.contains("trying again"), "{complaint}");
    Ok(())
}
