//! Bringing a backup into a store that is in use.
//!
//! The directory is replaced. Any other table is a record: it gains the backup's rows that it
//! lacks, and loses none.

use std::collections::{BTreeMap, HashSet};

use serde_json::Value;
use sha2::{Digest, Sha256};
use sightline_wire::McVideoId;

use super::{
    AuditEntry, Backup, Difference, Result, Store, StoreError, User, audit,
    bulk::{self, Pages},
    outstanding, patches, revision,
    sql::{Link, query},
};

/// The directory: these, and every table that refers to one of them.
const DIRECTORY: [&str; 3] = ["users", "call_groups", "aliases"];
/// What is going on now. An emergency that was over must not come back.
const PRESENT: [&str; 3] = ["directory", "outstanding", "patches"];
/// A record that comes back with the directory, since it decides which tokens are valid.
const REVOKED: &str = "revoked_tokens";
/// How often the records are tried again.
const RETRIES: usize = 3;

impl Backup {
    async fn directory_tables(&self, link: &mut Link) -> Result<Vec<&str>> {
        let mut found: Vec<&str> = Vec::new();
        for table in &self.tables {
            let mut refers = DIRECTORY.contains(&table.as_str());
            let parents = query("SELECT \"table\" AS parent FROM pragma_foreign_key_list($1)");
            for row in parents.bind(table).rows(link).await? {
                refers |= found.contains(&row.get::<&str>("parent")?);
            }
            found.extend(refers.then_some(table.as_str()));
        }
        Ok(found)
    }
}

impl Store {
    /// Adds the records that are missing, and counts them. It writes a page at a time, so that the
    /// service's own writes get their turn, and it can be repeated.
    pub async fn restore_records(&self, backup: &Backup) -> Result<u64> {
        let mut added = 0;
        // The service may delete an old call for its age before that call's parties are back.
        for _ in 0..RETRIES {
            match self.add_records(backup, &mut added).await {
                Err(StoreError::Database(sqlx::Error::Database(it)))
                    if it.is_foreign_key_violation() => {}
                outcome => return outcome.map(|()| added),
            }
        }
        self.add_records(backup, &mut added).await.map(|()| added)
    }

    async fn add_records(&self, backup: &Backup, added: &mut u64) -> Result<()> {
        let from = &mut backup.store.pool.snapshot().await?;
        let directory = backup.directory_tables(from).await?;
        let records = backup.tables.iter().map(String::as_str).filter(|it| *it != REVOKED);
        for table in records.filter(|it| !directory.contains(it) && !PRESENT.contains(it)) {
            let mut pages = Pages::of(table)?;
            while let Some(rows) = pages.next(from).await? {
                let mut to = self.pool.begin().await?;
                // SQLite waits for other writers only if a transaction starts by writing.
                query("UPDATE directory SET revision = revision").execute(&mut to).await?;
                *added += match table {
                    "audit" => merge_audit(&mut to, rows).await?,
                    _ => bulk::insert(&mut to, table, &rows, "ON CONFLICT DO NOTHING").await?,
                };
                to.commit().await?;
            }
        }
        Ok(())
    }

    /// Replaces the directory at one stroke. `users` has each one's [`User::revoked_ms`].
    /// False, with nothing written, if another change has come since `difference` was found.
    pub async fn restore_directory(
        &self,
        backup: &Backup,
        users: &BTreeMap<McVideoId, User>,
        difference: &Difference<'_>,
        log: &[AuditEntry],
    ) -> Result<bool> {
        let (from, mut to) = (&mut backup.store.pool.snapshot().await?, self.change().await?);
        if revision(&mut to).await? != difference.revision + 1 {
            return Ok(false);
        }
        let tables = backup.directory_tables(from).await?;
        for table in tables.iter().rev() {
            bulk::clear(&mut to, table).await?;
        }
        for table in tables {
            let mut pages = Pages::of(table)?;
            while let Some(mut rows) = pages.next(from).await? {
                for row in rows.iter_mut().filter(|_| table == "users") {
                    let user = row["id"].as_str().and_then(|it| users.get(&it.parse().ok()?));
                    row["revoked_ms"] = user.map(|it| it.revoked_ms).into();
                }
                bulk::insert(&mut to, table, &rows, "").await?;
            }
        }
        bulk::copy(REVOKED, from, &mut to, "ON CONFLICT DO NOTHING").await?;
        for &(id, ..) in difference.groups.iter().filter(|it| it.2.is_none()) {
            outstanding::clear(&mut to, id).await?;
            patches::dissolve(&mut to, id).await?;
        }
        audit::append_new(&mut to, log).await?;
        to.commit().await.map(|()| true)
    }
}

/// Entries are known by their receipts, since another store has used the same numbers. One from
/// before there were receipts is either still under its number, or gets a receipt from its content.
async fn merge_audit(to: &mut Link, mut rows: Vec<Value>) -> Result<u64> {
    let numbers = || rows.iter().filter_map(|it| it["number"].as_i64());
    let old =
        query("SELECT number, at_ms FROM audit WHERE number BETWEEN $1 AND $2 AND receipt IS NULL");
    let mut present = HashSet::<[Option<i64>; 2]>::new();
    for row in old.bind(numbers().min()).bind(numbers().max()).rows(to).await? {
        present.insert([row.get("number")?, row.get("at_ms")?]);
    }
    rows.retain(|it| !present.contains(&[it["number"].as_i64(), it["at_ms"].as_i64()]));
    for row in rows.iter_mut().filter(|it| it["receipt"].is_null()) {
        let content =
            ["number", "at_ms", "actor", "action", "target"].map(|it| row[it].to_string());
        let hash = Sha256::digest(content.concat());
        row["receipt"] = hash[..8].iter().fold(0, |all: i64, &it| all << 8 | i64::from(it)).into();
    }
    audit::append(to, rows).await
}
