//! `sightline users rights`

use std::collections::BTreeSet;
use std::io::{self, Write};

use anyhow::{Context, Result, bail};
use clap::builder::PossibleValuesParser;
use sightline_wire::McVideoId;

use super::administration::{parse_id, record, refuse_strangers};
use crate::store::{RightSet, Store, StoreError, User};

#[derive(clap::Args)]
pub struct Args {
    /// A bare name or a SIP URI
    id: String,
    /// Give a right. Repeat the flag for several
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(RightSet::names()))]
    grant: Vec<String>,
    /// Take a right away
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(RightSet::names()))]
    #[arg(hide_possible_values = true)]
    revoke: Vec<String>,
    /// The only users whom this one may call without allow-private-call-to-any-user. An empty
    /// list ("") sets no limit
    #[arg(long, value_name = "USER,...", value_delimiter = ',')]
    private_call_list: Option<Vec<String>>,
}

/// Makes the changes, if there are any, and prints the outcome.
pub async fn run(args: Args, store: &Store, domain: &str) -> Result<()> {
    let Args { id, grant, revoke, private_call_list } = args;
    let id = parse_id(&id, domain)?;
    if let Some(name) = grant.iter().find(|name| revoke.contains(name)) {
        bail!("{name} is both granted and revoked");
    }
    let callees = private_call_list.map(|list| callees(&list, domain)).transpose()?;
    if let Some(callees) = &callees {
        refuse_strangers(store, domain, callees).await?;
    }

    let mut actions: Vec<_> = grant.iter().map(|name| format!("grant:{name}")).collect();
    actions.extend(revoke.iter().map(|name| format!("revoke:{name}")));
    actions.extend(callees.is_some().then(|| "set-private-call-list".into()));
    if !actions.is_empty() {
        store.change_rights(&id, &grant, &revoke, callees.as_ref()).await?;
    }
    for action in actions {
        record(store, &action, &id).await?;
    }
    let users = store.load_directory().await?.users;
    print(users.iter().find(|user| user.id == id).context(StoreError::NoSuchUser(id))?)
}

fn callees(list: &[String], domain: &str) -> Result<BTreeSet<McVideoId>> {
    list.iter().filter(|it| !it.trim().is_empty()).map(|it| parse_id(it, domain)).collect()
}

fn print(user: &User) -> Result<()> {
    let mut out = io::stdout().lock();
    for name in RightSet::names() {
        writeln!(out, "{:3}  {name}", if user.rights.allows(name) { "yes" } else { "no" })?;
    }
    if !user.private_call_list.is_empty() {
        let callees: Vec<_> = user.private_call_list.iter().map(McVideoId::as_str).collect();
        writeln!(out, "Private call list: {}", callees.join(", "))?;
        if user.profile().rights.private_call_to_any_user {
            eprintln!(
                "warning: the list limits nothing until allow-private-call-to-any-user is revoked"
            );
        }
    }
    Ok(())
}
