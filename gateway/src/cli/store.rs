//! `sightline store`

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::{cluster, config::Config, keys::Centre, store::Store};

/// Move the store
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Copy the SQLite file `store` into the empty PostgreSQL database `cluster.database`
    Copy {
        /// The configuration file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
}

/// Runs the command.
pub async fn run(args: Args) -> Result<()> {
    let Command::Copy { config: path } = args.command;
    let config = Config::load(&path)?;
    let path = path.display();
    ensure!(config.cluster.database.is_some(), "{path} has no cluster.database to copy into");
    let centre = Centre::existing(&config)?;
    let file = Store::open(&config.store).await?;
    let database = Store::of(&config).await?;
    let copied = database.copy_from(&file).await.context("nothing was copied");
    if let (Ok(_), Some(centre)) = (&copied, centre) {
        database.found_cluster(&config.domain, &cluster::kms(&centre)).await?;
    }
    file.close().await;
    database.close().await;
    let mut out = io::stdout().lock();
    for (table, rows) in copied? {
        writeln!(out, "{rows:8}  {table}")?;
    }
    Ok(writeln!(out, "Copied {} into the database.", config.store.display())?)
}
