//! API tokens. Only their hashes are kept.

use std::{
    collections::{BTreeMap, HashSet},
    time::SystemTime,
};

use sha2::{Digest, Sha256};
use sightline_shared::history::ApiToken;
use sightline_wire::McVideoId;
use sqlx::AssertSqlSafe;

use super::{
    Backup, MAX_NAME_CHARS, Result, Store, StoreError, User,
    history::{DAY, stamp},
    sql::{Row, query},
};

/// How every token starts, so that it is told from other credentials and found by secret scanners.
pub const PREFIX: &str = "slt_";
/// The tokens of one user.
const MAX_PER_USER: i64 = 32;
/// The longest life that can be asked for.
const MAX_DAYS: u32 = 3650;
/// How exactly a token's last use is known, in milliseconds.
const USE_STEP: u64 = 60_000;

const SELECT: &str = "SELECT api_tokens.*, api_tokens.revoked_ms = users.revoked_ms AS unchanged \
    FROM api_tokens JOIN users ON users.id = user_id \
    WHERE api_tokens.id NOT IN (SELECT id FROM revoked_tokens)";

/// Why no token is made.
#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    #[error("a token's name must have 1 to {MAX_NAME_CHARS} characters and no control character")]
    BadName,
    #[error("a token lasts from 1 to {MAX_DAYS} days")]
    BadLife,
    #[error("{0} is disabled")]
    Disabled(McVideoId),
    #[error("{0} has {MAX_PER_USER} tokens already; revoke one first")]
    TooMany(McVideoId),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Store {
    /// Makes a token that acts as `user`. This is the only time that it is known.
    pub async fn add_token(
        &self,
        user: &McVideoId,
        name: &str,
        days: Option<u32>,
    ) -> Result<ApiToken, TokenError> {
        let name = name.trim();
        if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) || name.contains(char::is_control)
        {
            return Err(TokenError::BadName);
        }
        if days.is_some_and(|it| !(1..=MAX_DAYS).contains(&it)) {
            return Err(TokenError::BadLife);
        }
        let link = &mut self.pool.link().await?;
        let owner = query(
            "SELECT disabled, revoked_ms, (SELECT COUNT(*) FROM api_tokens \
             WHERE user_id = $1 AND id NOT IN (SELECT id FROM revoked_tokens)) AS tokens \
             FROM users WHERE id = $1",
        );
        let owner = owner.bind(user).optional(link).await?;
        let owner = owner.ok_or_else(|| StoreError::NoSuchUser(user.clone()))?;
        if owner.get("disabled")? {
            return Err(TokenError::Disabled(user.clone()));
        }
        if owner.get::<i64>("tokens")? >= MAX_PER_USER {
            return Err(TokenError::TooMany(user.clone()));
        }
        let (id, now) = (hex::encode(rand::random::<[u8; 6]>()), stamp(SystemTime::now()));
        let token = format!("{PREFIX}{id}_{}", hex::encode(rand::random::<[u8; 32]>()));
        let expires = days.map(|it| now + i64::from(it) * DAY);
        let insert = query("INSERT INTO api_tokens VALUES ($1, $2, $3, $4, $5, $6, $7, NULL)");
        let insert = insert.bind(&id).bind(&hash(&token)).bind(user);
        let insert =
            insert.bind(owner.get::<i64>("revoked_ms")?).bind(name).bind(now).bind(expires);
        insert.execute(link).await?;
        Ok(ApiToken {
            id,
            name: name.into(),
            user: user.to_string(),
            created: now.cast_unsigned(),
            expires: expires.map(i64::cast_unsigned),
            used: None,
            valid: true,
            token: Some(token),
        })
    }

    /// Oldest first.
    pub async fn tokens(&self) -> Result<Vec<ApiToken>> {
        let all = query(AssertSqlSafe(format!("{SELECT} ORDER BY created_ms, api_tokens.id")));
        all.rows(&mut self.pool.link().await?).await?.iter().map(read).collect()
    }

    /// What [`Self::tokens`] would give once `backup` is restored with these `users`.
    pub async fn tokens_after_restore(
        &self,
        backup: &Backup,
        users: &BTreeMap<McVideoId, User>,
    ) -> Result<Vec<ApiToken>> {
        let revoked = query("SELECT id FROM revoked_tokens");
        let revoked = revoked.rows(&mut self.pool.link().await?).await?;
        let revoked: HashSet<&str> =
            revoked.iter().map(|it| it.get("id")).collect::<Result<_>>()?;
        let stored = query(AssertSqlSafe(format!("{SELECT} ORDER BY created_ms, api_tokens.id")));
        let mut tokens = Vec::new();
        for row in stored.rows(&mut backup.store.pool.link().await?).await? {
            let (user, made_under): (McVideoId, i64) =
                (row.parsed("user_id")?, row.get("revoked_ms")?);
            let unchanged = users.get(&user).is_some_and(|it| it.revoked_ms == made_under);
            tokens.push(read_as(&row, unchanged)?);
        }
        tokens.retain(|it| !revoked.contains(it.id.as_str()));
        Ok(tokens)
    }

    /// Deletes a token, and gives its user. `None` if there is no such token.
    pub async fn revoke_token(&self, id: &str) -> Result<Option<McVideoId>> {
        let delete = query("DELETE FROM api_tokens WHERE id = $1 RETURNING user_id").bind(id);
        let mut change = self.pool.begin().await?;
        let Some(row) = delete.optional(&mut change).await? else { return Ok(None) };
        let remember = query("INSERT INTO revoked_tokens VALUES ($1) ON CONFLICT DO NOTHING");
        remember.bind(id).execute(&mut change).await?;
        change.commit().await?;
        row.parsed("user_id").map(Some)
    }

    /// The user of a valid token. Its use is noted, but nobody waits for that.
    pub async fn use_token(&self, token: &str) -> Result<Option<McVideoId>> {
        let find = query(AssertSqlSafe(format!("{SELECT} AND hash = $1"))).bind(&hash(token));
        let row = find.optional(&mut self.pool.link().await?).await?;
        let Some(found) = row.as_ref().map(read).transpose()?.filter(|it| it.valid) else {
            return Ok(None);
        };
        let now = stamp(SystemTime::now());
        if found.used.is_none_or(|it| it + USE_STEP <= now.cast_unsigned()) {
            let update = query("UPDATE api_tokens SET used_ms = $2 WHERE id = $1");
            let (update, pool) = (update.bind(&found.id).bind(now), self.pool.clone());
            tokio::spawn(async move { update.execute(&mut pool.link().await?).await });
        }
        Ok(found.user.parse().ok())
    }
}

/// A token is random, so a fast hash is enough.
fn hash(token: &str) -> String {
    hex::encode(Sha256::digest(token))
}

fn read(row: &Row) -> Result<ApiToken> {
    read_as(row, row.get("unchanged")?)
}

/// `unchanged` tells that its user has not been signed out since it was made.
fn read_as(row: &Row, unchanged: bool) -> Result<ApiToken> {
    let (expires, now) = (row.optional_number("expires_ms")?, stamp(SystemTime::now()));
    Ok(ApiToken {
        id: row.get("id")?,
        name: row.get("name")?,
        user: row.get("user_id")?,
        created: row.number("created_ms")?,
        expires,
        used: row.optional_number("used_ms")?,
        valid: unchanged && expires.is_none_or(|it: u64| it > now.cast_unsigned()),
        token: None,
    })
}
