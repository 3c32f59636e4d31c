//! `sightline aliases`

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use sightline_calls::Alias;
use sightline_wire::McVideoId;

use crate::admin::{Admin, Draft, Fault};
use crate::config::Config;
use crate::store::Store;

/// Add, change and list functional aliases: roles that one user holds at a time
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
    /// Add an alias
    Add(Change),
    /// Change an alias
    Set(Change),
    /// Remove an alias
    Remove {
        /// A bare name or a SIP URI
        alias: String,
    },
    /// List the aliases, and who may hold each
    List {
        /// Print an array of objects with the keys id, name, take_over and users
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
struct Change {
    /// A bare name or a SIP URI
    alias: String,
    /// The name to show
    #[arg(long)]
    name: Option<String>,
    /// Let these users hold it
    #[arg(long, value_name = "USER", value_delimiter = ',')]
    allow: Vec<String>,
    /// No longer let these users hold it
    #[arg(long, value_name = "USER", value_delimiter = ',')]
    deny: Vec<String>,
    /// Whether it can be taken from its holder [default: true]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    take_over: Option<bool>,
}

impl Change {
    fn apply(&self, draft: &mut Draft, id: McVideoId) -> Result<McVideoId, Fault> {
        let (allow, deny) = (draft.ids(&self.allow)?, draft.ids(&self.deny)?);
        let alias = draft.alias(&id)?;
        alias.name = self.name.clone().unwrap_or_else(|| alias.name.clone());
        alias.allow_takeover = self.take_over.unwrap_or(alias.allow_takeover);
        alias.users.extend(allow);
        alias.users.retain(|it| !deny.contains(it));
        Ok(id)
    }
}

/// Runs the command.
pub async fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.config.context("--config FILE is required")?)?;
    let store = Store::of(&config).await?;
    let outcome = execute(args.command, Admin::command_line(&store, &config)).await;
    store.close().await;
    outcome
}

async fn execute(command: Command, admin: Admin<'_>) -> Result<()> {
    let (done, id) = match command {
        Command::Add(change) => {
            let add = |draft: &mut Draft| {
                let id = draft.add_alias(&draft.id(&change.alias)?)?.id.clone();
                change.apply(draft, id)
            };
            ("Added", admin.amend(add).await?)
        }
        Command::Set(change) => {
            ("Changed", admin.amend(|draft| change.apply(draft, draft.id(&change.alias)?)).await?)
        }
        Command::Remove { alias } => ("Removed", admin.amend(|it| it.remove_alias(&alias)).await?),
        Command::List { json } => return list(&admin.store.load_directory().await?.aliases, json),
    };
    Ok(writeln!(io::stdout(), "{done} {id}.")?)
}

fn list(aliases: &[Alias], json: bool) -> Result<()> {
    let mut out = io::stdout().lock();
    if json {
        let objects = aliases.iter().map(|it| {
            let users: Vec<&str> = it.users.iter().map(McVideoId::as_str).collect();
            json!({"id": it.id.as_str(), "name": it.name, "take_over": it.allow_takeover, "users": users})
        });
        return Ok(writeln!(out, "{:#}", objects.collect::<Value>())?);
    }
    for alias in aliases {
        let flag = if alias.allow_takeover { "" } else { "  --take-over=false" };
        writeln!(out, "{}  {}{flag}", alias.id, alias.name)?;
        alias.users.iter().try_for_each(|user| writeln!(out, "  {user}"))?;
    }
    Ok(())
}
