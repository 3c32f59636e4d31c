//! `sightline init`

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use sightline_wire::McVideoId;

use crate::config::{Config, TlsFiles, check_domain};
use crate::keys::Centre;
use crate::store::{PasswordHash, Role, Store, User, random_password};
use crate::tls::SelfSigned;

/// Create a configuration file, a store, a certificate and a first administrator
#[derive(clap::Args)]
pub struct Args {
    /// The folder to put them in; it is created if need be
    dir: PathBuf,
    /// Users are sip:NAME@DOMAIN
    #[arg(long, default_value = "sightline.example", value_parser = parse_domain)]
    domain: String,
    /// A name or IP address for the certificate, besides localhost. May be repeated [default: DOMAIN]
    #[arg(long, value_name = "HOST", value_delimiter = ',', value_parser = parse_host)]
    host: Vec<String>,
}

fn parse_host(text: &str) -> Result<String, &'static str> {
    let host = text.trim().trim_matches(['[', ']']).to_ascii_lowercase();
    let valid = rustls::pki_types::ServerName::try_from(host.as_str()).is_ok();
    valid.then_some(host).ok_or("expected a host name or an IP address, without a port")
}

fn create(path: &Path, mode: u32, text: &str) -> anyhow::Result<()> {
    let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))
}

fn parse_domain(text: &str) -> Result<String, &'static str> {
    check_domain(text).ok_or("expected a domain name such as example.org")
}

/// Runs the command.
pub async fn run(args: Args) -> anyhow::Result<()> {
    let (mut config, tls) = (Config::new(&args.domain), TlsFiles::default());
    let (certificate_path, key_path) = (args.dir.join(&tls.certificate), args.dir.join(&tls.key));
    (config.tls, config.http.tls) = (Some(tls), true);
    let (config_path, store_path) = (args.dir.join("sightline.toml"), args.dir.join(&config.store));
    let placed = Config { store: store_path.clone(), ..config.clone() };
    let keys_path = placed.keys_file();
    for path in [&config_path, &store_path, &keys_path, &certificate_path, &key_path] {
        let free = path.symlink_metadata().is_err();
        ensure!(free, "{} exists already, and init never overwrites", path.display());
    }
    let password = random_password();
    let id = McVideoId::new("admin", &config.domain)?;
    let admin = User::new(id.clone(), "Administrator", Role::Admin, &password);
    let hash = PasswordHash::new(&password).await?;
    let mut hosts = args.host;
    hosts.extend(parse_host(&args.domain).ok().filter(|_| hosts.is_empty()));
    hosts.extend(["localhost", "127.0.0.1", "::1"].map(String::from));
    let made = SelfSigned::new(&config.domain, &hosts).context("cannot make a certificate")?;

    fs::create_dir_all(&args.dir)
        .with_context(|| format!("cannot create the folder {}", args.dir.display()))?;
    let store = Store::create(&store_path).await?;
    store.add_users(&[(admin, hash)]).await?;
    store.close().await;
    Centre::create(&placed)?;
    create(&key_path, 0o600, &made.key)?;
    create(&certificate_path, 0o666, &made.certificate)?;
    create(&config_path, 0o666, &config.to_toml())?;

    let (config_path, store_path) = (config_path.display(), store_path.display());
    let mut out = io::stdout();
    writeln!(out, "Created {config_path} and {store_path}.")?;
    writeln!(out, "Back up {}: every user's keys come from it.\n", keys_path.display())?;
    writeln!(out, "{} is self-signed, for {}.", certificate_path.display(), hosts.join(", "))?;
    writeln!(out, "Browsers warn until they trust it. Its SHA-256 is {}.\n", made.fingerprint)?;
    writeln!(out, "User: {}\nPassword: {password}\n", id.name())?;
    writeln!(out, "The password is shown only now. Start the service with:")?;
    Ok(writeln!(out, "  sightline serve --config {config_path}")?)
}
