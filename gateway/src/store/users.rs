//! Users and their passwords.

use std::collections::BTreeMap;
use std::time::UNIX_EPOCH;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use sightline_calls::Profile;
use sightline_security::DigestSecret;
use sightline_wire::McVideoId;

use super::sql::{Link, query};
use super::{
    Pair, PasswordHash, Result, RightSet, Role, Store, admit, bulk, millis, password,
    random_password,
};

/// In place of a hash: the user has no password, and nobody knows what is behind their SIP secret.
const NO_PASSWORD: &str = "none";
/// In place of a hash: the SIP secret decides until the password is first given. Hashing
/// thousands of imported passwords would take minutes.
const NOT_HASHED: &str = "digest";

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
    /// Whether no password has been set yet.
    pub passwordless: bool,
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
            passwordless: false,
        }
    }

    /// The same without a password. The tokens of an earlier user with this ID do not fit.
    pub fn without_password(id: McVideoId, name: &str, role: Role) -> Self {
        let user = Self::new(id, name, role, &random_password());
        Self { passwordless: true, revoked_ms: revocation_after(0), ..user }
    }

    /// Sets the password for both the console and SIP, and ends the user's sessions and tokens.
    pub fn set_password(&mut self, password: &str) {
        (self.secret, self.passwordless) = (digest_secret(&self.id, password), false);
        self.revoked_ms = revocation_after(self.revoked_ms);
    }

    /// Shuts the user out, or lets them back in. False if they were so already.
    pub fn set_disabled(&mut self, disabled: bool) -> bool {
        let changed = std::mem::replace(&mut self.disabled, disabled) != disabled;
        // On enabling too, for the tokens that a provider has issued meanwhile.
        if changed {
            self.revoked_ms = revocation_after(self.revoked_ms);
        }
        changed
    }

    /// Takes the place of `present` after a restore. Sessions and tokens go on only if the password
    /// and the state are the same, and those that had been ended stay so.
    pub fn succeed(&mut self, present: Option<&Self>) {
        self.revoked_ms = match present {
            Some(it) if (&it.secret, it.disabled) == (&self.secret, self.disabled) => it.revoked_ms,
            _ => revocation_after(present.map_or(self.revoked_ms, |it| it.revoked_ms)),
        };
    }

    /// Grants and revokes the rights in which the two roles differ.
    pub fn set_role(&mut self, role: Role) {
        let (old, new) = (self.role.default_rights().0, role.default_rights().0);
        sightline_shared::admin::change_role(&mut self.rights.0, &old, &new);
        self.role = role;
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

/// A value of [`User::revoked_ms`] that ends what was begun until now, or under `last`.
fn revocation_after(last: i64) -> i64 {
    millis(UNIX_EPOCH.elapsed().unwrap_or_default()).max(last.saturating_add(1))
}

impl Store {
    /// Adds all of these users or none, each with the hash of their console password.
    pub async fn add_users(&self, users: &[(User, PasswordHash)]) -> Result<()> {
        let mut change = self.change().await?;
        for (user, hash) in users {
            admit(&mut change, &user.id, &user.name).await?;
            bulk::insert(&mut change, "users", &[row(user, &hash.0)], "").await?;
        }
        insert_rights(&mut change, users.iter().map(|it| &it.0).collect()).await?;
        change.commit().await
    }

    /// Whether this is the user's password. An unknown user takes as long as a known one.
    /// A right one that has no hash yet gets it.
    pub async fn verify_password(&self, id: &McVideoId, password: &str) -> Result<bool> {
        let user = query("SELECT password_hash FROM users WHERE id = $1").bind(id);
        let user = user.optional(&mut self.pool.link().await?).await?;
        let hash: Option<String> = user.map(|it| it.get("password_hash")).transpose()?;
        if hash.as_deref() != Some(NOT_HASHED) {
            let hash = hash.filter(|it| it != NO_PASSWORD);
            return password::verify(hash.map(PasswordHash), password).await;
        }
        let (hash, secret) = (PasswordHash::new(password).await?, digest_secret(id, password));
        let user = query("SELECT digest_sha256 FROM users WHERE id = $1").bind(id);
        let link = &mut self.pool.link().await?;
        let stored: Option<String> =
            user.optional(link).await?.map(|it| it.get("digest_sha256")).transpose()?;
        if stored.map(Sha256::digest) != Some(Sha256::digest(&secret.sha256)) {
            return Ok(false);
        }
        let keep =
            query("UPDATE users SET password_hash = $1 WHERE id = $2 AND digest_sha256 = $3");
        if let Err(error) = keep.bind(&hash.0).bind(id).bind(&secret.sha256).execute(link).await {
            tracing::warn!(%error, "a password's hash is not stored yet");
        }
        Ok(true)
    }
}

/// Adds, changes and removes users.
pub(super) async fn save(change: &mut Link, pairs: &[Pair<'_, User>]) -> Result<()> {
    let (mut rows, mut with_new_rights) = (Vec::new(), Vec::new());
    for &(id, old, new) in pairs {
        let Some(new) = new else {
            query("DELETE FROM users WHERE id = $1").bind(id).execute(change).await?;
            continue;
        };
        rows.push(row(new, if new.passwordless { NO_PASSWORD } else { NOT_HASHED }));
        if let Some(old) = old {
            if (&old.rights, &old.private_call_list) == (&new.rights, &new.private_call_list) {
                continue;
            }
            query("DELETE FROM rights WHERE user_id = $1").bind(id).execute(change).await?;
            let callees = query("DELETE FROM private_call_list WHERE user_id = $1");
            callees.bind(id).execute(change).await?;
        }
        with_new_rights.push(new);
    }
    let update = "ON CONFLICT (id) DO UPDATE SET name = excluded.name, role = excluded.role, \
        disabled = excluded.disabled, revoked_ms = excluded.revoked_ms, \
        digest_md5 = excluded.digest_md5, digest_sha256 = excluded.digest_sha256, \
        password_hash = CASE users.digest_sha256 WHEN excluded.digest_sha256 \
        THEN users.password_hash ELSE excluded.password_hash END";
    bulk::insert(change, "users", &rows, update).await?;
    insert_rights(change, with_new_rights).await
}

fn row(user: &User, hash: &str) -> Value {
    json!({
        "id": user.id.as_str(), "name": user.name, "role": user.role.as_str(),
        "password_hash": hash, "digest_md5": user.secret.md5, "digest_sha256": user.secret.sha256,
        "disabled": user.disabled, "revoked_ms": user.revoked_ms,
    })
}

/// With their private call lists.
async fn insert_rights(change: &mut Link, users: Vec<&User>) -> Result<()> {
    for users in users.chunks(100) {
        let (mut rights, mut callees) = (Vec::new(), Vec::new());
        for user in users {
            let (id, list) = (user.id.as_str(), &user.private_call_list);
            rights.extend(user.rights.0.iter().map(|it| json!({ "user_id": id, "name": it })));
            callees
                .extend(list.iter().map(|it| json!({ "user_id": id, "callee_id": it.as_str() })));
        }
        bulk::insert(change, "rights", &rights, "").await?;
        bulk::insert(change, "private_call_list", &callees, "").await?;
    }
    Ok(())
}

pub(super) async fn load(snapshot: &mut Link) -> Result<Vec<User>> {
    let mut users = BTreeMap::<McVideoId, User>::new();
    for row in query("SELECT * FROM users").rows(snapshot).await? {
        let user = User {
            id: row.parsed("id")?,
            name: row.get("name")?,
            role: row.parsed("role")?,
            secret: DigestSecret { md5: row.get("digest_md5")?, sha256: row.get("digest_sha256")? },
            rights: RightSet::default(),
            private_call_list: Vec::new(),
            disabled: row.get("disabled")?,
            revoked_ms: row.get("revoked_ms")?,
            passwordless: row.get::<&str>("password_hash")? == NO_PASSWORD,
        };
        users.insert(user.id.clone(), user);
    }
    // One row for each user, since reading a row costs far more than splitting a text.
    let statement =
        query("SELECT user_id, string_agg(name, ' ') AS names FROM rights GROUP BY user_id");
    for row in statement.rows(snapshot).await? {
        if let Some(user) = users.get_mut(&row.parsed("user_id")?) {
            user.rights = row.get::<&str>("names")?.split(' ').collect();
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
