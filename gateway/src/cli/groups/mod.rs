//! `sightline groups`

mod list;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::admin::settings::{GroupFlags, MemberFlags};
use crate::admin::{Admin, Draft, Fault};
use crate::config::Config;
use crate::store::Store;

/// Add, change and list groups and their members
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// The configuration file (required)
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Add a group without members
    Add(Change),
    /// Change a group's settings
    Set(Change),
    /// Remove a group
    Remove {
        /// A bare name or a SIP URI
        group: String,
    },
    /// Add members to a group, change their settings, or remove them
    Member {
        /// A bare name or a SIP URI
        group: String,
        /// Bare names or SIP URIs
        #[arg(value_name = "USER", required = true)]
        users: Vec<String>,
        /// Take them out of the group
        #[arg(long, conflicts_with = "MemberFlags")]
        remove: bool,
        #[command(flatten)]
        flags: MemberFlags,
    },
    /// List the groups and their members, with the settings that are not the default
    List {
        /// Print an array of objects with the keys id, name, members and one for each setting
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
struct Change {
    /// A bare name or a SIP URI
    group: String,
    #[command(flatten)]
    flags: GroupFlags,
}

/// Runs the command.
pub async fn run(args: Args) -> Result<()> {
    // clap cannot require an option that may stand on either side of the subcommand.
    let config = Config::load(&args.config.context("--config FILE is required")?)?;
    let store = Store::of(&config).await?;
    let outcome = execute(args.command, Admin::command_line(&store, &config)).await;
    store.close().await;
    outcome
}

async fn execute(command: Command, admin: Admin<'_>) -> Result<()> {
    if let Command::List { json } = command {
        let groups = admin.store.load_directory().await?.groups;
        return if json { list::json(&groups) } else { list::text(&groups) };
    }
    let report = admin.amend(|draft| edit(&command, draft)).await?;
    Ok(write!(io::stdout(), "{report}")?)
}

/// Gives the lines to print.
fn edit(command: &Command, draft: &mut Draft) -> Result<String, Fault> {
    match command {
        Command::Add(Change { group, flags }) => {
            let group = draft.add_group(&draft.id(group)?)?;
            flags.apply(group).map(|()| format!("Added {}.\n", group.id))
        }
        Command::Set(Change { group, flags }) => {
            let group = draft.group(&draft.id(group)?)?;
            flags.apply(group).map(|()| format!("Changed {}.\n", group.id))
        }
        Command::Remove { group } => Ok(format!("Removed {}.\n", draft.remove_group(group)?)),
        Command::Member { group, users, remove, flags } => {
            let (id, mut report) = (draft.id(group)?, String::new());
            for user in draft.ids(users)? {
                let was_member = draft.set_member(&id, &user, (!remove).then_some(flags))?;
                report += &match (remove, was_member) {
                    (true, true) => format!("Removed {user} from {id}.\n"),
                    (false, true) => format!("Changed {user} in {id}.\n"),
                    (false, false) => format!("Added {user} to {id}.\n"),
                    (true, false) => {
                        return Err(Fault::Invalid(format!("{user} is not a member of {id}")));
                    }
                };
            }
            Ok(report)
        }
        Command::List { .. } => Ok(String::new()),
    }
}
