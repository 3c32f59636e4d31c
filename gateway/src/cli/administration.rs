//! What the commands that change the directory share.

use std::collections::BTreeSet;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use sightline_calls::PARTICIPATING;
use sightline_wire::McVideoId;

use crate::store::{AuditEntry, Store, StoreError};

/// Reads a bare name or a SIP URI.
pub fn parse_id(input: &str, domain: &str) -> Result<McVideoId> {
    McVideoId::from_input(input, domain).with_context(|| format!("{input:?}"))
}

/// The same, for the ID of a new user, group or alias.
pub fn new_id(input: &str, domain: &str) -> Result<McVideoId> {
    let id = parse_id(input, domain)?;
    ensure!(id.domain() == domain, "{id} is not in this system's domain, {domain}");
    let name = id.name().to_ascii_lowercase();
    let own =
        name.strip_prefix(PARTICIPATING).is_some_and(|it| it.is_empty() || it.starts_with('-'));
    ensure!(!own, "{id} is the server's own identity, like every name that starts with mcvideo-");
    Ok(id)
}

/// Catches a mistyped name. The users of other systems cannot be checked.
pub async fn refuse_strangers(
    store: &Store,
    domain: &str,
    ids: &BTreeSet<McVideoId>,
) -> Result<()> {
    let users = store.load_directory().await?.users;
    let known: BTreeSet<_> = users.iter().map(|user| &user.id).collect();
    match ids.iter().find(|id| id.domain() == domain && !known.contains(id)) {
        Some(stranger) => Err(StoreError::NoSuchUser(stranger.clone()).into()),
        None => Ok(()),
    }
}

/// Adds a change to the audit log.
pub async fn record(store: &Store, action: &str, target: &McVideoId) -> Result<()> {
    let entry = AuditEntry {
        at: SystemTime::now(),
        actor: "command-line".into(),
        action: action.into(),
        target: target.to_string(),
        allowed: true,
        status: None,
        warning: None,
    };
    Ok(store.record(&entry).await?)
}
