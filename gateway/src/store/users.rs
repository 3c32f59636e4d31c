//! Users and their passwords.

use std::collections::{BTreeMap, BTreeSet};
use std::time::UNIX_EPOCH;

use sightline_calls::Profile;
use sightline_security::DigestSecret;
use sightline_wire::McVideoId;
use sqlx::{Row, SqliteConnection};

use super::{
    PasswordHash, Result, RightSet, Role, Store, StoreError, admit, millis, parsed, password,
};

/// A user. The console password's hash stays in the store.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct User {
    /// The MCVideo ID.
    pub id: McVideoId,
    /// The display name.
    pub name: String,
    /// The role, which set the first rights.
    pub role: Role,
    /// What proves the user over SIP, in the realm that is the ID's domain.
    pub secret: DigestSecret,
    /// What the user may do.
    pub rights: RightSet,
    /// See [`Profile::private_call_list`].
    pub private_call_list: Vec<McVideoId>,
    /// Whether the user is shut out.
    pub disabled: bool,
    /// When their sessions and tokens were last ended, in milliseconds since 1970. It only grows.
    pub revoked_ms: i64,
}

impl User {
    /// A user with the role's default rights.
    pub fn new(id: McVideoId, name: &str, role: Role, password: &str) -> Self {
        Self {
            secret: digest_secret(&id, password),
            id,
            name: name.into(),
            role,
            rights: role.default_rights(),
            private_call_list: Vec::new(),
            disabled: false,
            revoked_ms: 0,
        }
    }

    /// What the participating function needs to know.
    pub fn profile(&self) -> Profile {
        Profile {
            id: self.id.clone(),
            secret: self.secret.clone(),
            rights: (&self.rights).into(),
            private_call_list: self.private_call_list.clone(),
            max_private_call_duration: None,
        }
    }
}

fn digest_secret(id: &McVideoId, password: &str) -> DigestSecret {
    DigestSecret::new(id.name(), id.domain(), password)
}

impl Store {
    /// Adds all of these users or none, each with the hash of their console password.
    pub async fn add_users(&self, users: &[(User, PasswordHash)]) -> Result<()> {
        let mut change = self.change().await?;
        for (user, hash) in users {
            admit(&mut change, &user.id, &user.name).await?;
            insert(&mut change, user, hash).await?;
        }
        Ok(change.commit().await?)
    }

    /// Sets the password for both the console and SIP, and ends the user's sessions and tokens.
    pub async fn set_password(&self, id: &McVideoId, password: &str) -> Result<()> {
        let hash = PasswordHash::new(password).await?;
        let secret = digest_secret(id, password);
        let mut change = self.change().await?;
        let outcome = sqlx::query(
            "UPDATE users SET password_hash = $1, digest_md5 = $2, digest_sha256 = $3 \
             WHERE id = $4",
        )
        .bind(hash.0)
        .bind(secret.md5)
        .bind(secret.sha256)
        .bind(id.as_str())
        .execute(&mut *change)
        .await?;
        if outcome.rows_affected() == 0 {
            return Err(StoreError::NoSuchUser(id.clone()));
        }
        revoke(&mut change, id).await?;
        Ok(change.commit().await?)
    }

    /// Shuts a user out, or lets them back in. False if they were so already.
    pub async fn set_disabled(&self, id: &McVideoId, disabled: bool) -> Result<bool> {
        let mut change = self.change().await?;
        let query = sqlx::query_scalar("SELECT disabled FROM users WHERE id = $1");
        let before: Option<bool> = query.bind(id.as_str()).fetch_optional(&mut *change).await?;
        if before.ok_or_else(|| StoreError::NoSuchUser(id.clone()))? == disabled {
            return Ok(false);
        }
        let update = sqlx::query("UPDATE users SET disabled = $1 WHERE id = $2");
        update.bind(disabled).bind(id.as_str()).execute(&mut *change).await?;
        // On enabling too, for the tokens that a provider has issued meanwhile.
        revoke(&mut change, id).await?;
        change.commit().await?;
        Ok(true)
    }

    /// Grants and revokes rights, and replaces the private call list if there is a new one.
    pub async fn change_rights(
        &self,
        id: &McVideoId,
        grant: &[String],
        revoke: &[String],
        callees: Option<&BTreeSet<McVideoId>>,
    ) -> Result<()> {
        let mut change = self.change().await?;
        let user = sqlx::query("SELECT id FROM users WHERE id = $1").bind(id.as_str());
        if user.fetch_optional(&mut *change).await?.is_none() {
            return Err(StoreError::NoSuchUser(id.clone()));
        }
        insert_rights(&mut change, id, grant).await?;
        for name in revoke {
            let delete = sqlx::query("DELETE FROM rights WHERE user_id = $1 AND name = $2");
            delete.bind(id.as_str()).bind(name).execute(&mut *change).await?;
        }
        if let Some(callees) = callees {
            let delete = sqlx::query("DELETE FROM private_call_list WHERE user_id = $1");
            delete.bind(id.as_str()).execute(&mut *change).await?;
            insert_callees(&mut change, id, callees).await?;
        }
        Ok(change.commit().await?)
    }

    /// Whether this is the user's password. An unknown user takes as long as a known one.
    pub async fn verify_password(&self, id: &McVideoId, password: &str) -> Result<bool> {
        let hash = sqlx::query_scalar("SELECT password_hash FROM users WHERE id = $1")
            .bind(id.as_str())
            .fetch_optional(&self.pool)
            .await?;
        password::verify(hash.map(PasswordHash), password).await
    }
}

async fn revoke(change: &mut SqliteConnection, id: &McVideoId) -> Result<()> {
    sqlx::query(
        "UPDATE users SET revoked_ms = CASE WHEN revoked_ms < $1 THEN $1 ELSE revoked_ms + 1 END \
         WHERE id = $2",
    )
    .bind(millis(UNIX_EPOCH.elapsed().unwrap_or_default()))
    .bind(id.as_str())
    .execute(change)
    .await?;
    Ok(())
}

async fn insert(change: &mut SqliteConnection, user: &User, hash: &PasswordHash) -> Result<()> {
    sqlx::query(
        "INSERT INTO users (id, name, role, password_hash, digest_md5, digest_sha256) \
         VALUES ($1, $2, $3, $4, $5, $6)",
    )
    .bind(user.id.as_str())
    .bind(&user.name)
    .bind(user.role.as_str())
    .bind(&hash.0)
    .bind(&user.secret.md5)
    .bind(&user.secret.sha256)
    .execute(&mut *change)
    .await?;
    insert_rights(change, &user.id, &user.rights.0).await?;
    insert_callees(change, &user.id, &user.private_call_list).await
}

async fn insert_rights(
    change: &mut SqliteConnection,
    id: &McVideoId,
    rights: impl IntoIterator<Item = &String>,
) -> Result<()> {
    for right in rights {
        sqlx::query("INSERT INTO rights (user_id, name) VALUES ($1, $2) ON CONFLICT DO NOTHING")
            .bind(id.as_str())
            .bind(right)
            .execute(&mut *change)
            .await?;
    }
    Ok(())
}

async fn insert_callees(
    change: &mut SqliteConnection,
    id: &McVideoId,
    callees: impl IntoIterator<Item = &McVideoId>,
) -> Result<()> {
    for callee in callees {
        sqlx::query("INSERT INTO private_call_list (user_id, callee_id) VALUES ($1, $2)")
            .bind(id.as_str())
            .bind(callee.as_str())
            .execute(&mut *change)
            .await?;
    }
    Ok(())
}

pub(super) async fn load(snapshot: &mut SqliteConnection) -> Result<Vec<User>> {
    let mut users = BTreeMap::<McVideoId, User>::new();
    let query = sqlx::query(
        "SELECT id, name, role, digest_md5, digest_sha256, disabled, revoked_ms FROM users",
    );
    for row in query.fetch_all(&mut *snapshot).await? {
        let user = User {
            id: parsed(&row, "id")?,
            name: row.try_get("name")?,
            role: parsed(&row, "role")?,
            secret: DigestSecret {
                md5: row.try_get("digest_md5")?,
                sha256: row.try_get("digest_sha256")?,
            },
            rights: RightSet::default(),
            private_call_list: Vec::new(),
            disabled: row.try_get("disabled")?,
            revoked_ms: row.try_get("revoked_ms")?,
        };
        users.insert(user.id.clone(), user);
    }
    for row in sqlx::query("SELECT user_id, name FROM rights").fetch_all(&mut *snapshot).await? {
        if let Some(user) = users.get_mut(&parsed(&row, "user_id")?) {
            user.rights.0.insert(row.try_get("name")?);
        }
    }
    let query = sqlx::query("SELECT user_id, callee_id FROM private_call_list ORDER BY callee_id");
    for row in query.fetch_all(&mut *snapshot).await? {
        if let Some(user) = users.get_mut(&parsed(&row, "user_id")?) {
            user.private_call_list.push(parsed(&row, "callee_id")?);
        }
    }
    Ok(users.into_values().collect())
}
