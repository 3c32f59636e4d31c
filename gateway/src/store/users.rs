//! Users and their passwords.

use std::collections::{BTreeMap, BTreeSet};
use std::time::UNIX_EPOCH;

use sha2::{Digest, Sha256};
use sightline_calls::Profile;
use sightline_security::DigestSecret;
use sightline_wire::McVideoId;

use super::sql::{Link, query};
use super::{PasswordHash, Result, RightSet, Role, Store, StoreError, admit, millis, password};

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

    /// Checks a password against the SIP secret, for when the store cannot be asked.
    pub fn has_password(&self, password: &str) -> bool {
        // Hashed again, so that the time of the comparison tells nothing.
        let blind = |secret: &DigestSecret| Sha256::digest(&secret.sha256);
        blind(&digest_secret(&self.id, password)) == blind(&self.secret)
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
        change.commit().await
    }

    /// Sets the password for both the console and SIP, and ends the user's sessions and tokens.
    pub async fn set_password(&self, id: &McVideoId, password: &str) -> Result<()> {
        let hash = PasswordHash::new(password).await?;
        let secret = digest_secret(id, password);
        let mut change = self.change().await?;
        let changed = query(
            "UPDATE users SET password_hash = $1, digest_md5 = $2, digest_sha256 = $3 \
             WHERE id = $4",
        )
        .bind(&hash.0)
        .bind(&secret.md5)
        .bind(&secret.sha256)
        .bind(id)
        .execute(&mut change)
        .await?;
        if changed == 0 {
            return Err(StoreError::NoSuchUser(id.clone()));
        }
        revoke(&mut change, id).await?;
        change.commit().await
    }

    /// Shuts a user out, or lets them back in. False if they were so already.
    pub async fn set_disabled(&self, id: &McVideoId, disabled: bool) -> Result<bool> {
        let mut change = self.change().await?;
        let user = query("SELECT disabled FROM users WHERE id = $1").bind(id);
        let user = user.optional(&mut change).await?;
        if user.ok_or_else(|| StoreError::NoSuchUser(id.clone()))?.get::<bool>("disabled")?
            == disabled
        {
            return Ok(false);
        }
        let update = query("UPDATE users SET disabled = $1 WHERE id = $2");
        update.bind(disabled).bind(id).execute(&mut change).await?;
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
        let user = query("SELECT id FROM users WHERE id = $1").bind(id);
        if user.optional(&mut change).await?.is_none() {
            return Err(StoreError::NoSuchUser(id.clone()));
        }
        insert_rights(&mut change, id, grant).await?;
        for name in revoke {
            let delete = query("DELETE FROM rights WHERE user_id = $1 AND name = $2");
            delete.bind(id).bind(name).execute(&mut change).await?;
        }
        if let Some(callees) = callees {
            let delete = query("DELETE FROM private_call_list WHERE user_id = $1");
            delete.bind(id).execute(&mut change).await?;
            insert_callees(&mut change, id, callees).await?;
        }
        change.commit().await
    }

    /// Whether this is the user's password. An unknown user takes as long as a known one.
    pub async fn verify_password(&self, id: &McVideoId, password: &str) -> Result<bool> {
        let user = query("SELECT password_hash FROM users WHERE id = $1").bind(id);
        let user = user.optional(&mut self.pool.link().await?).await?;
        let hash = user.map(|it| it.get("password_hash")).transpose()?;
        password::verify(hash.map(PasswordHash), password).await
    }
}

async fn revoke(change: &mut Link, id: &McVideoId) -> Result<()> {
    query(
        "UPDATE users SET revoked_ms = CASE WHEN revoked_ms < $1 THEN $1 ELSE revoked_ms + 1 END \
         WHERE id = $2",
    )
    .bind(millis(UNIX_EPOCH.elapsed().unwrap_or_default()))
    .bind(id)
    .execute(change)
    .await?;
    Ok(())
}

async fn insert(change: &mut Link, user: &User, hash: &PasswordHash) -> Result<()> {
    query(
        "INSERT INTO users (id, name, role, password_hash, digest_md5, digest_sha256) \
         VALUES ($1, $2, $3, $4, $5, $6)",
    )
    .bind(&user.id)
    .bind(&user.name)
    .bind(user.role.as_str())
    .bind(&hash.0)
    .bind(&user.secret.md5)
    .bind(&user.secret.sha256)
    .execute(change)
    .await?;
    insert_rights(change, &user.id, &user.rights.0).await?;
    insert_callees(change, &user.id, &user.private_call_list).await
}

async fn insert_rights(
    change: &mut Link,
    id: &McVideoId,
    rights: impl IntoIterator<Item = &String>,
) -> Result<()> {
    for right in rights {
        query("INSERT INTO rights (user_id, name) VALUES ($1, $2) ON CONFLICT DO NOTHING")
            .bind(id)
            .bind(right)
            .execute(change)
            .await?;
    }
    Ok(())
}

async fn insert_callees(
    change: &mut Link,
    id: &McVideoId,
    callees: impl IntoIterator<Item = &McVideoId>,
) -> Result<()> {
    for callee in callees {
        query("INSERT INTO private_call_list (user_id, callee_id) VALUES ($1, $2)")
            .bind(id)
            .bind(callee.as_str())
            .execute(change)
            .await?;
    }
    Ok(())
}

pub(super) async fn load(snapshot: &mut Link) -> Result<Vec<User>> {
    let mut users = BTreeMap::<McVideoId, User>::new();
    let statement =
        query("SELECT id, name, role, digest_md5, digest_sha256, disabled, revoked_ms FROM users");
    for row in statement.rows(snapshot).await? {
        let user = User {
            id: row.parsed("id")?,
            name: row.get("name")?,
            role: row.parsed("role")?,
            secret: DigestSecret { md5: row.get("digest_md5")?, sha256: row.get("digest_sha256")? },
            rights: RightSet::default(),
            private_call_list: Vec::new(),
            disabled: row.get("disabled")?,
            revoked_ms: row.get("revoked_ms")?,
        };
        users.insert(user.id.clone(), user);
    }
    for row in query("SELECT user_id, name FROM rights").rows(snapshot).await? {
        if let Some(user) = users.get_mut(&row.parsed("user_id")?) {
            user.rights.0.insert(row.get("name")?);
        }
    }
    let statement = query("SELECT user_id, callee_id FROM private_call_list");
    for row in statement.rows(snapshot).await? {
        if let Some(user) = users.get_mut(&row.parsed("user_id")?) {
            user.private_call_list.push(row.parsed("callee_id")?);
        }
    }
    users.values_mut().for_each(|it| it.private_call_list.sort());
    Ok(users.into_values().collect())
}
