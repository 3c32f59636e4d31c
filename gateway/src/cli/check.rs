//! `sightline check`

use std::io::{self, Write};
use std::path::PathBuf;

use crate::cluster;
use crate::config::Config;
use crate::identity::Provider;
use crate::keys::{Centre, unix_now};
use crate::store::{Store, StoreError};
use crate::tls::{Acceptor, Mutual};

/// Validate a configuration file, its store, its keys and its certificate, changing nothing
#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

/// Runs the command.
pub async fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(&args.config)?;
    let centre = Centre::existing(&config)?;
    let store = match &config.cluster.database {
        Some(url) => {
            let kms = centre.as_ref().map(cluster::kms);
            Store::check_database(url, &config.domain, kms.as_deref()).await
        }
        None => Store::check(&config.store).await,
    };
    match store {
        // A file is often checked away from the machine that it is meant for.
        Err(away @ (StoreError::Missing(_) | StoreError::Unreachable(_) | StoreError::Silent)) => {
            eprintln!("warning: {away}")
        }
        outcome => outcome?,
    }
    let keys = describe_keys(&config, centre);
    match &config.tls {
        Some(files) if !files.certificate.exists() && !files.key.exists() => {
            eprintln!("warning: there is no certificate at {}", files.certificate.display())
        }
        Some(files) => {
            let acceptor = Acceptor::new(files)?;
            acceptor.warning().iter().for_each(|it| eprintln!("warning: {it}"));
            Mutual::new(acceptor, &config.partners)?;
        }
        None => {}
    }
    config.oidc.as_ref().map(Provider::new).transpose()?;
    let Config { domain, http, sip, media, .. } = &config;
    let outside_browsers = !http.listen.ip().is_loopback() || !http.origins.is_empty();
    if outside_browsers && media.webrtc_listen.ip().is_loopback() {
        eprintln!("warning: media.webrtc_listen is on loopback, so other machines get no video");
    }
    if !http.listen.ip().is_loopback() && !http.tls && http.origins.is_empty() {
        eprintln!("warning: the console is plain HTTP, so passwords travel in the clear");
    }
    let sip: Vec<_> = sip.listen.iter().map(ToString::to_string).collect();
    let sip = config.serves_sip().then(|| format!("SIP on {}, ", sip.join(" and ")));
    let monp = config.off_network.listen.map(|it| format!("MONP on {it}, "));
    Ok(writeln!(
        io::stdout(),
        "{} is valid: domain {domain}, console on {}, {}WebRTC on {}{keys}",
        args.config.display(),
        http.listen,
        sip.into_iter().chain(monp).collect::<String>(),
        media.webrtc_listen,
    )?)
}

/// A line for our KMS and for each partner's, each after a line break.
fn describe_keys(config: &Config, centre: Option<Centre>) -> String {
    let Some(centre) = centre else {
        let file = config.keys_file();
        eprintln!("warning: there is no {}, so the service makes new secrets", file.display());
        return String::new();
    };
    let line = |kms: &sightline_security::Certificate| {
        let state = if kms.valid.contains(&unix_now()) { "" } else { ", revoked or out of date" };
        let (uri, period, domains) = (&kms.uri, kms.period, kms.domains.join(" and "));
        format!("\nKMS {uri} for {domains}: period {period} s, {}{state}", kms.fingerprint())
    };
    [centre.certificate()].into_iter().chain(centre.trusted()).map(line).collect()
}
