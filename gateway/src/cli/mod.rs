//! The command line.

mod aliases;
mod audit;
mod backup;
mod calls;
mod check;
mod demo;
mod groups;
mod import;
mod init;
mod keys;
mod listing;
mod manual;
mod rights;
mod serve;
mod store;
mod tokens;
mod unit;
mod users;
mod xml;

use clap::{Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

/// A 3GPP MCVideo system with a dispatcher console in the browser
#[derive(Parser)]
#[command(name = "sightline", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Init(init::Args),
    Serve(serve::Args),
    Check(check::Args),
    Users(users::Args),
    Groups(groups::Args),
    Aliases(aliases::Args),
    Xml(xml::Args),
    Audit(audit::Args),
    Calls(calls::Args),
    Tokens(tokens::Args),
    Keys(keys::Args),
    Store(store::Args),
    Backup(backup::BackupArgs),
    Restore(backup::RestoreArgs),
    Unit(Box<unit::Args>),
    Completions(manual::Completions),
    Manual(manual::Manual),
}

impl Cli {
    /// Runs the chosen command.
    pub async fn run(self) -> anyhow::Result<()> {
        match self.command {
            Command::Demo(args) => demo::run(args).await,
            Command::Serve(args) => serve::run(args).await,
            Command::Unit(args) => unit::run(*args).await,
            Command::Completions(args) => args.run(),
            Command::Manual(args) => args.run(),
            Command::Init(args) => init::run(args).await,
            Command::Check(args) => check::run(args).await,
            Command::Users(args) => users::run(args).await,
            Command::Groups(args) => groups::run(args).await,
            Command::Aliases(args) => aliases::run(args).await,
            Command::Xml(args) => xml::run(args).await,
            Command::Audit(args) => audit::run(args).await,
            Command::Calls(args) => calls::run(args).await,
            Command::Tokens(args) => tokens::run(args).await,
            Command::Store(args) => store::run(args).await,
            Command::Backup(args) => backup::back_up(args).await,
            Command::Restore(args) => backup::restore(args).await,
            Command::Keys(args) => keys::run(args),
        }
    }
}

/// Resolves on Ctrl-C, or when a service manager asks the process to stop.
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
