//! `sightline users`

use std::collections::HashMap;
use std::io::{self, BufRead, Read, Write};
use std::path::PathBuf;

use anyhow::Context;

use super::{import, rights};
use crate::admin::{Admin, Draft, check_password};
use crate::config::Config;
use crate::store::{Directory, MAX_PASSWORD_BYTES, Role, Store, random_password};

/// Add, import, list and disable users, and set their passwords and rights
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
    /// Add a user with the rights of a role
    Add {
        #[command(flatten)]
        account: Account,
        /// The display name [default: the ID's name]
        #[arg(long)]
        name: Option<String>,
        /// What the user is there for
        #[arg(long, value_enum, ignore_case = true, default_value = "unit")]
        role: Role,
    },
    /// Add and update users from a CSV file, all or nothing
    ///
    /// Its columns are id, name, role, groups and password, and only id is required.
    Import(import::Args),
    /// Change a user's display name or role
    Set {
        /// A bare name or a SIP URI
        id: String,
        /// The display name
        #[arg(long)]
        name: Option<String>,
        /// The role. The rights in which it differs from the old one change with it
        #[arg(long, value_enum, ignore_case = true)]
        role: Option<Role>,
    },
    /// Remove a user, also from groups and aliases
    Remove {
        /// A bare name or a SIP URI
        id: String,
    },
    /// Set a user's password, for both the console and SIP, and end their sessions and tokens
    Password(Account),
    /// Shut a user out, and end their sessions, registrations, calls and tokens
    Disable {
        /// A bare name or a SIP URI
        id: String,
    },
    /// Let a disabled user back in
    Enable {
        /// A bare name or a SIP URI
        id: String,
    },
    /// Print a user's rights, after any changes
    Rights(rights::Args),
    /// List the users
    List {
        /// Print an array of objects with the keys id, name, role and groups, and disabled if true
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
struct Account {
    /// A bare name or a SIP URI
    id: String,
    /// Read the password from the first line of standard input, instead of making one up
    #[arg(long)]
    password_stdin: bool,
}

/// Runs the command.
pub async fn run(args: Args) -> anyhow::Result<()> {
    // clap cannot require an option that may stand on either side of the subcommand.
    let config = Config::load(&args.config.context("--config FILE is required")?)?;
    let store = Store::of(&config).await?;
    let outcome = execute(args.command, Admin::command_line(&store, &config)).await;
    store.close().await;
    outcome
}

async fn execute(command: Command, admin: Admin<'_>) -> anyhow::Result<()> {
    let done = match command {
        Command::Add { account, name, role } => {
            let password = account.password()?;
            let add = |draft: &mut Draft| {
                let user = draft.add_user(&draft.id(&account.id)?, role)?;
                user.name = name.as_deref().unwrap_or(&user.name).trim().into();
                Ok(user.id.clone())
            };
            let id = admin.amend_with_password(&password, add).await?;
            return account.report(&format!("Added {id} as {}.", role.as_str()), &password);
        }
        Command::Password(account) => {
            let password = account.password()?;
            let id = admin.amend_with_password(&password, |draft| draft.id(&account.id)).await?;
            return account.report(&format!("Set the password of {id}."), &password);
        }
        Command::Set { id, name, role } => {
            let edit = |draft: &mut Draft| {
                let user = draft.user(&draft.id(&id)?)?;
                user.name = name.as_deref().unwrap_or(&user.name).trim().into();
                user.set_role(role.unwrap_or(user.role));
                Ok(format!("Changed {}.", user.id))
            };
            admin.amend(edit).await?
        }
        Command::Remove { id } => {
            format!("Removed {}.", admin.amend(|it| it.remove_user(&id)).await?)
        }
        Command::Disable { id } => set_disabled(admin, &id, true).await?,
        Command::Enable { id } => set_disabled(admin, &id, false).await?,
        Command::Import(args) => return import::run(args, admin).await,
        Command::Rights(args) => return rights::run(args, admin).await,
        Command::List { json } => return list(&admin.store.load_directory().await?, json),
    };
    Ok(writeln!(io::stdout(), "{done}")?)
}

async fn set_disabled(admin: Admin<'_>, id: &str, disabled: bool) -> anyhow::Result<String> {
    let state = if disabled { "disabled" } else { "enabled" };
    let edit = |draft: &mut Draft| {
        let user = draft.user(&draft.id(id)?)?;
        Ok(match user.set_disabled(disabled) {
            true => format!("{} is now {state}.", user.id),
            false => format!("{} is {state} already.", user.id),
        })
    };
    Ok(admin.amend(edit).await?)
}

impl Account {
    fn password(&self) -> anyhow::Result<String> {
        if !self.password_stdin {
            return Ok(random_password());
        }
        let mut line = String::new();
        let mut input = io::stdin().lock().take(2 * MAX_PASSWORD_BYTES as u64);
        input.read_line(&mut line).context("cannot read the password from standard input")?;
        let password = line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
        check_password(password)?;
        Ok(password.into())
    }

    fn report(&self, done: &str, password: &str) -> anyhow::Result<()> {
        writeln!(io::stdout(), "{done}")?;
        if !self.password_stdin {
            writeln!(io::stdout(), "Password: {password}")?;
        }
        Ok(())
    }
}

#[derive(serde::Serialize)]
struct Listed<'a> {
    id: &'a str,
    name: &'a str,
    role: &'a str,
    groups: Vec<&'a str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    disabled: bool,
}

fn list(directory: &Directory, json: bool) -> anyhow::Result<()> {
    let mut groups = HashMap::<_, Vec<_>>::new();
    for group in &directory.groups {
        for member in group.members.keys() {
            groups.entry(member).or_default().push(group.id.name());
        }
    }
    let users = directory.users.iter().map(|user| Listed {
        id: user.id.as_str(),
        name: &user.name,
        role: user.role.as_str(),
        groups: groups.remove(&user.id).unwrap_or_default(),
        disabled: user.disabled,
    });
    let users: Vec<_> = users.collect();
    let mut out = io::stdout().lock();
    if json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&users)?)?);
    }
    let heading =
        Listed { id: "ID", name: "NAME", role: "ROLE", groups: vec!["GROUPS"], disabled: false };
    let rows = || std::iter::once(&heading).chain(&users);
    let ids = rows().map(|row| row.id.len()).max().unwrap_or(0);
    let names = rows().map(|row| row.name.chars().count()).max().unwrap_or(0);
    for Listed { id, name, role, groups, disabled } in rows() {
        let line = format!("{id:ids$}  {name:names$}  {role:10}  {}", groups.join(", "));
        writeln!(out, "{}{}", line.trim_end(), if *disabled { "  (disabled)" } else { "" })?;
    }
    Ok(())
}
