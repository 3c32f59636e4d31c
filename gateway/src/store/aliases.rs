//! Functional aliases, and who may hold each.

use std::collections::{BTreeMap, BTreeSet};

use sightline_calls::Alias;
use sightline_wire::McVideoId;

use super::sql::{Link, query};
use super::{Result, Store, StoreError, admit};

impl Store {
    /// Adds an alias. Each of its users must exist.
    pub async fn add_alias(&self, alias: &Alias) -> Result<()> {
        let mut change = self.change().await?;
        insert(&mut change, alias).await?;
        change.commit().await
    }
}

pub(super) async fn insert(change: &mut Link, alias: &Alias) -> Result<()> {
    admit(change, &alias.id, &alias.name).await?;
    query("INSERT INTO aliases (id, name, allow_takeover) VALUES ($1, $2, $3)")
        .bind(&alias.id)
        .bind(&alias.name)
        .bind(alias.allow_takeover)
        .execute(change)
        .await?;
    for user in &alias.users {
        let insert =
            "INSERT INTO alias_users (alias_id, user_id) SELECT $1, id FROM users WHERE id = $2";
        let statement = query(insert).bind(&alias.id).bind(user.as_str());
        if statement.execute(change).await? == 0 {
            return Err(StoreError::NoSuchUser(user.clone()));
        }
    }
    Ok(())
}

pub(super) async fn delete(change: &mut Link, id: &McVideoId) -> Result<()> {
    let statement = query("DELETE FROM aliases WHERE id = $1").bind(id);
    match statement.execute(change).await? {
        0 => Err(StoreError::NoSuchAlias(id.clone())),
        _ => Ok(()),
    }
}

pub(super) async fn load(connection: &mut Link) -> Result<Vec<Alias>> {
    let mut users: BTreeMap<McVideoId, BTreeSet<McVideoId>> = BTreeMap::new();
    for row in query("SELECT * FROM alias_users").rows(connection).await? {
        users.entry(row.parsed("alias_id")?).or_default().insert(row.parsed("user_id")?);
    }
    let mut aliases = Vec::new();
    for row in query("SELECT * FROM aliases").rows(connection).await? {
        let id: McVideoId = row.parsed("id")?;
        aliases.push(Alias {
            users: users.remove(&id).unwrap_or_default(),
            id,
            name: row.get("name")?,
            allow_takeover: row.get("allow_takeover")?,
        });
    }
    aliases.sort_by(|a, b| a.id.cmp(&b.id));
    Ok(aliases)
}
