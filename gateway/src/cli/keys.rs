//! `sightline keys`

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use sightline_wire::xml::KmsResponse;

use crate::{config::Config, keys::Centre};

/// Show what is public about the key management server
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print its certificate, for a partner's system to trust
    Certificate {
        /// The configuration file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<()> {
    let Command::Certificate { config } = args.command;
    let mut config = Config::load(&config)?;
    // Partners name each other's files before they have swapped them.
    config.keys.trusted.clear();
    let centre = Centre::existing(&config)?.with_context(|| {
        format!("there is no {} yet; the service makes it", config.keys_file().display())
    })?;
    Ok(writeln!(io::stdout(), "{}", KmsResponse::certificate_file(centre.certificate()))?)
}
