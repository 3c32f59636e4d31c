//! Functional aliases, and who may hold each.

use std::collections::{BTreeMap, BTreeSet};

use sightline_calls::Alias;
use sightline_wire::McVideoId;
use sqlx::{Row, SqliteConnection};

use super::{Result, Store, StoreError, admit, parsed};

impl Store {
    /// Adds an alias. Each of its users must exist.
    pub async fn add_alias(&self, alias: &Alias) -> Result<()> {
        let mut change = self.change().await?;
        insert(&mut change, alias).await?;
        Ok(change.commit().await?)
    }

    /// Changes an alias, all or nothing.
    pub async fn edit_alias(&self, id: &McVideoId, edit: impl FnOnce(&mut Alias)) -> Result<()> {
        let mut change = self.change().await?;
        let found = load(&mut change).await?.into_iter().find(|it| it.id == *id);
        let mut alias = found.ok_or_else(|| StoreError::NoSuchAlias(id.clone()))?;
        edit(&mut alias);
        delete(&mut change, id).await?;
        insert(&mut change, &alias).await?;
        Ok(change.commit().await?)
    }

    /// Removes an alias. Its holder loses it.
    pub async fn remove_alias(&self, id: &McVideoId) -> Result<()> {
        let mut change = self.change().await?;
        delete(&mut change, id).await?;
        Ok(change.commit().await?)
    }
}

async fn insert(change: &mut SqliteConnection, alias: &Alias) -> Result<()> {
    admit(change, &alias.id, &alias.name).await?;
    sqlx::query("INSERT INTO aliases (id, name, allow_takeover) VALUES ($1, $2, $3)")
        .bind(alias.id.as_str())
        .bind(&alias.name)
        .bind(alias.allow_takeover)
        .execute(&mut *change)
        .await?;
    for user in &alias.users {
        let insert =
            "INSERT INTO alias_users (alias_id, user_id) SELECT $1, id FROM users WHERE id = $2";
        let query = sqlx::query(insert).bind(alias.id.as_str()).bind(user.as_str());
        if query.execute(&mut *change).await?.rows_affected() == 0 {
            return Err(StoreError::NoSuchUser(user.clone()));
        }
    }
    Ok(())
}

async fn delete(change: &mut SqliteConnection, id: &McVideoId) -> Result<()> {
    let query = sqlx::query("DELETE FROM aliases WHERE id = $1").bind(id.as_str());
    match query.execute(change).await?.rows_affected() {
        0 => Err(StoreError::NoSuchAlias(id.clone())),
        _ => Ok(()),
    }
}

pub(super) async fn load(connection: &mut SqliteConnection) -> Result<Vec<Alias>> {
    let mut users: BTreeMap<McVideoId, BTreeSet<McVideoId>> = BTreeMap::new();
    for row in sqlx::query("SELECT * FROM alias_users").fetch_all(&mut *connection).await? {
        users.entry(parsed(&row, "alias_id")?).or_default().insert(parsed(&row, "user_id")?);
    }
    let mut aliases = Vec::new();
    for row in sqlx::query("SELECT * FROM aliases ORDER BY id").fetch_all(connection).await? {
        let id: McVideoId = parsed(&row, "id")?;
        aliases.push(Alias {
            users: users.remove(&id).unwrap_or_default(),
            id,
            name: row.try_get("name")?,
            allow_takeover: row.try_get("allow_takeover")?,
        });
    }
    Ok(aliases)
}
