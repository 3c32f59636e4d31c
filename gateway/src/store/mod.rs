//! The SQLite file of users, rights, groups, aliases, outstanding emergencies and the audit log.

mod aliases;
mod audit;
mod groups;
mod outstanding;
mod password;
mod rights;
mod schema;
mod secrets;
mod users;

use std::fs::OpenOptions;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use sightline_calls::{Alias, Group};
use sightline_wire::McVideoId;
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteRow};
use sqlx::{Row, Sqlite, SqlitePool, Transaction};

pub use audit::AuditEntry;
pub use outstanding::Outstanding;
pub use password::{MAX_PASSWORD_BYTES, PasswordHash, random_password};
pub use rights::{RightSet, Role};
pub use users::User;

/// The longest display name, in characters.
const MAX_NAME_CHARS: usize = 128;

/// An open store. Clones share its connections, and other processes may have it open too.
#[derive(Debug, Clone)]
pub struct Store {
    pool: SqlitePool,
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
    /// SQLite failed.
    #[error("the store failed: {0}")]
    Database(sqlx::Error),
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

type Result<T, E = StoreError> = std::result::Result<T, E>;

impl Store {
    /// Creates a store that only its owner can read. An existing file is an error.
    pub async fn create(path: &Path) -> Result<Self> {
        let mut options = OpenOptions::new();
        // SQLite gives its journal the mode of the main file.
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        options.write(true).create_new(true).open(path).map_err(|error| unusable(path, error))?;
        let store = Self::connect(path).await?;
        // With a write-ahead log, the command line's reads never hold up the service.
        sqlx::query("PRAGMA journal_mode = WAL").execute(&store.pool).await?;
        schema::migrate(&store.pool).await.map_err(|error| unusable(path, error))?;
        Ok(store)
    }

    /// Opens a store, and upgrades it if an earlier release wrote it.
    pub async fn open(path: &Path) -> Result<Self> {
        let store = Self::connect(path).await?;
        schema::recognise(&store.pool).await.map_err(|cause| unusable(path, cause))?;
        schema::migrate(&store.pool).await.map_err(|error| unusable(path, error))?;
        Ok(store)
    }

    /// Whether [`Self::open`] would take the file. Upgrades nothing.
    pub async fn check(path: &Path) -> Result<()> {
        let store = Self::connect(path).await?;
        let outcome = schema::recognise(&store.pool).await;
        store.close().await;
        outcome.map_err(|cause| unusable(path, cause))
    }

    async fn connect(path: &Path) -> Result<Self> {
        if !path.try_exists().map_err(|error| unusable(path, error))? {
            return Err(StoreError::Missing(path.into()));
        }
        let options = SqliteConnectOptions::new().filename(path);
        // One connection can read while the other waits to write.
        let pool = SqlitePoolOptions::new().max_connections(2).connect_with(options).await;
        Ok(Self { pool: pool.map_err(|error| unusable(path, error))? })
    }

    /// Finishes all writes. The last process to close folds the journal into the file.
    pub async fn close(&self) {
        self.pool.close().await;
    }

    /// A number that grows with each change to the directory, by any process.
    pub async fn revision(&self) -> Result<i64> {
        Ok(sqlx::query_scalar("SELECT revision FROM directory").fetch_one(&self.pool).await?)
    }

    /// All users, groups and aliases.
    pub async fn load_directory(&self) -> Result<Directory> {
        let mut snapshot = self.pool.begin().await?;
        let revision =
            sqlx::query_scalar("SELECT revision FROM directory").fetch_one(&mut *snapshot).await?;
        let users = users::load(&mut snapshot).await?;
        let groups = groups::load(&mut snapshot).await?;
        let aliases = aliases::load(&mut snapshot).await?;
        snapshot.commit().await?;
        Ok(Directory { revision, users, groups, aliases })
    }

    /// Starts a change to the directory. Writing first makes other writers wait their turn.
    async fn change(&self) -> Result<Transaction<'static, Sqlite>> {
        let mut change = self.pool.begin().await?;
        sqlx::query("UPDATE directory SET revision = revision + 1").execute(&mut *change).await?;
        Ok(change)
    }
}

fn unusable(path: &Path, cause: impl ToString) -> StoreError {
    StoreError::Unusable { path: path.into(), cause: cause.to_string() }
}

/// Refuses a new user, group or alias whose ID is taken, or whose name cannot be shown.
async fn admit(change: &mut sqlx::SqliteConnection, id: &McVideoId, name: &str) -> Result<()> {
    let too_long = name.chars().count() > MAX_NAME_CHARS;
    if name.trim().is_empty() || too_long || name.contains(char::is_control) {
        return Err(StoreError::BadName(id.clone()));
    }
    let holder = "SELECT id FROM users WHERE id = $1 UNION SELECT id FROM call_groups WHERE id = $1 \
 UNION SELECT id FROM aliases WHERE id = $1";
    match sqlx::query(holder).bind(id.as_str()).fetch_optional(change).await? {
        Some(_) => Err(StoreError::Exists(id.clone())),
        None => Ok(()),
    }
}

fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

/// A text column as the type that it spells.
fn parsed<T: FromStr>(row: &SqliteRow, column: &'static str) -> Result<T> {
    row.try_get::<&str, _>(column)?.parse().map_err(|_| StoreError::BadValue(column))
}

#[cfg(test)]
mod tests;
