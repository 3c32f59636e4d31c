//! `sightline groups`

mod list;
mod settings;

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use sightline_calls::Group;
use sightline_wire::McVideoId;

use self::settings::{GroupFlags, MemberFlags};
use super::administration::{new_id, parse_id, record, refuse_strangers};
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
    let outcome = execute(args.command, &store, &config.domain).await;
    store.close().await;
    outcome
}

async fn execute(command: Command, store: &Store, domain: &str) -> Result<()> {
    let (action, done, id) = match command {
        Command::Add(Change { group, flags }) => {
            let id = new_id(&group, domain)?;
            let mut group = Group::new(id.clone(), id.name());
            configure(&mut group, flags)?;
            store.add_group(&group).await?;
            ("add-group", "Added", id)
        }
        Command::Set(Change { group, flags }) => {
            let id = parse_id(&group, domain)?;
            store.edit_group(&id, |group| configure(group, flags)).await?;
            ("change-group", "Changed", id)
        }
        Command::Remove { group } => {
            let id = parse_id(&group, domain)?;
            store.remove_group(&id).await?;
            ("remove-group", "Removed", id)
        }
        Command::Member { group, users, remove, flags } => {
            let users = users.iter().map(|user| parse_id(user, domain)).collect::<Result<_>>()?;
            let group = parse_id(&group, domain)?;
            if remove {
                return remove_members(store, &group, &users).await;
            }
            refuse_strangers(store, domain, &users).await?;
            return set_members(store, &group, &users, &flags).await;
        }
        Command::List { json } => {
            let groups = store.load_directory().await?.groups;
            return if json { list::json(&groups) } else { list::text(&groups) };
        }
    };
    record(store, action, &id).await?;
    Ok(writeln!(io::stdout(), "{done} {id}.")?)
}

fn configure(group: &mut Group, flags: GroupFlags) -> Result<()> {
    flags.apply(group);
    ensure!(
        group.max_participants.is_none_or(|most| group.minimum_to_start < most),
        "no call could start: --max-participants must be above --minimum-to-start, which does \
         not count the caller"
    );
    Ok(())
}

async fn set_members(
    store: &Store,
    id: &McVideoId,
    users: &BTreeSet<McVideoId>,
    flags: &MemberFlags,
) -> Result<()> {
    let edit = |group: &mut Group| {
        let before = group.members.clone();
        users.iter().for_each(|user| flags.apply(group.members.entry(user.clone()).or_default()));
        anyhow::Ok(before)
    };
    let before = store.edit_group(id, edit).await?;
    let mut report = String::new();
    for user in users {
        let (action, done) = if before.contains_key(user) {
            ("change-member", format!("Changed {user} in"))
        } else {
            ("add-member", format!("Added {user} to"))
        };
        record(store, &format!("{action}:{}", id.name()), user).await?;
        report += &format!("{done} {id}.\n");
    }
    Ok(write!(io::stdout(), "{report}")?)
}

async fn remove_members(store: &Store, id: &McVideoId, users: &BTreeSet<McVideoId>) -> Result<()> {
    let edit = |group: &mut Group| {
        for user in users {
            ensure!(group.members.remove(user).is_some(), "{user} is not a member of {id}");
        }
        Ok(())
    };
    store.edit_group(id, edit).await?;
    for user in users {
        record(store, &format!("remove-member:{}", id.name()), user).await?;
    }
    Ok(users.iter().try_for_each(|user| writeln!(io::stdout(), "Removed {user} from {id}."))?)
}
