//! `sightline users rights`

use std::io::{self, Write};

use anyhow::{Result, bail};
use clap::builder::PossibleValuesParser;
use sightline_wire::McVideoId;

use crate::admin::{Admin, Draft};
use crate::store::{RightSet, User};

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
pub async fn run(args: Args, admin: Admin<'_>) -> Result<()> {
    let Args { id, grant, revoke, private_call_list } = args;
    if let Some(name) = grant.iter().find(|name| revoke.contains(name)) {
        bail!("{name} is both granted and revoked");
    }
    let edit = |draft: &mut Draft| {
        let id = draft.id(&id)?;
        if let Some(list) = &private_call_list {
            draft.set_callees(&id, list)?;
        }
        let user = draft.user(&id)?;
        user.rights.0.extend(grant.iter().cloned());
        user.rights.0.retain(|name| !revoke.contains(name));
        Ok(user.clone())
    };
    print(&admin.amend(edit).await?)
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
