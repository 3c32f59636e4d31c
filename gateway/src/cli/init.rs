//! `sightline init`

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use sightline_wire::McVideoId;

use crate::config::{Config, check_domain};
use crate::keys::Centre;
use crate::store::{PasswordHash, Role, Store, User, random_password};

/// Create a configuration file, a store and a first administrator
#[derive(clap::Args)]
pub struct Args {
    /// The folder to put them in; it is created if need be
    dir: PathBuf,
    /// Users are sip:NAME@DOMAIN
    #[arg(long, default_value = "sightline.example", value_parser = parse_domain)]
    domain: String,
}

fn parse_domain(text: &str) -> Result<String, &'static str> {
    check_domain(text).ok_or("expected a domain name such as example.org")
}

/// Runs the command.
pub async fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::new(&args.domain);
    let (config_path, store_path) = (args.dir.join("sightline.toml"), args.dir.join(&config.store));
    let placed = Config { store: store_path.clone(), ..config.clone() };
    let keys_path = placed.keys_file();
    for path in [&config_path, &store_path, &keys_path] {
        let free = path.symlink_metadata().is_err();
        ensure!(free, "{} exists already, and init never overwrites", path.display());
    }
    let password = random_password();
    let id = McVideoId::new("admin", &config.domain)?;
    let admin = User::new(id.clone(), "Administrator", Role::Admin, &password);
    let hash = PasswordHash::new(&password).await?;

    fs::create_dir_all(&args.dir)
        .with_context(|| format!("cannot create the folder {}", args.dir.display()))?;
    let store = Store::create(&store_path).await?;
    store.add_users(&[(admin, hash)]).await?;
    store.close().await;
    Centre::create(&placed)?;
    File::create_new(&config_path)
        .and_then(|mut file| file.write_all(config.to_toml().as_bytes()))
        .with_context(|| format!("cannot write {}", config_path.display()))?;

    let (config_path, store_path) = (config_path.display(), store_path.display());
    let mut out = io::stdout();
    writeln!(out, "Created {config_path} and {store_path}.")?;
    writeln!(out, "Back up {}: every user's keys come from it.\n", keys_path.display())?;
    writeln!(out, "User: {}\nPassword: {password}\n", id.name())?;
    writeln!(out, "The password is shown only now. Start the service with:")?;
    Ok(writeln!(out, "  sightline serve --config {config_path}")?)
}
