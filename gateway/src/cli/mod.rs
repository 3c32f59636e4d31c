//! The command line.

mod audit;
mod check;
mod init;
mod users;

use clap::{Parser, Subcommand};

/// A 3GPP MCVideo system with a dispatcher console in the browser
#[derive(Parser)]
#[command(name = "sightline", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Args),
    Check(check::Args),
    Users(users::Args),
    Audit(audit::Args),
}

impl Cli {
    /// Runs the chosen command.
    pub async fn run(self) -> anyhow::Result<()> {
        match self.command {
            Command::Init(args) => init::run(args).await,
            Command::Check(args) => check::run(args).await,
            Command::Users(args) => users::run(args).await,
            Command::Audit(args) => audit::run(args).await,
        }
    }
}
