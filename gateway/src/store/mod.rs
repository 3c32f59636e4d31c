//! Users, rights, groups, aliases, outstanding emergencies and the audit log, in a SQLite file or
//! in a cluster's PostgreSQL database.

mod aliases;
mod audit;
mod backup;
mod bulk;
mod copy;
mod difference;
mod groups;
pub mod history;
mod leases;
mod nodes;
mod open;
mod outstanding;
mod password;
mod patches;
mod presence;
mod recordings;
mod restore;
mod rights;
mod schema;
mod secrets;
mod sessions;
mod sql;
pub mod tokens;
mod users;

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use sightline_calls::{Alias, Group};
use sightline_wire::McVideoId;

pub use audit::AuditEntry;
pub use backup::Backup;
pub use difference::{Difference, Pair, pairs};
pub use leases::Lease;
pub use nodes::{Hint, Node, NodeId};
pub use outstanding::Outstanding;
pub use password::{MAX_PASSWORD_BYTES, PasswordHash, random_password};
pub use presence::{Fact, Subject};
pub use recordings::RecordingSearch;
pub use rights::{RightSet, Role};
pub use sessions::{Session, SessionKey};
use sql::{Link, Pool, query};
pub use users::User;

/// The longest display name, in characters.
const MAX_NAME_CHARS: usize = 128;

/// An open store. Clones share its connections, and other processes may have it open too.
#[derive(Clone)]
pub struct Store {
    pool: Pool,
}

/// A pool would show the database's password.
impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Store")
    }
}

/// All users, groups and aliases at one moment, each in the order of their IDs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Directory {
    /// What [`Store::revision`] gave at that moment.
    pub revision: i64,
    /// The users.
    pub users: Vec<User>,
    /// The groups.
    pub groups: Vec<Group>,
    /// The functional aliases.
    pub aliases: Vec<Alias>,
}

impl Directory {
    /// The directory that the service runs on: disabled users are in no part of it.
    pub fn without_disabled(mut self) -> Self {
        for user in self.users.extract_if(.., |it| it.disabled) {
            self.groups.iter_mut().for_each(|it| _ = it.members.remove(&user.id));
            self.aliases.iter_mut().for_each(|it| it.users.retain(|id| *id != user.id));
        }
        self
    }
}

/// Why the store did not do something.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// There is no file.
    #[error("there is no store at {}; `sightline init DIR` creates one", .0.display())]
    Missing(PathBuf),
    /// The file cannot be created or is not a store.
    #[error("cannot use the store {}: {cause}", path.display())]
    Unusable {
        /// The file.
        path: PathBuf,
        /// The reason.
        cause: String,
    },
    /// The cluster's database is not fit for this use.
    #[error("cannot use the database of cluster.database: {0}")]
    Unfit(String),
    /// PostgreSQL takes no connection.
    #[error("cannot reach the database of cluster.database: {0}")]
    Unreachable(std::io::Error),
    /// PostgreSQL took too long.
    #[error("the database does not answer")]
    Silent,
    /// The ID names a user, a group or an alias already.
    #[error("{0} exists already")]
    Exists(McVideoId),
    /// The ID names no user.
    #[error("there is no user {0}")]
    NoSuchUser(McVideoId),
    /// The ID names no group.
    #[error("there is no group {0}")]
    NoSuchGroup(McVideoId),
    /// The ID names no alias.
    #[error("there is no alias {0}")]
    NoSuchAlias(McVideoId),
    /// A display name is refused.
    #[error("the display name of {0} must have 1 to 128 characters and no control character")]
    BadName(McVideoId),
    /// A row holds what this release never writes.
    #[error("the store has a bad value in the column {0}")]
    BadValue(&'static str),
    /// Argon2 failed, as it does without memory.
    #[error("cannot hash a password: {0}")]
    Hashing(String),
    /// The engine failed.
    #[error("the store failed: {0}")]
    Database(sqlx::Error),
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        match error {
            sqlx::Error::PoolTimedOut => Self::Silent,
            error => Self::Database(error),
        }
    }
}

type Result<T, E = StoreError> = std::result::Result<T, E>;

impl Store {
    /// Finishes all writes. The last process to close folds the journal into the file.
    pub async fn close(&self) {
        match &self.pool {
            Pool::Sqlite(pool) => pool.close().await,
            Pool::Postgres(pool) => _ = tokio::time::timeout(sql::PATIENCE, pool.close()).await,
        }
    }

    /// A number that grows with each change to the directory, by any process.
    pub async fn revision(&self) -> Result<i64> {
        revision(&mut self.pool.link().await?).await
    }

    /// All users, groups and aliases.
    pub async fn load_directory(&self) -> Result<Directory> {
        let mut snapshot = self.pool.snapshot().await?;
        let revision = revision(&mut snapshot).await?;
        let users = users::load(&mut snapshot).await?;
        let groups = groups::load(&mut snapshot).await?;
        let aliases = aliases::load(&mut snapshot).await?;
        snapshot.commit().await?;
        Ok(Directory { revision, users, groups, aliases })
    }

    /// Starts a change to the directory. Writing first makes other writers wait their turn.
    async fn change(&self) -> Result<Link> {
        let mut change = self.pool.begin().await?;
        query("UPDATE directory SET revision = revision + 1").execute(&mut change).await?;
        Ok(change)
    }
}

async fn revision(link: &mut Link) -> Result<i64> {
    query("SELECT revision FROM directory").one(link).await?.get("revision")
}

/// Refuses a display name that cannot be shown.
pub fn check_name(id: &McVideoId, name: &str) -> Result<()> {
    let too_long = name.chars().count() > MAX_NAME_CHARS;
    let bad = name.trim().is_empty() || too_long || name.contains(char::is_control);
    if bad { Err(StoreError::BadName(id.clone())) } else { Ok(()) }
}

/// Refuses a new user, group or alias whose ID is taken, or whose name cannot be shown.
async fn admit(change: &mut Link, id: &McVideoId, name: &str) -> Result<()> {
    check_name(id, name)?;
    let holder = "SELECT id FROM users WHERE id = $1 UNION SELECT id FROM call_groups WHERE id = $1 \
 UNION SELECT id FROM aliases WHERE id = $1";
    match query(holder).bind(id).optional(change).await? {
        Some(_) => Err(StoreError::Exists(id.clone())),
        None => Ok(()),
    }
}

fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

#[cfg(test)]
mod tests;
