//! `sightline users`

use std::collections::HashMap;
use std::io::{self, BufRead, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use sightline_wire::McVideoId;

use super::administration::{new_id, parse_id, record};
use super::rights;
use crate::config::Config;
use crate::store::{
    Directory, MAX_PASSWORD_BYTES, PasswordHash, Role, Store, User, random_password,
};

/// The shortest password that a person may choose, in characters.
const MIN_PASSWORD_CHARS: usize = 8;

/// Add, list and disable users, and set their passwords and rights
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
    let outcome = execute(args.command, &store, &config.domain).await;
    store.close().await;
    outcome
}

async fn execute(command: Command, store: &Store, domain: &str) -> anyhow::Result<()> {
    match command {
        Command::Add { account, name, role } => {
            let id = new_id(&account.id, domain)?;
            let password = account.password()?;
            let name = name.as_deref().unwrap_or(id.name()).trim();
            let user = User::new(id.clone(), name, role, &password);
            store.add_users(&[(user, PasswordHash::new(&password).await?)]).await?;
            record(store, "add-user", &id).await?;
            account.report(&format!("Added {id} as {}.", role.as_str()), &password)
        }
        Command::Password(account) => {
            let (id, password) = (parse_id(&account.id, domain)?, account.password()?);
            store.set_password(&id, &password).await?;
            record(store, "set-password", &id).await?;
            account.report(&format!("Set the password of {id}."), &password)
        }
        Command::Disable { id } => set_disabled(store, &parse_id(&id, domain)?, true).await,
        Command::Enable { id } => set_disabled(store, &parse_id(&id, domain)?, false).await,
        Command::Rights(args) => rights::run(args, store, domain).await,
        Command::List { json } => list(&store.load_directory().await?, json),
    }
}

async fn set_disabled(store: &Store, id: &McVideoId, disabled: bool) -> anyhow::Result<()> {
    let (action, state) =
        if disabled { ("disable-user", "disabled") } else { ("enable-user", "enabled") };
    if !store.set_disabled(id, disabled).await? {
        return Ok(writeln!(io::stdout(), "{id} is {state} already.")?);
    }
    record(store, action, id).await?;
    Ok(writeln!(io::stdout(), "{id} is now {state}.")?)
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
        ensure!(
            password.chars().count() >= MIN_PASSWORD_CHARS && password.len() <= MAX_PASSWORD_BYTES,
            "a password has at least {MIN_PASSWORD_CHARS} characters and at most \
             {MAX_PASSWORD_BYTES} bytes"
        );
        ensure!(!password.contains(char::is_control), "the password has a control character");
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
