//! Creating, opening and checking a store.

use std::{fs::OpenOptions, path::Path};

use sqlx::{
    ConnectOptions, Connection, SqlitePool,
    postgres::{PgConnectOptions, PgPoolOptions},
    sqlite::{SqliteConnectOptions, SqlitePoolOptions},
};

use super::{
    Result, Store, StoreError, schema,
    sql::{PATIENCE, Pool},
};
use crate::config::{Config, cluster::DatabaseUrl};

/// The most connections of one process to PostgreSQL: one for each task that uses it, and a spare.
const MAX_CONNECTIONS: u32 = 10;

impl Store {
    /// Opens the store that `config` names: the cluster's database, or else the file.
    pub async fn of(config: &Config) -> Result<Self> {
        let Some(url) = &config.cluster.database else { return Self::open(&config.store).await };
        let store = Self::reach(url).await?;
        schema::recognise(&store.pool).await.map_err(StoreError::Unfit)?;
        let migrated = tokio::time::timeout(12 * PATIENCE, schema::migrate(&store.pool)).await;
        migrated.map_err(|_| StoreError::Silent)?.map_err(unfit)?;
        store.require_cluster(&config.domain, None).await?;
        Ok(store)
    }

    /// Whether a node of `config`, with this KMS, could use its database. Changes nothing.
    pub async fn check_database(url: &DatabaseUrl, domain: &str, kms: Option<&str>) -> Result<()> {
        let store = Self::reach(url).await?;
        let outcome = match schema::recognise(&store.pool).await {
            Ok(0) => Ok(()),
            Ok(_) => store.require_cluster(domain, kms).await,
            Err(cause) => Err(StoreError::Unfit(cause)),
        };
        store.close().await;
        outcome
    }

    /// Creates a file that only its owner can read. An existing file is an error.
    pub async fn create(path: &Path) -> Result<Self> {
        let mut options = OpenOptions::new();
        // SQLite gives its journal the mode of the main file.
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        options.write(true).create_new(true).open(path).map_err(|error| unusable(path, error))?;
        let pool = connect(path).await?;
        // With a write-ahead log, the command line's reads never hold up the service.
        sqlx::query("PRAGMA journal_mode = WAL").execute(&pool).await?;
        let pool = Pool::Sqlite(pool);
        schema::migrate(&pool).await.map_err(|error| unusable(path, error))?;
        Ok(Self { pool })
    }

    /// Opens a file, and upgrades it if an earlier release wrote it.
    pub async fn open(path: &Path) -> Result<Self> {
        let pool = Pool::Sqlite(connect(path).await?);
        schema::recognise(&pool).await.map_err(|cause| unusable(path, cause))?;
        schema::migrate(&pool).await.map_err(|error| unusable(path, error))?;
        Ok(Self { pool })
    }

    /// Whether [`Self::open`] would take the file. Upgrades nothing.
    pub async fn check(path: &Path) -> Result<()> {
        let store = Self { pool: Pool::Sqlite(connect(path).await?) };
        let outcome = schema::recognise(&store.pool).await;
        store.close().await;
        outcome.map(drop).map_err(|cause| unusable(path, cause))
    }

    async fn reach(url: &DatabaseUrl) -> Result<Self> {
        // The parser's errors can quote the URL.
        let options: PgConnectOptions =
            url.0.parse().map_err(|_| unfit("a value in the URL is not valid"))?;
        let options = options.disable_statement_logging().options([
            ("client_min_messages", "warning"),
            // A process that stalls must not keep the others from the directory for ever.
            ("idle_in_transaction_session_timeout", "60s"),
        ]);
        // The pool would hide the cause behind a timeout.
        match tokio::time::timeout(PATIENCE, options.connect()).await {
            Ok(Ok(first)) => _ = first.close().await,
            Ok(Err(sqlx::Error::Io(error))) => return Err(StoreError::Unreachable(error)),
            Ok(Err(error)) => return Err(unfit(error)),
            Err(_) => return Err(StoreError::Silent),
        }
        let pool = PgPoolOptions::new().max_connections(MAX_CONNECTIONS).acquire_timeout(PATIENCE);
        Ok(Self { pool: Pool::Postgres(pool.connect_lazy_with(options)) })
    }
}

pub(super) async fn connect(path: &Path) -> Result<SqlitePool> {
    if !path.try_exists().map_err(|error| unusable(path, error))? {
        return Err(StoreError::Missing(path.into()));
    }
    // sqlx would warn of every statement that takes a second, as a backup does.
    let options = SqliteConnectOptions::new().filename(path).disable_statement_logging();
    // One connection can read while the other waits to write.
    let pool = SqlitePoolOptions::new().max_connections(2).connect_with(options).await;
    pool.map_err(|error| unusable(path, error))
}

fn unusable(path: &Path, cause: impl ToString) -> StoreError {
    StoreError::Unusable { path: path.into(), cause: cause.to_string() }
}

pub(super) fn unfit(cause: impl ToString) -> StoreError {
    StoreError::Unfit(cause.to_string())
}
