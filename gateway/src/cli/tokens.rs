//! `sightline tokens`

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};
use sightline_shared::history::ApiToken;
use sightline_wire::McVideoId;

use crate::{
    config::Config,
    history::rfc_3339,
    store::{AuditEntry, Store},
};

/// Make, list and revoke the tokens with which programs use the HTTP and WebSocket API
#[derive(clap::Args)]
pub struct Args {
    /// The configuration file (required)
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make a token that acts as a user, and print it. It cannot be shown again
    Add {
        /// A bare name or a SIP URI
        user: String,
        /// What it is for
        #[arg(long)]
        name: String,
        /// How long it lasts [default: until it is revoked]
        #[arg(long)]
        days: Option<u32>,
    },
    /// List the tokens
    List {
        /// Print an array of objects with the keys id, name, user, created, expires, used and valid
        #[arg(long)]
        json: bool,
    },
    /// Revoke a token, and close its WebSockets
    Revoke {
        /// Its ID in the list
        id: String,
    },
}

/// Runs the command.
pub async fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.config.context("--config FILE is required")?)?;
    let store = Store::of(&config).await?;
    let outcome = obey(args.command, &store, &config.domain).await;
    store.close().await;
    outcome
}

async fn obey(command: Command, store: &Store, domain: &str) -> Result<()> {
    let mut out = io::stdout();
    match command {
        Command::Add { user, name, days } => {
            let user = McVideoId::from_input(&user, domain).with_context(|| format!("{user:?}"))?;
            let made = store.add_token(&user, &name, days).await?;
            record(store, "add-token", &user).await?;
            eprintln!("The token {} acts as {user}. It cannot be shown again.", made.id);
            writeln!(out, "{}", made.token.unwrap_or_default())?;
        }
        Command::List { json: true } => {
            writeln!(out, "{}", serde_json::to_string_pretty(&store.tokens().await?)?)?
        }
        Command::List { json: false } => {
            for ApiToken { id, name, user, expires, used, valid, .. } in store.tokens().await? {
                let when = |at: Option<u64>| at.map_or("never".into(), rfc_3339);
                let (used, expires) = (when(used), when(expires));
                let state = if valid { "valid" } else { "lapsed" };
                writeln!(out, "{id}  {user}  {state}  used {used}  expires {expires}  {name}")?;
            }
        }
        Command::Revoke { id } => {
            // The input is not quoted, since it may be the token itself.
            let user = store.revoke_token(id.trim()).await?;
            let user = user.context("no token has that ID; `sightline tokens list` shows them")?;
            record(store, "revoke-token", &user).await?;
        }
    }
    Ok(())
}

async fn record(store: &Store, action: &str, user: &McVideoId) -> Result<()> {
    Ok(store.record(&AuditEntry::allowed("command-line", action, user.as_str())).await?)
}
